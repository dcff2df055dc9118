"""What the replicas' series show about a window: its cycle, its drift and what is still to come."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._core.arrays import Array
from .._core.time_grid import EVERY_STEP, TimeGrid
from .._models.base import TimeScales
from . import cycles, drift
from .drift import Noise, Remainder
from .estimates import Estimate, estimate, student

SHARE = 0.01
"""A series has settled if what is still to come is within its error bar, or this share of it."""
_FEWEST_RECORDS = 32


def least_steps(scales: TimeScales, grid: TimeGrid) -> int:
    """The last record of the shortest run that can be called stationary."""
    return max(grid.first_from(scales.least_time()), _FEWEST_RECORDS)


class Window(NamedTuple):
    """In records."""

    first: int
    last: int
    period: int = 1

    @property
    def length(self) -> int:
        return self.last + 1 - self.first

    def of(self, values: Array) -> Array:
        return values[:, self.first : self.last + 1]


class Verdict(NamedTuple):
    levels: dict[str, Estimate]
    drifts: dict[str, float]
    """The moves between the halves of the window."""
    to_come: dict[str, Remainder]
    """After the window, where that is beyond the error bar."""
    share: float
    replicas: int

    def allowed(self, name: str) -> float:
        mean, stderr = self.levels[name]
        return max(stderr or 0, self.share * abs(mean))

    @property
    def unsettled(self) -> list[str]:
        """The series with more to come than is allowed."""
        return [
            name for name, left in self.to_come.items() if abs(left.amount) > self.allowed(name)
        ]

    @property
    def moving(self) -> bool:
        return bool(self.drifts or self.unsettled)

    def amounts(self) -> dict[str, float]:
        return {name: left.amount for name, left in self.to_come.items()}

    def note(self) -> str:
        """For a window that is `moving`."""
        parts = []
        if self.drifts:
            moves = " and ".join(f"{name} moves by {by:+.2g}" for name, by in self.drifts.items())
            parts.append(f"between the halves of the window, {moves}")
        if self.unsettled:
            parts.append(self._to_come(self.unsettled))
        return f"still drifting: {'; '.join(parts)}"

    def creep_note(self) -> str | None:
        """For a settled window, if the little that is left is beyond its 95% interval."""
        reach = student(max(self.replicas - 1, 1), 0.05)
        names = [
            name
            for name, left in self.to_come.items()
            if abs(left.amount) > reach * (self.levels[name].stderr or 0)
        ]
        if not names:
            return None
        return (
            f"a slow creep is not in the error bars: {self._to_come(names)}. Up to "
            f"{100 * self.share:.2g}% counts as settled"
        )

    def _to_come(self, names: list[str]) -> str:
        def amount(name: str) -> str:
            left, mean = self.to_come[name].amount, abs(self.levels[name].mean)
            share = f" ({100 * abs(left) / mean:.2g}%)" if 0.99 * mean > abs(left) else ""
            return f"{left:+.2g}{share} in {name}"

        endless = any(self.to_come[name].ratio > drift.SLOWEST - 1e-9 for name in names)
        guess = ", which is only a guess, since the moves hardly shrink" * endless
        return f"still to come is about {' and '.join(map(amount, names))}{guess}"


@dataclass(frozen=True)
class Evidence:
    """The series of a run, each of shape (replicas, records), and what it takes to judge them."""

    series: Mapping[str, Array]
    scales: TimeScales = TimeScales()
    share: float = SHARE
    lone_noise: float = math.inf
    """As `Noise.lone`."""
    fit: Callable[[int, int, int], tuple[int, int]] = cycles.whole_cycles
    """From first, last and period: the nearest window of whole cycles that the run can report."""
    grid: TimeGrid = EVERY_STEP
    begins: Mapping[str, int] = field(default_factory=dict)
    """The record at which a series begins, if that is not the first."""

    @property
    def replicas(self) -> int:
        return len(next(iter(self.series.values())))

    @property
    def steps(self) -> int:
        return next(iter(self.series.values())).shape[1] - 1

    @property
    def least_steps(self) -> int:
        return least_steps(self.scales, self.grid)

    def times(self, window: tuple[int, ...]) -> list[Any]:
        """Of a window's ends."""
        return [self.grid.time(record) for record in window[:2]]

    def window(self, asked: tuple[float, float] | None = None) -> Window:
        """By default the last quarter, in whole cycles. It cuts one only if `asked` does."""
        first, last = self.grid.window(asked, self.steps)
        period = cycles.period_of(self.series.values(), first, last, self._hold)
        whole = asked is None or (last + 1 - first) % period == 0
        return Window(*self.fit(first, last, period if whole else 1), period)

    def verdict(self, window: Window, suspicious: bool = False) -> Verdict:
        """A `suspicious` verdict expects no decay faster than 1/t, and believes three standard
        errors however few the replicas are. Any verdict believes them in the transient.
        """
        noise = Noise(lone=self.lone_noise)
        if not (suspicious or self.in_transient(window)):
            noise = Noise.rarely_fooled(self.replicas, len(self.series), self.lone_noise)
        found = Verdict({}, {}, {}, self.share, self.replicas)
        first, last = cycles.whole_cycles(*window)
        for name, values in self.series.items():
            own = values[:, first : last + 1].mean(axis=1)
            level = found.levels[name] = estimate(own)
            if move := drift.drift(window.of(values), window.period, noise):
                found.drifts[name] = move
            since_begin = values[:, self.begins.get(name, 0) :]
            left = drift.remainder(since_begin, window.period, noise, 0.5 * suspicious)
            if window.first < self.steps * 2 / 3:  # The run itself has seen what came next.
                since = estimate(drift.last_quarter(values, self.steps, window.period) - own)
                left = left._replace(amount=left.amount + since.mean * noise.sees(since, level))
            if abs(left.amount) > (level.stderr or 0):
                found.to_come[name] = left
        return found

    def is_stationary(self) -> bool:
        """Of the last quarter. A false alarm only costs time, so a doubt is enough to say no."""
        long_enough = self.steps >= self.least_steps
        return long_enough and not self.verdict(self.window(), suspicious=True).moving

    def shows_the_start(self, window: Window) -> bool:
        """Whether the window may be flat only because too little has happened."""
        return self.on_a_plateau(window) or self.between_decisions(window)

    def in_transient(self, window: Window) -> bool:
        return self.grid.time(window.first) < self.scales.transient

    def on_a_plateau(self, window: Window) -> bool:
        return self.scales.plateau and self.in_transient(window)

    def between_decisions(self, window: Window) -> bool:
        """Whether it is too short for a two-cycle of decisions that last several records."""
        return self._hold > 1 and window.length < 2 * self._hold

    @property
    def _hold(self) -> float:
        """In records."""
        return self.scales.hold / self.grid.spacing if self.scales.hold > 1 else 1.0
