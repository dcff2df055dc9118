"""When a run counts as stationary."""

import math
from collections.abc import Sequence

import numpy as np

from .._models.base import Model
from .._report.drift import drift
from .._runtime import checks
from .method import Replica

MEMORY_TIMES = 3
SHORTEST_WINDOW = 24


def drifts(replicas: Sequence[Replica], copies: int, first: int, last: int) -> dict[str, float]:
    """The series that drift in a window, and by how much."""
    moves = {}
    for name in replicas[0].series:
        window = np.array([each.series[name][first : last + 1] for each in replicas])
        if move := drift(window, 2 / math.sqrt(copies)):
            moves[name] = move
    return moves


def least_steps(model: Model) -> int:
    """The shortest run whose last quarter is past the transient, and spans several memory times."""
    window = max(MEMORY_TIMES * model.memory_time(), SHORTEST_WINDOW)
    return math.ceil(min(max(4 * window, 4 / 3 * model.transient()), checks.LARGEST) - 1e-9)


def is_stationary(model: Model, replicas: Sequence[Replica], copies: int) -> bool:
    steps = replicas[0].t
    window = replicas[0].window(*checks.window(None, steps))
    return steps >= least_steps(model) and not drifts(replicas, copies, *window)
