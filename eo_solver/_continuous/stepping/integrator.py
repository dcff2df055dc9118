"""Steps of a rule, by any method: classical Runge-Kutta, or Heun where there is noise.

It moves *members*: the system, and any twins of it. A twin takes the same steps, with the same
noise, and never changes the system's.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._core.arrays import Values
from ..memory.state import Rates, State, Stride
from ..replica import FLOORS, INSIDE
from ..rules.base import Amplitude, Member, Members, Rule
from ..rules.guard import Random

if TYPE_CHECKING:  # It imports numba, which a summary should not wait for.
    from ..memory.keeping import Memory


class _Scheme(NamedTuple):
    """An explicit Runge-Kutta method in which each stage rests on the one before alone."""

    nodes: tuple[float, ...]
    """The share of the step at which each stage but the first is taken."""
    divisors: tuple[int, ...]
    """Each stage's rate counts for the step divided by this."""


_RUNGE_KUTTA = _Scheme(nodes=(1 / 2, 1 / 2, 1), divisors=(6, 3, 3, 6))
_HEUN = _Scheme(nodes=(1,), divisors=(2, 2))
_Kicks = list[Values | None]
"""For each flowing variable of a member, its noise in one step, if it has any."""


class FixedStep(NamedTuple):
    """How fixed steps are taken."""

    dt: float | None
    """Their length. A map has none."""
    random: Random
    afterwards: Random
    """This generator is for what follows each step, and the other for the step itself."""
    pieces: int = 1
    """A step takes the noise of so many shorter ones, so that two runs can share one path of it."""


class Event(NamedTuple):
    """One step of the system."""

    was: Member
    flowed: State
    """The state at its end, before the correction."""
    now: Member
    t: float
    """The time at its end."""
    dt: float

    def place(self, begin: float, end: float) -> tuple[float, float]:
        """On a way between two times: its share, and that of such steps which end in between."""
        return (self.t - begin) / (end - begin), 1 - self.dt / (end - begin)

    def corrected(self, rule: Rule, share: float = 1.0, longer: float = 1.0) -> list[Values]:
        """The parts on the host, if the step had gone that share of its way, or were `longer`."""
        state = self.flowed.having(self.flowed)
        for v in rule.floats if share != 1 else ():
            a, b = self.was.x[v], self.flowed[v]
            state[v] = rule.processor.arrays.asarray(a + share * (b - a), b.dtype, order="C")
        found = rule.after_step(state, self.t, 0, longer * self.dt, np.random.default_rng(0))
        return rule.on_host(found)


class _Sums(NamedTuple):
    """The flat arrays of one variable within a step."""

    start: Values
    """Where the step starts, after the kick of the noise."""
    base: Values | None
    """What the moves are added to. None stands for 0."""
    total: Values
    """The base, plus the moves so far."""
    ahead: Values
    """Where the next stage is taken."""


class Trail:
    """What one member's step means for all that it remembers. A rule without a memory has none."""

    def __init__(self, memory: "Memory", x: State, t: float, first: Rates, kicks: _Kicks) -> None:
        self._memory, self.learning = memory, [first.matrices]
        self._stride = memory.stride(x, t, first, kicks)

    def add(self, rates: Rates) -> None:
        """Those of a further stage."""
        self.learning.append(rates.matrices)

    def state(
        self, x: State, shares: Sequence[float], dt: float, *slopes: Sequence[Values]
    ) -> State:
        """Moves its matrices as its arrays have been, by those shares of the stages' rates.

        At the step's end it takes the further `Stride.slopes`.
        """
        x = self._memory.moved(x, self._stride, self.learning, [dt * each for each in shares])
        return self._memory.ended(x, *slopes) if slopes else x


def time_after(t: float, steps: int, dt: float | None) -> float:
    """0.3, and not 0.30000000000000004. A map's times are whole numbers."""
    return float(f"{t + steps * dt:.15g}") if dt else t + steps


def _is_array(amplitude: Amplitude) -> bool:
    return not isinstance(amplitude, float | int) and np.ndim(amplitude) > 0


def _with_one_draw(count: int, random: Random, step: Callable[[int], State]) -> list[State]:
    """The step of each member. The generator goes on as it would without twins."""
    if count == 1 or random is None:
        return list(map(step, range(count)))
    before, states = random.bit_generator.state, [step(0)]
    after = random.bit_generator.state
    for k in range(1, count):
        random.bit_generator.state = before
        states.append(step(k))
    random.bit_generator.state = after
    return states


def detached(members: Members) -> list[Member]:
    """Returns them with fields of their own, which no later step overwrites."""
    return [each if each.h is None else each._replace(h=each.h.copy()) for each in members]


class Integrator:
    def __init__(self, rule: Rule) -> None:
        self.rule, self._processor = rule, rule.processor
        self._ahead: list[list[Values]] = []
        """An array for each member and flowing variable. All steps share it, for the cache."""
        self._watch: Callable[[Event], None] | None = None

    @contextmanager
    def watched(self, watch: Callable[[Event], None]) -> Iterator[None]:
        """Within this context, that function is told of each step of the system."""
        self._watch = watch
        try:
            yield
        finally:
            self._watch = None

    def run(self, members: Members, t: float, count: int, step: FixedStep) -> list[Member]:
        """Returns the members after that many steps from the time t, in new arrays."""
        times = [time_after(t, done, step.dt) for done in range(count + 1)]
        for begin, end in itertools.pairwise(times):
            if step.dt is None:
                states = self._updated(members, begin, step.random)
            else:
                states = self._flowed(members, begin, step.dt, step.random, step.pieces)
            before, members = members, self.corrected(members, states, end, step)
            self.report(Event(before[0], states[0], members[0], end, step.dt or 1))
        return detached(members)

    def corrected(
        self, was: Members, states: Sequence[State], t: float, step: FixedStep
    ) -> Members:
        """Returns the members at the time t, after a step that has led to these states."""
        rule, dt, random = self.rule, step.dt or 1, step.afterwards
        kept = states
        if rule.has_after_step:
            kept = _with_one_draw(
                len(was), random, lambda k: rule.after_step(states[k], t, k, dt, random)
            )
        if rule.memory:
            kept = rule.memory.closed(states, kept, t)
        return [Member(x, rule.field(x, t, k, was[k]), *was[k][2:]) for k, x in enumerate(kept)]

    def report(self, event: Event) -> None:
        if self._watch:
            self._watch(event)

    def _updated(self, members: Members, t: float, random: Random) -> list[State]:
        def updated(k: int) -> State:
            x = self.rule.update(*members[k][:2], t, k, random)
            return x.having(x, stride=Stride(t, members[k].x)) if self.rule.memory else x

        return _with_one_draw(len(members), random, updated)

    def _flowed(
        self, members: Members, t: float, dt: float, random: Random, pieces: int
    ) -> list[State]:
        """Both of Heun's stages get one kick, whose amplitude is that at the start: Itô's rule."""
        rule = self.rule
        kicks: list[_Kicks] = [[None] * len(rule.flowing) for _ in members]
        if random is None:
            return self._stages(members, kicks, t, dt, _RUNGE_KUTTA)
        amplitudes = [rule.noise(each.x, t + INSIDE * dt, k) for k, each in enumerate(members)]
        noisy = [v for v, each in enumerate(amplitudes[0]) if _is_array(each) or each]
        if noisy and rule.has_compiled_noise:
            keys = random.bit_generator.random_raw((pieces, len(noisy)))
            for v, own_keys in zip(noisy, keys.T.tolist(), strict=True):
                like = members[0].x[rule.flowing[v]]
                for own, amplitude in zip(kicks, amplitudes, strict=True):
                    own[v] = self._kick(own_keys, amplitude[v], dt, like)
        elif noisy:
            put = self._processor.put
            draws = random.standard_normal((pieces, *members[0].x[0].shape))
            noise = put(draws[0] if pieces == 1 else draws.sum(axis=0) / math.sqrt(pieces))
            kicks = [[(math.sqrt(dt) * put(own[0]) * noise).reshape(-1)] for own in amplitudes]
        return self._stages(members, kicks, t, dt, _HEUN if noisy else _RUNGE_KUTTA)

    def _kick(self, keys: Sequence[int], amplitude: Amplitude, dt: float, like: Values) -> Values:
        """Returns a flat array. Each key stands for an equal part of the step."""
        on, dtype = self._processor, self.rule.type_given(like)
        spread = math.sqrt(dt / len(keys)) * (1.0 if _is_array(amplitude) else float(amplitude))
        kick, *others = (on.gaussians(key, like.size, spread, dtype) for key in keys)
        for other in others:
            kick += other
        if _is_array(amplitude):
            kick.reshape(like.shape)[...] *= on.put(amplitude)
        return kick

    def added_up(self, x: Values, change: Values, rate: Values, weight: float) -> Values:
        """In single precision, a variable of float64 after a step. The other two are flat."""
        floor = FLOORS[rate.dtype]
        wide, narrow = self._processor.added_up(x.reshape(-1), change, rate, weight, floor)
        self.rule.remember(wide := wide.reshape(x.shape), narrow.reshape(x.shape))
        return wide

    def whole(self, member: Member, flowing: Sequence[Values]) -> State:
        """Returns its state, with these flat or whole arrays for the variables that flow."""
        state = member.x.having(member.x)
        for v, values in zip(self.rule.flowing, flowing, strict=True):
            shape = state[v].shape
            state[v] = values if values.shape == shape else values.reshape(shape)
        return state

    def _begun(self, x: Values, kick: Values | None, ahead: Values) -> _Sums:
        """In single precision the moves are summed by themselves, and join the state at the end."""
        given, arrays = self.rule.given(x), self._processor.arrays
        start = given.reshape(-1)
        if kick is not None:
            start = arrays.asarray(start + kick, start.dtype)
        return _Sums(start, start if given is x else kick, arrays.empty_like(start), ahead)

    def _stages(
        self, members: Members, kicks: Sequence[_Kicks], t: float, dt: float, scheme: _Scheme
    ) -> list[State]:
        """Each member takes a whole stage in turn, while its arrays are in the cache.

        Those arrays push the interpreter out of the cache, which makes each call cost
        microseconds. So all that the stages share is made before them.
        """
        rule, on = self.rule, self._processor
        while len(self._ahead) < len(members):
            flowing = (members[0].x[v] for v in rule.flowing)
            self._ahead.append([on.zeros((x.size,), rule.type_given(x)) for x in flowing])
        sums, staged, rates, trails = [], [], [], []
        for k, member in enumerate(members):
            flowing = (member.x[v] for v in rule.flowing)
            sums.append(list(map(self._begun, flowing, kicks[k], self._ahead[k])))
            staged.append(self.whole(member, self._ahead[k]))
            rates.append(rule.drift(member.x, member.h, t + INSIDE * dt, k))
            if rule.memory:
                trails.append(Trail(rule.memory, member.x, t, rates[k], kicks[k]))
        for stage, node in enumerate(scheme.nodes):
            time, weight = t + dt * min(node, 1 - INSIDE), dt / scheme.divisors[stage]
            for k, x in enumerate(staged):
                for start, base, total, ahead in reversed(sums[k]):
                    so_far = total if stage else base
                    # The rate is dropped at once, so that the rule's next array takes its memory.
                    on.stage(start, so_far, rates[k].pop(), weight, dt * node, total, ahead)
                x = trails[k].state(x, [0] * stage + [node], dt) if trails else x
                rates[k] = rule.drift(x, rule.field(x, time, k, members[k]), time, k)
                if trails:
                    trails[k].add(rates[k])
        weight = dt / scheme.divisors[-1]
        ends = [self._ended(*each, weight) for each in zip(members, sums, rates, strict=True)]
        for k, trail in enumerate(trails):
            ends[k] = trail.state(ends[k], [1 / each for each in scheme.divisors], dt, rates[k])
        return ends

    def _ended(self, member: Member, sums: list[_Sums], rates: Rates, weight: float) -> State:
        """The member's state at the end of a step, from the rates of the last stage."""
        ends = []
        for v, (_, _, total, _), rate in zip(self.rule.flowing, sums, rates, strict=True):
            if member.x[v].dtype == total.dtype:
                self._processor.last_stage(total, rate, weight, FLOORS[total.dtype])
                ends.append(total)
            else:
                ends.append(self.added_up(member.x[v], total, rate, weight))
        return self.whole(member, ends)
