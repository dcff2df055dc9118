"""When a run counts as stationary."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._models.base import Model
from .._report.drift import drift
from .._runtime import checks
from .method import Replica
from .settings import Settings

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


def time_scales(model: Any, settings: Settings) -> tuple[float, float]:
    """The model's memory time and its transient."""
    if settings.online:  # A batch score is α times the on-line one, and λ > 1 does not overshoot.
        y0 = min(abs(model.alpha * model.y0), checks.LARGEST)
        model = dataclasses.replace(model, lam=min(model.lam, 1), y0=y0)
    return max(model.memory_time(), settings.interval), model.transient()


def least_steps(model: Model, settings: Settings) -> int:
    """The shortest run whose last quarter is past the transient, and spans several memory times."""
    memory, transient = time_scales(model, settings)
    window = max(MEMORY_TIMES * memory, SHORTEST_WINDOW)
    return math.ceil(min(max(4 * window, 4 / 3 * transient), checks.LARGEST) - 1e-9)


def is_stationary(model: Model, replicas: Sequence[Replica], settings: Settings) -> bool:
    steps = replicas[0].t
    window = replicas[0].window(*checks.window(None, steps))
    return steps >= least_steps(model, settings) and not drifts(replicas, settings.copies, *window)
