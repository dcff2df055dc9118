"""The times that a run must outlast before a flat curve means anything."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .._core import checks
from .._models.base import Model, Present

MEMORY_TIMES = 3
_SHORTEST_WINDOW = 24
"""In decisions."""
_FIRST_COPIES = 3.0
"""The noise, in standard deviations, of the first copies that matter."""
_SHARP = 5.0
"""Decision noise leaves a score alone that is this many temperatures from the threshold."""


class TimeScales(NamedTuple):
    memory: float = 0.0
    """The time over which the past is forgotten."""
    transient: float = 0.0
    """Before this, the series may still show the start."""
    plateau: bool = False
    """Whether the start can hold the series flat until then."""
    hold: float = 1.0
    """The time between two decisions, or 1 if that is less."""

    def least_steps(self) -> int:
        """The shortest run whose last quarter is past the transient, and long beside the memory."""
        window = max(MEMORY_TIMES * self.memory, _SHORTEST_WINDOW * self.hold)
        return math.ceil(min(max(4 * window, 4 / 3 * self.transient), checks.LARGEST) - 1e-9)


def time_scales(model: Any, online: bool = False, interval: float = 0.0) -> TimeScales:
    """In batch steps, or in P steps of an on-line game that decides at that interval."""
    if online:  # A batch score is α times the on-line one, and λ > 1 does not overshoot.
        y0, T = (min(abs(model.alpha * x), checks.LARGEST) for x in (model.y0, model.temperature))
        y0 = math.copysign(y0, model.y0)
        model = dataclasses.replace(model, lam=min(model.lam, 1), y0=y0, temperature=T)
    memory, transient = model.memory_time(), model.transient()
    if (arrival := _first_arrival(model)) > 1:
        transient = max(transient, arrival + MEMORY_TIMES * memory + 1)
    # At a high temperature, scores near 0 are a start with a plateau too.
    plateau = bool(model.initial_score() or model.decision_noise())
    return TimeScales(memory, transient, plateau, max(interval, 1.0))


def _first_arrival(model: Model) -> float:
    """When the first scores reach the threshold, or 0 if they never do.

    Until then all copies keep their first state. So nothing responds, each copy's noise is a
    constant, and the model's own equation gives y(t+1) = decay·y(t) + force.
    """
    start, margin = model.initial_score(), _SHARP * model.decision_noise()
    if abs(start) <= margin:
        return 0.0
    state, (weight, offset) = model.states[start >= 0], model.weights()
    root = math.sqrt(max(weight * state**2 + offset, 0))
    step = model.step(
        Present(0, np.array([root]), np.zeros(1), np.ones(1), lambda x: x * (root and 1 / root))
    )
    # In the distance from where decisions begin to change, which is positive at the start.
    outward = math.copysign(1, start) * (step.drift + state * float(np.sum(step.memory)))
    inward = _FIRST_COPIES * abs(step.gain * float(np.sum(step.noise))) - outward
    distance, leak = abs(start) - margin, 1 - step.decay
    inward += leak * margin
    if not (inward > 0 and 0 <= leak < 1):
        return 0.0
    time = math.log1p(leak * distance / inward) / -math.log1p(-leak) if leak else distance / inward
    return min(time, checks.LARGEST)
