"""Whether a series still moves within a window."""

import math
from collections.abc import Mapping

from .._runtime.arrays import Array
from .summary import estimate, student

_FALSE_ALARMS = 0.005
"""The share of settled runs in which noise makes any series drift."""


def _drift(window: Array, errors: float, lone_noise: float) -> float:
    half = window.shape[1] // 4 * 2  # Even, so that a two-cycle cancels.
    if not half:
        return 0.0
    level = estimate(window.mean(axis=1))
    move = estimate(window[:, -half:].mean(axis=1) - window[:, :half].mean(axis=1))
    if move.stderr is None or level.stderr is None:
        noise = max(0.01 * abs(level.mean), lone_noise)
    else:
        noise = max(errors * move.stderr, level.stderr, 1e-9)
    return move.mean if abs(move.mean) > noise else 0.0


def drifts(
    series: Mapping[str, Array], lone_noise: float = math.inf, suspected: bool = False
) -> dict[str, float]:
    """The series, of shape (replicas, times), that move between their halves, and by how much.

    A move counts if Student's test finds it, and it exceeds the error bar of the series' mean.
    Three standard errors make it `suspected`, however few the replicas. One replica has no errors,
    so there it must exceed 1% and `lone_noise`.
    """
    moves = {}
    for name, window in series.items():
        errors = 3.0
        if len(window) > 1 and not suspected:
            errors = max(errors, student(len(window) - 1, _FALSE_ALARMS / len(series)))
        moves[name] = _drift(window, errors, lone_noise)
    return {name: move for name, move in moves.items() if move}


def drift_note(moves: dict[str, float]) -> str:
    changes = " and ".join(f"{name} moves by {move:+.2g}" for name, move in moves.items())
    return f"still drifting: between the halves of the window, {changes}"
