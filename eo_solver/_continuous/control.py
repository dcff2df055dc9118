"""One control run while it is computed. It measures the series alone, and no failure gets out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._core.arrays import Values
from .._core.errors import BlownUp, InputError, RunError, described
from .checks.controls.stages import Order
from .course import Course
from .processors.cpu import Processor
from .replica import ContinuousSnapshot, ControlRun, Streams, key_of
from .rules.trial import Trial


class ControlCourse(Course):
    def __init__(self, trial: Trial, order: Order, last: int, processor: Processor) -> None:
        settings = order.settings
        streams = Streams(settings.seed, order.stream, settings.legacy)
        super().__init__(trial, settings, last, streams, processor)
        self._most_steps, self._steps = order.most_steps, 0
        if order.halved is not None:
            self._stepper, self._rule.has_compiled_noise = self._stepper.paired(order.halved), True

    def restore(self, saved: ControlRun, snapshot: ContinuousSnapshot) -> None:
        states = {name: snapshot[key_of("variable", name)] for name in self._rule.names}
        self._resume(saved.t, states, snapshot)
        self._steps = int(snapshot["steps"][0])

    def advance(self) -> dict[str, float]:
        """Returns the series at the next record, and the twins' logs."""
        with self._working():
            passage, self._stepper = self._stepped(self._twins.joined(self._members, self.t))
            series = self._observed(passage, time := self._times[1]).series
        self.t, self._members = self.t + 1, passage.members
        self._steps += self._stepper.steps if self.t else 0
        if not all(map(math.isfinite, series.values())):
            raise BlownUp(f"its series are not finite at t = {time}")
        if self._most_steps is not None and self._steps > self._most_steps[self.t]:
            raise BlownUp(f"it needs far more steps than the run itself, by t = {time}")
        return passage.log | series

    def snapshot(self) -> ContinuousSnapshot:
        states, snapshot = self._saved()
        snapshot.update({key_of("variable", name): x for name, x in states.items()})
        snapshot["steps"] = np.array([self._steps])
        return snapshot


class ControlPopulation:
    def __init__(self, names: Sequence[str], copies: int, last: int) -> None:
        self._series: dict[str, Values] = {name: np.full(last + 1, np.nan) for name in names}
        self._copies, self._last, self._failure, self.t = copies, last, "", -1
        self._course: ControlCourse | None = None

    def begin(
        self,
        make: Callable[[], ControlCourse],
        saved: Sequence[tuple[ControlRun, ContinuousSnapshot]],
    ) -> None:
        """One that has failed stays so."""
        for run, _ in saved:
            self._failure, self.t = run.failure, run.t
            for name, values in run.series.items():
                self._series[name][: run.t + 1] = values
        if not self._failure:
            try:
                self._course = make()
                for pair in saved:
                    self._course.restore(*pair)
            except Exception as error:
                self._fail(error)

    def advance(self, threads: int) -> None:
        try:
            if self._course:
                found = self._course.advance()
                for name, values in self._series.items():
                    values[self.t + 1] = found[name]
        except Exception as error:
            self._fail(error)
        self.t = self.t + 1 if self._course else self._last

    def _fail(self, error: Exception) -> None:
        is_ours = isinstance(error, InputError | RunError)
        self._failure = str(error).split(". ")[0] if is_ours else described(error)
        self.close()

    def record(self, threads: int) -> list[tuple[ControlRun, ContinuousSnapshot]]:
        series = {name: values[: self.t + 1] for name, values in self._series.items()}
        snapshot = self._course.snapshot() if self._course else ContinuousSnapshot()
        return [(ControlRun(series, self._copies, self._failure), snapshot)]

    def close(self) -> None:
        if self._course:
            self._course.close()
        self._course = None
