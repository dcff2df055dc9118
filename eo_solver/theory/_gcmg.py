"""The grand-canonical game at λ = 0.

With π = clip(u - κ, 0, 1), u ~ N(0, s²) and κ = ε(1 + χ), the equations are

    s² = n_p + n_s ⟨π²⟩,        χ/(1 + χ) = n_s·P(0 < π < 1).

At a fixed κ/s the first has one root s, because ⟨π²⟩/s² falls with s. The second then fixes κ/s.
"""

import math

from .._core import checks
from .._models import GCMG
from ._state import NonErgodic, Stationary, clipped, root

_EMPTY = 1e-60
"""The s of a market in which nobody trades, which takes n_p = 0."""


def critical_ns(np: float = 1.0) -> float:
    """The speculators for each pattern below which `GCMG` is ergodic at ε = 0. χ diverges there.

    Args:
        np: The producers for each pattern.

    Example:
        >>> round(eo.theory.critical_ns(np=1), 5)
        4.14542
    """
    producers = checks.real("np", np, minimum=0)

    def excess(x: float) -> float:
        return math.exp(-x * x) / (x * math.sqrt(math.pi)) - math.erfc(x) - producers * math.erf(x)

    return 2 / math.erf(root(excess, 1e-30, 7.0)) if excess(7.0) < 0 else 2.0


def _width(model: GCMG, start: float) -> float:
    def excess(log_s: float) -> float:
        s = math.exp(log_s)
        return (model.np + model.ns * clipped(start, s)[4]) / s**2 - 1

    low, high = math.log(_EMPTY), math.log(2 * math.sqrt(model.np + model.ns))
    return math.exp(root(excess, low, high)) if excess(low) > 0 else _EMPTY


def _start(model: GCMG) -> float:
    """κ/s, which has the sign of ε."""

    def excess(start: float) -> float:
        s = _width(model, start)
        return start * s * (1 - model.ns * clipped(start, s)[1]) / model.epsilon - 1

    far = math.copysign(1.0, model.epsilon)
    while excess(far) < 0:
        far *= 2
    return root(excess, 0.0, far)


def stationary(model: GCMG) -> Stationary:
    ns, producers, epsilon = model.ns, model.np, model.epsilon
    if not epsilon and ns >= (critical := critical_ns(producers)):
        raise NonErgodic(
            f"non-ergodic: at epsilon = 0 the game remembers its initial scores for "
            f"ns >= {critical:.6g}, and has no unique stationary state"
        )
    start = _start(model) if epsilon else 0.0
    s = _width(model, start)
    f0, fickle, f1, phi, q = clipped(start, s)
    if epsilon and ns * fickle > 0.5:  # 1 - n_s·fickle would lose digits.
        chi = start * s / epsilon - 1
    else:
        chi = ns * fickle / max(1 - ns * fickle, 1e-16)
    mean = -start * s
    s = s if s > _EMPTY else 0.0
    H = (s / (1 + chi)) ** 2
    batch = (producers + ns * f1 + ns * fickle / 4) * (1 + chi) ** -2 + ns * fickle / 4
    online = H + ns * (phi - q)
    return Stationary(chi, q, phi, f0, f1, H, H + 2 * epsilon * ns * phi, online, batch, mean, s)
