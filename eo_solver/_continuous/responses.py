"""The twin that measures a response. From a time S on it feels a push of fixed random signs ζ."""

import math
from functools import cached_property

import numpy as np

from .._core.arrays import Values
from .._core.errors import InputError
from .._models.continuous import Gaussian, Spectrum
from .couplers.base import PUSH, Streams
from .replica import DISTANCE, PUSH_SIZE, RESPONSE, key_of
from .rules.base import Member, Members, Rule
from .rules.systems import SystemRule

_ORDINARY = (1e-2, 1e4)
"""Beyond these sizes of a field, the push follows it."""
_LARGEST_PUSH = 1e-3
"""No entry of a constant that keeps one sign is pushed by more than this share of itself."""


class FieldResponse:
    """For a `Flow` or a `Map`: χ(t, S) = ⟨ζ·(o′ - o)⟩/push, summed over the rows."""

    series = [RESPONSE]

    def __init__(self, rule: Rule, couplings: Gaussian | Spectrum | None) -> None:
        self._rule = rule
        # Without any symmetry, nothing of an agent's response comes back to it but noise.
        self.coupled = not isinstance(couplings, Gaussian) or couplings.symmetry != 0

    def twin(self, system: Member, t: float, streams: Streams, k: int) -> Member:
        """The field may be 0, or have died away, so the outputs now and at first count too."""
        assert system.h is not None
        rule, (low, high), on = self._rule, _ORDINARY, self._rule.processor
        first = rule.outputs(list(map(on.put, rule.first)), 0)
        size = max(on.rms(x) for x in (system.h, *first, *rule.outputs(system.x, t))) or 1.0
        signs = streams.of(PUSH).choice([-1.0, 1.0], system.h.shape)
        push = on.put(PUSH_SIZE * (size / min(max(size, low), high)) * signs)
        return Member(system.x, system.h + push, push, self.coupled)

    def apply(self, push: Values, k: int) -> None:
        """The twin carries its push into each field, so the rule needs no change."""

    def measure(self, members: Members, t: float) -> tuple[dict[str, float], dict[str, float]]:
        """Returns the series, and for the log the root mean square of (o′ - o)/push."""
        ours, theirs = (self._rule.outputs(members[k].x, t)[0] for k in (0, -1))
        moved, copies = (theirs - ours) / members[-1].push, ours.shape[-1]
        spread = self._rule.processor.rms(moved) * math.sqrt(moved.size / copies)
        return {RESPONSE: float(moved.sum()) / copies}, {RESPONSE: spread}


class ConstantResponse:
    """For a constant of a `System`: each variable X of its shape has ⟨ζ·(X′ - X)⟩/push."""

    coupled = True

    def __init__(self, rule: SystemRule, name: str) -> None:
        self._rule, self._name, self._constant = rule, name, rule.constant(name)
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

    def twin(self, system: Member, t: float, streams: Streams, k: int) -> Member:
        """A constant that is 0 is taken for a field in the units of the smallest that responds."""
        values = self._constant
        size = float(np.abs(values).mean()) or min(filter(None, self._sizes(system)), default=1.0)
        if values.min() > 0 or values.max() < 0:
            size = min(size, float(np.abs(values).min()) * _LARGEST_PUSH / PUSH_SIZE)
        signs = streams.of(PUSH).choice([-1.0, 1.0], values.shape)
        self.apply(push := self._rule.processor.put(np.asarray(PUSH_SIZE * size * signs)), k)
        return Member(system.x, push=push)

    def apply(self, push: Values, k: int) -> None:
        """From now on the member k has the constant moved by that push."""
        self._rule.displace(k, self._name, push)

    def measure(self, members: Members, t: float) -> tuple[dict[str, float], dict[str, float]]:
        """Returns the series, and for the log their spreads and the twin's distance."""
        series, log, sizes = {}, {DISTANCE: 0.0}, self._sizes(members[0])
        for (name, v), size in zip(self._variables.items(), sizes, strict=True):
            ours, theirs = members[0].x[v], members[-1].x[v]
            moved = (theirs - ours) / members[-1].push
            series[name], log[name] = float(moved.mean()), self._rule.processor.rms(moved)
            apart = self._rule.processor.rms_and_distance(ours, theirs)[1]
            log[DISTANCE] = max(log[DISTANCE], apart / (size or math.inf))
        return series, log
