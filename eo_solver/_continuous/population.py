"""One replica while it is computed, from record to record."""

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.errors import BlownUp, Halted, InputError
from .._solver.settings import Settings
from . import jumps, steps
from .correlations import Correlation
from .couplers.base import NOISE, STEP_CHECK, Streams
from .integrator import Group, time_after
from .processors.cpu import Processor
from .replica import DISTANCE, PATHS, Extras, Trajectory, by_name, key_of, named
from .rules.base import Member
from .rules.trial import Trial
from .twins import Passage, Twins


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
        self._steps_a_record = round(self._grid.spacing / (self._dt or 1))
        self.t = -1
        with processor.working(), np.errstate(all="ignore"):
            rule = self._rule = trial.rule_for(
                settings.method.name, settings.copies, streams, processor
            )
            self._group: Group = [Member(list(map(processor.put, rule.first)))]
        self._twins = Twins(settings, trial, rule, streams)
        self._series = {name: np.zeros(last + 1) for name in (*trial.series, *self._twins.names)}
        self._health = {name: np.zeros(last + 1) for name in self._twins.names}
        self._jumps = np.zeros(len(jumps.METHODS), np.uint8)
        self._paths = [np.zeros((last + 1, *self._few(x).shape), x.dtype) for x in rule.first]
        self._correlations = [Correlation(last, processor, rule.in_own_units) for _ in rule.names]
        self._coordinates: dict[int, Any] = {}
        self._step_errors: list[Any] = []
        self._origin: Any = None
        """The record and the system with which this object began."""

    def restore(self, saved: Trajectory, extras: Extras) -> None:
        self.t, put, names = saved.t, self._processor.put, self._rule.names
        for name, values in saved.series.items():
            self._series[name][: self.t + 1] = values
        for name, values in self._health.items():
            values[: self.t + 1] = saved.twins[name]
        self._jumps = saved.twins.get("jumps", self._jumps)
        self._step_errors = list(saved.step_errors)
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
        rule, t, time = self._rule, self.t + 1, self._grid.time(self.t + 1)
        with self._attempt():
            shared_random = _place_of_shared_generator()
            passage, step_errors = self._next_record()
            system, values = passage.group[0], self._observe(passage, time)
            rule.guard.refuse_changes()
            doubled = t.bit_count() == 1  # As the states spread: at 1, 2, 4, …
            if doubled or t == self._last or shared_random != _place_of_shared_generator():
                rule.check_contract(system, time, self._dt or 1)
            self._refuse_infinities(system, values)
            if self._health and doubled:
                self._jumps = self._jumps | jumps.found_along(rule.lines(system, time))
            self._measure(t, system, time)
        for name, series in self._series.items():
            series[t] = values[name]
        for name, value in passage.health.items():
            self._health[name][t] = value
        self.t, self._group = t, passage.group
        self._step_errors += step_errors

    def _draws(self, purpose: int) -> tuple[Any, Any]:
        """Only a system draws after a step."""
        random = self._streams.of(purpose, self.t)
        afterwards = self._streams.of(purpose, self.t, 1) if any(self._rule.names) else random
        return random, afterwards

    def _next_record(self) -> tuple[Passage, list[Any]]:
        if self.t < 0:
            x = self._group[0].x
            h = self._rule.field(x, self._grid.time(0))
            system = Member(x, h if h is None else h.copy())
            return Passage([system], dict.fromkeys(self._health, 0.0), {}), []
        self._origin = self._origin or (self.t, self._group[0])
        group = self._twins.joined(self._group, self.t)
        due = self._dt and steps.checks_before(self.t + 1) > len(self._step_errors)
        errors = [self._check_step(group)] if due else []
        return self._twins.run(group, self.t, self._steps_a_record, self._draws(NOISE)), errors

    def _observe(self, passage: Passage, time: float) -> dict[str, float]:
        values = self._rule.observe(*passage.group[0][:2], time)
        if values.keys() != set(self._names):
            name = self._rule.model.name
            raise InputError(f"model {name}: observe must always give the same names")
        return values | passage.series

    def _check_step(self, group: Group) -> list[float]:
        """A few steps against twice as many halves, on the side and with one path of the noise."""
        found, end = [], time_after(self._grid.time(self.t), steps.STEPS_OF_A_CHECK, self._dt)
        with self._rule.aside():
            for split in (1, 2):
                count, draws = steps.STEPS_OF_A_CHECK * split, self._draws(STEP_CHECK)
                passage = self._twins.run(group, self.t, count, draws, split, 2 // split)
                found.append(self._observe(passage, end))
        return [found[0][name] - found[1][name] for name in self._series]

    def _refuse_infinities(self, system: Member, values: dict[str, float]) -> None:
        lost = [name for name, value in values.items() if not math.isfinite(value)]
        sizes = dict(zip(self._rule.names, map(steps.size_of, system.x), strict=True))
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
                f"the state, up to a distance of a few times {DISTANCE:g}"
            )
        elif moderate:
            methods = "observe" if any(sizes) else "observe or in output"
            cause = f"The state is finite, so the cause lies in {methods}"
        elif self._dt and self._origin:
            began, first = self._origin
            times = (self._grid.time(began), self._grid.time(self.t + 1 - began))
            cause = steps.undefined_at(self._rule, first, times[0]) or steps.likely_cause(
                self._twins.integrator, first, self._dt, *times
            )
        time = self._grid.time(self.t + 1)
        raise BlownUp(f"model {self._rule.model.name}: {what} is not finite at t = {time}. {cause}")

    def _few(self, x: Any) -> Any:
        """The agents whose paths are kept."""
        return self._rule.agents_last(x)[..., :PATHS] if x.ndim else x

    def _measure(self, t: int, system: Member, time: float) -> None:
        for paths, x in zip(self._paths, system.x, strict=True):
            paths[t] = self._processor.get(self._few(x))
        outputs = self._rule.outputs(system.x, time)
        for correlation, output in zip(self._correlations, outputs, strict=True):
            correlation.measure(
                t, output, self._rule.agents_last(output).shape[-1] if output.ndim else 1
            )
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
        measured = Trajectory(
            {name: values[:times] for name, values in self._series.items()},
            named(names, states),
            named(names, [each[:times] for each in self._paths]),
            named(names, [each.up_to(self.t) for each in self._correlations]),
            coordinates,
            np.reshape(self._step_errors, (-1, len(self._series))),
            twins and twins | {"jumps": self._jumps},
        )
        return [(measured, extras)]

    def close(self) -> None:
        del self._group, self._origin, self._correlations, self._twins, self._rule
        self._processor.close()
