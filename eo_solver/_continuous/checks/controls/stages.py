"""Control runs: which ones a run needs, and what they say of its size, its step and its rounding.

They come in stages, and a stage is made only if the one before leaves a doubt.

- The size. Four `SMALL` ones have a sixteenth of the copies, and then up to 16 a `QUARTER`.
- The step and the rounding. A `PLAIN` one and a `FINE` one make a pair: they share their random
  numbers, but the second has half the step and full precision. There are up to 8 such pairs. If
  they differ, four `HALVED` ones, with half the step alone, tell which change did it.
- The method `eo`. If the first `PLAIN` one is far from the run, all 8 are made.
- A finite push. Up to 16 `PUSHED` ones have a quarter of the copies, and each has a `GENTLE` one
  with the same random numbers and half the push.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._core import advice
from ...._core.arrays import Array
from ...._core.notes import Note
from ...._solver.settings import Settings
from ...._statistics.differences import Difference, paired
from ...._statistics.estimates import estimate
from ...._statistics.verdict import Window
from ...replica import AUTO, precision_of
from .measured import (
    FINE,
    GENTLE,
    HALVED,
    OPEN,
    PLAIN,
    PUSHED,
    QUARTER,
    SMALL,
    SURE_OF_PAIRS,
    SURE_OF_SIZE,
    SUSPECT,
    Measured,
    amounts,
)
from .methods import methods_note, needed_for_methods
from .push import needed_for_push, push_note

_FIRST_STREAM = 2**31
"""Their random numbers are those of replicas from this number on, which no run reaches."""
_LEAST_COPIES, _PAIR_COPIES = 16, (256, 4096)
"""The least size of a control run, and the range of a pair's, which has a 32nd of the copies."""
_OWN_CAUSE = 3
"""The step's bias may differ between sizes too, so that of the size must be this many times it."""
_UNBOUNDED = 1.8
"""A series that is this many times its control runs' may have no limit at all."""
_HALVES_ERR = 1.5
"""The step's bias is about this many times what halving it changes, since the halves err too."""
_MORE_STEPS, _FREE_STEPS = 12, 1000
"""A control run may take so many times the adaptive steps of a replica, and so many more."""


class Order(NamedTuple):
    """How one control run is made."""

    settings: Settings
    stream: int
    halved: bool | None
    """Whether it takes half steps, if it is one of a pair."""
    most_steps: Array | None
    """Up to each record."""


def _needed(seen: Measured, has_sizes: bool, has_pairs: bool) -> Iterator[int]:
    """A stage is judged by itself, since a longer run may hold later stages from a shorter one."""

    def are_made(*kinds: range) -> bool:
        return all(k in seen.runs for numbers in kinds for k in numbers)

    def any_differs(count: int, chance: float) -> bool:
        return any(seen.pairs_differ(name, chance, count) for name in seen.names)

    def is_suspect(name: str) -> bool:
        """A cycle parts a pair as chaos does, but alike in each."""
        found, is_cyclic = seen.first_pair(name), seen.window.cycle > 1
        return abs(found.mean) > max(seen.least(name), 0 if is_cyclic else 2 * found.stderr)

    def is_repeated(name: str) -> bool:
        """The second pair has moved it the same way as the first, or has failed."""
        first, second = np.sign(seen.of(PLAIN[:2], name) - seen.of(FINE[:2], name))
        return first != -second

    def is_open(name: str, count: int) -> bool:
        if 0 < seen.sound(QUARTER[:count]) < 4:
            return True
        found, least = seen.bias_of_size(name, QUARTER[:count]), seen.least(name)
        # Four can all fall into one of two states by chance.
        is_sure = count > 4 and found.is_seen(least, SURE_OF_SIZE / 4 / len(seen.names))
        return found.is_seen(least, OPEN[count]) and not is_sure

    if has_sizes:
        yield from SMALL[:4]
        if are_made(SMALL[:4]) and any(map(seen.size_is_suspect, seen.names)):
            yield from QUARTER[:4]
            for count in OPEN:
                if not (are_made(QUARTER[:count]) and any(is_open(k, count) for k in seen.names)):
                    break
                yield from QUARTER[count : 2 * count]
    if "push" in seen.settings.options:
        yield from needed_for_push(seen)
    if not has_pairs:
        return
    yield from (PLAIN[0], FINE[0])
    yield from needed_for_methods(seen)
    if not (are_made(PLAIN[:1], FINE[:1]) and (suspects := list(filter(is_suspect, seen.names)))):
        return
    yield from (PLAIN[1], FINE[1])
    if not (are_made(PLAIN[:2], FINE[:2]) and any(map(is_repeated, suspects))):
        return
    yield from (*PLAIN[2:4], *FINE[2:4])
    if are_made(PLAIN[:4], FINE[:4]) and any_differs(4, SUSPECT):
        yield from () if any_differs(4, SURE_OF_PAIRS) else (*PLAIN[4:], *FINE[4:])
        if seen.settings.options["dt"] and precision_of(seen.settings.options) != "full":
            yield from HALVED[:4]


def orders(model: Any, seen: Measured, fastest: Any) -> dict[int, Order]:
    """The pairs are made by the `fastest` method, whose matrices do not depend on the steps."""
    settings, options, most_steps = seen.settings, seen.settings.options, None
    copies, method = settings.copies, settings.method
    if options["dt"] == AUTO:
        most_steps = _MORE_STEPS * np.cumsum(seen.replicas[0].steps["steps"]) + _FREE_STEPS

    def sized(method: Any, copies: int, **changes: Any) -> Settings:
        copies = method.copies(model, max(copies, _LEAST_COPIES))
        return dataclasses.replace(settings, method=method, copies=copies, **changes)

    def order(k: int) -> Order:
        if k in SMALL or k in QUARTER:
            size = copies // (16 if k in SMALL else 4)
            return Order(sized(method, size), _FIRST_STREAM + k, None, most_steps)
        if k in PUSHED or k in GENTLE:
            push = {"push": options["push"] / (1 if k in PUSHED else 2)}
            own = sized(method, copies // 4, options=options | push)
            return Order(own, _FIRST_STREAM + PUSHED[k % 16], None, most_steps)
        size = min(max(copies // 32, min(copies, _PAIR_COPIES[0])), _PAIR_COPIES[1])
        own = sized(fastest, size, options=options | ({"precision": "full"} if k in FINE else {}))
        return Order(own, _FIRST_STREAM + PLAIN[k % 8], k not in PLAIN, most_steps)

    has_sizes = 2 * sized(method, copies // 4).copies <= copies
    has_pairs = bool(options["dt"]) or precision_of(options) != "full"
    return {k: order(k) for k in _needed(seen, has_sizes, has_pairs)}


def _onset(seen: Measured, matters: Callable[[Measured], bool]) -> str:
    """Goes back from the window, a quarter of the time after another, while a bias `matters`."""
    first = seen.window.first
    while first > 1 and matters(seen.within(Window(earlier := 3 * first // 4, first - 1))):
        first = earlier
    return f"from about t = {seen.settings.grid.time(first):g} on"


def _size_note(seen: Measured, names: Sequence[str]) -> Note | None:
    numbers = QUARTER if seen.sound(QUARTER) >= 4 else SMALL

    def bias(seen: Measured, name: str, chance: float) -> float:
        found = seen.bias_of_size(name, numbers)
        least = seen.least(name)
        if seen.pairs_differ(name):
            least = max(least, _OWN_CAUSE * abs(seen.by_pairs(name).mean))
        return found.mean if found.is_seen(least, chance) else 0.0

    biases = {name: x for name in names if (x := bias(seen, name, SURE_OF_SIZE / len(seen.names)))}
    if not biases:
        return None
    name, copies = next(iter(biases)), seen.settings.copies
    onset = _onset(seen, lambda seen: any(bias(seen, each, SUSPECT) for each in biases))
    theirs = estimate((means := seen.of(numbers, name))[np.isfinite(means)])
    more = advice.options(copies=16 * copies)
    remedy = f"Run anew with {more}, or sweep over «copies» and extrapolate"
    if abs(seen.own(name).mean()) > _UNBOUNDED * abs(theirs.mean) > _UNBOUNDED * seen.least(name):
        remedy = f"If it grows so without a limit, check how the couplings scale with n. {remedy}"
    return Note(
        f"{copies:,} copies are too few: {amounts(biases)}, beyond the error bar, {onset}. With "
        f"{seen.copies(numbers):,} copies {name} is {theirs}. {remedy}",
        "size",
    )


def finer_steps(options: Mapping[str, Any]) -> tuple[str, str]:
    """What a note calls the run's steps, and the options for shorter ones."""
    if (dt := options["dt"]) != AUTO:
        return f"the step of {dt:.3g} is", advice.options(dt=advice.rounded(dt / 4))
    finest = 1e-6 if precision_of(options) == "single" else 1e-9
    tolerance = advice.rounded(max(options["step_tolerance"] / 100, finest))
    finer = advice.options(step_tolerance=tolerance)
    return "the adaptive steps are", f"{finer}, or with a shorter time_step if the rule has resets"


def _pair_notes(seen: Measured, names: Sequence[str]) -> Iterator[Note]:
    """Each series is put down to the change that has moved it more."""
    options = seen.settings.options
    middle = HALVED if seen.sound(HALVED) else FINE if options["dt"] else PLAIN
    changes = {"step": (PLAIN, middle), "rounding": (middle, FINE)}

    def move(seen: Measured, name: str, code: str) -> Difference:
        return paired(*(seen.of(numbers, name) for numbers in changes[code]))

    def matters(code: str, names: Sequence[str], seen: Measured) -> bool:
        return any(move(seen, name, code).is_seen(seen.least(name), SUSPECT) for name in names)

    def cause(name: str) -> str:
        return max(changes, key=lambda code: abs(move(seen, name, code).mean))

    steps, finer = finer_steps(options) if options["dt"] else ("", "")
    for code, fault, remedy, factor in (
        ("step", f"{steps} too long", finer, _HALVES_ERR),
        ("rounding", "the rounding of float32 shows", "«precision=full»", 1),
    ):
        if own := [name for name in names if cause(name) == code]:
            biases = amounts({name: factor * seen.by_pairs(name).mean for name in own})
            onset = _onset(seen, partial(matters, code, own))
            text = f"{fault}: {biases}, beyond the error bar, {onset}. Run anew with {remedy}"
            yield Note(text, code)


def _unchecked_note(seen: Measured) -> Note | None:
    def failed(*kinds: range) -> list[Any]:
        numbers = (k for kind in kinds for k in kind if k in seen.runs)
        return [seen.runs[k] for k in numbers if not seen.sound(range(k, k + 1))]

    lost = {}
    if (runs := failed(QUARTER)) and seen.sound(QUARTER) < 4:
        lost["the size"] = runs[0]
    if runs := failed(PLAIN[:1], FINE[:1]):
        what = "the step and the rounding" if seen.settings.options["dt"] else "the rounding"
        lost[what] = runs[0]
    if (runs := failed(PUSHED, GENTLE)) and min(map(seen.sound, (PUSHED, GENTLE))) < 3:
        lost["the push"] = runs[0]
    if not lost:
        return None
    run = next(iter(lost.values()))
    return Note(
        f"{' and '.join(lost)} could not be checked, since a control run with {run.copies:,} "
        f"copies failed: {run.failure}",
        "unchecked",
    )


def notes_on_controls(seen: Measured, names: Sequence[str], of_size: bool) -> list[Note | None]:
    if unresolved := methods_note(seen, names):
        return [unresolved]
    moved = [name for name in names if seen.pairs_differ(name)]
    push = push_note(seen) if "push" in seen.settings.options else None
    size = _size_note(seen, names) if of_size else None
    return [size, *_pair_notes(seen, moved), push, _unchecked_note(seen)]
