"""What a summary says when a twin without jumps cannot be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..._core.notes import Note
from ..replica import (
    DISTANCE,
    LYAPUNOV,
    NEAREST,
    PUSH_SIZE,
    RESPONSE,
    Reported,
    Trajectory,
    twins_of,
)

_FAR = 0.01
"""A twin whose outputs are this far from the system's no longer responds in proportion."""
_ROUNDING = 1e-12
"""A twin that stays this near, as a share of the state's size, has too few digits of its own."""
_RUNAWAY = 5
"""A spread that gains this factor when its time doubles grows faster than a settling one can."""


def notes_on_twins(run: Reported) -> list[Note | None]:
    replicas, settings, first = run[:3]
    twins, notes = twins_of(settings.options, settings.grid), list[Note | None]()
    if LYAPUNOV in twins:
        notes.append(_twin_merged(run))
    if RESPONSE in twins:
        drowned = (_drowned(run, name, twins[RESPONSE]) for name in replicas[0].responses)
        notes.append(next(filter(None, drowned), None) or _out_of_scale(run, twins[RESPONSE]))
    for name, begin in twins.items():
        if first <= begin:
            time = settings.grid.time(begin)
            text = f"this window begins too early for {name}, which is 0 up to t = {time}"
            notes.append(Note(text, "twin"))
    return notes


def _mean_log(run: Reported, name: str) -> Array:
    return np.mean([each.twins[name][: run.last + 1] for each in run.replicas], axis=0)


def _twin_merged(run: Reported) -> Note | None:
    if not _mean_log(run, LYAPUNOV)[run.first :].any():
        return None
    return Note(
        "lyapunov is only an upper bound: the twin has merged with the system, to rounding, and "
        "was started again. The rule forgets its state faster than can be measured",
        "twin",
    )


def _drowned(run: Reported, name: str, begin: int) -> Note | None:
    """The response is a mean over the copies, whose noise is their spread over √copies.

    It may also be small beside a spread that has settled, which is no fault of the twin.
    """
    spread, (replicas, settings, _, last, _) = _mean_log(run, name), run
    response = np.mean([each.series[name][: last + 1] for each in replicas], axis=0)
    allowed = max(10, math.sqrt(settings.copies) / 4) * np.maximum.accumulate(np.abs(response))
    if name == RESPONSE:
        allowed = np.minimum(allowed, _FAR / PUSH_SIZE)
    drowned = np.flatnonzero(spread > allowed)
    if not (spread[drowned] > _RUNAWAY * spread[(begin + drowned + 1) // 2]).any():
        return None
    return Note(
        f"{name} is drowned in noise from t = {settings.grid.time(int(drowned[0]))} on: the twin "
        "has run away from the system, as in chaos or at a small jump. Use the earlier times only",
        "twin",
    )


def _out_of_scale(run: Reported, begin: int) -> Note | None:
    """The push on a system's constant is a share of that constant, which may not suit the state."""
    replicas, settings, _, last, _ = run
    if not (name := settings.options.get("response_to")):
        return None
    distance = _mean_log(run, DISTANCE)
    # One variable alone is far if it has come to rest at 0. Format 5 has only the furthest.
    nearest = _mean_log(run, NEAREST) if all(NEAREST in x.twins for x in replicas) else distance
    if len(far := np.flatnonzero(nearest > _FAR)):
        return Note(
            f"do not trust the response from t = {settings.grid.time(int(far[0]))} on: the twin is "
            f"too far from the system to respond in proportion. The response grows without bound, "
            f"or a millionth of {name} is a large push",
            "twin",
        )
    if last > begin and distance.max() < _ROUNDING and not _has_no_size(replicas, last):
        return Note(
            f"do not trust the response: the twin stays within rounding of the system. If {name} "
            "is tiny, add a constant of zeros to it in the equations, and take the response to "
            "that",
            "twin",
        )
    return None


def _has_no_size(replicas: Sequence[Trajectory], last: int) -> bool:
    """Whether the system is exactly 0, so that any push is resolved, and shows in the response."""
    twins = replicas[0].twins
    responds = any(twins[name][: last + 1].any() for name in replicas[0].responses)
    return responds and not twins[DISTANCE][: last + 1].any()
