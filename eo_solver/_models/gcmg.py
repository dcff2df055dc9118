"""The grand-canonical minority game."""

from dataclasses import dataclass
from typing import ClassVar

from .._core import checks
from .minority import (
    MinorityGame,
    Rules,
    decision_temperature,
    forgetting_rate,
    impact_correction,
    start_score,
)
from .parameters import parameter
from .two_state import WindowMeasures


@dataclass(frozen=True)
class GCMG(MinorityGame):
    """The grand-canonical minority game with finite score memory.

    Speculators trade (n = 1) while their score y is not negative, and producers always trade. With
    α = 1/(ns + np), the response G and a noise z, the score follows::

        y(t+1) = (1 - λ) y(t) - αε - α Σ (I + G)⁻¹(t,s) n(s) + √α z(t)

    Its series are the volatility `sigma2` and the fraction `phi` of speculators who trade.

    Args:
        ns: The speculators for each pattern, or state of the market.
        np: The producers for each pattern.
        epsilon: ε, the gain that a speculator demands for trading.
        lam: λ, the rate at which scores are forgotten. In a batch game it must be below 2.
        y0: The initial score.
        temperature: With T > 0 a speculator trades with the probability 1/(1 + exp(-y/T)).
        impact: The share η of their own effect on the price that speculators add back. The score
            gains αη n(t).

    Example:
        >>> eo.GCMG(ns=4, lam=0.01).alpha
        0.2
    """

    name: ClassVar[str] = "gcmg"
    states: ClassVar[tuple[float, float]] = (0.0, 1.0)
    _ensemble: ClassVar[str] = "patterns"

    ns: float = parameter("speculators per pattern, or state of the market", symbol="$n_s$")
    np: float = parameter("producers per pattern", 1.0, symbol="$n_p$")
    epsilon: float = parameter("the gain that a speculator demands for trading", -0.1)
    lam: float = forgetting_rate()
    y0: float = start_score()
    temperature: float = decision_temperature()
    impact: float = impact_correction()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("ns", self.ns, above=0)
        checks.real("ns", self.ns, minimum=1 / checks.LARGEST)
        checks.real("np", self.np, minimum=0)

    @property
    def alpha(self) -> float:
        """Patterns per agent."""
        return 1 / (self.ns + self.np)

    def weights(self) -> tuple[float, float]:
        return self.ns * self.alpha, self.np * self.alpha

    def _rules(self) -> Rules:
        return Rules(self.epsilon, self.alpha)

    def _averages(self, window: WindowMeasures) -> dict[str, float]:
        values = super()._averages(window)
        return values | {"n_act": self.ns * values["phi"]}
