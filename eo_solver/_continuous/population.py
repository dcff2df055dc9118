"""One replica while it is computed, from record to record."""

import numpy as np

from .._core import triangles
from .._core.arrays import Array
from .._solver.settings import Settings
from .checks import CHECKS
from .checks.base import Arrival, CheckLog, Rows, Way
from .course import Course
from .kept.recorder import Recorder
from .processors.cpu import Processor
from .replica import KEPT, Columns, ContinuousSnapshot, Streams, Trajectory
from .rules.base import Member, Members
from .rules.trial import Trial
from .stepping.fixed import Stepper
from .stepping.integrator import Event
from .twins.base import Passage


class ContinuousPopulation(Course):
    def __init__(
        self, trial: Trial, settings: Settings, last: int, streams: Streams, processor: Processor
    ) -> None:
        super().__init__(trial, settings, last, streams, processor)
        self._recorder = Recorder(self._rule, settings, last, streams.of(KEPT).random())
        self._series = Columns(last, [*trial.series, *self._twins.series])
        self._twin_log = Columns(last, self._twins.logs)
        self._log = CheckLog(last, len(self._series))
        self._whole: dict[str, Array] = {}
        self._origin: tuple[float, Member] | None = None

    def restore(self, saved: Trajectory, snapshot: ContinuousSnapshot) -> None:
        self._resume(saved.t, saved.states, snapshot)
        self._series.restore(saved.series)
        self._twin_log.restore({k: x for k, x in saved.twins.items() if k in self._twin_log})
        self._log.resume(saved)
        self._add_to_whole(saved.whole, 0)
        with self._working():
            self._recorder.restore(saved, snapshot)

    def advance(self, threads: int) -> None:
        """After any failure, the population stays at its last record."""
        rank = self._rule.couplings.rank
        try:
            with self._working():
                passage, end, rows = self._gone(self._way())
        except Exception:
            self._rule.couplings.rank = rank
            raise
        self.t, self._members, self._stepper = self.t + 1, end.members, end.stepper
        self._series.add(self.t, end.series)
        self._twin_log.add(self.t, passage.log)
        self._log.commit(self.t, rows)
        self._add_to_whole(passage.responses, self.t)

    def _add_to_whole(self, responses: dict[str, Array], record: int) -> None:
        """They are the rows of the triangles from that record on."""
        for name, rows in responses.items():
            if name not in self._whole:
                self._whole[name] = np.zeros((len(rows), triangles.size(self._last + 1)))
            self._whole[name][:, triangles.size(record) :][:, : rows.shape[1]] = rows

    def _way(self) -> Way:
        t, times = self.t, self._times
        origin = self._origin or (times[0], self._members[0])
        self._origin = origin if t >= 0 else None
        return Way(
            self._rule,
            t + 1,
            t + 1 == self._last,
            times,
            self._twins.joined(self._members, t),
            self._stepper,
            self._series.up_to(t),
            self._log,
            self._draws,
            self._travelled,
            origin,
            self._trial.moving,
        )

    def _gone(self, way: Way) -> tuple[Passage, Arrival, Rows]:
        rule, rows = self._rule, Rows()
        with rule.aside():
            checks = [kind(way) for kind in CHECKS if kind.due(way)]

        def watch(event: Event) -> None:
            self._recorder.watch(way.phase, *event.place(*way.times), event.now.x)
            for check in checks:
                check.watch(event)

        with self._stepper.integrator.watched(watch):
            passage, stepper = self._stepped(way.members)
        (series, arrays), x = self._observed(passage, way.times[1]), passage.members[0].x
        sizes = rule.sizes(x)
        end = Arrival(passage.members, series, sizes, stepper)
        with rule.aside():
            for check in checks:
                rows |= check.look(end)
        self._recorder.add(way.record, x, sizes, arrays)
        return passage, end, rows

    def _travelled(self, members: Members, stepper: Stepper) -> dict[str, float]:
        return self._observed(self._twins.run(members, self.t, stepper), stepper.now).series

    def record(self, threads: int) -> list[tuple[Trajectory, ContinuousSnapshot]]:
        (states, snapshot), t = self._saved(), self.t
        with self._working():
            snapshot.update(self._recorder.snapshot(t))
        measured = Trajectory(
            self._series.up_to(t),
            states,
            step_errors=self._log.step_errors,
            twins=self._twin_log.up_to(t) | {"jumps": self._log.jumps} if self._twin_log else {},
            steps=self._log.up_to(t),
            whole={name: each[:, : triangles.size(t + 1)] for name, each in self._whole.items()},
            **self._recorder.up_to(t, self._members[0].h),
        )
        return [(measured, snapshot)]

    def close(self) -> None:
        del self._origin, self._recorder
        super().close()
