"""One replica while it is computed, from record to record."""

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.errors import BlownUp, Halted, InputError
from .._models.parameters import is_built_in
from .._solver.settings import Settings
from . import jumps, rule, steps
from .couplers.base import NOISE, START, STEP_CHECK, Coupler, Streams
from .integrator import Group, Integrator, Member
from .processors.cpu import Processor
from .replica import PATHS, Extras, Trajectory, twins_of
from .twins import Passage, Twins


def _place_of_shared_generator() -> bytes:
    """It changes with each draw from np.random, by a rule or by any other thread."""
    shared = np.random.get_bit_generator()  # type: ignore[attr-defined]
    if isinstance(shared, np.random.MT19937):  # Its 625 words: `state` takes 100 times as long.
        return ctypes.string_at(shared.ctypes.state_address, 4 * 625)
    return repr(shared.state).encode()


class ContinuousPopulation:
    def __init__(
        self,
        model: Any,
        trial: rule.Trial,
        settings: Settings,
        last: int,
        streams: Streams,
        processor: Processor,
    ) -> None:
        """With room up to the record `last`."""
        self._model, self._streams, self._processor, self._last = model, streams, processor, last
        self._grid, self._dt, self._names = settings.grid, settings.options["dt"], trial.series
        self._steps_a_record = round(self._grid.spacing / (self._dt or 1))
        self.t, twins = -1, list(twins_of(settings.options, settings.grid))
        first = rule.first_state(model, streams.of(START), settings.copies)
        with processor.working():
            kind = settings.method.coupler(processor.name)
            self._coupler: Coupler = kind(trial.couplings, settings.copies, streams, processor)
            x = processor.put(first)
            self._integrator = Integrator(model, self._coupler, processor, x, len(twins))
        self._group: Group = [Member(x, None)]
        self._twins = Twins(settings, trial, self._integrator, processor, streams)
        self._series = {name: np.zeros(last + 1) for name in (*trial.series, *twins)}
        self._health = {name: np.zeros(last + 1) for name in twins}
        self._jumps = np.zeros(len(jumps.METHODS), np.uint8)
        self._paths = np.zeros((last + 1, *first.shape[:-1], PATHS), first.dtype)
        self._correlation = np.full((last.bit_length(), last + 1), np.nan)
        self._waiting: list[Any] = []
        self._coordinates: dict[int, Any] = {}
        self._step_errors: list[Any] = []
        self._origin: Any = None
        """The record and the system with which this object began."""

    def restore(self, saved: Trajectory, extras: Extras) -> None:
        self.t, put = saved.t, self._processor.put
        for name, values in saved.series.items():
            self._series[name][: self.t + 1] = values
        for name, values in self._health.items():
            values[: self.t + 1] = saved.twins[name]
        self._jumps = saved.twins.get("jumps", self._jumps)
        self._paths[: self.t + 1] = saved.paths
        self._correlation[: len(saved.C_waiting), : self.t + 1] = saved.C_waiting
        self._step_errors = list(saved.step_errors)
        self._coordinates = dict(enumerate(saved.coordinates)) if saved.coordinates.size else {}
        with self._processor.working():
            system = Member(put(saved.states), put(extras["field"]))
            self._group = self._twins.restored(system, extras)
            self._waiting = [put(each) for each in extras["waiting"]]
            self._coupler.restore(extras)

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """If the memory runs out, the population stays at its last record."""
        rank = self._coupler.rank
        try:
            # What is not finite is found at the next record.
            with self._processor.working(), np.errstate(all="ignore"):
                yield
        except Halted:
            self._coupler.rank = rank
            raise

    def advance(self, threads: int) -> None:
        t, get = self.t + 1, self._processor.get
        with self._attempt():
            shared_random = _place_of_shared_generator()
            passage, step_errors = self._next_record()
            system, values = passage.group[0], self._observe(passage)
            self._integrator.guard.refuse_changes()
            if (
                t.bit_count() == 1
                or t == self._last
                or shared_random != _place_of_shared_generator()
            ):
                self._check_contract(system)
            self._refuse_infinities(system.x, values)
            self._paths[t] = get(system.x[..., :PATHS])
            if self._health and t.bit_count() == 1:  # As the states spread: at 1, 2, 4, …
                self._look_for_jumps(system)
            self._correlate(t, self._integrator.output(system.x))
        for name, series in self._series.items():
            series[t] = values[name]
        for name, value in passage.health.items():
            self._health[name][t] = value
        self.t, self._group = t, passage.group
        self._step_errors += step_errors

    def _next_record(self) -> tuple[Passage, list[Any]]:
        if self.t < 0:
            x = self._group[0].x
            system = Member(x, self._integrator.field(self._integrator.output(x)))
            return Passage([system], dict.fromkeys(self._health, 0.0), {}), []
        self._origin = self._origin or (self.t, self._group[0])
        group = self._twins.joined(self._group, self.t)
        due = self._dt and steps.checks_before(self.t + 1) > len(self._step_errors)
        errors = [self._check_step(group)] if due else []
        random = self._streams.of(NOISE, self.t)
        return self._twins.run(group, self.t, self._dt, self._steps_a_record, random), errors

    def _observe(self, passage: Passage) -> dict[str, float]:
        x, h, *_ = passage.group[0]
        found = self._integrator.guard.call("observe", x, h)
        values = rule.observed(self._model, found, self._processor.get)
        if values.keys() != set(self._names):
            raise InputError(f"model {self._model.name}: observe must always give the same names")
        return values | passage.series

    def _check_step(self, group: Group) -> list[float]:
        """A few steps against twice as many halves, on the side and with one path of the noise."""
        rank, found = self._coupler.rank, []
        for split in (1, 2):
            count, random = steps.STEPS_OF_A_CHECK * split, self._streams.of(STEP_CHECK, self.t)
            passage = self._twins.run(group, self.t, self._dt / split, count, random, 2 // split)
            found.append(self._observe(passage))
        self._coupler.rank = rank
        return [found[0][name] - found[1][name] for name in self._series]

    def _check_contract(self, system: Member) -> None:
        if not is_built_in(self._model):
            rule.check_contract(self._model, *map(self._processor.get, system[:2]))

    def _look_for_jumps(self, system: Member) -> None:
        x, h = (self._processor.get(each[..., : jumps.COPIES]) for each in system[:2])
        self._jumps = self._jumps | jumps.found_in(self._model, x, h)

    def _refuse_infinities(self, x: Any, values: dict[str, float]) -> None:
        lost = [name for name, value in values.items() if not math.isfinite(value)]
        size = float(np.abs(x).max())
        if math.isfinite(size) and not lost:
            return
        what = f"the series {lost[0]}" if math.isfinite(size) else "the state"
        cause = "The likely cause is the model's own growth, or a rule that is not defined there"
        if size < 1e15 and lost[0] in self._health:
            cause = (
                "The state is finite, but its twin is not. The rule must be defined all around "
                f"the state, up to a distance of a few times {rule.DISTANCE:g}"
            )
        elif size < 1e15:
            cause = "The state is finite, so the cause lies in observe or in output"
        elif self._dt and self._origin:
            began, system = self._origin
            elapsed = self._grid.time(self.t + 1 - began)
            cause = steps.likely_cause(self._integrator, system, self._dt, elapsed)
        time = self._grid.time(self.t + 1)
        raise BlownUp(f"model {self._model.name}: {what} is not finite at t = {time}. {cause}")

    def _correlate(self, t: int, output: Any) -> None:
        copies, flat = output.shape[-1], self._processor.narrowed(output.reshape(-1), 1.0)
        waiting = self._waiting + [flat] * (t.bit_length() > len(self._waiting))
        for k, earlier in enumerate(waiting):
            self._correlation[k, t] = self._processor.dot(earlier, flat) / copies
        if self._coupler.rank:
            rows = [self._coupler.coordinates(row) for row in output.reshape(-1, copies)]
            self._coordinates[t] = np.array(rows) / math.sqrt(copies)
        self._waiting = waiting

    def record(self, threads: int) -> list[tuple[Trajectory, Extras]]:
        times, get, (x, h, *_) = self.t + 1, self._processor.get, self._group[0]
        with self._processor.working():
            kept = {"field": h} | self._twins.saved(self._group) | self._coupler.drawn()
            extras, states = Extras({name: get(each) for name, each in kept.items()}), get(x)
            waiting = [get(each) for each in self._waiting]
        extras["waiting"] = np.array(waiting, np.float32).reshape(-1, h.size)
        coordinates = np.zeros((times, h.size // h.shape[-1], self._coupler.rank))
        for t, rows in self._coordinates.items():
            coordinates[t, :, : rows.shape[1]] = rows
        twins: dict[str, Any] = {name: values[:times] for name, values in self._health.items()}
        measured = Trajectory(
            {name: values[:times] for name, values in self._series.items()},
            states,
            self._paths[:times],
            self._correlation[: len(waiting), :times],
            coordinates,
            np.reshape(self._step_errors, (-1, len(self._series))),
            twins and twins | {"jumps": self._jumps},
        )
        return [(measured, extras)]

    def close(self) -> None:
        del self._group, self._origin, self._waiting, self._twins, self._integrator, self._coupler
        self._processor.close()
