"""Whether a variable has reached an end of the range of its numbers."""

from collections.abc import Sequence

import numpy as np

from ..._core.notes import Note
from ..._report.summary import Summary
from ..kept.codes import SIZE_BITS, Codes, encoded, floor_of, is_held
from ..replica import FLOORS, Reported, Trajectory, key_of
from ..rules.base import Member, Rule
from .base import Arrival, Check, Rows, Way

_RISEN = 1e3
"""An agent has come back from the floor once it is this many times above it."""


def _seen(run: Reported, name: str) -> tuple[list[Codes], list[Codes]]:
    """Returns a variable's kept paths up to the window's end, and the states that end there."""
    replicas, last = run.replicas, run.last
    paths = [each.kept[key_of("values", name)][: last + 1] for each in replicas if each.kept]
    return paths, [encoded(each.states[name]) for each in replicas if each.t == last]


def _has_come_back(codes: Codes, floor: float) -> bool:
    was_held = np.logical_or.accumulate(is_held(codes, floor))
    return bool((was_held & (codes & SIZE_BITS > encoded(_RISEN * floor))).any())


def _floor_note(run: Reported, drifting: bool) -> Note | None:
    """If a variable is held at the floor where that matters, as it does not if it stays dead."""
    felt = any(each.any() for each in run.logs("feels_floor"))
    for name, state in run.replicas[0].states.items():
        if not (floor := floor_of(state, run.settings)):
            continue
        kept, ends = _seen(run, name)
        if not any(is_held(each, floor).any() for each in (*kept, *ends)):
            continue
        lives = any((each & SIZE_BITS > encoded(_RISEN * floor)).any() for each in ends)
        if (
            felt
            or (drifting and (lives or not ends))
            or any(_has_come_back(each, floor) for each in kept)
        ):
            return Note(
                f"some of {name or 'x'} has fallen to {floor:g}, and is held there. That falsifies "
                "the distribution of its logarithm, and lets a rare species come back too early. "
                "Write the rule for the logarithm, as docs/measurements.md does",
                "range",
            )
    return None


def _overflow_note(replicas: Sequence[Trajectory]) -> Note | None:
    """NumPy's whole numbers wrap around in silence, which leaves some of them near their limit."""
    for each in replicas:
        for name, x in (*each.states.items(), *each.paths.items()):
            if x.dtype == np.int64 and max(int(x.max()), -int(x.min())) >= 2**61:
                return Note(
                    f"{name or 'the state'} has reached the limit of int64, beyond which numbers "
                    "wrap around. Unless that is meant, let start return floats",
                    "range",
                )
    return None


def _feels_floor(rule: Rule, system: Member, t: float) -> bool:
    """Whether `observe` would change if what is held at the floor had gone on falling."""
    lower = system.x.having(system.x)
    floors = [FLOORS[rule.type_given(system.x[v])] for v in rule.flowing]
    for v, floor in zip(rule.flowing, floors, strict=True):
        if (held := abs(lower[v]) == floor).sum():
            lower[v] = rule.processor.arrays.where(held, lower[v] / 1e6, lower[v])
    if all(a is b for a, b in zip(lower, system.x, strict=True)):
        return False
    with rule.aside():
        now, then = (rule.observation(x, system.h, t).values() for x in (system.x, lower))
    least = 1e3 * max(floors)  # A mean of what has died away moves too, by about the floor.
    return not all(np.allclose(a, b, 1e-6, least) for a, b in zip(now, then, strict=True))


class Ranges(Check):
    @staticmethod
    def due(way: Way) -> bool:
        return way.is_milestone and not way.rule.is_map

    def look(self, end: Arrival) -> Rows:
        feels = _feels_floor(self.rule, end.members[0], self.way.times[1])
        return {"feels_floor": 1} if feels else {}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        return [_floor_note(run, summary.info["drifting"]), _overflow_note(run.replicas)]
