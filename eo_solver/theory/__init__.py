"""Exact results: a minority game's first step and stationary state, and a p-spin glass's quench.

Example:
    >>> round(eo.theory.stationary(eo.GCMG(ns=2)).phi, 1)
    0.4
"""

from .._core.errors import InputError
from .._models import GCMG, MG
from .._models.two_state import Model
from . import _first_step, _gcmg, _mg
from ._first_step import FirstStep, first_step
from ._gcmg import critical_ns
from ._mg import critical_alpha
from ._quench import Quench, quench
from ._state import NonErgodic, Stationary

__all__ = [
    "FirstStep",
    "NonErgodic",
    "Quench",
    "Stationary",
    "critical_alpha",
    "critical_ns",
    "first_step",
    "quench",
    "stationary",
]


def stationary(model: Model) -> Stationary:
    """The stationary state of a game whose scores are never forgotten.

    Args:
        model: A `GCMG` or an `MG`, with no forgetting, temperature or impact.

    Raises:
        NonErgodic: The state depends on the initial scores.

    Example:
        >>> round(eo.theory.stationary(eo.MG(alpha=1)).phi, 3)
        0.5
    """
    if getattr(model, "lam", 0):
        raise InputError("the stationary theory holds for lambda = 0 only: use eo-solve otherwise")
    if isinstance(model, Model):
        _first_step.refuse_variations(model)
    if isinstance(model, GCMG):
        return _gcmg.stationary(model)
    if isinstance(model, MG):
        return _mg.stationary(model)
    raise InputError(f"there is a stationary theory for GCMG and MG, not for {model!r}")
