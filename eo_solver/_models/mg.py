"""The standard minority game."""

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


@dataclass(frozen=True)
class MG(MinorityGame):
    """The standard minority game with finite score memory.

    y is the lead of an agent's first strategy over its second, and s = sign y::

        y(t+1) = (1 - λ) y(t) - α Σ (I + G)⁻¹(t,r) s(r) + √α z(t),    C = 1 + ⟨s s⟩

    `sigma2` and `H` are per agent, and `phi` is the share of agents who play their first strategy.

    Args:
        alpha: α, the patterns for each agent.
        lam: λ, the rate at which scores are forgotten.
        y0: The initial lead.
        temperature: As in `GCMG`.
        impact: As in `GCMG`.

    Example:
        >>> result = eo.solve(eo.MG(alpha=2), method="spectral", steps=100)
        >>> round(result.summary()["phi"].mean, 1)
        0.5
    """

    name: ClassVar[str] = "mg"
    _ensemble: ClassVar[str] = "patterns"

    alpha: float = parameter("patterns per agent")
    lam: float = forgetting_rate()
    y0: float = start_score()
    temperature: float = decision_temperature()
    impact: float = impact_correction()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("alpha", self.alpha, above=0)
        checks.real("alpha", self.alpha, minimum=1 / checks.LARGEST)

    def weights(self) -> tuple[float, float]:
        return 1.0, 1.0

    def _rules(self) -> Rules:
        return Rules(threshold=0.0, volatility_unit=2.0)
