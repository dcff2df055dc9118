"""The effective process that the batch minority games share."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime import checks
from .base import Array, Model, Moments, Present, Step, parameter

if TYPE_CHECKING:
    from .._eo.replica import Replica


def forgetting_rate() -> Any:
    return parameter("the rate at which scores are forgotten", 0.0, key="lambda")


def start_score() -> Any:
    return parameter("the initial score", 0.0)


class MinorityGame(Model):
    """y(t+1) = (1 - λ) y(t) - αε - α Σ B(t,r) s(r) + √α z(t),

    with B = (I + G)⁻¹ and ⟨z zᵀ⟩ = L = B C Bᵀ. The Cholesky factor of L is A = B·W, and
    (I + G)·A = W gives its new row with no inversion, since G·A = (w/√α)·k.
    """

    if TYPE_CHECKING:
        lam: float
        y0: float

        @property
        def alpha(self) -> float: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("lambda", self.lam, minimum=0)

    @abstractmethod
    def _threshold(self) -> float:
        """ε."""

    @abstractmethod
    def _volatility_unit(self) -> float:
        """The L(t,t) at which σ² = 1."""

    def step(self, now: Present) -> Step:
        root = math.sqrt(self.alpha)
        noise = now.factor * now.damping - self.weights()[0] / root * now.overlap
        return Step(
            noise=noise,
            memory=-self.alpha * now.solve(noise * now.damping),
            decay=1 - self.lam,
            drift=-self.alpha * self._threshold(),
            gain=root,
        )

    def observe(self, moments: Moments) -> dict[str, Array]:
        low, high = self.states
        return {
            "sigma2": np.diag(moments.L) / self._volatility_unit(),
            "phi": (moments.mean - low) / (high - low),
        }

    def initial_score(self) -> float:
        return self.y0

    def allows_matched(self) -> bool:
        return True

    def patterns(self, copies: int) -> float:
        return self.alpha * copies / self.weights()[0]

    def memory_time(self) -> float:
        return 1 / min(self.lam, 2 - self.lam) if self.lam else 0.0

    def transient(self) -> float:
        if not self.lam:  # Nothing is forgotten, but scores move by about α a step.
            return 10 * abs(self.y0) / self.alpha
        return self.memory_time() * (3 + math.log1p(abs(self.y0) / self.alpha))

    def _check_solvable(self) -> None:
        checks.scores_stay_bounded(self.lam, 2)

    def _averages(self, replica: "Replica", first: int, last: int) -> dict[str, float]:
        means = replica.series_means(first, last)
        never, always = replica.frozen(first, last)
        return {
            "sigma2": means["sigma2"],
            "H": replica.persistent_noise(first, last) / self._volatility_unit(),
            "chi": replica.integrated_response(first, last),
            "phi": means["phi"],
            "phi0": never,
            "phi1": always,
        }
