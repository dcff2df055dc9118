"""What defines a simulation, and the checks on it."""

import dataclasses
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eo_solver import InputError
from eo_solver._core import checks
from eo_solver._core.time_grid import EVERY_STEP
from eo_solver._models.minority import scores_stay_bounded
from eo_solver._models.parameters import parameters_of

from .players import Players, players_of

MODES = ("online", "batch")
HISTORIES = ("random", "real")
SAMPLES, MAX_LAG, BATCH_STEPS = 16, 1000, 500
CORRELATION_TIMES = 1001
"""A batch game records C(t,s) for this many times at most."""
PER_AGENT = ("agent_lam", "agent_epsilon")


@dataclass(frozen=True, eq=False)
class GameSettings:
    model: Any
    mode: str
    patterns: int
    steps: int
    burn_in: int
    samples: int
    seed: int
    update_every: int
    history: str
    strategies: int
    y0_spread: float
    series: bool
    max_lag: int
    agent_lam: NDArray[np.float64] | None = None
    agent_epsilon: NDArray[np.float64] | None = None

    @cached_property
    def players(self) -> Players:
        return players_of(self.model, self.patterns, self.strategies)

    @property
    def parameters(self) -> dict[str, float]:
        return parameters_of(self.model)

    @property
    def batch(self) -> bool:
        return self.mode == "batch"

    @property
    def returns_per_step(self) -> int:
        return self.patterns if self.batch else 1

    @property
    def score_unit(self) -> int:
        """Scores are kept multiplied by this."""
        return self.players.total if self.batch else self.patterns

    @property
    def bin_width(self) -> int:
        """Steps in each bin of σ²(t) and φ(t). A power of two, so an extension can merge bins."""
        return 1 << (self.steps // (16384 if self.batch else 1024)).bit_length()

    @cached_property
    def lags(self) -> NDArray[np.int64]:
        """Ten for each decade. A batch step has no single return, so a batch game has none."""
        count = 0 if self.batch else int(10 * np.log10(self.max_lag) + 1e-9) + 1
        return np.unique(np.rint(10 ** (np.arange(count) / 10)).astype(np.int64))

    def scalars(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SCALARS}

    def sizes(self) -> dict[str, int]:
        """What can grow."""
        return {"steps": self.steps, "samples": self.samples}

    def fixed(self) -> dict[str, Any]:
        """What can never change in a run, beside the parameters."""
        own = {key: value for key, value in self.scalars().items() if key not in self.sizes()}
        for name in PER_AGENT:
            values = getattr(self, name)
            own[name] = "none" if values is None else hashlib.sha256(values).hexdigest()[:12]
        return {"model": self.model.name, **own}


SCALARS = [each.name for each in dataclasses.fields(GameSettings)][1 : -len(PER_AGENT)]


def default_steps(mode: str, patterns: int) -> int:
    return BATCH_STEPS if mode == "batch" else 1000 * patterns


def default_burn_in(mode: str, patterns: int, steps: int) -> int:
    if mode == "batch":
        return EVERY_STEP.window(None, steps)[0] - 1
    return min(200 * patterns, steps // 2)


def per_agent(name: str, values: Any, agents: int) -> NDArray[np.float64] | None:
    if values is None:
        return None
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if array.shape != (agents,):
        raise InputError(f"{name} needs one value for each of {agents} agents, not {array.shape}")
    checks.real(name, float(np.abs(array).max()))
    return array


def check(settings: GameSettings) -> None:
    """What the values must satisfy together."""
    people = settings.players
    if settings.burn_in >= settings.steps:
        raise InputError(
            f"a burn-in of {settings.burn_in} leaves nothing to measure: «steps» "
            f"({settings.steps}) is the last time, and includes the burn-in"
        )
    if settings.batch and (settings.update_every != 1 or settings.history != "random"):
        raise InputError("«update_every» and «history» apply to «mode=online» only")
    if settings.agent_epsilon is not None and people.slots > 1:
        raise InputError("agent_epsilon applies to the grand-canonical game only")
    rates = [settings.model.lam] if settings.agent_lam is None else settings.agent_lam
    checks.real("lambda", min(rates), minimum=0)
    scores_stay_bounded(max(rates), 2 if settings.batch else 2 * settings.patterns)
