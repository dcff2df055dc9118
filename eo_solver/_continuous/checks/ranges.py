"""Whether a variable has reached an end of the range of its numbers."""

import math
from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..._report.summary import Summary
from ..kept.codes import SIZE_BITS, Codes, decoded, encoded, floor_of, is_held
from ..replica import FLOORS, Reported, Trajectory, is_single, key_of
from ..rules.base import Member, Rule
from .base import Arrival, Check, Rows, Way

_RISEN = 1e3
"""An agent has come back from the floor once it is this many times above it."""


def _seen(run: Reported, name: str) -> tuple[list[Codes], list[Codes]]:
    """Returns a variable's kept paths up to the window's end, and the states that end there."""
    replicas, _, _, last = run
    paths = [each.kept[key_of("values", name)][: last + 1] for each in replicas if each.kept]
    return paths, [encoded(each.states[name]) for each in replicas if each.t == last]


def extremes(run: Reported, name: str) -> tuple[float, Array]:
    """The least size other than 0 that a variable was seen to have, and each part's largest."""
    paths, ends = _seen(run, name)
    few = [encoded(each.paths[name][: run.last + 1]) for each in run.replicas]
    sizes = [each & SIZE_BITS for each in (*paths, *ends, *few)]
    least = min(each.min(initial=encoded(math.inf)[0], where=each > 0) for each in sizes)
    rows = run.replicas[0].rows or 1
    largest = [each.reshape(-1, rows, each.shape[-1]).max(axis=(0, 2)) for each in sizes]
    return float(decoded(np.array([least]))[0]), decoded(np.max(largest, axis=0))


def _has_come_back(codes: Codes, floor: float) -> bool:
    was_held = np.logical_or.accumulate(is_held(codes, floor))
    return bool((was_held & (codes & SIZE_BITS > encoded(_RISEN * floor))).any())


def _floor_note(run: Reported, drifting: bool) -> str | None:
    """If a variable is held at the floor where that matters, as it does not if it stays dead."""
    felt = any(each.any() for each in run.logs("feels_floor"))
    for name, state in run.replicas[0].states.items():
        if not (floor := floor_of(state, run.settings)):
            continue
        kept, ends = _seen(run, name)
        if not any(is_held(each, floor).any() for each in (*kept, *ends)):
            continue
        if felt or drifting or any(_has_come_back(each, floor) for each in kept):
            return (
                f"some of {name or 'x'} has fallen to {floor:g}, and is held there. That falsifies "
                "the distribution of its logarithm, and lets a rare species come back too early. "
                "Write the rule for the logarithm, as docs/measurements.md does"
            )
    return None


def _overflow_note(replicas: Sequence[Trajectory]) -> str | None:
    """NumPy's whole numbers wrap around in silence, which leaves some of them near their limit."""
    for each in replicas:
        for name, x in (*each.states.items(), *each.paths.items()):
            if x.dtype == np.int64 and max(int(x.max()), -int(x.min())) >= 2**61:
                return (
                    f"{name or 'the state'} has reached the limit of int64, beyond which numbers "
                    "wrap around. Unless that is meant, let start return floats"
                )
    return None


def _feels_floor(rule: Rule, system: Member, t: float) -> bool:
    """Whether `observe` would change if what is held at the floor had gone on falling."""
    lower, floors = list(system.x), [FLOORS[rule.type_given(system.x[v])] for v in rule.flowing]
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
    def judge(run: Reported, summary: Summary) -> Sequence[str | None]:
        single = is_single(run.settings.options)
        floor = None if single else _floor_note(run, summary.info["drifting"])
        return [floor, _overflow_note(run.replicas)]
