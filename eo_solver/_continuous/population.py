"""One replica while it is computed, from record to record."""

import math
from typing import Any

import numpy as np

from .._core.errors import Halted, InputError, RunError
from .._solver.settings import Settings
from . import rule, steps, vectors
from .coupler import NOISE, START, STEP_CHECK, Coupler, Streams
from .integrator import Integrator
from .replica import PATHS, Extras, Trajectory


class ContinuousPopulation:
    def __init__(
        self,
        model: Any,
        settings: Settings,
        last: int,
        coupler: Coupler,
        streams: Streams,
        names: list[str],
    ) -> None:
        """With room for the series of those `names`, up to the record `last`."""
        self._model, self._coupler, self._streams = model, coupler, streams
        self._grid, self._dt = settings.grid, settings.options["dt"]
        self._steps_a_record = round(self._grid.spacing / (self._dt or 1))
        self.t = -1
        self._x, self._h = rule.first_state(model, streams.of(START), settings.copies), None
        self._integrator = Integrator(model, coupler, self._x)
        self._series = {name: np.zeros(last + 1) for name in names}
        self._paths = np.zeros((last + 1, *self._x.shape[:-1], PATHS), self._x.dtype)
        self._correlation = np.full((last.bit_length(), last + 1), np.nan)
        self._waiting: list[Any] = []
        self._coordinates: list[Any] = []
        self._step_errors: list[Any] = []
        self._origin: Any = None
        """The record, state and field with which this object began."""

    def restore(self, saved: Trajectory, extras: Extras) -> None:
        self.t, self._x, self._h = saved.t, saved.states, extras["field"]
        for name, values in saved.series.items():
            self._series[name][: self.t + 1] = values
        self._paths[: self.t + 1] = saved.paths
        self._correlation[: len(saved.C_waiting), : self.t + 1] = saved.C_waiting
        self._waiting, self._step_errors = list(extras["waiting"]), list(saved.step_errors)
        self._coordinates = list(saved.coordinates) if saved.coordinates.size else []
        self._coupler.restore(extras)

    @np.errstate(all="ignore")  # What is not finite is found at the next record.
    def advance(self, threads: int) -> None:
        rank = self._coupler.rank
        try:
            x, h = self._next_record()
        except Halted:
            self._coupler.rank = rank
            raise
        values = self._observe(x, h)
        self._refuse_infinities(x, values)
        self.t, self._x, self._h = self.t + 1, x, h
        self._paths[self.t] = x[..., :PATHS]
        for name, series in self._series.items():
            series[self.t] = values[name]
        self._correlate(self._integrator.output(x))

    def _next_record(self) -> tuple[Any, Any]:
        if self.t < 0:
            return self._x, self._integrator.field(self._x).copy()
        self._origin = self._origin or (self.t, self._x, self._h)
        due = self._dt and steps.checks_before(self.t + 1) > len(self._step_errors)
        errors = [self._check_step()] if due else []
        random = self._streams.of(NOISE, self.t)
        found = self._integrator.run(self._x, self._h, self._dt, self._steps_a_record, random)
        self._step_errors += errors
        return found

    def _observe(self, x: Any, h: Any) -> dict[str, float]:
        values = rule.observed(self._model, self._model.observe(x, h))
        if values.keys() != self._series.keys():
            raise InputError(f"model {self._model.name}: observe must always give the same names")
        return values

    def _check_step(self) -> list[float]:
        """A few steps against twice as many halves, on the side and with one path of the noise."""
        count, rank, found = steps.STEPS_OF_A_CHECK, self._coupler.rank, []
        for split in (1, 2):
            how = (
                self._dt / split,
                count * split,
                self._streams.of(STEP_CHECK, self.t),
                2 // split,
            )
            found.append(self._observe(*self._integrator.run(self._x, self._h, *how)))
        self._coupler.rank = rank
        return [found[0][name] - found[1][name] for name in self._series]

    def _refuse_infinities(self, x: Any, values: dict[str, float]) -> None:
        lost = [f"the series {name}" for name, value in values.items() if not math.isfinite(value)]
        size = float(np.abs(x).max())
        if math.isfinite(size) and not lost:
            return
        what = lost[0] if math.isfinite(size) else "the state"
        cause = "The likely cause is the model's own growth, or a rule that is not defined there"
        if size < 1e15:
            cause = "The state is finite, so the cause lies in observe or in output"
        elif self._dt:
            began, *state = self._origin
            elapsed = self._grid.time(self.t + 1 - began)
            cause = steps.likely_cause(self._integrator, state[0], state[1], self._dt, elapsed)
        time = self._grid.time(self.t + 1)
        raise RunError(f"model {self._model.name}: {what} is not finite at t = {time}. {cause}")

    def _correlate(self, output: Any) -> None:
        copies, flat = output.shape[-1], np.empty(output.size, np.float32)
        vectors.narrow(output.reshape(-1), 1.0, flat)
        if self.t.bit_length() > len(self._waiting):
            self._waiting.append(flat)
        for k, earlier in enumerate(self._waiting):
            self._correlation[k, self.t] = vectors.dot(earlier, flat) / copies
        rows = np.array([self._coupler.coordinates(row) for row in output.reshape(-1, copies)])
        if rows.size:
            self._coordinates += [rows[:, :0]] * (self.t - len(self._coordinates))
            self._coordinates.append(rows / math.sqrt(copies))

    def record(self, threads: int) -> list[tuple[Trajectory, Extras]]:
        times, h = self.t + 1, np.asarray(self._h)
        coordinates = np.zeros((times, h.size // h.shape[-1], self._coupler.rank))
        for own, rows in zip(coordinates, self._coordinates, strict=False):
            own[:, : rows.shape[1]] = rows
        measured = Trajectory(
            {name: values[:times] for name, values in self._series.items()},
            self._x,
            self._paths[:times],
            self._correlation[: len(self._waiting), :times],
            coordinates,
            np.reshape(self._step_errors, (-1, len(self._series))),
        )
        waiting = np.array(self._waiting, np.float32).reshape(-1, h.size)
        return [(measured, Extras(field=h, waiting=waiting, **self._coupler.drawn()))]

    def close(self) -> None:
        """It holds nothing but memory."""
