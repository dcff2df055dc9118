"""Whether a series still moves: within a window, and slowly over the whole run.

A series has the shape (replicas, times). Each move is paired: a replica is compared with itself.
"""

import math
from typing import NamedTuple

from .._core.arrays import Array
from .cycles import whole_cycles
from .estimates import Estimate, estimate, student

_FALSE_ALARMS = 0.003
"""The share of settled runs in which noise passes one test, in any of the series."""
SLOWEST = 0.9
"""The most that a move is taken to be of the one before, when the time doubles."""
_BRISK = 0.7
"""The ratio of a decay as 1/√t."""
_ROUNDING = 1e-9


class Noise(NamedTuple):
    """What a move must exceed to be believed."""

    errors: float = 3.0
    """In its own standard errors."""
    lone: float = math.inf
    """One replica has no errors, so there it must exceed this, and 1% of the series."""
    onward: float = 0.6
    """The share of the errors that is enough for a move which goes on from a sure one."""

    @classmethod
    def rarely_fooled(cls, replicas: int, series: int, lone: float = math.inf) -> "Noise":
        """By Student's test, which asks for more than three errors where the replicas are few."""
        return cls(max(3.0, student(max(replicas - 1, 1), _FALSE_ALARMS / series)), lone, 1.0)

    def sees(self, move: Estimate, level: Estimate, share: float = 1.0) -> bool:
        """Whether the move exceeds that share of the noise."""
        if move.stderr is None:
            return abs(move.mean) > max(0.01 * abs(level.mean), self.lone)
        return abs(move.mean) > max(share * self.errors * move.stderr, _ROUNDING)


class Remainder(NamedTuple):
    """How far a series has yet to move."""

    amount: float = 0.0
    ratio: float = 0.0
    """The share of that which is left after twice the time."""

    def fewest_doublings(self, allowed: float) -> float:
        """Of the time until only `allowed` is left, on the hope that the moves shrink briskly."""
        if not (ratio := min(self.ratio, _BRISK)):
            return 0.0
        left = abs(self.amount) * (1 / self.ratio - 1) / (1 / ratio - 1)
        return max(math.log(max(allowed, _ROUNDING) / left, ratio), 0.0)


def drift(window: Array, period: int, noise: Noise) -> float:
    """The move between the halves of a window, if it is beyond the noise and the error bar."""
    cycle = math.lcm(2, period)  # Even, so that a two-cycle cancels even if it is too weak to see.
    if not (half := window.shape[1] // (2 * cycle) * cycle):
        return 0.0
    level = estimate(window.mean(axis=1))
    move = estimate(window[:, -half:].mean(axis=1) - window[:, :half].mean(axis=1))
    return move.mean if noise.sees(move, level) and abs(move.mean) > (level.stderr or 0) else 0.0


def last_quarter(values: Array, end: int, period: int) -> Array:
    """Each replica's mean over the last quarter of the times up to `end`, in whole cycles."""
    first, _ = whole_cycles(end + 1 - end // 4, end, math.lcm(2, period))
    return values[:, first : end + 1].mean(axis=1)


def remainder(values: Array, period: int, noise: Noise, fastest: float = 0.0) -> Remainder:
    """What is still to come after the last quarter, if the moves go on shrinking as they have.

    They are taken over doublings of the time, in which a power law shrinks by a constant ratio.
    The end of a fast transient can make that ratio look small, so shorter strides check it, and
    their ratio for a doubling is taken to be at least `fastest`.
    """
    long = _extrapolated(values, period, noise, 2, 0.0)
    short = _extrapolated(values, period, noise, 4 / 3, fastest)
    return max(long, short, key=lambda each: abs(each.amount))


def _extrapolated(
    values: Array, period: int, noise: Noise, stride: float, fastest: float
) -> Remainder:
    ends = [int((values.shape[1] - 1) / stride**k) for k in (2, 1, 0)]
    if ends[0] < math.lcm(2, period):
        return Remainder()
    early, middle, late = (last_quarter(values, end, period) for end in ends)
    level, before, move = estimate(late), estimate(middle - early), estimate(late - middle)
    onward = before.mean * move.mean >= 0
    if stride == 2:
        sure = onward and noise.sees(estimate(late - early), level)
        seen = noise.sees(move, level, noise.onward if sure else 1)
    else:
        seen = onward and noise.sees(before, level) and noise.sees(move, level)
    if not seen:
        return Remainder()
    ratio, doublings = 0.5, math.log2(stride)
    if onward or not noise.sees(before, level):
        # The ratio of two short moves is noisy. Without suspicion it counts at its low end.
        doubt = 0 if stride == 2 or fastest else 2
        later = abs(move.mean) - doubt * (move.stderr or 0)
        ratio = later / max(abs(before.mean) + doubt * (before.stderr or 0), _ROUNDING)
        ratio = min(max(ratio, fastest**doublings), SLOWEST**doublings)
    return Remainder(move.mean * ratio / (1 - ratio), ratio ** (1 / doublings))
