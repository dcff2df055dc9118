"""One replica while it is computed, from record to record."""

import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._solver.settings import Settings
from . import jumps
from .couplers.base import KEPT, NOISE, STEP_CHECK, Streams
from .kept.columns import Columns
from .kept.recorder import Recorder
from .processors.cpu import Processor, size_of
from .replica import (
    AUTO,
    JUMPING,
    ContinuousSnapshot,
    Trajectory,
    by_name,
    checks_before,
    is_single,
    named,
)
from .rules.base import Member, Members, Observation
from .rules.guard import Random, fault_of
from .rules.trial import Trial
from .stepping import bias, blow_ups, rounding
from .stepping.integrator import Stretch, detached, time_after
from .stepping.log import StepLog
from .stepping.pace import pace_of
from .stepping.watch import Watch, look_at_step
from .twins import Passage, Twins

_STEPS_BETWEEN_LOOKS = 100
"""A look for an unstable step, and for a wall, costs about two steps."""
_SHARP = 1.01
"""No clip moves an agent further than the step did, so a larger correction may be a jump."""
_TIMED = range(5, 7)
"""The way from these records is timed. No check falls on it."""


class _Way(NamedTuple):
    """What has happened from one record to the next."""

    passage: Passage
    stretch: Stretch
    watch: Watch
    finding: bias.Finding | None
    """What the check at its beginning found, if there was one."""
    looks: bool
    """Whether it is looked at for an unstable step and for a wall."""


def _place_of_shared_generator() -> bytes:
    """It changes with each draw from np.random, by a rule or by any other thread."""
    shared = np.random.get_bit_generator()  # type: ignore[attr-defined]
    if isinstance(shared, np.random.MT19937):  # Its 625 words: `state` takes 100 times as long.
        return ctypes.string_at(shared.ctypes.state_address, 4 * 625)
    return repr(shared.state).encode()


class ContinuousPopulation:
    def __init__(
        self, trial: Trial, settings: Settings, last: int, streams: Streams, processor: Processor
    ) -> None:
        """It has room up to the record `last`."""
        self._streams, self._processor, self._last = streams, processor, last
        self._grid, self._dt = settings.grid, settings.options["dt"]
        self._observed_names = set(trial.series), set(trial.arrays)
        self.t, method, single = -1, settings.method.name, is_single(settings.options)
        with processor.working(), np.errstate(all="ignore"):
            rule = self._rule = trial.rule_for(method, settings.copies, streams, processor, single)
            self._members: Members = [Member(list(map(processor.put, rule.first)))]
        self._twins = Twins(settings, trial, rule, streams)
        self._pace = pace_of(rule, settings)
        self._recorder = Recorder(rule, settings, last, streams.of(KEPT).random())
        self._series = Columns(last, [*trial.series, *self._twins.series])
        self._twin_log = Columns(last, self._twins.logs)
        self._step_log = StepLog(last, len(self._series))
        self._jumps = np.zeros(len(JUMPING), np.uint8)
        self.on_timing: Callable[[float, float], None] | None = None
        """It is told once of the rule's share of the time, and of the seconds for a record."""
        self._timed = 0.0
        self._origin: tuple[int, Member] | None = None
        """The record and the system with which this object began."""

    def unseeded(self) -> list[str]:
        with self._processor.working(), np.errstate(all="ignore"):
            return self._rule.unseeded()

    def restore(self, saved: Trajectory, snapshot: ContinuousSnapshot) -> None:
        self.t, put = saved.t, self._processor.put
        self._series.restore(saved.series)
        self._twin_log.restore({name: saved.twins[name] for name in self._twin_log})
        self._jumps = saved.twins.get("jumps", self._jumps)
        self._step_log.resume(saved)
        self._pace.restore(snapshot)
        with self._processor.working():
            self._recorder.restore(saved, snapshot)
            x = [put(by_name(saved.states)[name]) for name in self._rule.names]
            self._members = self._twins.restored(Member(x, put(snapshot.get("field"))), snapshot)
            self._rule.couplings.restore(snapshot)

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """After any failure, the population stays at its last record."""
        rank = self._rule.couplings.rank
        try:
            # What is not finite is found at the next record.
            with self._processor.working(), np.errstate(all="ignore"):
                yield
        except Exception:
            self._rule.couplings.rank = rank
            raise

    def advance(self, threads: int) -> None:
        if not (self.on_timing and self.t in _TIMED):
            return self._advance()
        stopwatch, begin = self._processor.stopwatch, perf_counter()
        stopwatch.running = True
        self._advance()
        stopwatch.running, self._timed = False, self._timed + perf_counter() - begin
        if self.t == _TIMED.stop:
            self.on_timing(stopwatch.seconds / self._timed, self._timed / len(_TIMED))

    def _advance(self) -> None:
        rule, t, time = self._rule, self.t + 1, self._grid.time(self.t + 1)
        with self._attempt():
            shared_random = _place_of_shared_generator()
            way = self._next_record() if t else None
            passage = way.passage if way else self._first_record()
            system, (values, arrays) = passage.members[0], self._observe(passage, time)
            rule.guard.refuse_changes()
            closer_look = t.bit_count() == 1 or t == self._last  # As the states spread: 1, 2, 4, …
            if closer_look or shared_random != _place_of_shared_generator():
                rule.check_contract(system, time, self._pace.step)
            sizes = dict(zip(rule.names, map(size_of, system.x), strict=True))
            if not all(map(math.isfinite, (*sizes.values(), *values.values()))):
                twins = self._twin_log.keys()
                raise blow_ups.blown_up(rule, sizes, values, twins, time, self._fault_of_the_step)
            self._recorder.add_observed(t, arrays)
            noticed = self._noticed(way, values) if way else {}
            if closer_look and self._dt and rounding.feels_floor(rule, system, time):
                noticed["feels_floor"] = 1
            if self._twin_log and way:
                self._look_for_jumps(way, time, closer_look)
            self._recorder.add_state(t, system.x, sizes)
            if way and way.watch.inside:
                self._recorder.add_between(t, *way.watch.inside)
        self._series.add(t, {name: values[name] for name in self._series})
        self._twin_log.add(t, passage.log)
        if way:
            self._step_log.add(t, noticed | self._pace.commit(way.stretch))
            self._step_log.findings += [way.finding] if way.finding else []
        self.t, self._members = t, passage.members

    def _draws(self, purpose: int) -> tuple[Random, Random]:
        """They are slow to make, so those that the rule cannot use are left out."""
        within, afterwards = (False, False) if self._dt == AUTO else self._rule.draws
        return (
            self._streams.of(purpose, self.t) if within else None,
            self._streams.of(purpose, self.t, 1) if afterwards else None,
        )

    def _first_record(self) -> Passage:
        system = Member(x := self._members[0].x, self._rule.field(x, self._grid.time(0)))
        return Passage(detached([system]), dict.fromkeys(self._twin_log, 0.0), {})

    def _stretch(self) -> Stretch:
        times = (self._grid.time(self.t), self._grid.time(self.t + 1))
        return self._pace.to_record(*times, self._draws(NOISE))

    def _next_record(self) -> _Way:
        self._origin = self._origin or (self.t, self._members[0])
        members, integrator = self._twins.joined(self._members, self.t), self._pace.integrator
        is_checked = bool(self._dt) and checks_before(self.t + 1) > len(self._step_log.findings)
        finding = self._check_step(members) if is_checked else None
        period = math.ceil(_STEPS_BETWEEN_LOOKS * self._pace.step / self._grid.spacing)
        looks = self._pace.is_fixed and (is_checked or self.t % period == 0)
        times = (self._grid.time(self.t), self._grid.time(self.t + 1))
        stretch, resets = self._stretch(), bool(self._twin_log) and not self._jumps[-1]
        integrator.watch = watch = Watch(self._rule, self.t, times, looks, resets)
        try:
            return _Way(self._twins.run(members, self.t, stretch), stretch, watch, finding, looks)
        finally:
            integrator.watch = None

    def _noticed(self, way: _Way, values: dict[str, float]) -> dict[str, ArrayLike]:
        """Returns a row for the log of the steps."""
        rule, system, time = self._rule, self._members[0], self._grid.time(self.t)
        gaps = [way.watch.off_the_line(k, x[self.t], values[k]) for k, x in self._series.items()]
        found: dict[str, ArrayLike] = {"between": gaps}
        if self.t.bit_count() <= 1:
            found |= rounding.noticed(rule, system.x, time, self._pace.step)
        if way.looks:
            later = way.passage.members[0].x
            found |= look_at_step(self._pace.integrator, system, time, self._dt, later)
            found |= {"wall": way.watch.wall(), "noisy": rule.has_noise(system.x, time)}
        return found

    def _look_for_jumps(self, way: _Way, time: float, closer_look: bool) -> None:
        members, watch = way.passage.members, way.watch
        if closer_look:
            lines = self._rule.lines(members[0], time, self._twins.scatter(members))
            self._jumps = self._jumps | jumps.found_along(lines)
        if watch.sharpest and (closer_look or watch.sharpness > _SHARP):
            self._jumps = self._jumps | jumps.found_in(self._rule, watch.sharpest)

    def _observe(self, passage: Passage, time: float) -> Observation:
        values, arrays = self._rule.observation(*passage.members[0][:2], time)
        if (values.keys(), arrays.keys()) != self._observed_names:
            raise fault_of(self._rule.model, "observe", "must always give the same names")
        return Observation(values | passage.series, arrays)

    def _check_step(self, members: Members) -> bias.Finding:
        draws, step = [self._draws(STEP_CHECK) for _ in range(2)], self._pace.step
        begin = self._grid.time(self.t)
        if not self._pace.may_have_erred(begin):
            return bias.Finding(np.zeros(len(self._series)), np.ones(len(self._series), bool))

        def go(members: Members, done: int, count: int, halved: bool) -> bias.Reached:
            t = time_after(begin, done, step)
            stretch = self._pace.on_the_side(t, count - done, halved, draws[halved])
            passage = self._twins.run(members, self.t, stretch)
            return passage.members, self._observe(passage, stretch.now).series

        with self._rule.aside():
            return bias.check(self._rule, members, go, self._series.up_to(self.t), begin / step)

    def _fault_of_the_step(self) -> str:
        """Why the state is no longer finite, if the run has fixed steps that can be taken again."""
        if not (self._pace.is_fixed and self._origin):
            return ""
        began, first = self._origin
        times = (self._grid.time(began), self._grid.time(self.t + 1 - began))
        return (
            blow_ups.undefined_noise(self._rule, self._members[0], self._stretch())
            or blow_ups.undefined_at(self._rule, first, times[0])
            or blow_ups.likely_cause(self._pace.integrator, first, self._dt, *times)
        )

    def record(self, threads: int) -> list[tuple[Trajectory, ContinuousSnapshot]]:
        system, get, t = self._members[0], self._processor.get, self.t
        with self._processor.working():
            kept = self._twins.saved(self._members) | self._rule.couplings.drawn()
            kept |= self._pace.saved() | ({} if system.h is None else {"field": system.h})
            kept |= self._recorder.snapshot(t)
            snapshot = ContinuousSnapshot({name: get(each) for name, each in kept.items()})
            states = named(self._rule.names, list(map(get, system.x)))
        step_errors, steps = self._step_log.saved(t)
        measured = Trajectory(
            self._series.up_to(t),
            states,
            step_errors=step_errors,
            twins=self._twin_log.up_to(t) | {"jumps": self._jumps} if self._twin_log else {},
            steps=steps,
            **self._recorder.up_to(t, system.h),
        )
        return [(measured, snapshot)]

    def close(self) -> None:
        del self._members, self._origin, self._recorder, self._twins, self._rule, self._pace
        self._processor.close()
