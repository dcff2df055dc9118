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
