"""Fixed steps, from record to record."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

from ..._core.arrays import Values
from ..rules.base import Member, Members, Rule
from ..rules.guard import Random
from .integrator import FixedStep, Integrator, time_after

Generators = tuple[Random, Random]
"""One for within the steps, and one for what follows each."""
S = TypeVar("S", bound="Stepper")


class Stepper:
    """A map's steps have the length 1. `towards` gives a copy that can `go`."""

    now: float
    span: float
    """The time from the beginning of its way to the end."""
    steps: int
    """How many it has taken on that way."""
    _dt: Any
    _pieces = 1
    _begin: float
    _count: int
    _step: FixedStep

    def __init__(self, rule: Rule, options: Mapping[str, Any]) -> None:
        self.integrator, self._rule = Integrator(rule), rule
        self._dt, self.spacing = options["dt"], options["every"]
        self.is_fixed = isinstance(self._dt, float | int)
        """Whether it takes fixed steps of a flow."""

    @property
    def step(self) -> float:
        return self._dt or 1

    def paired(self: S, halved: bool) -> S:
        """A copy with the same steps, or with their halves. Both get one path of the noise."""
        own = copy.copy(self)
        own._dt, own._pieces = (self._dt and self._dt / 2, 1) if halved else (self._dt, 2)
        return own

    def towards(self: S, t: float, end: float, draws: Generators) -> S:
        """The time `end` is a whole number of steps ahead."""
        own, step = copy.copy(self), FixedStep(self._dt, *draws, self._pieces)
        own._begin, own._count, own._step, own.steps = t, round((end - t) / self.step), step, 0
        own.now, own.span = time_after(t, 0, self._dt), own._count * self.step
        return own

    @property
    def done(self) -> bool:
        return self.steps == self._count

    def go(self, members: Members, most: float) -> list[Member]:
        """The members after at most that many steps, in new arrays."""
        count = int(min(most, self._count - self.steps))
        members = self.integrator.run(members, self.now, count, self._step)
        self.steps += count
        self.now = time_after(self._begin, self.steps, self._step.dt)
        return members

    def saved(self) -> dict[str, Values]:
        return {}

    def restore(self, saved: Mapping[str, Values]) -> None:
        """Goes on from the arrays that `saved` returned."""
