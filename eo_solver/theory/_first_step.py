"""The first step of a batch minority game, in which the score is still Gaussian."""

import math
from dataclasses import dataclass

from .._core.errors import InputError
from .._models.minority import MinorityGame, refuse_other_equations, rules
from .._models.parameters import option
from .._models.two_state import Model


@dataclass(frozen=True)
class FirstStep:
    """The exact values that `first_step` finds.

    Args:
        sigma2_0: The volatility at t = 0.
        sigma2_1: That at t = 1.
        phi_1: The fraction active at t = 1.
        C_10: The correlation C(1,0).
        C_11: C(1,1).
        G_10: The response G(1,0).
        L_10: The noise's correlation L(1,0).
        L_11: L(1,1).

    Example:
        >>> round(eo.theory.first_step(eo.GCMG(ns=4)).sigma2_0, 6)
        5.0
    """

    sigma2_0: float
    sigma2_1: float
    phi_1: float
    C_10: float
    C_11: float
    G_10: float
    L_10: float
    L_11: float


def refuse_variations(model: Model) -> None:
    if isinstance(model, MinorityGame):
        refuse_other_equations(model, "the theory")
    if model.decision_noise() or option(model, "impact"):
        raise InputError("the theory covers neither a temperature nor an impact: use eo-solve")


def first_step(model: Model) -> FirstStep:
    """The first step of a batch game, exactly, at any λ.

    Args:
        model: A `GCMG` or an `MG`, with no temperature or impact.

    Example:
        >>> round(eo.theory.first_step(eo.MG(alpha=2)).phi_1, 4)
        0.1587
    """
    if not isinstance(model, MinorityGame):
        raise InputError(f"the exact first step is known for GCMG and MG, not for {model!r}")
    refuse_variations(model)
    (low, high), (weight, offset), alpha = model.states, model.weights(), model.alpha
    state = high if model.y0 >= 0 else low
    C_00 = weight * state**2 + offset
    mean = (1 - model.lam) * model.y0 - alpha * (state + rules(model).threshold)
    if width := math.sqrt(alpha * C_00):
        x = mean / width
        phi = math.erfc(-x / math.sqrt(2)) / 2
        G = weight * (high - low) * math.exp(-x * x / 2) / (width * math.sqrt(2 * math.pi))
    else:  # Nobody trades at t = 0, so there is no noise to respond to.
        phi, G = float(mean >= 0), 0.0
    C_10 = weight * state * (low + (high - low) * phi) + offset
    C_11 = weight * (low**2 * (1 - phi) + high**2 * phi) + offset
    L_11 = G * G * C_00 - 2 * G * C_10 + C_11
    unit = rules(model).volatility_unit
    return FirstStep(C_00 / unit, L_11 / unit, phi, C_10, C_11, G, C_10 - G * C_00, L_11)
