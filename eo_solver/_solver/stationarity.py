"""When a run counts as stationary."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._models.base import Model
from .._report import drift
from .._runtime import checks
from .method import Replica
from .settings import Settings

MEMORY_TIMES = 3
SHORTEST_WINDOW = 24


def drifts(
    replicas: Sequence[Replica], copies: int, window: tuple[int, int], suspected: bool = False
) -> dict[str, float]:
    times = slice(window[0], window[1] + 1)
    series = {
        name: np.array([each.series[name][times] for each in replicas])
        for name in replicas[0].series
    }
    return drift.drifts(series, 2 / math.sqrt(copies), suspected)


def time_scales(model: Any, settings: Settings) -> tuple[float, float]:
    """The model's memory time and its transient."""
    if settings.online:  # A batch score is α times the on-line one, and λ > 1 does not overshoot.
        y0, T = (min(abs(model.alpha * x), checks.LARGEST) for x in (model.y0, model.temperature))
        model = dataclasses.replace(model, lam=min(model.lam, 1), y0=y0, temperature=T)
    return max(model.memory_time(), settings.interval), model.transient()


def least_steps(model: Model, settings: Settings) -> int:
    """The shortest run whose last quarter is past the transient, and spans several memory times."""
    memory, transient = time_scales(model, settings)
    window = max(MEMORY_TIMES * memory, SHORTEST_WINDOW)
    return math.ceil(min(max(4 * window, 4 / 3 * transient), checks.LARGEST) - 1e-9)


def is_stationary(
    model: Model, replicas: Sequence[Replica], settings: Settings, strictly: bool = False
) -> bool:
    steps = replicas[0].t
    window = replicas[0].window(*checks.window(None, steps))
    return steps >= least_steps(model, settings) and not drifts(
        replicas, settings.copies, window, strictly
    )


def next_steps(model: Model, replicas: Sequence[Replica], settings: Settings) -> int:
    """The length that a run should have now. A false alarm only costs time, so a doubt will do."""
    limit = settings.max_steps or 0
    if settings.steps >= limit or is_stationary(model, replicas, settings, strictly=True):
        return settings.steps
    return min(max(settings.steps * 3 // 2, least_steps(model, settings)), limit)
