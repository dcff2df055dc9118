"""Steps of a rule, by any method: classical Runge-Kutta, or Heun where there is noise.

It moves a *group*: the system, and any twins of it. A twin takes the same steps, with the same
noise, and never changes the system's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..replica import FLOORS
from ..rules.base import Member, Rule, State
from .events import Event

_RUNGE_KUTTA: Sequence[tuple[int, int]] = ((6, 2), (3, 2), (3, 1))
_HEUN = ((2, 1),)
"""For each stage but the last, dt over its weight and over its reach. The last has the weight of
the first."""
INSIDE = 1e-9
"""A step's first and last stage lie this share inside it. So a drive that switches where two steps
meet is right in both, whether it is written with t > 5 or with t >= 5."""

Group = Sequence[Member]


def time_after(t: float, steps: int, dt: float | None) -> float:
    """0.3, and not 0.30000000000000004. A map's times are whole numbers."""
    return float(f"{t + steps * dt:.15g}") if dt else t + steps


def _with_one_draw(group: Group, random: Any, step: Callable[[int], State]) -> list[State]:
    """The step of each member. The generator goes on as it would without twins."""
    if len(group) == 1 or random is None:
        return list(map(step, range(len(group))))
    before, states = random.bit_generator.state, [step(0)]
    after = random.bit_generator.state
    for k in range(1, len(group)):
        random.bit_generator.state = before
        states.append(step(k))
    random.bit_generator.state = after
    return states


class Integrator:
    def __init__(self, rule: Rule) -> None:
        self.rule, self._processor = rule, rule.processor
        self._ahead: list[list[Any]] = []
        """For each member and flowing variable. The stages share them, to stay in the cache."""
        self.watch: Callable[[Event], None] | None = None
        """It is told of each step of the system."""

    def run(
        self, group: Group, t: float, dt: Any, steps: int, draws: Any, merged: int = 1
    ) -> list[Member]:
        """The group after some steps from the time t, in new arrays.

        `draws` is two generators: that of the steps, and that of what follows each. A step takes
        the noise of `merged` shorter ones, so that two runs can share one path of it.
        """
        for done in range(steps):
            times = time_after(t, done, dt), time_after(t, done + 1, dt)
            group = self._step(group, *times, dt, draws, merged)
        return self.detached(group)

    def detached(self, group: Group) -> list[Member]:
        """With fields of its own, which no later step overwrites."""
        return [each if each.h is None else each._replace(h=each.h.copy()) for each in group]

    def _step(self, group: Group, t: float, end: float, dt: Any, draws: Any, merged: int) -> Group:
        rule, (random, afterwards) = self.rule, draws
        if rule.is_map:
            states = _with_one_draw(
                group, random, lambda k: rule.update(*group[k][:2], t, k, random)
            )
        else:
            states = self._flowed(group, t, dt, random, merged)
        return self.finish(group, states, end, dt or 1, afterwards)

    def finish(
        self, group: Group, states: Any, end: float, dt: float, random: Any, known: Any = None
    ) -> list[Member]:
        """The group at the end of a step that led to these states, unless it is `known` already."""
        rule = self.rule
        if not (members := known):
            kept = _with_one_draw(
                group, random, lambda k: rule.after_step(states[k], end, k, dt, random)
            )
            members = [
                Member(x, rule.field(x, end, k, was), *was[2:])
                for k, (x, was) in enumerate(zip(kept, group, strict=True))
            ]
        if self.watch:
            self.watch(Event(group[0], states[0], members[0], end, dt))
        return members

    def _flowed(self, group: Group, t: float, dt: float, random: Any, merged: int) -> list[State]:
        """Both of Heun's stages get one kick, whose amplitude is that at the start: Itô's rule."""
        rule, put, stages = self.rule, self._processor.put, _RUNGE_KUTTA
        amplitudes = [rule.noise(each.x, t + INSIDE * dt, k) for k, each in enumerate(group)]
        starts: list[Any] = [[each.x[v] for v in rule.flowing] for each in group]
        for v, amplitude in enumerate(amplitudes[0]):
            if not (np.ndim(amplitude) or amplitude):
                continue
            stages, draws = _HEUN, random.standard_normal((merged, *starts[0][v].shape))
            noise = put(
                np.asarray(draws[0] if merged == 1 else draws.sum(axis=0) / math.sqrt(merged))
            )
            for start, own in zip(starts, amplitudes, strict=True):
                kicked = start[v] + math.sqrt(dt) * put(own[v]) * noise
                start[v] = self._processor.arrays.asarray(kicked, start[v].dtype, order="C")
        return self._stages(group, starts, t, dt, stages)

    def whole(self, member: Member, flowing: Sequence[Any]) -> State:
        """Its state, with these flat arrays in the place of the variables that flow."""
        state = list(member.x)
        for v, values in zip(self.rule.flowing, flowing, strict=True):
            state[v] = values if state[v].ndim == 1 else values.reshape(state[v].shape)
        return state

    def _stages(self, group: Group, starts: Any, t: float, dt: float, stages: Any) -> list[State]:
        """Each member takes a whole stage in turn, while its arrays are in the cache."""
        rule, on = self.rule, self._processor
        so_far = starts = [[each.reshape(-1) for each in own] for own in starts]
        totals = [[on.arrays.empty_like(each) for each in own] for own in starts]
        while len(self._ahead) < len(group):
            self._ahead.append([on.zeros(each.shape, each.dtype) for each in starts[0]])
        rates = [rule.drift(m.x, m.h, t + INSIDE * dt, k) for k, m in enumerate(group)]
        for weight, reach in stages:
            time = t + dt * min(1 / reach, 1 - INSIDE)
            for k, member in enumerate(group):
                for v in reversed(range(len(starts[k]))):
                    how = (dt / weight, dt / reach, totals[k][v], self._ahead[k][v])
                    # The rate is dropped at once, so that the rule's next array takes its memory.
                    on.stage(starts[k][v], so_far[k][v], rates[k].pop(), *how)
                x = self.whole(member, self._ahead[k])
                rates[k] = rule.drift(x, rule.field(x, time, k, member), time, k)
            so_far = totals
        for own, last in zip(totals, rates, strict=True):
            for total, rate in zip(own, last, strict=True):
                on.last_stage(total, rate, dt / stages[0][0], FLOORS[total.dtype])
        return [self.whole(*pair) for pair in zip(group, totals, strict=True)]


class Stretch(ABC):
    """The way from one time to another, which a group goes in one leg or in several."""

    now: float
    span: float
    """Its whole length."""

    @property
    @abstractmethod
    def done(self) -> bool: ...

    @abstractmethod
    def go(self, group: Group, most: float) -> list[Member]:
        """The group after at most that many steps, in new arrays."""


class FixedStretch(Stretch):
    def __init__(
        self, integrator: Integrator, t: float, dt: Any, steps: int, draws: Any, merged: int = 1
    ) -> None:
        """The arguments are those of `Integrator.run`."""
        self._integrator, self._begin, self._dt, self._noise = integrator, t, dt, (draws, merged)
        self._taken, self._steps, self.span = 0, steps, steps * (dt or 1)
        self.now = time_after(t, 0, dt)

    @property
    def done(self) -> bool:
        return self._taken == self._steps

    def go(self, group: Group, most: float) -> list[Member]:
        count = int(min(most, self._steps - self._taken))
        members = self._integrator.run(group, self.now, self._dt, count, *self._noise)
        self._taken += count
        self.now = time_after(self._begin, self._taken, self._dt)
        return members
