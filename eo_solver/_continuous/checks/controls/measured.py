"""What a run and its control runs have measured. stages.py describes their kinds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...._core.arrays import Array
from ...._solver.engine import Controls
from ...._solver.settings import Settings
from ...._statistics.differences import Difference, between_sizes, paired
from ...._statistics.estimates import Estimate, estimate
from ...._statistics.verdict import Window
from ...replica import Trajectory

SMALL, HALVED, PLAIN, FINE = (range(k, k + 8) for k in range(0, 32, 8))
QUARTER, PUSHED, GENTLE = (range(k, k + 16) for k in range(32, 80, 16))
"""The numbers of the control runs of each kind."""
SUSPECT = 0.1
"""If noise alone would give a difference with less than this chance, the next stage is made."""
OPEN = {4: 0.3, 8: 0.05}
"""The same after so many `QUARTER` ones, or `PUSHED` ones."""
SURE_OF_SIZE, SURE_OF_PAIRS = 0.002, 0.005
"""The same for a note."""
_WIDE = 4
"""The `SMALL` ones are suspect too, if they scatter this many times as widely as is usual."""
_POWER = 2 / 3
"""The bias is taken to fall as this power of the copies, as that of a spectrum's edge does."""
UNFELT, _TOLERANCES, _OF_THE_PEAK = 1e-4, 20, 1e-6
"""No note is on a bias below this share of a mean, this many of the steps' tolerance, or this share
of the series' largest size."""


def least_bias(level: Estimate, values: Array, options: Mapping[str, Any]) -> float:
    """The least that is worth a note, in a series with that mean and those values."""
    unfelt = max(UNFELT, _TOLERANCES * options.get("step_tolerance", 0))
    return max(level.stderr or 0, unfelt * abs(level.mean), _OF_THE_PEAK * np.abs(values).max())


class Measured:
    """The means of a run and of its control runs, within one window."""

    def __init__(
        self, replicas: Sequence[Trajectory], settings: Settings, controls: Controls
    ) -> None:
        self.replicas, self.settings, (self.runs, self.window) = replicas, settings, controls
        self.names = list(replicas[0].series)

    def within(self, window: Window) -> "Measured":
        return Measured(self.replicas, self.settings, Controls(self.runs, window))

    def own(self, name: str) -> Array:
        return np.concatenate(
            [self.window.means(each.series[name][None]) for each in self.replicas]
        )

    def of(self, numbers: range, name: str) -> Array:
        """It is NaN for those that have failed, or were not made."""
        found = np.full(len(numbers), np.nan)
        for k in self.runs.keys() & numbers:
            found[numbers.index(k)] = self.window.means(self.runs[k].series[name][None])[0]
        return found

    def sound(self, numbers: range) -> int:
        return int(np.isfinite(self.of(numbers, self.names[0])).sum())

    def least(self, name: str) -> float:
        """A series may be 0 at every record, and show its size only in between."""
        values, log = self.replicas[0].series[name], self.replicas[0].steps.get("between")
        values = values if log is None else np.append(values, log[:, self.names.index(name)])
        return least_bias(estimate(self.own(name)), values, self.settings.options)

    def copies(self, numbers: range) -> int:
        return self.runs[min(self.runs.keys() & numbers)].copies

    def ratio(self, numbers: range) -> float:
        return self.settings.copies / self.copies(numbers)

    def bias_of_size(self, name: str, numbers: range) -> Difference:
        """Of the run, from the control runs of one size."""
        if not self.sound(numbers):
            return Difference()
        found = between_sizes(self.own(name), self.of(numbers, name), self.ratio(numbers))
        factor = self.ratio(numbers) ** _POWER - 1
        return Difference(-found.mean / factor, found.stderr / factor, found.freedom)

    def size_is_suspect(self, name: str) -> bool:
        if self.sound(SMALL[:4]) < 4:
            return True
        found, least = self.bias_of_size(name, SMALL), self.least(name)
        small, own = (
            estimate(each).stderr or 0 for each in (self.of(SMALL[:4], name), self.own(name))
        )
        usual = math.sqrt(self.ratio(SMALL) * len(self.replicas) / 4) * own
        is_wide = small > max(_WIDE * usual, least)
        return is_wide or found.is_seen(least, SUSPECT / len(self.names) ** 0.5)

    def by_pairs(self, name: str, count: int = 8) -> Difference:
        return paired(self.of(PLAIN[:count], name), self.of(FINE[:count], name))

    def first_pair(self, name: str) -> Difference:
        """Its error comes from the quarters of the window, and is large if chaos has parted it."""
        if self.sound(PLAIN[:1]) + self.sound(FINE[:1]) < 2:
            return Difference()
        plain, fine = (self.window.of(self.runs[k[0]].series[name][None])[0] for k in (PLAIN, FINE))
        parts = (np.array_split(each, min(4, len(each))) for each in (plain, fine))
        found = paired(*(np.array([part.mean() for part in each]) for each in parts))
        return Difference(self.by_pairs(name, 1).mean, np.nan_to_num(found.stderr, posinf=0.0))

    def most_by_step(self, name: str) -> float:
        """The most by which half the step moves it, as far as the first pair can tell."""
        found = self.first_pair(name)
        is_cyclic = self.window.cycle > 1 and math.isfinite(found.stderr)  # It then has no noise.
        return abs(found.mean) + (0 if is_cyclic else 2 * found.stderr)

    def pairs_differ(self, name: str, chance: float = SURE_OF_PAIRS, count: int = 8) -> bool:
        return self.by_pairs(name, count).is_seen(self.least(name), chance / len(self.names))


def amounts(biases: Mapping[str, float]) -> str:
    parts = (
        f"{k} is about {abs(x):.2g} too {'high' if x > 0 else 'low'}" for k, x in biases.items()
    )
    return " and ".join(parts)
