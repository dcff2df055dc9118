"""One game at several sizes, and its limit of infinitely many agents, on the solver's clock."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eo_solver import Estimate, InputError, Model
from eo_solver._core import checks
from eo_solver._core.console import say

from .._games.players import players_of
from .._results.result import Simulation
from .._simulate import simulate

_AGENTS_TIMES_PATTERNS = {"batch": 4e7, "online": 1e7}


def _default_sizes(model: Model, mode: str, interval: float | None) -> list[int]:
    """Two sizes, a factor 4 apart, at a cost that is the same for any parameters."""
    people = players_of(model, 10**6, None)
    each = (people.agents * people.slots + people.producers) / 10**6
    small = max(10, round(math.sqrt(_AGENTS_TIMES_PATTERNS[mode] / each) / 40) * 10)
    if interval:
        small = round(max(1, round(interval * small)) / interval)
    return [small, 4 * small]


def _update_every(interval: float | None, size: int) -> int:
    steps = interval * size if interval else 1
    if abs(round(steps) - steps) > 0.01 * steps:
        raise InputError(f"«interval» times «patterns» must be a whole number, not {steps:g}")
    return round(steps)


class Ladder:
    def __init__(
        self, model: Model, mode: str, interval: float | None, patterns: Sequence[int], samples: int
    ) -> None:
        """`samples` is that of the largest game."""
        sizes = patterns or _default_sizes(model, mode, interval)
        self.sizes = sorted({checks.whole("«patterns»", each) for each in sizes})
        if len(self.sizes) < 2:
            raise InputError("«patterns» needs two or more sizes, to allow for finite size")
        self._model, self._mode, self._samples = model, mode, samples
        self._update_every = [_update_every(interval, size) for size in self.sizes]

    def play(self, steps: int, seed: int, **options: Any) -> list[Simulation]:
        """Up to that time of the solver's. The errors are equal at all sizes."""
        games = []
        for k, size in enumerate(self.sizes):
            if options.get("progress"):
                say(f"{self._mode} game, P = {size}, up to t = {steps}")
            samples = self._samples * self.sizes[-1] // size
            own: dict[str, Any] = {"samples": samples, "steps": steps}
            if self._mode == "online":
                own |= {"steps": steps * size - 1, "update_every": self._update_every[k]}
                own["max_lag"] = 1
            own |= {"mode": self._mode, "patterns": size, "seed": seed + k}
            games.append(simulate(self._model, **own, **options))
        return games


def _average(game: Simulation, name: str, first: int, last: int) -> Estimate:
    if game.mode == "online":
        first, last = (first - 1) * game.patterns, last * game.patterns - 1
    return game.average(name, first, last)


def limit(games: Sequence[Simulation], name: str, window: Sequence[int]) -> tuple[Estimate, float]:
    """Extrapolate linearly in 1/P. The step from the largest game is taken as its uncertainty."""
    values = [_average(game, name, *window) for game in games]
    weights = np.linalg.pinv([[1, 1 / game.patterns] for game in games])[0]
    mean = float(weights @ [value.mean for value in values])
    error = math.hypot(*(weights * [value.stderr for value in values]))
    return Estimate(mean, error), abs(mean - values[-1].mean)
