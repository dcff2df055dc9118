"""What ends a run: a rule that breaks its contract, or a number that is not finite, and why."""

import ctypes
import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from ..._core import advice
from ..._core.errors import BlownUp, BrokenContract, Halted, add_sentence
from ..replica import LYAPUNOV, NOISE, RESPONSE
from ..rules.base import Amplitude, Member, Rule
from ..stepping.adaptive import ESCAPE, range_advice
from ..stepping.fixed import Stepper
from ..stepping.integrator import FixedStep, Integrator
from .base import Arrival, Check, Rows, Way
from .walls import WALL_ADVICE

_MOST_STEPS = 20_000
"""The search for a cause takes no more steps than this in one run."""
_MODERATE = 1e15
"""A state below this size is not to blame for a series that is not finite."""
_AS_SOON = 0.7
"""With shorter steps, a model's own growth takes at least this share of its time."""
_OWN_GROWTH = "likely cause is the model's own growth, or a rule that is not defined there"


def _place_of_shared_generator() -> bytes:
    """It changes with each draw from np.random, by a rule or by any other thread."""
    shared = np.random.get_bit_generator()  # type: ignore[attr-defined]
    if isinstance(shared, np.random.MT19937):  # Its 625 words: `state` takes 100 times as long.
        return ctypes.string_at(shared.ctypes.state_address, 4 * 625)
    return repr(shared.state).encode()


class Contract(Check):
    def __init__(self, way: Way) -> None:
        super().__init__(way)
        self._shared_random = _place_of_shared_generator()

    @staticmethod
    def due(way: Way) -> bool:
        return not way.rule.guard.trusted

    def look(self, end: Arrival) -> Rows:
        way = self.way
        try:
            self.rule.guard.refuse_changes()
            if way.is_milestone or self._shared_random != _place_of_shared_generator():
                self.rule.check_contract(end.members[0], way.times[1], way.stepper.step)
        except BrokenContract as fault:
            add_sentence(fault, f"That was found at t = {way.times[1]}, and may have begun earlier")
            raise
        return {}


class Finite(Check):
    @staticmethod
    def due(way: Way) -> bool:
        return True

    def look(self, end: Arrival) -> Rows:
        rule, sizes = self.rule, end.sizes
        lost = [name for name, value in end.series.items() if not math.isfinite(value)]
        infinite = [name or "the state" for name, size in sizes.items() if not math.isfinite(size)]
        if not (lost or infinite):
            return {}
        if infinite or max(sizes.values()) >= _MODERATE:
            cause = _fault_of_the_step(self.way) or f"The {_OWN_GROWTH}"
        elif rule.has_twins and lost[0].startswith((LYAPUNOV, RESPONSE)):
            cause = (
                "The state is finite, but its twin is not. The rule must be defined all around the "
                "state. If it needs numbers above 0 that can be tiny, write it for their logarithms"
            )
        else:
            methods = "observe" if "" not in rule.names else "observe or in output"
            cause = f"The state is finite, so the cause lies in {methods}"
        what, t = infinite[0] if infinite else f"the series {lost[0]}", self.way.times[1]
        cause += range_advice(rule)
        raise BlownUp(f"model {rule.model.name}: {what} is not finite at t = {t}. {cause}")


def _fault_of_the_step(way: Way) -> str:
    """Why the state is no longer finite, if the run has fixed steps that can be taken again."""
    if not (way.stepper.is_fixed and way.record):
        return ""
    (began, first), again = way.origin, way.stepper.towards(*way.times, way.draws(NOISE))
    return (
        _undefined_noise(way.rule, way.members[0], again)
        or _undefined_at(way.rule, first, began)
        or _likely_cause(again.integrator, first, again.step, began, way.times[1] - began)
    )


def _is_finite(rule: Rule, values: Iterable[Amplitude]) -> bool:
    return all(np.isfinite(rule.processor.get(each)).all() for each in values)


def _undefined_at(rule: Rule, system: Member, t: float) -> str:
    """A cause that no step could mend: a method is not finite at that state."""
    found = {"output": rule.outputs(system.x, t), "drift": rule.drift(system.x, system.h, t, 0)}
    for method, values in found.items():
        if not _is_finite(rule, values):
            return f"The cause is its {method}, which is not finite for the state at t = {t:g}"
    return ""


def _undefined_noise(rule: Rule, system: Member, stepper: Stepper) -> str:
    """The steps of the record that failed are taken again, while the state stays near."""
    limits = {name: ESCAPE * (size or math.inf) for name, size in rule.sizes(system.x).items()}
    while not stepper.done and all(x < limits[name] for name, x in rule.sizes(system.x).items()):
        if not _is_finite(rule, rule.noise(system.x, stepper.now, 0)):
            return (
                f"The cause is its noise, which is not finite for the state at t = "
                f"{stepper.now:g}, as the root of a number below 0 is not. {WALL_ADVICE}"
            )
        (system,) = stepper.go([system], 1)
    return ""


def _escape_time(
    integrator: Integrator, system: Member, dt: float, t: float, horizon: float
) -> float:
    sizes, random = integrator.rule.sizes, np.random.default_rng(0)
    limit = ESCAPE * max(size or 1 for size in sizes(system.x).values())
    for step in range(min(math.ceil(horizon / dt), _MOST_STEPS)):
        (system,) = integrator.run([system], t + step * dt, 1, FixedStep(dt, random, random))
        if not all(size < limit for size in sizes(system.x).values()):
            return (step + 1) * dt
    return math.inf


def _likely_cause(
    integrator: Integrator, system: Member, dt: float, t: float, elapsed: float
) -> str:
    """Why a flow blew up that long after this state at t. It is run again with shorter steps.

    An unstable step blows up in a number of steps, so sooner if it is shorter, until it is stable.
    A model's own growth takes its time, whatever the step.
    """
    horizon = 3 * elapsed
    with suppress(Halted):
        coarse = _escape_time(integrator, system, dt / 2, t, horizon)
        if coarse < math.inf:
            fine = _escape_time(integrator, system, dt / 8, t, horizon)
            if _AS_SOON * coarse <= fine < math.inf:
                return f"That happens with an eighth of the step too, so the {_OWN_GROWTH}"
    is_noisy = integrator.rule.has_noise(system.x, t)
    other = "" if is_noisy else f" or with {advice.options(dt='auto')}"
    shorter = advice.options(dt=advice.rounded(dt / 4))
    return f"The likely cause is the step of {dt:.3g}: start a run with {shorter}{other}"
