"""What the replicas' series show about a window: its cycle, its drift and what is still to come."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.notes import Note
from .._core.time_grid import EVERY_STEP, TimeGrid
from .._models.base import TimeScales
from . import cycles, drift, swings
from .drift import Noise, Remainder
from .estimates import ROUNDING, Estimate, estimate, student
from .swings import Swing

SHARE = 0.01
"""A series has settled if what is still to come is within its error bar, or this share of it."""
_FEWEST_RECORDS = 32
"""The last quarter of a shorter run has too few records to compare its halves."""
_GROWING = 1.1
"""A swing is growing if it gains this factor from one stretch to the next, twice in a row."""
_FINEST = 1e-4
"""The share of its size, or a swing's, that a creep or a swing may leave in any mean."""
_LAST_DIGIT = 1e-6
"""A move below this share of a series does not show in its printed digits."""
_BEND = 2
"""A bend counts from this many times what is allowed, since it moves the mean far less."""

# The solver and the simulator word these faults of a window alike.
FEW_DECISIONS = "less than two intervals between decisions"
PLATEAU = "may lie on a plateau that the start has left, which can last until about t ="
NOT_IN_THE_ERRORS = "and the error bars do not allow for that"


def earliest_end(scales: TimeScales, grid: TimeGrid) -> int:
    """The last record of the shortest run that can be called stationary."""
    return max(grid.first_from(scales.least_time(min(grid.tick, 1))), _FEWEST_RECORDS)


class Window(NamedTuple):
    """The records that are averaged over, and the period that was found there."""

    first: int
    last: int
    period: int = 1
    swings: Mapping[str, Swing] = {}
    """Only series that no whole period fits have one. If any does, all the means are smooth."""

    @property
    def length(self) -> int:
        return self.last + 1 - self.first

    @property
    def in_whole_cycles(self) -> "Window":
        return self._replace(first=cycles.whole_cycles(*self[:3])[0])

    def of(self, values: Array) -> Array:
        return values[:, self.first : self.last + 1]

    def means(self, values: Array) -> Array:
        """The mean of each replica."""
        return swings.mean(self.of(values), self.is_smooth)

    @property
    def cycle(self) -> float:
        """The whole period, or else that of the first swing's strongest sine."""
        lines = (1 / float(each.frequencies[0]) for each in self.swings.values())
        return next(lines, self.period)

    @property
    def is_smooth(self) -> bool:
        """A window that is too short for that keeps the plain mean."""
        return bool(self.swings) and self.length >= (swings.CYCLES - 1) * self.cycle


class Verdict(NamedTuple):
    levels: dict[str, Estimate]
    drifts: dict[str, float]
    """The moves between the halves of the window."""
    to_come: dict[str, Remainder]
    """What is left after the window, where that is beyond the error bar. The `ends` are times."""
    share: float
    replicas: int
    bends: dict[str, float]
    """How far the middle of the window lies from its ends, where the halves agree."""
    cut: dict[str, float]
    """How far a swing may move a mean, where the window holds too few of its cycles."""
    growing: list[str]
    """The series whose swing still grows."""
    dead: list[str]
    """The series that have died away, and so are not judged."""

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
        return bool(self.drifts or self.bends or self.unsettled or self.growing)

    def amounts(self) -> dict[str, float]:
        """Those that the run's own moves bear out."""
        return {name: left.amount for name, left in self.to_come.items() if left.is_borne_out}

    def note(self) -> str:
        """What is said of a window that is `moving`."""
        parts = []
        if self.drifts:
            moves = " and ".join(f"{name} moves by {by:+.2g}" for name, by in self.drifts.items())
            parts.append(f"between the halves of the window, {moves}")
        parts += [f"{name} bends by {by:+.2g} within the window" for name, by in self.bends.items()]
        if others := [name for name in self.unsettled if name not in self.drifts]:
            parts.append(self._moves(others))
        if self.growing:
            parts.append(f"the oscillation of {' and '.join(self.growing)} is growing")
        return f"still drifting: {'; '.join(parts)}"

    def creep_note(self) -> Note | None:
        """A note on a settled window, if the little that is left is beyond its 95% interval.

        An extrapolation that no earlier one bears out may be twice too large.
        """
        reach = student(max(self.replicas - 1, 1), 0.05)
        names = [
            name
            for name, left in self.to_come.items()
            if abs(left.amount) > reach * (self.levels[name].stderr or 0) * (2 - left.is_borne_out)
            and abs(left.amount) > _FINEST * abs(self.levels[name].mean)
        ]
        if not names:
            return None
        return Note(
            f"a slow creep is not in the error bars: {self._moves(names)}. To see how far it "
            "goes, extend the run",
            "creep",
        )

    def death_note(self) -> Note | None:
        if not self.dead:
            return None
        have, its = ("has", "its peak") if len(self.dead) == 1 else ("have", "their peaks")
        return Note(
            f"{' and '.join(self.dead)} {have} died away, to less than {_LAST_DIGIT:g} of {its}. "
            "Quote that as 0",
            "died",
        )

    def _moves(self, names: list[str]) -> str:
        def moved(name: str) -> str:
            _, _, move, (first, last), _ = self.to_come[name]
            return f"{name} moved by {move:+.2g} between t = {first} and {last}"

        return " and ".join(map(moved, names))


def _unseen(swing: Swing, level: Estimate) -> float:
    """What a swing may leave in a mean without showing there."""
    return max((level.stderr or 0) / 2, _FINEST * max(swing.amplitudes[0], abs(level.mean)))


def _judge_swing(found: Verdict, name: str, values: Array, window: Window, strict: bool) -> None:
    """If `strict`, half of the window must hold enough cycles too, or a drift could hide."""
    swing, length = window.swings[name], window.length
    finest = _FINEST * swing.amplitudes[0]
    leak = swing.leak(length) if window.is_smooth else swing.amplitudes.sum()
    hides_a_drift = strict and swing.leak(length // 2) > max(found.allowed(name), finest)
    if hides_a_drift or leak > (1 if strict else 2) * _unseen(swing, found.levels[name]):
        found.cut[name] = leak
    # With two earlier stretches, the beat of two periods is seldom taken for growth.
    stretch = max(length // 2, math.ceil(window.cycle))
    if (begin := window.last + 1 - 3 * stretch) >= 0:
        parts = values[:, begin : window.last + 1].reshape(len(values), 3, stretch)
        first, second, third = np.ptp(parts, axis=2).mean(axis=0)
        if third > _GROWING * second > _GROWING**2 * first:
            found.growing.append(name)


@dataclass(frozen=True)
class Evidence:
    """The series of a run, each of shape (replicas, records), and what it takes to judge them."""

    series: Mapping[str, Array]
    scales: TimeScales = TimeScales()
    share: float = SHARE
    single_share: float = math.inf
    """The `Noise.single_share` of every series."""
    fit: Callable[[int, int, int], tuple[int, int]] = cycles.whole_cycles
    """It maps first, last and period to the nearest whole cycles that the run can report."""
    grid: TimeGrid = EVERY_STEP
    begins: Mapping[str, int] = field(default_factory=dict)
    """For each series that an option has added, the record at which it begins."""
    calm_from: int = 0
    """The record at which a transient ends that the user has declared."""
    resolution: float = 0.0
    """The share of a series by which its numerics alone may let it creep."""

    @property
    def replicas(self) -> int:
        return len(next(iter(self.series.values())))

    @property
    def last_record(self) -> int:
        return next(iter(self.series.values())).shape[1] - 1

    @property
    def earliest_end(self) -> int:
        return earliest_end(self.scales, self.grid)

    def times(self, window: Window | tuple[int, int]) -> list[float]:
        """The times of a window's ends."""
        return [self.grid.time(record) for record in window[:2]]

    def window(self, asked: tuple[float, float] | None = None) -> Window:
        """The default window is the last quarter, in whole cycles. Only `asked` can cut a cycle.

        Where no whole period fits, the default window begins early enough for a smooth mean, and
        as early as half the run if that makes the mean as good as its error bar.
        """
        first, last = self.grid.window(asked, self.last_record)
        series = {k: x for k, x in self.series.items() if not drift.has_faded(x, first, last)}
        period = cycles.period_of(series.values(), first, last, self._hold)
        start, recent = min(first, last // 3), last + 1 - first
        found = {
            name: swing
            for name, values in series.items()
            if (swing := swings.found_in(values[:, start : last + 1], recent, period))
        }
        if found:
            if asked is None:
                enough = math.ceil(swings.CYCLES * Window(first, last, 1, found).cycle)
                first = max(min(first, last + 1 - enough), start)
                while first > last // 2 + 1 and self._leaks(Window(first, last, 1, found)):
                    first = max(first - (last - first) // 4 - 1, last // 2 + 1)
            return Window(*self.fit(first, last, 1), 1, found)
        whole = asked is None or (last + 1 - first) % period == 0
        return Window(*self.fit(first, last, period if whole else 1), period)

    def _leaks(self, window: Window) -> bool:
        """Whether a swing would leave more in its smooth mean than the error bar hides."""
        return any(
            swing.leak(window.length) > _unseen(swing, estimate(window.means(self.series[name])))
            for name, swing in window.swings.items()
        )

    def verdict(self, window: Window, suspicious: bool = False) -> Verdict:
        """A `suspicious` verdict expects no decay faster than 1/t, and believes three standard
        errors however few the replicas are. Any verdict believes them in the transient.
        """
        noise = Noise(single_share=self.single_share)
        if not (suspicious or self.in_transient(window)):
            noise = Noise.by_student(self.replicas, len(self.series), self.single_share)
        found = Verdict({}, {}, {}, self.share, self.replicas, {}, {}, [], [])
        whole, halved = window.in_whole_cycles, window
        unseen = ROUNDING if suspicious else _LAST_DIGIT
        unresolved = unseen if suspicious else max(unseen, self.resolution)
        if window.period > 2:  # A window of one long cycle is compared with the cycle before.
            two_cycles_ago = max(window.last + 1 - 2 * window.period, 0)
            halved = window._replace(first=min(window.first, two_cycles_ago))
        known = self if suspicious else self._before_a_shock(window)
        for name, values in self.series.items():
            level = found.levels[name] = estimate(whole.means(values))
            if drift.has_died_away(values, *window[:3], noise, unseen):
                found.dead.append(name)
                continue
            swing, inside = window.swings.get(name), window.of(values)
            own_noise = noise.beyond(unresolved * np.abs(inside).max())
            later = values[:, window.last // 3 : window.last + 1]
            own_noise = own_noise.beyond(swings.slip_in(later, window.period))
            if self.replicas == 1 and not swing:
                alone = drift.single_noise(values, window.length, window.period, self.single_share)
                own_noise = own_noise.beyond(alone)
            too_bent = _BEND * found.allowed(name)
            may_be_cut = not (suspicious or swing) and window.period == 1
            if move := drift.drift(halved.of(values), window.period, own_noise, swing):
                if not (may_be_cut and drift.is_cut_in_halves(move, inside)):
                    found.drifts[name] = move
            else:
                bend = drift.bend(inside, window.period, own_noise, swing)
                is_bent = abs(bend) > too_bent
                if is_bent and not (may_be_cut and drift.is_cut_in_thirds(bend, inside)):
                    found.bends[name] = bend
            left = known._remainder(name, whole, own_noise, drift.ONE_OVER_T if suspicious else 0.0)
            if abs(left.amount) > (level.stderr or 0):
                found.to_come[name] = left
            if swing:
                _judge_swing(found, name, values, window, suspicious)
        return found

    def _before_a_shock(self, window: Window) -> "Evidence":
        """What follows a declared shock says nothing of a window that ends before it."""
        if not window.last <= self.calm_from < self.last_record:
            return self
        return replace(self, series={k: x[:, : self.calm_from + 1] for k, x in self.series.items()})

    def _remainder(self, name: str, window: Window, noise: Noise, fastest: float) -> Remainder:
        values, swing = self.series[name], window.swings.get(name)
        begin = max(self.begins.get(name, 0), self.calm_from * (self.calm_from <= window.first))
        left = drift.remainder(values[:, begin:], window.period, noise, fastest, swing)
        amount, move, ends = left.amount, left.move, (begin + left.ends[0], begin + left.ends[1])
        level = estimate(own := window.means(values))
        if window.first < self.last_record * 2 / 3:  # The run itself has seen what came next.
            latest = drift.last_quarter(values, self.last_record, window.period, swing)
            since = estimate(latest - own)
            if swing:
                leak = swing.leak(window.length) + swing.leak(self.last_record // 4)
                noise = noise.beyond(leak if fastest else 2 * leak)  # The sines are only a fit.
            if noise.sees(since, level):
                amount, move = amount + since.mean, since.mean
                ends = (window.first + window.last) // 2, 7 * self.last_record // 8
        amount, times = drift.possible(amount, values, level.mean), map(self.grid.time, ends)
        return left._replace(amount=amount, move=move, ends=tuple(times))

    def is_stationary(self) -> bool:
        """It judges the last quarter. A false alarm only costs time, so a doubt is enough."""
        if self.last_record < self.earliest_end:
            return False
        verdict = self.verdict(self.window(), suspicious=True)
        return not (verdict.moving or verdict.cut)

    def own_series_move(self, window: Window) -> bool:
        """A series that an option has added, as a twin's, can drift while the state is at rest."""
        own = {name: values for name, values in self.series.items() if name not in self.begins}
        return replace(self, series=own).verdict(window).moving

    def in_transient(self, window: Window) -> bool:
        return self.grid.time(window.first) < self.scales.transient

    def on_a_plateau(self, window: Window) -> bool:
        return self.scales.plateau and self.in_transient(window)

    def between_decisions(self, window: Window) -> bool:
        """Whether it is too short for a two-cycle of decisions that last several records."""
        return self._hold > 1 and window.length < 2 * self._hold

    @property
    def _hold(self) -> float:
        """The records between two decisions."""
        return self.scales.hold / self.grid.spacing if self.scales.hold > 1 else 1.0
