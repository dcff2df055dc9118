"""The limits that the copies set on the steps."""

import math

from .._core import advice
from .._core.errors import InputError
from .._models.two_state import Model, ensemble_of


def step_capacity(model: Model, copies: int) -> float:
    """Each step uses up one of P_eff patterns, and one degree of freedom of the copies."""
    return min(model.patterns(copies), copies)


def _copies_for(model: Model, copies: int, steps: int) -> int:
    needed = 10 * steps * copies / step_capacity(model, copies)
    return math.ceil(needed * (1 - 1e-12))


def other_method(model: Model | None) -> str:
    """A sentence to end a message with, for the models that the spectral method takes."""
    if not ensemble_of(model):
        return ""
    return f". For long runs use {advice.options(method='spectral')}, whose cost is linear in time"


def check_enough_copies(model: Model, copies: int, steps: int) -> None:
    if steps >= step_capacity(model, copies) * (1 - 1e-12):
        raise InputError(
            f"too few copies: {copies} carry fewer than {step_capacity(model, copies):.4g} steps "
            f"of this model, not {steps}. Start a run with --copies "
            f"{_copies_for(model, copies, steps)} or more" + other_method(model)
        )


def few_copies_warning(model: Model, copies: int, steps: int) -> str | None:
    needed = _copies_for(model, copies, steps)
    if copies >= needed:
        return None
    return (
        f"too few copies for {steps} steps: there may be a bias beyond the error bars. "
        f"{advice.options(copies=needed)} would do{other_method(model)}"
    )
