"""The stationary state, and the clipped Gaussian behind it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, roots_sh_legendre

from .._core.arrays import Array
from .._core.errors import InputError

_NODES, _WEIGHTS = roots_sh_legendre(48)


class NonErgodic(InputError):
    """The state at these parameters depends on the initial scores, so no theory describes it.

    Example:
        >>> try:
        ...     eo.theory.stationary(eo.MG(alpha=0.1))
        ... except eo.theory.NonErgodic:
        ...     print("below the critical point")
        below the critical point
    """


@dataclass(frozen=True)
class Stationary:
    """The state that `stationary` finds. An agent's mean activity is π = clip(u, 0, 1), u Gaussian.

    For `MG`, π is the share of the time spent on the first strategy, `q` is the mean square of
    2π - 1, and H and σ² are per agent.

    Args:
        chi: The integrated response.
        q: The mean of π².
        phi: The mean of π.
        f0: The fraction of agents with π = 0.
        f1: The fraction with π = 1.
        H: The predictability.
        H_epsilon: The quantity that the dynamics minimises.
        sigma2_online: The volatility of the on-line game, if the agents were uncorrelated.
        sigma2_batch_approx: That of the batch game, without the fickle agents' autocorrelation.
        activity_mean: The mean of u.
        activity_width: The standard deviation of u.

    Example:
        >>> state = eo.theory.stationary(eo.GCMG(ns=2, epsilon=0.1))
        >>> state.f1 < state.phi < 1 - state.f0
        True
    """

    chi: float
    q: float
    phi: float
    f0: float
    f1: float
    H: float
    H_epsilon: float
    sigma2_online: float
    sigma2_batch_approx: float
    activity_mean: float
    activity_width: float

    def activity_density(self, activity: Any) -> Array:
        """The density of π inside (0, 1). The weights `f0` and `f1` sit at the two ends."""
        x = np.asarray(activity, float)
        if not self.activity_width:
            return np.zeros_like(x)
        density = _gaussian((x - self.activity_mean) / self.activity_width) / self.activity_width
        return np.where((x > 0) & (x < 1), density, 0.0)


def _gaussian(x: Any) -> Any:
    return np.exp(-np.square(np.minimum(np.abs(x), 1e3)) / 2) / math.sqrt(2 * math.pi)


def clipped(start: float, width: float) -> tuple[float, float, float, float, float]:
    """(f₀, fickle fraction, f₁, ⟨π⟩, ⟨π²⟩) for π = clip(width·(x - start), 0, 1), x ~ N(0, 1)."""
    end = start + 1 / width
    f0, f1 = ndtr(start), ndtr(-end)
    if width > 0.5:  # The closed forms subtract nearly equal terms here.
        weights = _WEIGHTS * _gaussian(start + _NODES / width) / width
        fickle, first, second = (weights @ _NODES**power for power in range(3))
    else:
        fickle = ndtr(-start) - f1 if start > 0 else ndtr(end) - f0
        first = width * (_gaussian(start) - _gaussian(end) - start * fickle)
        second = width * (width * fickle - start * first - _gaussian(end))
    return float(f0), float(fickle), float(f1), float(f1 + first), float(f1 + second)


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """A bracketed root, to the last bits: iteration would stall near the critical point."""
    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=2000))
