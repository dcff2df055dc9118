"""What a run of continuous agents draws beside its series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.time_grid import TimeGrid
from .._report.panels import Panel, ageing
from .._statistics.estimates import mean_and_error
from .replica import Trajectory, agents_axis, by_name, key_of

_FEW, _BINS = 5, 60


def _first_row(values: Any, axis: int) -> Any:
    """Along that axis, at the beginning of the others."""
    along = np.moveaxis(values, axis, -1)
    return along.reshape(-1, along.shape[-1])[0].astype(float)


def _distribution(states: Sequence[Any], label: str) -> Panel:
    low, high = np.min(states), np.max(states)
    # NumPy cannot cut a range that is only rounding into bins.
    ends = (
        (low, high)
        if high - low > 1e-9 * abs(high)
        else (low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2)
    )
    edges = np.linspace(*ends, _BINS + 1)
    densities = [np.histogram(each, edges, density=True)[0] for each in states]
    density: Any = ((edges[1:] + edges[:-1]) / 2, *mean_and_error(densities))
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
        label = panel.axes["ylabel"] + (f" of {first}" if first else "")
        panels[key] = panel._replace(axes=panel.axes | {"ylabel": label})
    return panels
