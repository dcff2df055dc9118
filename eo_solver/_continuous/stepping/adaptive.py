"""Dormand-Prince steps, whose length follows an estimate of their error.

A step's error is the mean over the agents of |estimate|/max(|x|, |x_new|), for the worst part of
the state. That has no units, and a rare species counts as much as a common one.
"""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._core import advice
from ..._core.arrays import Values
from ..._core.errors import BlownUp, InputError
from ..memory.state import Rates, State
from ..replica import FLOORS, INSIDE
from ..rules.base import Member, Members, Rule
from ..rules.guard import UNDEFINED
from .fixed import Generators, Stepper
from .integrator import Event, FixedStep, Integrator, Trail, detached

_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1 - INSIDE, 1 - INSIDE)
_WEIGHTS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ESTIMATE = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_BULGE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)
"""These weights raise Hermite's cubic within a step to the fourth order, as in DOPRI5."""
_KINKS, _MOST_DELAYS = 3, 4
"""The start's kink returns at sums of the delays. Steps end on those of up to so many of them, for
the first few delays that are one number for all agents."""
_FLOOR = 0.01
"""In a step below this share of the time between records, errors count only beside a part's largest
size. Otherwise an agent that sits on a jump at x = 0 would shrink the step without end."""
_ONE_AGENT = 300
"""The tolerances by which a single agent may err. The mean would hide any error of one."""
_TWIN = 10
"""The tolerances by which a twin's displacement may err."""
_TWIN_ROUNDING = 1e-12
"""A displacement below this share of the state is mostly rounding."""
_NUDGE = 3e-7
"""A state that is moved by this share of itself is rounded anew in float32."""
_DROWNED = 1e-5
"""A part has sunk to the rounding of its rate if that moves it by this share in a step."""
_STEPS_BETWEEN_LOOKS, _SUNK = 8, 0.01
"""That rounding is measured after a rejected step and after so many others. If a part is below this
share of its peak, it is measured at each record too."""
_SHORTEST = 1e-13
"""A step below this share of the time would be lost in the time's rounding."""
_MOST_STEPS = 20_000
"""More steps between two records end a run, since it cannot be stopped there."""
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 5.0, 0.2
_POWER_NOW, _POWER_BEFORE, _LEAST_ERROR = 0.17, 0.04, 1e-4
"""These six are the controller's, with the powers of Hairer and Wanner's code DOPRI5."""
ESCAPE = 1000
"""A state has run away once it is this many times its first size."""
_STIFF = 2.5
"""The step times the fastest rate, from which stability holds the step. Its limit is 3.3."""
_DIED = 1e-12
"""A state below this share of its peak has died away, and is not stiff whatever its steps."""
_SMOOTH, _LAST_DIGITS = 1e-3, 1e-15
"""In full precision, an error must also be below the first share of its step's move, unless it is
below the second of its part's peak. So a state comes to rest, and hovers at no tolerance."""
_FINER = 32
"""The steps are of the fifth order, so this factor in the tolerance halves them."""


_Rates = list[Rates]
"""For each stage, or for each member."""


class Control(NamedTuple):
    """What one step hands to the next. A file keeps it as one array."""

    wanted: float
    """The next step."""
    error: float
    """The error of the last step, in tolerances."""
    peaks: Sequence[float]
    """The largest mean size that each flowing part has had, and then each part of a matrix."""


class Attempt(NamedTuple):
    """One step of the members, which may yet be rejected. Its arrays are flat."""

    members: list[Member]
    starts: list[list[Values]]
    ends: list[list[Values]]
    estimates: list[list[Values]]
    """The estimated errors of each member's flowing variables."""
    before_last: list[Values]
    """The system's state at the stage before the last."""
    rates: list[_Rates]
    """Each member's rates at the last two stages. The last ones are the next step's first."""
    second_rates: list[Values]
    """The system's rates, a fifth of the way along."""
    learning: list[tuple[float, float]]
    """As `Memory.errors`, for the system."""


def first_rates(rule: Rule, members: Members, t: float) -> _Rates:
    """They serve any attempt that starts from these members."""
    return [_rates(rule, member, t, k) for k, member in enumerate(members)]


def _rates(rule: Rule, member: Member, t: float, k: int) -> Rates:
    rates = rule.drift(member.x, member.h, t, k)
    rates[:] = [rule.processor.kept(each, member.h) for each in rates]
    return rates


@cache
def _without_zeros(weights: tuple[float, ...]) -> tuple[list[int], Values]:
    used = [k for k, weight in enumerate(weights) if weight]
    return used, np.array(weights)[used]


def _weighted(
    rule: Rule,
    bases: Sequence[Values | None],
    stages: _Rates,
    weights: tuple[float, ...],
    dt: float,
    last: bool,
) -> list[Values]:
    """For each flowing variable: its base, plus dt times the weighted rates of the stages."""
    used, shares = _without_zeros(weights)
    shares = dt * shares
    by_variable = zip(bases, *(stages[k] for k in used), strict=True)
    combined = rule.processor.combined
    return [combined(base, own, shares, FLOORS[own[0].dtype] * last) for base, *own in by_variable]


def _added_up(integrator: Integrator, member: Member, stages: _Rates, dt: float) -> State:
    """In single precision, its state at the step's end."""
    rule, weights, last = integrator.rule, _WEIGHTS[-1][:-1], _WEIGHTS[-1][-1]
    changes = _weighted(rule, [None] * len(rule.flowing), stages, weights, dt, False)
    triples = zip(rule.flowing, changes, stages[-1], strict=True)
    ends = [
        integrator.added_up(member.x[v], change, rate, dt * last) for v, change, rate in triples
    ]
    return integrator.whole(member, ends)


def attempted(
    integrator: Integrator, members: Members, first: _Rates, t: float, dt: float
) -> Attempt:
    """Tries one step from the members, whose `first_rates` are given."""
    rule, rates = integrator.rule, [[own] for own in first]
    starts = [[rule.given(member.x[v]).reshape(-1) for v in rule.flowing] for member in members]
    staged, ends, before_last = list(members), list(starts), starts[0]
    quiet: list[Values | None] = [None] * len(rule.flowing)
    memory, pairs = rule.memory, zip(members, first, strict=True)
    trails = [Trail(memory, each.x, t, own, quiet) for each, own in pairs] if memory else []
    for node, weights in zip(_NODES, _WEIGHTS, strict=True):
        time, before_last = t + node * dt, ends[0]
        for k, member in enumerate(members):
            is_last = weights is _WEIGHTS[-1]
            if is_last and rule.is_single:
                x = _added_up(integrator, member, rates[k], dt)
                ends[k] = [rule.given(x[v]).reshape(-1) for v in rule.flowing]
            else:
                ends[k] = _weighted(rule, starts[k], rates[k], weights, dt, is_last)
                x = integrator.whole(member, ends[k])
            x = trails[k].state(x, weights, dt) if trails else x
            staged[k] = Member(x, rule.field(x, time, k, member), *member[2:])
            rates[k].append(_rates(rule, staged[k], time, k))
            if trails:
                trails[k].add(rates[k][-1])
    estimates = [_weighted(rule, quiet, own, _ESTIMATE, dt, False) for own in rates]
    last_two, learning = [own[-2:] for own in rates], list[tuple[float, float]]()
    if memory:
        shares = [dt * each for each in _ESTIMATE]
        learning += memory.errors(members[0].x, staged[0].x, trails[0].learning, shares)
        for k, own in enumerate(rates if memory.reaches else ()):
            x, bulges = staged[k].x, _weighted(rule, quiet, own, _BULGE, dt, False)
            staged[k] = staged[k]._replace(x=memory.ended(x, own[-1], bulges))
    return Attempt(staged, starts, ends, estimates, before_last, last_two, rates[0][1], learning)


def _kinks(delays: Sequence[float | Values]) -> set[float]:
    own = list(dict.fromkeys(each for each in delays if isinstance(each, float)))[:_MOST_DELAYS]
    return set(map(sum, itertools.combinations_with_replacement([0.0, *own], _KINKS)))


def _fastest_rate(rule: Rule, attempt: Attempt, units: Sequence[float]) -> float:
    """Hairer's estimate, from the last two stages, which have one time."""
    units = units[: len(units) - len(attempt.learning)]

    def apart(first: Sequence[Values], second: Sequence[Values]) -> float:
        pairs = zip(rule.split(first), rule.split(second), units, strict=True)
        return sum(float(abs(a - b).mean()) / unit for a, b, unit in pairs if unit)

    sizes = (float(abs(each).mean()) for each in rule.split(attempt.ends[0]))
    if all(size <= _DIED * unit for size, unit in zip(sizes, units, strict=True)):
        return 0.0
    return apart(*attempt.rates[0]) / (apart(attempt.before_last, attempt.ends[0]) or math.inf)


def _rounding(rule: Rule, system: Member, rates: list[Values], t: float, dt: float) -> list[float]:
    """For each flowing part, how far the rounding of its rate moves it in a step; or 0 if hardly.

    A velocity at rest is a difference of products that cancel, and no step resolves it beyond their
    rounding. That is what a second difference of the rates leaves, over so short a way.
    """
    on, centre = rule.processor, system.x.without_past()
    own = [system.x[v] for v in rule.flowing]
    nudges = [
        x * on.put(np.asarray(_NUDGE * np.cos(np.arange(x.size)).reshape(x.shape))) for x in own
    ]
    with rule.aside(), suppress(*UNDEFINED):
        rates = rule.drift(centre, None, t, 0) if system.x.tracks else rates
        bends = [-2 * each for each in rates]
        for sign in (1, -1):
            x = centre.having(centre)
            for v, nudge in zip(rule.flowing, nudges, strict=True):
                x[v] = on.arrays.asarray(x[v] + sign * nudge, x[v].dtype)
            found = rule.drift(x, rule.field(x, t), t, 0)
            bends = [a + b for a, b in zip(bends, found, strict=True)]
        moves = (dt * float(abs(each).mean()) for each in rule.split(bends))
        sizes = (float(abs(each).mean()) for each in rule.split(own))
        return [
            a if _DROWNED * b < a < math.inf else 0.0 for a, b in zip(moves, sizes, strict=True)
        ]
    return []


def range_advice(rule: Rule) -> str:
    """Returns the end of the message of a blow-up."""
    double = advice.options(precision="double")
    return f". It may also have left the range of float32: try {double}" if rule.is_single else ""


class AdaptiveStepper(Stepper):
    """What is left of its way is always cut into equal steps, so that the last one ends on time."""

    floored: int
    """The steps of its way in which the floor waived the tolerance."""
    stiff: bool
    """Whether stability held the last of them."""
    _end: float
    _stop: float
    """The next time at which a step must end: that, or a kink before it."""
    _tolerance: float
    _longest: float
    _control: Control

    def __init__(self, rule: Rule, options: Mapping[str, Any]) -> None:
        super().__init__(rule, options)
        self._tolerance, self._longest = options["step_tolerance"], rule.longest_step()
        self._control = Control(_FLOOR * self.spacing, 1.0, ())
        self._rounding: list[float] = []
        """That of the present step, if it was measured."""

    @property
    def step(self) -> float:
        wanted = self._control.wanted if self._control.peaks else math.inf
        return min(wanted, self._longest, self.spacing)

    def towards(self, t: float, end: float, draws: Generators) -> "AdaptiveStepper":
        own = copy.copy(self)
        own.now, own._end, own.span, own._rounding = t, end, end - t, []
        own.steps, own.floored, own.stiff = 0, 0, False
        return own

    def paired(self, halved: bool) -> "AdaptiveStepper":
        own = copy.copy(self)
        if halved:
            own._tolerance /= _FINER
            own._longest = min(self._longest, self.spacing) / 2
            own._control = self._control._replace(wanted=self._control.wanted / 2)
        return own

    def saved(self) -> dict[str, Values]:
        wanted, error, peaks = self._control
        return {"step_control": np.array([wanted, error, *peaks])} if peaks else {}

    def restore(self, saved: Mapping[str, Values]) -> None:
        if "step_control" in saved:
            wanted, error, *peaks = saved["step_control"].tolist()
            self._control = Control(wanted, error, peaks)

    @property
    def done(self) -> bool:
        return self.now == self._end

    def go(self, members: Members, most: float) -> list[Member]:
        last, rates = self.steps + most, None
        while self.steps < last and not self.done:
            self._refuse_noise(members[0])
            self._stop = self._end
            rates = rates or first_rates(self._rule, members, self.now + INSIDE * self._next_step())
            if delays := rates[0].delays:
                low, high = self.now + 1e-6 * self.span, self._end - 1e-6 * self.span
                self._stop = min((x for x in _kinks(delays) if low < x < high), default=self._end)
            attempt, dt = self._accepted(members, rates)
            end = self._stop if self.now + dt * (1 + 1e-6) >= self._stop else self.now + dt
            self.steps += 1
            if end == self._end and self.steps > 9:
                self.stiff = dt * _fastest_rate(self._rule, attempt, self._control.peaks) > _STIFF
            before, members = members, attempt.members
            states, rates = [each.x for each in members], None
            if self._rule.has_after_step or self._rule.memory:
                members = self.integrator.corrected(before, states, end, FixedStep(dt, None, None))
            # A drive may switch just there, and a matrix's rate is in terms that are now replaced.
            if not (self._rule.has_after_step or self._rule.is_timed or states[0].matrices):
                rates = [own[-1] for own in attempt.rates]
            self.integrator.report(Event(before[0], states[0], members[0], end, dt))
            self.now = end
        return detached(members)

    def _next_step(self) -> float:
        left = self._stop - self.now
        return left / math.ceil(left / min(self._control.wanted, self._longest) * (1 - 1e-9))

    def _refuse_noise(self, system: Member) -> None:
        if self._rule.has_noise(system.x, self.now):
            raise InputError(
                f"«dt=auto» is for flows without noise, and {self._rule.model.name} has some at "
                f"t = {self.now:g}: give a number for «dt»"
            )

    def _is_held_by_a_sunken_part(self, system: Member) -> bool:
        if self._control.wanted >= min(self._longest, self.span):
            return False
        parts = self._rule.split([system.x[v] for v in self._rule.flowing])
        pairs = zip(parts, self._control.peaks, strict=False)
        return len(parts) > 1 and any(float(abs(x).mean()) < _SUNK * peak for x, peak in pairs)

    def _accepted(self, members: Members, rates: _Rates) -> tuple[Attempt, float]:
        """The step's length follows Gustafsson's controller, which damps its swings."""
        growth, looked = _MOST_GROWTH, False
        is_due = any(self._rounding) or (self.steps + 1) % _STEPS_BETWEEN_LOOKS == 0
        is_due = is_due or (not self.steps and self._is_held_by_a_sunken_part(members[0]))
        self._rounding = []
        while True:
            dt = self._next_step()
            if is_due and (any(self._rounding) or not looked):
                t, looked = self.now + INSIDE * dt, True
                self._rounding = _rounding(self._rule, members[0], rates[0], t, dt)
            if dt < _SHORTEST * max(self.now, self.spacing) or self.steps > _MOST_STEPS:
                raise self._failure(members[0], dt)
            try:
                attempt = attempted(self.integrator, members, rates, self.now, dt)
                error, waived, peaks = self._error(attempt, dt)
                error = max(error, self._overlap_error(attempt, rates[0], dt, peaks))
            except UNDEFINED as fault:  # A step that is too long can lead anywhere.
                if isinstance(fault, InputError) or dt < _FLOOR**3 * self.spacing:
                    raise
                error = math.inf
            if error <= 1:
                error = max(error, _LEAST_ERROR)
                factor = _SAFETY * error**-_POWER_NOW * self._control.error**_POWER_BEFORE
                self._control = Control(dt * min(factor, growth), error, peaks)
                self.floored += waived
                return attempt, dt
            factor = max(_SAFETY * error**-0.2 if math.isfinite(error) else 0, _MOST_SHRINKING)
            self._control, growth = self._control._replace(wanted=dt * factor), 1.0
            is_due = True

    def _overlap_error(
        self, attempt: Attempt, rates: Rates, dt: float, peaks: Sequence[float]
    ) -> float:
        """A step may be longer than a delay, if the past within it is right to the tolerance."""
        if not (rates.delays and self._rule.memory):
            return 0.0
        shortest = min(np.min(each, initial=np.inf, where=each > 0) for each in rates.delays)
        if (by_length := min(_SAFETY * dt / shortest, _MOST_GROWTH) ** 5) < _LEAST_ERROR:
            return 0.0
        errors = self._rule.memory.overlap_errors(attempt.members[0].x, dt)
        largest = max((error / peaks[p] for p, error in errors if peaks[p]), default=0.0)
        return min(by_length, largest / self._tolerance)

    def _error(self, attempt: Attempt, dt: float) -> tuple[float, bool, list[float]]:
        """Returns the error in tolerances, whether the floor waived some, and the new peaks."""
        on, split = self._rule.processor, self._rule.split
        arrays = (attempt.starts, attempt.ends, attempt.estimates)
        own = list(zip(*(split(each[0]) for each in arrays), strict=True))
        peaks = list(self._control.peaks) or [float(abs(part[0]).mean()) for part in own]
        peaks += [0.0] * (len(own) + len(attempt.learning) - len(peaks))
        relative, absolute, has_died = [0.0], [0.0], True
        for p, part in enumerate(own):
            least = self._rounding[p] / self._tolerance if self._rounding else 0.0
            unit = max(peaks[p], least)
            tiny = FLOORS[part[2].dtype] / self._tolerance  # To be held at the floor is no error.
            mean_share, mean_error, size, worst = on.step_errors(*part, unit, tiny)
            relative.append(mean_error / (size + least) if least else mean_share)
            # A part that has just left 0 has no size yet, by which to judge it.
            absolute += [mean_error / max(unit, size), worst / _ONE_AGENT] if unit else []
            absolute.append(0 * size)  # Not a number, if the state is not finite.
            peaks[p], has_died = max(peaks[p], size), has_died and size <= _DIED * peaks[p]
            if on.products is np.float64:
                allowed = _SMOOTH * float(abs(part[1] - part[0]).mean()) + _LAST_DIGITS * peaks[p]
                allowed += least * self._tolerance
                relative.append(self._tolerance * mean_error / (allowed or math.inf))
        for p, (error, size) in enumerate(attempt.learning, len(own)):
            (absolute if peaks[p] else relative).append(error / (max(size, peaks[p]) or 1))
            peaks[p] = max(peaks[p], size)
        for k in range(1, len(attempt.members)):
            errors, sizes = 0.0, _TWIN_ROUNDING
            twin = zip(*(split(each[k]) for each in arrays), strict=True)
            for ours, theirs, peak in zip(own, twin, peaks, strict=False):
                apart = (b - a for a, b in zip(ours, theirs, strict=True))
                _, mean_error, size, _ = on.step_errors(*apart, 0.0, 1.0)
                errors, sizes = errors + mean_error / (peak or 1), sizes + size / (peak or 1)
            absolute.append(errors / sizes / _TWIN)
        wanted, needed = (float(np.max(each)) / self._tolerance for each in (relative, absolute))
        allowed = (_SAFETY * dt / (_FLOOR * self.spacing)) ** 5
        return float(np.max([needed, min(wanted, allowed)])), wanted > 1 and not has_died, peaks

    def _failure(self, system: Member, dt: float) -> BlownUp:
        rule, when = self._rule, f"at t = {self.now:.6g}"
        first = rule.sizes(rule.first)
        for name, size in rule.sizes(system.x).items():
            if (was := first[name]) and size > ESCAPE * was:
                return BlownUp(
                    f"model {rule.model.name}: {name or 'the state'} has reached {size:.2g} "
                    f"{when}, and needs steps of {dt:.2g}. The likely cause is the model's own "
                    "growth, without bound" + range_advice(rule)
                )
        if self.steps > _MOST_STEPS:
            return BlownUp(
                f"model {rule.model.name} needs steps of {dt:.2g} {when}, which makes over "
                f"{_MOST_STEPS:,} between two records. It is stiff, or its drift jumps: mend that, "
                "or give a shorter «every»"
            )
        return BlownUp(
            f"model {rule.model.name}: no step is short enough {when}. The cause is its drift, "
            "which is not finite at the state that it has reached, or just beyond"
            + (", where its twin is" if rule.has_twins else "")
            + range_advice(rule)
        )
