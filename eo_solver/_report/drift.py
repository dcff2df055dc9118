"""Whether a series still moves within a window."""

import math

from .._runtime.arrays import Array
from .summary import estimate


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


def drift_note(moves: dict[str, float]) -> str:
    changes = " and ".join(f"{name} moves by {move:+.2g}" for name, move in moves.items())
    return f"still drifting: between the halves of the window, {changes}"
