"""One replica while it is computed, from record to record."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.arrays import size_of
from .._solver.settings import Settings
from .checks import CHECKS
from .checks.base import Arrival, CheckLog, Rows, Way
from .kept.recorder import Recorder
from .processors.cpu import Processor
from .replica import AUTO, KEPT, NOISE, Columns, ContinuousSnapshot, Streams, Trajectory, is_single
from .rules.base import Member, Members, Observation
from .rules.guard import fault_of
from .rules.trial import Trial
from .stepping.adaptive import AdaptiveStepper
from .stepping.fixed import Generators, Stepper
from .stepping.integrator import Event, detached
from .twins.base import Passage
from .twins.group import Twins


class ContinuousPopulation:
    def __init__(
        self, trial: Trial, settings: Settings, last: int, streams: Streams, processor: Processor
    ) -> None:
        """It has room up to the record `last`."""
        self._trial, self._streams, self._processor, self._last = trial, streams, processor, last
        self.t, self._grid, options = -1, settings.grid, settings.options
        method, single = settings.method.name, is_single(options)
        with self._working():
            rule = self._rule = trial.rule_for(method, settings.copies, streams, processor, single)
            self._members: Members = [Member(list(map(processor.put, rule.first)))]
        self._twins = Twins(settings, trial, rule, streams)
        rule.has_twins = bool(self._twins.series)
        self._stepper = (AdaptiveStepper if options["dt"] == AUTO else Stepper)(rule, options)
        self._recorder = Recorder(rule, settings, last, streams.of(KEPT).random())
        self._series = Columns(last, [*trial.series, *self._twins.series])
        self._twin_log, self._log = (
            Columns(last, self._twins.logs),
            CheckLog(last, len(self._series)),
        )
        self._origin: tuple[float, Member] | None = None

    @contextmanager
    def _working(self) -> Iterator[None]:
        """What is not finite is found at the next record."""
        with self._processor.working(), np.errstate(all="ignore"):
            yield

    def unseeded(self) -> list[str]:
        with self._working():
            return self._rule.unseeded()

    def restore(self, saved: Trajectory, snapshot: ContinuousSnapshot) -> None:
        self.t, put = saved.t, self._processor.put
        self._series.restore(saved.series)
        self._twin_log.restore({name: saved.twins[name] for name in self._twin_log})
        self._log.resume(saved)
        self._stepper.restore(snapshot)
        with self._working():
            self._recorder.restore(saved, snapshot)
            x = [put(saved.states[name]) for name in self._rule.names]
            self._members = self._twins.restored(Member(x, put(snapshot.get("field"))), snapshot)
            self._rule.couplings.restore(snapshot)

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

    def _way(self) -> Way:
        t, times = self.t, (self._grid.time(self.t), self._grid.time(self.t + 1))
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
        rule, stepper, rows = self._rule, self._stepper, Rows()
        with rule.aside():
            checks = [kind(way) for kind in CHECKS if kind.due(way)]

        def watch(event: Event) -> None:
            self._recorder.watch(way.phase, *event.place(*way.times), event.now.x)
            for check in checks:
                check.watch(event)

        if way.record:
            stepper = stepper.to_record(*way.times, self._draws(NOISE))
            with stepper.integrator.watched(watch):
                passage = self._twins.run(way.members, self.t, stepper)
        else:
            system = Member(x := way.members[0].x, rule.field(x, way.times[1]))
            passage = Passage(detached([system]), *self._twins.blank())
        (series, arrays), x = self._observed(passage, way.times[1]), passage.members[0].x
        sizes = dict(zip(rule.names, map(size_of, x), strict=True))
        end = Arrival(passage.members, series, sizes, stepper)
        for check in checks:
            with rule.aside():
                rows |= check.look(end)
        self._recorder.add(way.record, x, sizes, arrays)
        return passage, end, rows

    def _draws(self, purpose: int) -> Generators:
        """They are slow to make, so those that the rule cannot use are left out."""
        is_adaptive = isinstance(self._stepper, AdaptiveStepper)
        within, afterwards = (False, False) if is_adaptive else self._rule.draws
        return (
            self._streams.of(purpose, self.t) if within else None,
            self._streams.of(purpose, self.t, 1) if afterwards else None,
        )

    def _travelled(self, members: Members, stepper: Stepper) -> tuple[Members, dict[str, float]]:
        passage = self._twins.run(members, self.t, stepper)
        return passage.members, self._observed(passage, stepper.now).series

    def _observed(self, passage: Passage, time: float) -> Observation:
        values, arrays = self._rule.observation(*passage.members[0][:2], time)
        if (values.keys(), arrays.keys()) != (set(self._trial.series), set(self._trial.arrays)):
            raise fault_of(self._rule.model, "observe", "must always give the same names")
        return Observation(values | passage.series, arrays)

    def record(self, threads: int) -> list[tuple[Trajectory, ContinuousSnapshot]]:
        system, get, t = self._members[0], self._processor.get, self.t
        with self._working():
            kept = self._twins.saved(self._members) | self._rule.couplings.drawn()
            kept |= self._stepper.saved() | ({} if system.h is None else {"field": system.h})
            kept |= self._recorder.snapshot(t)
            snapshot = ContinuousSnapshot({name: get(each) for name, each in kept.items()})
            states = dict(zip(self._rule.names, map(get, system.x), strict=True))
        measured = Trajectory(
            self._series.up_to(t),
            states,
            step_errors=self._log.step_errors,
            twins=self._twin_log.up_to(t) | {"jumps": self._log.jumps} if self._twin_log else {},
            steps=self._log.saved(t),
            **self._recorder.up_to(t, system.h),
        )
        return [(measured, snapshot)]

    def close(self) -> None:
        del self._members, self._origin, self._recorder, self._twins, self._rule, self._stepper
        self._processor.close()
