"""The effective process that the batch minority games share."""

import math
from functools import singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core import checks
from .._core.arrays import Array
from .base import Model, Moments, Present, Step
from .parameters import option, optional, parameter
from .windows import WindowMeasures, averages


def forgetting_rate() -> Any:
    return parameter("the rate at which scores are forgotten", 0.0, key="lambda")


def start_score() -> Any:
    return parameter("the initial score", 0.0)


def decision_temperature() -> Any:
    return optional("the noise of the decisions, in units of the score")


def impact_correction() -> Any:
    return optional("the share of their own effect on the price that agents add back")


class Rules(NamedTuple):
    threshold: float
    """ε."""
    volatility_unit: float
    """The L(t,t) at which σ² = 1."""


@singledispatch
def rules(model: Any) -> Rules:
    """What sets a game apart. Each registers its own, since a method would be a public name."""
    raise NotImplementedError(model)


class MinorityGame(Model):
    """y(t+1) = (1 - λ) y(t) - αε + αη s(t) - α Σ B(t,r) s(r) + √α z(t),

    with B = (I + G)⁻¹ and ⟨z zᵀ⟩ = L = B C Bᵀ. The Cholesky factor of L is A = B·W, and
    (I + G)·A = W gives its new row with no inversion, since G·A = (w/√α)·k.
    """

    if TYPE_CHECKING:
        lam: float
        y0: float
        impact: float

        @property
        def alpha(self) -> float: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("lambda", self.lam, minimum=0)
        checks.real("temperature", option(self, "temperature"), minimum=0)

    def step(self, now: Present) -> Step:
        alpha = self.alpha
        root = math.sqrt(alpha)
        noise = now.factor * now.damping - self.weights()[0] / root * now.overlap
        memory = -alpha * now.solve(noise * now.damping)
        if impact := option(self, "impact"):
            memory[now.t] += alpha * impact
        return Step(
            noise=noise,
            memory=memory,
            decay=1 - self.lam,
            drift=-alpha * rules(self).threshold,
            gain=root,
        )

    def observe(self, moments: Moments) -> dict[str, Array]:
        low, high = self.states
        return {
            "sigma2": np.diag(moments.L) / rules(self).volatility_unit,
            "phi": (moments.mean - low) / (high - low),
        }

    def initial_score(self) -> float:
        return self.y0

    def decision_noise(self) -> float:
        return option(self, "temperature")

    def allows_matched(self) -> bool:
        return True

    def patterns(self, copies: int) -> float:
        return self.alpha * copies / self.weights()[0]

    def memory_time(self) -> float:
        return 1 / min(self.lam, 2 - self.lam) if self.lam else 0.0

    def transient(self) -> float:
        if not self.lam:  # Nothing is forgotten, but scores move by about α a step.
            return 10 * (abs(self.y0) + self.decision_noise()) / self.alpha
        return self.memory_time() * (3 + math.log1p(abs(self.y0) / self.alpha))


@averages.register
def game_averages(model: MinorityGame, window: WindowMeasures) -> dict[str, float]:
    means = window.series_means()
    never, always = window.frozen()
    return {
        "sigma2": means["sigma2"],
        "H": window.persistent_noise() / rules(model).volatility_unit,
        "chi": window.integrated_response(),
        "phi": means["phi"],
        "phi0": never,
        "phi1": always,
    }
