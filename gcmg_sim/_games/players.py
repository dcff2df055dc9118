"""Who plays in each model.

Both games are one engine. Every agent has `slots` strategies, each with a score. With one slot, the
agent trades while that score is not negative; with more, it plays the best.
"""

from dataclasses import dataclass
from typing import Any

from eo_solver import GCMG, MG, InputError
from eo_solver._core import advice


@dataclass(frozen=True)
class Players:
    agents: int
    """Those who adapt: the speculators, or everyone in the standard game."""
    producers: int
    slots: int
    epsilon: float
    unit: int
    """σ² and H are quoted per this number: of patterns, or of agents."""
    agreement_weight: int
    """C(t,s)·N is the producers, plus this for each agent who plays one strategy at both times."""
    rounding: float
    """The relative change in the number of agents that came of making it whole."""

    @property
    def total(self) -> int:
        return self.agents + self.producers

    @property
    def words(self) -> int:
        """The 64-bit words that hold one bit of every agent."""
        return -(-self.agents // 64)


def _rounded(exact: float) -> tuple[int, float]:
    return round(exact), abs(round(exact) / exact - 1) if exact else 0.0


def players_of(model: Any, patterns: int, strategies: int | None) -> Players:
    if isinstance(model, GCMG):
        if strategies not in (None, 1):
            mg = advice.either("--model mg", "MG")
            raise InputError(f"a speculator has one strategy: «strategies» applies to {mg}")
        agents, change = _rounded(model.ns * patterns)
        producers, other = _rounded(model.np * patterns)
        return Players(agents, producers, 1, model.epsilon, patterns, 1, max(change, other))
    if not isinstance(model, MG):
        raise InputError(f"the simulator plays GCMG and MG, not {model!r}")
    if strategies == 1:
        raise InputError("an agent of the standard game needs at least 2 «strategies»")
    agents, change = _rounded(patterns / model.alpha)
    return Players(agents, 0, strategies or 2, 0.0, agents, 2, change)
