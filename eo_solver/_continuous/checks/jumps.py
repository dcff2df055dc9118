"""Whether a rule has jumps. A twin is too near to fall on their other side, and so misses them."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..._core.arrays import Values
from ..._core.notes import Note
from ..._report.summary import Summary
from ..replica import JUMPING, Reported, twins_of
from ..rules.base import Line
from ..stepping.integrator import Event
from ..twins.lyapunov import scatter
from .base import Arrival, Check, Rows, Way
from .twins import notes_on_twins
from .walls import only_renames

_JUMP = 0.003
"""The least jump that counts, as a share of the change along the whole line."""
_ROUNDING = 1e-9
"""A jump below this share of the values' size may be rounding."""
_HALVINGS = 22
"""They leave a part of the line that is about as short as a twin's distance."""
_AGAIN = 1e-3
"""The share by which the next steps from the two sides of a jump may differ, if it is none."""
_SHARP = 1.01
"""No clip moves an agent further than the step did, so a larger correction may be a jump."""


def _largest(values: Values) -> float:
    """It leaves out the entries at which the rule is not defined."""
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))


def _in_own_units(along: Callable[[float], list[Values]]) -> Callable[[float], Values]:
    """The parts as one array, each over its size at the ends of the line."""
    sizes = [max(_largest(a), _largest(b)) or 1.0 for a, b in zip(along(0), along(1), strict=True)]
    return lambda s: np.concatenate([np.ravel(a) / b for a, b in zip(along(s), sizes, strict=True)])


def _jump_on(along: Callable[[float], Values]) -> tuple[float, float] | None:
    """Halve the line again and again, and keep the half that is further from straight.

    Returns the places on the two sides of a jump, or None.
    """
    at = np.linspace(-0.1, 1.1, 3)  # A little beyond the states, where a threshold may lie.
    values = [along(each) for each in at]
    least = max(_JUMP * _largest(np.diff(values, axis=0)), _ROUNDING)
    for _ in range(_HALVINGS):
        at = np.linspace(at[0], at[2], 5)
        values = [values[0], along(at[1]), values[1], along(at[3]), values[2]]
        bend, k = max((_largest(values[k] + values[k + 2] - 2 * values[k + 1]), k) for k in (0, 2))
        if bend <= least:
            return None
        at, values = at[k : k + 3], values[k : k + 3]
    return at[0], at[2]


def _has_a_jump(line: Line) -> bool:
    """One after which the rule goes on alike is none, as when a phase is taken modulo 2π."""
    if (sides := _jump_on(_in_own_units(line.values))) is None or not line.sequel:
        return sides is not None
    first, second = map(_in_own_units(line.sequel), sides)
    return _largest(first - second) > _AGAIN


class Jumps(Check):
    _sharpest: Event | None = None
    """The step with the largest correction."""
    _sharpness = 0.0
    """That correction, over the largest move of its part in that step."""

    @staticmethod
    def due(way: Way) -> bool:
        return way.record > 0 and way.rule.has_twins and bool(way.rule.floats or way.rule.memory)

    def watch(self, event: Event) -> None:
        if self.way.log.jumps[-1] or not self.rule.has_after_step:
            return
        states = (event.was.x, event.flowed, event.now.x)
        for was, flowed, kept in zip(*map(self.rule.parts, states), strict=True):
            if correction := float(abs(kept - flowed).max()):
                sharpness = correction / (float(abs(flowed - was).max()) or 1e-300)
                if sharpness > self._sharpness:
                    self._sharpest, self._sharpness = event, sharpness

    def look(self, end: Arrival) -> Rows:
        """For each of `JUMPING`, whether it jumps. The rule need not be defined on the lines."""
        way, rule, found = self.way, self.rule, np.zeros(len(JUMPING), np.uint8)
        if way.is_milestone:
            spread = scatter(rule, end.members, way.moving)
            for method, line in rule.lines(end.members[0], way.times[1], spread).items():
                with suppress(Exception):
                    found[JUMPING.index(method)] = _has_a_jump(line)
        if (event := self._sharpest) and (way.is_milestone or self._sharpness > _SHARP):
            with suppress(Exception):
                jumps = _has_a_jump(Line(lambda share: event.corrected(rule, share)))
                parts = range(len(rule.parts(event.flowed)))
                found[-1] = jumps and not all(only_renames(rule, event, each) for each in parts)
        return {"jumps": found}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        replicas, settings = run[:2]
        if not twins_of(settings.options, settings.grid):
            return ()
        found = np.any([each.twins["jumps"] for each in replicas], axis=0)
        names = (*JUMPING[:-1], "after_step") if replicas[0].is_of_a_system else JUMPING
        methods = [name for name, jumping in zip(names, found, strict=True) if jumping]
        return notes_on_twins(run, methods)
