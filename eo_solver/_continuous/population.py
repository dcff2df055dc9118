"""One replica while it is computed, from record to record."""

import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import BlownUp, Halted, InputError
from .._solver.settings import Settings
from . import jumps
from .correlations import Correlation
from .couplers.base import KEPT, NOISE, STEP_CHECK, Streams
from .kept.keeper import Keeper
from .processors.cpu import Processor, size_of
from .replica import (
    AUTO,
    FLOORS,
    JUMPING,
    PATHS,
    Extras,
    Trajectory,
    by_name,
    checks_before,
    is_single,
    key_of,
    named,
)
from .rules.base import Member, Observation, State
from .rules.trial import Trial
from .stepping import bias, blow_ups, rounding
from .stepping.integrator import Group, Stretch, time_after
from .stepping.log import StepLog
from .stepping.pace import pace_of
from .stepping.watch import Watch, look_at_step
from .twins import Passage, Twins

_STEPS_BETWEEN_LOOKS = 100
"""A look for an unstable step, and for a wall, costs about two steps."""
_TIMED = range(5, 7)
"""The way from these records is timed. No check falls on it."""


class _Way(NamedTuple):
    """From one record to the next."""

    passage: Passage
    stretch: Stretch
    watch: Watch
    finding: bias.Finding | None
    """Of the check at its beginning, if there was one."""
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
        """With room up to the record `last`."""
        self._streams, self._processor, self._last = streams, processor, last
        self._grid, self._dt, self._names = settings.grid, settings.options["dt"], trial.series
        self.t = -1
        with processor.working(), np.errstate(all="ignore"):
            rule = self._rule = trial.rule_for(
                settings.method.name,
                settings.copies,
                streams,
                processor,
                is_single(settings.options),
            )
            self._group: Group = [Member(list(map(processor.put, rule.first)))]
        self._twins = Twins(settings, trial, rule, streams)
        self._pace = pace_of(rule, settings.options)
        self._series = {name: np.zeros(last + 1) for name in (*trial.series, *self._twins.series)}
        self._health = {name: np.zeros(last + 1) for name in self._twins.logs}
        self._jumps = np.zeros(len(JUMPING), np.uint8)
        self._paths = [np.zeros((last + 1, *self._few(x).shape), x.dtype) for x in rule.first]
        first = dict(zip(rule.names, self._agents_last(rule.first), strict=True))
        self._keeper = Keeper(first, settings, last, streams.of(KEPT).random(), processor)
        self._arrays: dict[str, Any] = dict.fromkeys(trial.arrays)
        """From `observe`, at each record. The first record gives them their shapes."""
        self._correlations = [Correlation(last, processor, rule.in_own_units) for _ in rule.names]
        self._coordinates: dict[int, Any] = {}
        self._log = StepLog(last, len(self._series))
        self.on_timing: Callable[[float, float], None] | None = None
        """It is told once of the rule's share of the time, and of the seconds for a record."""
        self._timed = 0.0
        self._origin: Any = None
        """The record and the system with which this object began."""

    def restore(self, saved: Trajectory, extras: Extras) -> None:
        self.t, put, names = saved.t, self._processor.put, self._rule.names
        for name, values in saved.series.items():
            self._series[name][: self.t + 1] = values
        for name, values in self._health.items():
            values[: self.t + 1] = saved.twins[name]
        self._jumps = saved.twins.get("jumps", self._jumps)
        self._log.restore(saved)
        self._keeper.restore(saved.kept)
        for name, values in saved.observed.items():
            self._arrays[name] = np.zeros((self._last + 1, *values.shape[1:]))
            self._arrays[name][: self.t + 1] = values
        self._pace.restore(extras)
        self._coordinates = dict(enumerate(saved.coordinates)) if saved.coordinates.size else {}
        with self._processor.working():
            for name, paths, correlation in zip(
                names, self._paths, self._correlations, strict=True
            ):
                paths[: self.t + 1] = by_name(saved.paths)[name]
                kept = (extras.get(key_of(part, name)) for part in ("waiting", "units"))
                correlation.restore(by_name(saved.C_waiting)[name], *kept)
            system = Member(
                [put(by_name(saved.states)[name]) for name in names], put(extras.get("field"))
            )
            self._group = self._twins.restored(system, extras)
            self._rule.couplings.restore(extras)

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """If the memory runs out, the population stays at its last record."""
        rank = self._rule.couplings.rank
        try:
            # What is not finite is found at the next record.
            with self._processor.working(), np.errstate(all="ignore"):
                yield
        except Halted:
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
            system, (values, arrays) = passage.group[0], self._observe(passage, time)
            rule.guard.refuse_changes()
            closer_look = t.bit_count() == 1 or t == self._last  # As the states spread: 1, 2, 4, …
            if closer_look or shared_random != _place_of_shared_generator():
                rule.check_contract(system, time, self._pace.step)
            sizes = dict(zip(rule.names, map(size_of, system.x), strict=True))
            self._refuse_infinities(sizes, values)
            self._keep_arrays(t, arrays)
            noticed = self._noticed(way, values) if way else {}
            if closer_look and self._dt and self._feels_floor(system, time):
                noticed["feels_floor"] = 1
            if self._health and way:
                self._look_for_jumps(way, time, closer_look)
            self._measure(t, system, time, sizes)
            if way and way.watch.inside:
                share, state = way.watch.inside
                self._keeper.keep(t, self._agents_last(state), share)
        for name, series in self._series.items():
            series[t] = values[name]
        for name, value in passage.health.items():
            self._health[name][t] = value
        if way:
            self._log.add(t, noticed | self._pace.commit(way.stretch), way.finding)
        self.t, self._group = t, passage.group

    def _draws(self, purpose: int) -> tuple[Any, Any]:
        """For the steps, and for what follows each. They are slow to make, so None if unused."""
        within, afterwards = self._rule.draws
        return (
            self._streams.of(purpose, self.t) if within else None,
            self._streams.of(purpose, self.t, 1) if afterwards else None,
        )

    def _first_record(self) -> Passage:
        x = self._group[0].x
        h = self._rule.field(x, self._grid.time(0))
        system = Member(x, h if h is None else h.copy())
        return Passage([system], dict.fromkeys(self._health, 0.0), {})

    def _stretch(self) -> Stretch:
        times = (self._grid.time(self.t), self._grid.time(self.t + 1))
        return self._pace.to_record(*times, None if self._dt == AUTO else self._draws(NOISE))

    def _next_record(self) -> _Way:
        self._origin = self._origin or (self.t, self._group[0])
        group, integrator = self._twins.joined(self._group, self.t), self._pace.integrator
        is_checked = bool(self._dt) and checks_before(self.t + 1) > len(self._log.findings)
        finding = self._check_step(group) if is_checked else None
        period = math.ceil(_STEPS_BETWEEN_LOOKS * self._pace.step / self._grid.spacing)
        looks = self._dt not in (None, AUTO) and (is_checked or self.t % period == 0)
        times = (self._grid.time(self.t), self._grid.time(self.t + 1))
        stretch, resets = self._stretch(), bool(self._health) and not self._jumps[-1]
        integrator.watch = watch = Watch(self._rule, self.t, times, looks, resets)
        try:
            return _Way(self._twins.run(group, self.t, stretch), stretch, watch, finding, looks)
        finally:
            integrator.watch = None

    def _noticed(self, way: _Way, values: dict[str, float]) -> dict[str, Any]:
        """For the log of the steps."""
        off, rule = way.watch.off_the_line, self._rule
        found: dict[str, Any] = {
            "between": [
                off(name, each[self.t], values[name]) for name, each in self._series.items()
            ]
        }
        if self.t.bit_count() <= 1:
            time, step = self._grid.time(self.t), self._pace.step
            found |= rounding.noticed(rule, self._group[0].x, time, step)
        if way.looks:
            system, time = self._group[0], self._grid.time(self.t)
            found |= look_at_step(self._pace.integrator, system, time, self._dt)
            found |= {"wall": way.watch.wall(), "noisy": rule.has_noise(system.x, time)}
        return found

    def _look_for_jumps(self, way: _Way, time: float, closer_look: bool) -> None:
        """No clip moves an agent further than the step did, so a larger correction is suspect."""
        group, watch = way.passage.group, way.watch
        if closer_look:
            lines = self._rule.lines(group[0], time, self._twins.scatter(group))
            self._jumps = self._jumps | jumps.found_along(lines)
        if watch.sharpest and (closer_look or watch.sharpness > 1.01):
            self._jumps = self._jumps | jumps.found_in(self._rule, watch.sharpest)

    def _observe(self, passage: Passage, time: float) -> Observation:
        values, arrays = self._rule.observation(*passage.group[0][:2], time)
        if values.keys() != set(self._names) or arrays.keys() != self._arrays.keys():
            name = self._rule.model.name
            raise InputError(f"model {name}: observe must always give the same names")
        return Observation(values | passage.series, arrays)

    def _keep_arrays(self, t: int, arrays: dict[str, Any]) -> None:
        model, time = self._rule.model.name, self._grid.time(t)
        for name, values in arrays.items():
            if not t:
                self._arrays[name] = np.zeros((self._last + 1, *values.shape))
            if values.shape != (shape := self._arrays[name].shape[1:]):
                raise InputError(
                    f"model {model}: observe returns the shape {values.shape} for {name} at t = "
                    f"{time}, and {shape} at first. It must keep its shape, as fixed bins do"
                )
            if not np.isfinite(values).all():
                raise BlownUp(
                    f"model {model}: the array {name} is not finite at t = {time}. The state is "
                    "finite, so the cause lies in observe"
                )
            self._arrays[name][t] = values

    def _feels_floor(self, system: Member, time: float) -> bool:
        """Whether `observe` would change if what is held at the floor had gone on falling."""
        rule, where, lower = self._rule, self._processor.arrays.where, list(system.x)
        for v in rule.flowing:
            if (held := abs(lower[v]) == FLOORS[rule.type_given(lower[v])]).sum():
                lower[v] = where(held, lower[v] / 1e6, lower[v])
        if all(a is b for a, b in zip(lower, system.x, strict=True)):
            return False
        with rule.aside():
            now, then = (rule.observation(x, system.h, time).values() for x in (system.x, lower))
        # A mean of what has died away moves too, but only by about the floor.
        least = 1e3 * max(FLOORS[rule.type_given(system.x[v])] for v in rule.flowing)
        return not all(np.allclose(a, b, 1e-6, least) for a, b in zip(now, then, strict=True))

    def _check_step(self, group: Group) -> bias.Finding:
        draws, step = [self._draws(STEP_CHECK) for _ in range(2)], self._pace.step
        begin = self._grid.time(self.t)
        if not self._pace.may_have_erred(begin):
            return bias.Finding(np.zeros(len(self._series)), np.ones(len(self._series), bool))

        def go(group: Group, done: int, count: int, halved: bool) -> tuple[Group, Any]:
            t = time_after(begin, done, step)
            stretch = self._pace.on_the_side(t, count - done, halved, draws[halved])
            passage = self._twins.run(group, self.t, stretch)
            return passage.group, self._observe(passage, stretch.now).series

        past = {name: each[: self.t + 1] for name, each in self._series.items()}
        with self._rule.aside():
            return bias.check(self._rule, group, go, past, begin / step)

    def _refuse_infinities(self, sizes: dict[str, float], values: dict[str, float]) -> None:
        lost = [name for name, value in values.items() if not math.isfinite(value)]
        infinite = [name or "the state" for name, size in sizes.items() if not math.isfinite(size)]
        if not (infinite or lost):
            return
        what, moderate = (
            infinite[0] if infinite else f"the series {lost[0]}",
            not infinite and max(sizes.values()) < 1e15,
        )
        cause = "The likely cause is the model's own growth, or a rule that is not defined there"
        if moderate and lost[0] in self._health:
            cause = (
                "The state is finite, but its twin is not. The rule must be defined all around "
                "the state. If it needs numbers above 0 that can be tiny, write it for their "
                "logarithms"
            )
        elif moderate:
            methods = "observe" if any(sizes) else "observe or in output"
            cause = f"The state is finite, so the cause lies in {methods}"
        elif self._dt not in (None, AUTO) and self._origin:
            began, first = self._origin
            times = (self._grid.time(began), self._grid.time(self.t + 1 - began))
            cause = (
                blow_ups.undefined_noise(self._rule, self._group[0], self._stretch())
                or blow_ups.undefined_at(self._rule, first, times[0])
                or blow_ups.likely_cause(self._pace.integrator, first, self._dt, *times)
            )
        cause += rounding.range_advice(self._rule)
        time = self._grid.time(self.t + 1)
        raise BlownUp(f"model {self._rule.model.name}: {what} is not finite at t = {time}. {cause}")

    def _few(self, x: Any) -> Any:
        """The agents of `Result.paths`."""
        return self._rule.agents_last(x)[..., :PATHS] if x.ndim else x

    def _agents_last(self, state: State) -> list[Any]:
        return list(map(self._rule.agents_last, state))

    def _measure(self, t: int, system: Member, time: float, sizes: dict[str, float]) -> None:
        self._keeper.keep(t, self._agents_last(system.x))
        for paths, x in zip(self._paths, system.x, strict=True):
            paths[t] = self._processor.get(self._few(x))
        outputs = self._rule.outputs(system.x, time)
        for correlation, output, size in zip(
            self._correlations, outputs, sizes.values(), strict=True
        ):
            agents = self._rule.agents_last(output).shape[-1] if output.ndim else 1
            correlation.measure(t, output, agents, size)
        if (coordinates := self._rule.coordinates(outputs)) is not None:
            self._coordinates[t] = coordinates

    def record(self, threads: int) -> list[tuple[Trajectory, Extras]]:
        times, get, (x, h, *_), names = (
            self.t + 1,
            self._processor.get,
            self._group[0],
            self._rule.names,
        )
        with self._processor.working():
            kept = self._twins.saved(self._group) | self._rule.couplings.drawn()
            kept |= self._pace.saved()
            if h is not None:
                kept["field"] = h
            for name, correlation in zip(names, self._correlations, strict=True):
                kept |= {
                    key_of(part, name): each for part, each in correlation.saved(self.t).items()
                }
            extras, states = (
                Extras({name: get(each) for name, each in kept.items()}),
                list(map(get, x)),
            )
        rows, rank = (0, 0) if h is None else (h.size // h.shape[-1], self._rule.couplings.rank)
        coordinates = np.zeros((times, rows, rank))
        for t, known in self._coordinates.items():
            coordinates[t, :, : known.shape[1]] = known
        twins: dict[str, Any] = {name: values[:times] for name, values in self._health.items()}
        step_errors, steps = self._log.up_to(self.t)
        measured = Trajectory(
            {name: values[:times] for name, values in self._series.items()},
            named(names, states),
            named(names, [each[:times] for each in self._paths]),
            named(names, [each.up_to(self.t) for each in self._correlations]),
            coordinates,
            step_errors,
            twins and twins | {"jumps": self._jumps},
            steps,
            self._keeper.up_to(self.t),
            {name: values[:times] for name, values in self._arrays.items()},
        )
        return [(measured, extras)]

    def close(self) -> None:
        del self._group, self._origin, self._correlations, self._twins, self._rule, self._pace
        self._processor.close()
