"""Whether a window has stopped drifting."""

import math
from collections.abc import Sequence

import numpy as np

from .._eo.replica import Replica
from .._models.base import Array, Model
from .._report.summary import estimate
from .._runtime import checks

MEMORY_TIMES = 3
SHORTEST_WINDOW = 24


def drift(window: Array, lone_noise: float = math.inf) -> float:
    """How far a series of shape (replicas, times) moves between its halves; 0 if within the noise.

    A move counts if it is three of its own standard errors, and also exceeds the error bar of the
    window's mean. One replica has no errors, so there it must exceed 1% and `lone_noise`. The
    halves have even lengths, so that a two-cycle cancels.
    """
    half = window.shape[1] // 4 * 2
    if not half:
        return 0.0
    level = estimate(window.mean(axis=1))
    move = estimate(window[:, -half:].mean(axis=1) - window[:, :half].mean(axis=1))
    if move.stderr is None or level.stderr is None:
        noise = max(0.01 * abs(level.mean), lone_noise)
    else:
        noise = max(3 * move.stderr, level.stderr, 1e-9)
    return move.mean if abs(move.mean) > noise else 0.0


def drifts(replicas: Sequence[Replica], copies: int, first: int, last: int) -> dict[str, float]:
    """The series that drift in a window, and by how much."""
    moves = {}
    for name in replicas[0].series:
        window = np.array([each.series[name][first : last + 1] for each in replicas])
        if move := drift(window, 2 / math.sqrt(copies)):
            moves[name] = move
    return moves


def drift_note(moves: dict[str, float]) -> str:
    changes = " and ".join(f"{name} moves by {move:+.2g}" for name, move in moves.items())
    return f"still drifting: between the halves of the window, {changes}"


def least_steps(model: Model) -> int:
    """The shortest run whose last quarter is past the transient, and spans several memory times."""
    window = max(MEMORY_TIMES * model.memory_time(), SHORTEST_WINDOW)
    return math.ceil(min(max(4 * window, 4 / 3 * model.transient()), checks.LARGEST) - 1e-9)


def is_stationary(model: Model, replicas: Sequence[Replica], copies: int) -> bool:
    steps = replicas[0].t
    window = checks.window(None, steps)
    return steps >= least_steps(model) and not drifts(replicas, copies, *window)
