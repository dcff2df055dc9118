"""The twins that a run has asked for, which may be none. Among members they follow the system."""

import math
from collections.abc import Mapping

import numpy as np

from ..._core.arrays import Values
from ..._solver.settings import Settings
from ..replica import LYAPUNOV, Streams, key_of, twins_of
from ..rules.base import Member, Members, Rule
from ..rules.systems import SystemRule
from ..rules.trial import Trial
from ..stepping.fixed import Stepper
from .base import Passage, Twin
from .lyapunov import LyapunovTwin
from .responses import ConstantResponse, FieldResponse


def series_of_twins(trial: Trial, settings: Settings) -> list[str]:
    return Twins(settings, trial, trial.rule, Streams(0, 0)).series


class Twins:
    def __init__(self, settings: Settings, trial: Trial, rule: Rule, streams: Streams) -> None:
        def made(k: int, name: str) -> Twin:
            if name == LYAPUNOV:
                return LyapunovTwin(rule, streams, k, trial.moving)
            if isinstance(rule, SystemRule):
                return ConstantResponse(rule, streams, k, settings)
            return FieldResponse(rule, streams, k, settings, trial)

        self._grid, self._begins = settings.grid, twins_of(settings.options, settings.grid)
        self._rule, self._twins = rule, [made(*each) for each in enumerate(self._begins, 1)]
        self.series = [name for twin in self._twins for name in twin.series]
        self.logs = [*self.series, *(name for twin in self._twins for name in twin.further_logs)]
        """The names in a passage's `log`."""

    def joined(self, members: Members, record: int) -> Members:
        """As they leave that record, with the twins that begin there."""
        pairs = zip(self._twins, self._begins.values(), strict=True)
        t, (system, *twins) = self._grid.time(record), members
        new = [twin.start(system, record, t) for twin, begin in pairs if begin == record]
        old = (twin.renewed(each, record) for twin, each in zip(self._twins, twins, strict=False))
        return [system, *old, *new]

    def blank(self, members: Members) -> Passage:
        """A passage on which no twin has moved."""
        series, log = dict.fromkeys(self.series, 0.0), dict.fromkeys(self.logs, 0.0)
        return Passage(list(members), series, log, {})

    def run(self, members: Members, record: int, stepper: Stepper) -> Passage:
        """Goes the stepper's way from that record, which may be a check on the side of the run."""
        passage, begun = self.blank(members), self._twins[: len(members) - 1]
        leg = min((twin.leg for twin in begun), default=math.inf)
        while not stepper.done:
            before = passage.members
            passage = passage._replace(members=stepper.go(before, leg))
            for twin in begun:
                twin.tend(before, passage, record, stepper)
        return passage

    def _keys_of_state(self, twin: str) -> list[str]:
        return [key_of(f"{twin}_state", name) for name in self._rule.names]

    def saved(self, members: Members) -> dict[str, Values]:
        """Returns the arrays that `restored` needs."""
        kept: dict[str, Values | None] = {}
        for name, twin in zip(self._begins, members[1:], strict=False):
            kept |= zip(self._keys_of_state(name), twin.x, strict=True)
            kept |= {f"{name}_field": twin.h, f"{name}_push": twin.push}
            if memory := self._rule.memory:
                kept |= memory.saved(twin.x, f"{name}_", members[0].x)
            if twin.units:
                kept[f"{name}_units"] = np.array(twin.units)
        return {key: values for key, values in kept.items() if values is not None}

    def restored(self, system: Member, saved: Mapping[str, Values]) -> Members:
        members, put = [system], self._rule.processor.put
        for name, twin in zip(self._begins, self._twins, strict=True):
            keys = self._keys_of_state(name)
            h, push = (put(saved.get(f"{name}_{each}")) for each in ("field", "push"))
            units = list(map(float, saved.get(f"{name}_units", ())))
            if any(key.startswith(f"{name}_") for key in saved):
                x = system.x.having(put(saved[key]) for key in keys)
                x = self._rule.memory.restored(x, saved, f"{name}_") if self._rule.memory else x
                members.append(Member(x, h, push, twin.coupled, units))
                twin.resume(members[-1])
        return members
