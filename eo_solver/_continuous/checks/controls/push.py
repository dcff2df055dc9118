"""Whether a finite push is too large, by control runs at that push and at half of it."""

from collections.abc import Iterator

import numpy as np

from ...._core import advice
from ...._core.arrays import Array
from ...._core.notes import Note
from ...._statistics.differences import Difference, less_known_noise, paired
from ...._statistics.estimates import Estimate, estimate
from ...replica import LAGS, is_whole, lag_of
from .measured import GENTLE, OPEN, PUSHED, Measured, amounts

_GENTLE_ERR = 4 / 3
"""The bias grows as the square of the push, so it is this many times what halving that changes."""
_SURE = 0.001
"""A note needs a difference that noise would give with less than this chance, at any one lag."""
_SATURATED = 0.3
"""A bias of this share of the response no longer grows as the square of the push."""
_UNFELT_PUSH = 2e-3
"""No note is on a bias below this share of the response."""


def _moves_by_push(seen: Measured, count: int) -> Iterator[tuple[str, Estimate, Difference]]:
    """For each response: what a note calls it, its size in the run, and what half the push does.

    A whole one is judged at a few lags, over all the records. Its noise is mostly the distance
    that the twin had before each push, which the lags up to 0 measure.
    """
    last, time = seen.window.last, seen.settings.grid.time
    pairs = [k for k in zip(PUSHED[:count], GENTLE, strict=False) if seen.runs.keys() >= set(k)]

    def changes(name: str) -> Array:
        found = [
            seen.runs[a].series[name][: last + 1] - seen.runs[b].series[name][: last + 1]
            for a, b in pairs
        ]
        return np.array([each for each in found if np.isfinite(each).all()])

    for name in seen.replicas[0].responses:
        if not is_whole(seen.settings.options):
            means = (seen.of(numbers[:count], name) for numbers in (PUSHED, GENTLE))
            yield name, estimate(seen.own(name)), paired(*means)
        elif len(at_once := changes(lag_of(name, 0))) > 1:
            noises = np.stack([at_once, np.roll(changes(lag_of(name, -1)), 1, axis=1)], axis=-1)
            noises[:, 0] = 0
            for lag in (each for each in LAGS if 0 < each <= (last + 1) / 2):
                log = lag_of(name, lag)
                level = estimate([each.twins[log][lag : last + 1].mean() for each in seen.replicas])
                moves = less_known_noise(changes(log)[:, lag:], noises[:, :-lag])
                yield f"{name} at the lag {time(lag):g}", level, paired(moves, 0 * moves)


def _biases_of_push(seen: Measured, chance: float, count: int = 16) -> dict[str, Array]:
    """Those that are seen, each with its response's size. That is its largest at any lag."""
    moves, found = list(_moves_by_push(seen, count)), {}
    for name, level, move in moves:
        own = (each for other, each, _ in moves if other.split()[0] == name.split()[0])
        least = max(level.stderr or 0, _UNFELT_PUSH * (size := max(abs(x.mean) for x in own)))
        if move.is_seen(least / _GENTLE_ERR, chance):
            found[name] = np.array([_GENTLE_ERR * move.mean, size])
    return found


def needed_for_push(seen: Measured) -> Iterator[int]:
    yield from (*PUSHED[:4], *GENTLE[:4])
    for count, chance in OPEN.items():
        is_made = seen.runs.keys() >= {*PUSHED[:count], *GENTLE[:count]}
        if not is_made or _biases_of_push(seen, _SURE / 4, count):
            return
        if not _biases_of_push(seen, chance, count):
            return
        yield from (*PUSHED[count : 2 * count], *GENTLE[count : 2 * count])


def push_note(seen: Measured) -> Note | None:
    if not (biases := _biases_of_push(seen, _SURE)):
        return None
    worst, push = max(biases, key=lambda k: abs(biases[k][0])), seen.settings.options["push"]
    bias, size = biases[worst]
    amount, factor = amounts({worst: bias}) + ", beyond the error bar", 2
    if abs(bias) > _SATURATED * size:
        amount, factor = f"{worst} is far from linear, and may be wrong many times over", 10
    remedy = advice.options(push=advice.rounded(push / factor))
    return Note(f"the push of {push:g} is too large: {amount}. Run anew with {remedy}", "push")
