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
    """A map's steps have the length 1. `to_record` and `on_the_side` give copies that can `go`."""

    now: float
    span: float
    """The time from the beginning of its way to the end."""
    steps: int
    """How many it has taken on that way."""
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

    def to_record(self: S, t: float, end: float, draws: Generators) -> S:
        return self._begun(t, round(self.spacing / self.step), FixedStep(self._dt, *draws))

    def on_the_side(self: S, t: float, steps: int, halved: bool, draws: Generators) -> S:
        """That many of the run's steps, whole or in halves. Both get one path of the noise."""
        if halved:
            return self._begun(t, 2 * steps, FixedStep(self._dt / 2, *draws))
        return self._begun(t, steps, FixedStep(self._dt, *draws, pieces=2))

    def _begun(self: S, t: float, count: int, step: FixedStep) -> S:
        own = copy.copy(self)
        own._begin, own._count, own._step, own.steps = t, count, step, 0
        own.now, own.span = time_after(t, 0, step.dt), count * (step.dt or 1)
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
