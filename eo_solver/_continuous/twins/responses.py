"""The twin that measures a response. From a time S on it feels a push of fixed random signs ζ."""

import math
from functools import cached_property

import numpy as np

from ..._core.errors import InputError
from ..._models.continuous import Gaussian, Spectrum
from ..replica import DISTANCE, NEAREST, PUSH, PUSH_SIZE, RESPONSE, Streams, key_of
from ..rules.base import Member, Members, Rule
from ..rules.systems import SystemRule
from ..stepping.fixed import Stepper
from .base import Passage, Twin

_ORDINARY = (1e-2, 1e4)
"""Beyond these sizes of a field, the push follows it."""
_LARGEST_PUSH = 1e-3
"""No entry of a constant that keeps one sign is pushed by more than this share of itself."""


class FieldResponse(Twin):
    """For a `Flow` or a `Map`: χ(t, S) = ⟨ζ·(o′ - o)⟩/push, summed over the rows."""

    series = [RESPONSE]

    def __init__(
        self, rule: Rule, streams: Streams, k: int, couplings: Gaussian | Spectrum | None
    ) -> None:
        super().__init__(rule, streams, k)
        # Without any symmetry, nothing of an agent's response comes back to it but noise.
        self.coupled = not isinstance(couplings, Gaussian) or couplings.symmetry != 0

    def start(self, system: Member, record: int, t: float) -> Member:
        """The field may be 0, or have died away, so the outputs now and at first count too."""
        assert system.h is not None
        rule, (low, high), on = self._rule, _ORDINARY, self._rule.processor
        first = rule.outputs(list(map(on.put, rule.first)), 0)
        size = max(on.rms(x) for x in (system.h, *first, *rule.outputs(system.x, t))) or 1.0
        signs = self._streams.of(PUSH).choice([-1.0, 1.0], system.h.shape)
        push = on.put(PUSH_SIZE * (size / min(max(size, low), high)) * signs)
        return Member(system.x, system.h + push, push, self.coupled)

    def tend(self, before: Members, passage: Passage, record: int, stepper: Stepper) -> None:
        """The log has the root mean square of (o′ - o)/push."""
        if stepper.done:
            members, series, log = passage
            ours, theirs = (self._rule.outputs(members[k].x, stepper.now)[0] for k in (0, self._k))
            moved, copies = (theirs - ours) / members[self._k].push, ours.shape[-1]
            series[RESPONSE] = float(moved.sum()) / copies
            log[RESPONSE] = self._rule.processor.rms(moved) * math.sqrt(moved.size / copies)


class ConstantResponse(Twin):
    """For a constant of a `System`: each variable X of its shape has ⟨ζ·(X′ - X)⟩/push."""

    _rule: SystemRule
    further_logs = (DISTANCE, NEAREST)

    def __init__(self, rule: SystemRule, streams: Streams, k: int, name: str) -> None:
        super().__init__(rule, streams, k)
        self._name, self._constant = name, rule.constant(name)
        fitting = (v for v in rule.floats if rule.first[v].shape == self._constant.shape)
        self._variables = {key_of(RESPONSE, rule.names[v]): v for v in fitting}
        if not self._variables:
            raise InputError(
                f"model {rule.model.name} has no real variable of the shape of {name}, to respond "
                "to it. Name a constant with a variable's shape, such as a field of zeros"
            )
        self.series = list(self._variables)

    @cached_property
    def _first_sizes(self) -> list[float]:
        on = self._rule.processor
        return [on.rms(on.put(self._rule.first[v])) for v in self._variables.values()]

    def _sizes(self, system: Member) -> list[float]:
        """A variable may have died away, so its first size counts too."""
        now = (self._rule.processor.rms(system.x[v]) for v in self._variables.values())
        return list(map(max, now, self._first_sizes))

    def start(self, system: Member, record: int, t: float) -> Member:
        """A constant that is 0 is taken for a field in the units of the smallest that responds."""
        values = self._constant
        size = float(np.abs(values).mean()) or min(filter(None, self._sizes(system)), default=1.0)
        if values.min() > 0 or values.max() < 0:
            size = min(size, float(np.abs(values).min()) * _LARGEST_PUSH / PUSH_SIZE)
        signs = self._streams.of(PUSH).choice([-1.0, 1.0], values.shape)
        push = self._rule.processor.put(np.asarray(PUSH_SIZE * size * signs))
        self.resume(twin := Member(system.x, push=push))
        return twin

    def resume(self, saved: Member) -> None:
        assert saved.push is not None
        self._rule.displace(self._k, self._name, saved.push)

    def tend(self, before: Members, passage: Passage, record: int, stepper: Stepper) -> None:
        """The log has the spreads of the series, and the twin's distance."""
        if not stepper.done:
            return
        (members, series, log), distances = passage, []
        for (name, v), size in zip(self._variables.items(), self._sizes(members[0]), strict=True):
            ours, theirs = members[0].x[v], members[self._k].x[v]
            moved = (theirs - ours) / members[self._k].push
            series[name], log[name] = float(moved.mean()), self._rule.processor.rms(moved)
            apart = self._rule.processor.rms_and_distance(ours, theirs)[1]
            distances.append(apart / (size or math.inf))
        log[DISTANCE], log[NEAREST] = max(distances), min(filter(None, distances), default=0.0)
