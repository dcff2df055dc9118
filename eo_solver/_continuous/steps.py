"""Whether the integrator's step is short enough: a check as the run goes, and after a blow-up."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import Halted
from .._statistics.drift import Noise
from .._statistics.estimates import ROUNDING, estimate

_ESCAPE = 1000.0
"""A state has run away once it is this many times its first size."""
_MOST_STEPS = 20_000
STEPS_OF_A_CHECK = 8
_BUILD_UP = 1.5
"""The step's bias is about this many times what a check finds: its halves err too."""


def checks_before(record: int) -> int:
    """How many have begun. They begin at the records 0, 4, 16, 64, and so on."""
    return max(((record - 1).bit_length() + 1) // 2, 1) if record else 0


def step_note(
    errors: Sequence[Any], series: Mapping[str, Array], summary: Any, dt: float
) -> str | None:
    """`errors` has for each replica the differences that a check found, one for each series."""
    for (name, values), own in zip(series.items(), np.transpose(errors), strict=True):
        noise = Noise.rarely_fooled(len(errors), len(series), lone=0)
        noise = noise.beyond(ROUNDING * np.abs(values).max())
        level, error = summary[name], estimate(np.nan_to_num(own, nan=1e100, posinf=1e100))
        bias = _BUILD_UP * abs(error.mean)
        if bias > max(level.stderr or 0, 1e-4 * abs(level.mean)) and noise.sees(error, level):
            size = f"by about {bias:.1g}, beyond its error bar" if bias < 1e50 else "wildly"
            return (
                f"the step of {dt:.3g} may move {name} {size}. Compare with a new run at --dt "
                f"{dt / 2:.3g}"
            )
    return None


def size_of(x: Any) -> float:
    return float(abs(x).max())


def _escape_time(integrator: Any, system: Any, dt: float, t: float, horizon: float) -> float:
    limits, random = [_ESCAPE * (1 + size_of(x)) for x in system.x], np.random.default_rng(0)
    for step in range(min(math.ceil(horizon / dt), _MOST_STEPS)):
        (system,) = integrator.run([system], t + step * dt, dt, 1, (random, random))
        if not all(size_of(x) < limit for x, limit in zip(system.x, limits, strict=True)):
            return (step + 1) * dt
    return math.inf


def undefined_at(rule: Any, system: Any, t: float) -> str:
    """A cause that no step could mend: a flow's method is not finite at that finite state."""
    found = {"noise": rule.noise(system.x, t, 0), "drift": rule.drift(system.x, system.h, t, 0)}
    if system.h is not None:
        found = {"output": rule.outputs(system.x, t)} | found
    for method, values in found.items():
        if not all(math.isfinite(size_of(np.asarray(rule.processor.get(v)))) for v in values):
            return f"The cause is its {method}, which is not finite for the state at t = {t:g}"
    return ""


def likely_cause(integrator: Any, system: Any, dt: float, t: float, elapsed: float) -> str:
    """Why a flow blew up that long after this state at t. It is run again with shorter steps.

    An unstable step blows up in a number of steps, so sooner if it is shorter, until it is stable.
    A model's own growth takes its time, whatever the step.
    """
    horizon = 3 * elapsed
    with suppress(Halted):
        coarse = _escape_time(integrator, system, dt / 2, t, horizon)
        if (
            coarse < math.inf
            and 0.7 * coarse <= _escape_time(integrator, system, dt / 8, t, horizon) < math.inf
        ):
            return (
                "That happens with an eighth of the step too, so the likely cause is the model's "
                "own growth, or a rule that is not defined there"
            )
    return f"The likely cause is the step of {dt:.3g}: start a run with --dt {dt / 4:.3g}"
