"""What a run of continuous agents draws beside its series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.time_grid import TimeGrid
from .._report.panels import Panel, ageing
from .._solver.settings import Settings
from .._statistics.paths import FEWEST_RECORDS, SampledPaths, histogram
from .kept import samples
from .replica import Trajectory, agents_axis, by_name, key_of

_FEW = 5
_DECADES = 8
"""Of a spectrum, below its peak."""


def _first_row(values: Any, axis: int) -> Any:
    """Along that axis, at the beginning of the others."""
    along = np.moveaxis(values, axis, -1)
    return along.reshape(-1, along.shape[-1])[0].astype(float)


def _distribution(states: Sequence[Any], label: str) -> Panel:
    density: Any = histogram(np.array(states))
    across = {"xlabel": label, "ylabel": "density"}
    if density[1].max() > 30 * np.median(density[1]):  # A peak would flatten all the rest.
        across["yscale"], seen = "log", density[1] > 0
        density = tuple(each if each is None else each[seen] for each in density)
    return Panel(across, {"": density}, plain=True)


def of_variables(replicas: Sequence[Trajectory], grid: TimeGrid) -> dict[str, Panel]:
    """For the first row of each: a few paths, and the last states. Then one correlation."""
    t, panels = grid.times(replicas[0].t), {}
    for name, paths in by_name(replicas[0].paths).items():
        symbol, states = name or "$x$", [by_name(each.states)[name] for each in replicas]
        rows = paths.reshape(len(t), -1, paths.shape[-1] if paths.ndim > 1 else 1)[:, 0]
        few = {f"_{k}": (t, path, None) for k, path in enumerate(rows.astype(float).T[:_FEW])}
        label = f"{symbol} of a few agents" if paths.ndim > 1 else symbol
        panels[key_of("paths", name)] = Panel({"xlabel": "$t$", "ylabel": label}, few, plain=True)
        if paths.ndim > 1:
            states = [_first_row(each, agents_axis(each.shape) if name else -1) for each in states]
            panels[key_of("states", name)] = _distribution(states, f"{symbol} at $t = {t[-1]}$")
    first = next(iter(by_name(replicas[0].C_waiting)))
    for key, panel in ageing([by_name(each.C_waiting)[first] for each in replicas], grid).items():
        label = panel.axes["ylabel"] + (f" of {first}" if first else " of the output")
        panels[key] = panel._replace(axes=panel.axes | {"ylabel": label})
    return panels


def _spectrum(paths: SampledPaths) -> Panel:
    curve = paths.power_spectrum()
    shown = curve.mean > curve.mean.max() / 10**_DECADES
    axes = {"xlabel": "frequency $f$", "ylabel": f"$S(f)$ of {paths.name}", "yscale": "log"}
    if paths.finer_spacing():
        axes["title"] = "the records are too far apart"
    return Panel(
        axes, {"": tuple(each if each is None else each[shown] for each in curve)}, plain=True
    )


def of_a_settled_window(
    replicas: Sequence[Trajectory], first: int, last: int, settings: Settings
) -> dict[str, Panel]:
    """The autocorrelation and the spectrum of each variable's first row, if it keeps moving."""
    if last + 1 - first < FEWEST_RECORDS or not samples.has_paths(replicas):
        return {}
    panels = {}
    for name, few in by_name(replicas[0].paths).items():
        of = (name, *[0] * (few.ndim - 2)) if name else 0
        paths = samples.sampled(replicas, of, first, last, settings)
        if paths.is_at_rest() or paths.is_drifting() or np.abs(paths.values).max() > 1e100:
            continue
        axes = {"xlabel": r"lag $\tau$", "ylabel": f"autocorrelation of {paths.name}"}
        panels[key_of("autocorrelation", name)] = Panel(axes, {"": paths.autocorrelation()}, True)
        panels[key_of("spectrum", name)] = _spectrum(paths)
    return panels
