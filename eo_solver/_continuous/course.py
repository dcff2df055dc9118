"""What a replica and a control run share: a rule, its members and its steps."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from .._core.arrays import Values
from .._solver.settings import Settings
from .processors.cpu import Processor
from .replica import AUTO, NOISE, ContinuousSnapshot, Streams, precision_of
from .rules.base import Member, Members, Observation
from .rules.guard import fault_of
from .rules.trial import Trial
from .stepping.adaptive import AdaptiveStepper
from .stepping.fixed import Generators, Stepper
from .stepping.integrator import detached
from .twins.base import Passage
from .twins.group import Twins


class Course:
    def __init__(
        self, trial: Trial, settings: Settings, last: int, streams: Streams, processor: Processor
    ) -> None:
        """It has room up to the record `last`."""
        self._trial, self._streams, self._processor, self._last = trial, streams, processor, last
        self.t, self._grid, options = -1, settings.grid, settings.options
        method, precision = settings.method.name, precision_of(options)
        with self._working():
            rule = trial.rule_for(method, settings.copies, streams, processor, precision)
            self._members: Members = [Member(rule.begun())]
        self._rule, self._twins = rule, Twins(settings, trial, rule, streams)
        rule.has_twins = bool(self._twins.series)
        self._stepper = (AdaptiveStepper if options["dt"] == AUTO else Stepper)(rule, options)

    @contextmanager
    def _working(self) -> Iterator[None]:
        """What is not finite is found at the next record."""
        with self._processor.working(), np.errstate(all="ignore"):
            yield

    def unseeded(self) -> list[str]:
        with self._working():
            return self._rule.unseeded()

    def _resume(self, t: int, states: Mapping[str, Values], saved: ContinuousSnapshot) -> None:
        self.t, put = t, self._processor.put
        self._stepper.restore(saved)
        with self._working():
            x = self._rule.first.having(put(states[name]) for name in self._rule.names)
            x = self._rule.memory.restored(x, saved) if self._rule.memory else x
            self._members = self._twins.restored(Member(x, put(saved.get("field"))), saved)
            self._rule.couplings.restore(saved)

    def _saved(self) -> tuple[dict[str, Values], ContinuousSnapshot]:
        """The last two arguments of `_resume`."""
        system, get = self._members[0], self._processor.get
        with self._working():
            kept = self._twins.saved(self._members) | self._rule.couplings.drawn()
            kept |= self._stepper.saved() | ({} if system.h is None else {"field": system.h})
            kept |= self._rule.memory.saved(system.x) if self._rule.memory else {}
            snapshot = ContinuousSnapshot({name: get(each) for name, each in kept.items()})
            return dict(zip(self._rule.names, map(get, system.x), strict=True)), snapshot

    @property
    def _times(self) -> tuple[float, float]:
        """Of the last record, and of the next."""
        return self._grid.time(self.t), self._grid.time(self.t + 1)

    def _stepped(self, members: Members) -> tuple[Passage, Stepper]:
        """Takes them to the next record. The first one takes no steps."""
        if self.t < 0:
            system = Member(x := members[0].x, self._rule.field(x, self._times[1]))
            return self._twins.blank(detached([system])), self._stepper
        stepper = self._stepper.towards(*self._times, self._draws(NOISE))
        return self._twins.run(members, self.t, stepper), stepper

    def _draws(self, purpose: int) -> Generators:
        """They are slow to make, so those that the rule cannot use are left out."""
        is_adaptive = isinstance(self._stepper, AdaptiveStepper)
        within, afterwards = (False, False) if is_adaptive else self._rule.draws
        return (
            self._streams.of(purpose, self.t) if within else None,
            self._streams.of(purpose, self.t, 1) if afterwards else None,
        )

    def _observed(self, passage: Passage, time: float) -> Observation:
        values, arrays = self._rule.observation(*passage.members[0][:2], time)
        if (values.keys(), arrays.keys()) != (set(self._trial.series), set(self._trial.arrays)):
            raise fault_of(self._rule.model, "observe", "must always give the same names")
        return Observation(values | passage.series, arrays)

    def close(self) -> None:
        del self._members, self._twins, self._rule, self._stepper
        self._processor.close()
