"""The standard minority game at λ = 0.

An agent's mean spin is m = clip(u, -1, 1), with u ~ N(0, s²) and

    α s² = 1 + ⟨m²⟩,        χ/(1 + χ) = P(|m| < 1)/α.
"""

import math
from functools import cache

from .._models import MG
from ._state import NonErgodic, Stationary, clipped, root


def _spins(s: float) -> tuple[float, float]:
    """The fickle fraction, and ⟨m²⟩. Each sign of m is a Gaussian clipped to (0, 1)."""
    _, fickle, _, _, square = clipped(0.0, s)
    return 2 * fickle, 2 * square


@cache
def critical_alpha() -> float:
    """The patterns for each agent above which `MG` is ergodic.

    Example:
        >>> round(eo.theory.critical_alpha(), 4)
        0.3374
    """
    s = root(lambda s: _spins(s)[0] * s * s - 1 - _spins(s)[1], 1.0, 10.0)
    return _spins(s)[0]


def stationary(model: MG) -> Stationary:
    alpha = model.alpha
    if alpha <= critical_alpha():
        raise NonErgodic(
            f"non-ergodic: the game remembers its initial scores for alpha <= "
            f"{critical_alpha():.6g}, and has no unique stationary state"
        )
    unit = 1 / math.sqrt(alpha)
    s = root(lambda s: alpha * s * s - 1 - _spins(s)[1], unit / 2, 2 * unit)
    fickle, q = _spins(s)
    chi = fickle / max(alpha - fickle, 1e-16)
    H = (1 + q) / 2 / (1 + chi) ** 2
    batch = (2 - fickle) / 2 / (1 + chi) ** 2 + fickle / 2
    f = math.erfc(1 / (s * math.sqrt(2))) / 2
    return Stationary(chi, q, 0.5, f, f, H, H, H + (1 - q) / 2, batch, 0.5, s / 2)
