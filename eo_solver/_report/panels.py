"""What a result draws beside its series."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.time_grid import TimeGrid, waiting_records
from .._statistics.estimates import mean_and_error


class Panel(NamedTuple):
    axes: dict[str, Any]
    """matplotlib's properties, such as xlabel and yscale."""
    curves: Mapping[str, tuple[Any, ...]]
    """(x, y, error) by their labels."""
    plain: bool = False
    """If so, the lines are solid, and a zigzag is not taken for a two-cycle."""


def oscillates(y: Any, error: Any) -> bool:
    """Whether it zigzags, visibly and beyond its noise, at four points in a row."""
    if len(y) < 6:
        return False
    steps = np.diff(y)
    least = max(0.01 * np.ptp(y), 0 if error is None else 3 * np.median(error))
    turns = (steps[1:] * steps[:-1] < 0) & (np.minimum(abs(steps[1:]), abs(steps[:-1])) > least)
    return bool(np.convolve(turns, np.ones(4), "valid").max() == 4)


def without_zigzag(correlation: Any) -> slice:
    """The lags to draw against it: the even ones, if the odd ones lie on another curve."""
    return slice(None, None, 2 if oscillates(correlation, None) else 1)


def ageing(correlations: Sequence[Any], grid: TimeGrid) -> dict[str, Panel]:
    """C(s + lag, s) for a few waiting times, from each replica's (waiting times, records)."""
    t, curves = correlations[0].shape[1] - 1, {}
    waits = [(k, s) for k, s in enumerate(waiting_records(t).tolist()) if 2 * s <= t - 2]
    for k, s in waits[:: -(len(waits) // 6 + 1)][::-1]:
        even = 2 * np.unique(np.geomspace(1, (t - s) // 2, 200).astype(int))
        lags = np.column_stack([even - 1, even]).ravel()  # Odd and even take turns.
        values = [each[k, s + lags] for each in correlations]
        curves[f"$s = {grid.time(s)}$"] = (grid.time(lags), *mean_and_error(values))
    axes = {"xlabel": r"lag $\tau$", "ylabel": r"$C(s + \tau, s)$", "xscale": "log"}
    return {"ageing": Panel(axes | {"ymargin": 0.15}, curves)} if curves else {}
