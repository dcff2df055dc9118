"""The limits that the copies set on the steps."""

import math
from typing import Any

from .._models.base import Model
from .._runtime import checks
from .._runtime.errors import InputError
from .._solver.settings import MAX_STEPS


def step_capacity(model: Model, copies: int) -> float:
    """Each step uses up one of P_eff patterns, and one degree of freedom of the copies."""
    return min(model.patterns(copies), copies)


def _copies_for(model: Model, copies: int, steps: int) -> int:
    needed = 10 * steps * copies / step_capacity(model, copies)
    return math.ceil(needed * (1 - 1e-12))


def check_enough_copies(model: Model, copies: int, steps: int) -> None:
    if steps >= step_capacity(model, copies) * (1 - 1e-12):
        raise InputError(
            f"too few copies: {copies} carry fewer than {step_capacity(model, copies):.4g} steps "
            f"of this model, not {steps}. Use --copies {_copies_for(model, copies, steps)} or more"
        )


def few_copies_warning(model: Model, copies: int, steps: int) -> str | None:
    needed = _copies_for(model, copies, steps)
    if copies >= needed:
        return None
    return (
        f"too few copies for {steps} steps: expect a bias of 1% or more, beyond the error bars. "
        f"--copies {needed} would do"
    )


def step_limit(model: Model, copies: int, steps: int, max_steps: Any) -> int:
    """The `max_steps` of a run that goes on until it is stationary."""
    if max_steps is None:
        return max(steps, min(MAX_STEPS, int(0.1 * step_capacity(model, copies))))
    return checks.whole("max_steps", max_steps, steps)
