"""What a summary says when a twin cannot be trusted."""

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
    is_whole,
    peak_of,
    precision_of,
    twins_of,
)

_FAR = 0.01
"""A twin whose outputs are this far from the system's no longer responds in proportion."""
_ROUNDING = 1e-12
"""A twin that stays this near, as a share of the state's size, has too few digits of its own."""
_ROUNDING_IN_FLOAT32 = 1e-5
_CROSSINGS = 30
"""About so many agents of a replica must be pushed across a jump, for a response to include it."""
_PUSH = "a finite «push», of about a tenth of the field that an agent feels"
_RUNAWAY = 5
"""A spread that gains this factor when its time doubles grows faster than a settling one can."""


def notes_on_twins(run: Reported, jumping: Sequence[str]) -> list[Note | None]:
    """`jumping` has the model's methods that can jump."""
    replicas, settings, first = run[:3]
    twins, notes = twins_of(settings.options, settings.grid), list[Note | None]()
    is_finite = "push" in settings.options
    if jumping and (near := [name for name in twins if name == LYAPUNOV or not is_finite]):
        notes.append(_jumps_note(near, jumping))
        twins = {name: begin for name, begin in twins.items() if name not in near}
    if LYAPUNOV in twins:
        notes.append(_twin_merged(run))
    if RESPONSE in twins:
        begin = twins[RESPONSE]
        drowned = (_drowned(run, name, begin) for name in replicas[0].responses)
        scale = _too_weak(run, begin, bool(jumping)) if is_finite else _out_of_scale(run, begin)
        notes.append(next(filter(None, drowned), scale))
    if is_whole(settings.options):
        twins.pop(RESPONSE, None)
    for name, begin in twins.items():
        if first <= begin:
            time = settings.grid.time(begin)
            text = f"this window begins too early for {name}, which is 0 up to t = {time}"
            notes.append(Note(text, "twin"))
    return notes


def _jumps_note(twins: Sequence[str], methods: Sequence[str]) -> Note:
    remedies = {
        LYAPUNOV: "An exponent takes a rule without resets, and a smooth one, such as tanh(20 x) "
        "in place of sign(x)",
        RESPONSE: f"For the response, give {_PUSH}",
    }
    remedy = ". ".join(remedies[name] for name in twins)
    return Note(
        f"do not trust {' or '.join(twins)}: the model's {' and '.join(methods)} can jump, and a "
        f"twin is so near that it hardly ever meets a jump. {remedy}",
        "twin",
    )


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
    factor, is_finite = math.sqrt(settings.copies) / 4, "push" in settings.options
    if is_whole(settings.options):
        response = np.maximum(_mean_log(run, peak_of(name)), 0)
    allowed = max(10, factor) * np.maximum.accumulate(np.abs(response))
    if name == RESPONSE and not is_finite:
        allowed = np.minimum(allowed, _FAR / PUSH_SIZE)
    drowned = np.flatnonzero(spread > allowed)
    if not (spread[drowned] > _RUNAWAY * spread[(begin + drowned + 1) // 2]).any():
        return None
    return Note(
        f"{name} is drowned in noise from t = {settings.grid.time(int(drowned[0]))} on: the twin "
        "has run away from the system, as in chaos or at a small jump. Use the earlier times only, "
        f"or give {'a larger «push»' if is_finite else _PUSH}",
        "twin",
    )


def _too_weak(run: Reported, begin: int, jumps: bool) -> Note | None:
    """A finite push must lift the twin beyond rounding, and take some agents across any jump."""
    settings, types = run.settings, [each.dtype for each in run.replicas[0].states.values()]
    is_rough = precision_of(settings.options) == "single" or np.float32 in types
    least = _ROUNDING_IN_FLOAT32 if is_rough else _ROUNDING
    if jumps:
        least = max(least, min(_CROSSINGS / settings.copies, _FAR))
    if run.last <= begin or _mean_log(run, DISTANCE).max() >= least:
        return None
    what = "hardly ever meets a jump" if jumps else "stays within rounding of the system"
    return Note(
        f"do not trust the response: with a push of {settings.options['push']:g} the twin {what}. "
        "Give a larger «push»",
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
            f"or a millionth of {name} is a large push. Give a finite «push» that suits the state",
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
