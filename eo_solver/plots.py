"""A few helpers over matplotlib, for figures that still read in grey. No display is needed.

Example:
    >>> fig, (ax,) = eo.plots.figure({"xlabel": "t"})
    >>> eo.plots.curve(ax, [0, 1], [1, 0])
"""

from typing import Any

import numpy as np

from ._core import checks
from ._core.errors import InputError
from ._report.drawing import curve, figure, points, save
from ._report.panels import without_zigzag
from ._solver.measuring.two_times import response_against_correlation
from ._solver.result import Result
from ._statistics.paths import Choice, Function
from ._statistics.surfaces import record_at

__all__ = ["curve", "figure", "fluctuation_dissipation", "points", "save"]
_MARKERS = 16
"""About so many of a curve's points have error bars."""


def _spread_along(*coordinates: Any) -> Any:
    """The numbers of a few points, evenly spread along a curve."""
    lengths = sum(np.abs(np.diff(x, prepend=x[0])) / (np.ptp(x) or 1) for x in coordinates)
    way = np.cumsum(lengths)
    return np.unique(np.searchsorted(way, np.linspace(0, way[-1], _MARKERS)))


def fluctuation_dissipation(
    ax: Any,
    result: Result,
    waiting_times: Any = None,
    *,
    of: Choice = None,
    through: Function | None = None,
    temperature: float | None = None,
) -> None:
    """Draw the integrated response χ(t, s) against the correlation C(t, s), with their errors.

    Each curve has one waiting time s, and runs over the times t from there on. In equilibrium at
    the temperature T, it is a line of the slope -1/T. Where C zigzags, as under parallel updates,
    only the even lags are drawn.

    Args:
        ax: The axes to draw on.
        result: A run that has the whole response.
        waiting_times: The times s. By default they are 1/32, 1/8 and 1/2 of the last time.
        of: A system's variable, or the number of a row. By default it is the first that responds.
        through: A function of the state, whose correlation is taken in the place of the state's.
        temperature: If it is given, a line shows that slope.

    Example:
        >>> result = eo.solve(eo.SK(temperature=1.5), copies=20_000, steps=16)
        >>> fig, (ax,) = eo.plots.figure({})
        >>> eo.plots.fluctuation_dissipation(ax, result, [2, 8])
    """
    if not hasattr(ax, "errorbar"):
        raise InputError("ax must be one panel's axes, as in fig, (ax,) = eo.plots.figure({})")
    if not isinstance(result, Result):
        raise InputError(
            f"result must be what solve or load returns, not a {type(result).__name__}"
        )
    C, chi = response_against_correlation(result, of, through)
    if waiting_times is None:
        waits = sorted({(len(C.t) - 1) // share for share in (32, 8, 2)})
    else:
        waits = [record_at(C.t, each) for each in np.ravel(waiting_times)]
    for style, s in enumerate(waits, 1):
        times = np.arange(s, len(C.t))[without_zigzag(C.mean[s:, s])]
        x, y = C.mean[times, s], chi.mean[times, s]
        shown = _spread_along(x, y)
        xerr, yerr = (
            None if each.stderr is None else each.stderr[times[shown], s] for each in (C, chi)
        )
        curve(ax, x, y, style=style, linestyle="-", linewidth=0.6)
        points(ax, x[shown], y[shown], yerr, xerr=xerr, style=style, label=f"$s = {C.t[s]:g}$")
    if temperature is not None and waits:
        slope, s = -1 / checks.in_any_unit("temperature", temperature, above=0), max(waits)
        top = min(1.25 * chi.mean[:, waits].max(), -slope * np.ptp(C.mean[:, waits]))
        ends = np.array([0, top])
        curve(ax, C.mean[s, s] + ends / slope, ends, label="slope $-1/T$", zorder=0)
    ax.set(
        xlabel=ax.get_xlabel() or "correlation $C(t, s)$",
        ylabel=ax.get_ylabel() or r"integrated response $\chi(t, s)$",
    )
