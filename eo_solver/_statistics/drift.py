"""Whether a series still moves: within a window, and slowly over the whole run.

A series has the shape (replicas, times). Each move is paired: a replica is compared with itself.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .cycles import whole_cycles
from .estimates import ROUNDING, Estimate, estimate, student
from .swings import Swing, mean, moving_mean

_FALSE_ALARMS = 0.003
"""The share of settled runs in which noise passes one test, in any of the series."""
SLOWEST = 0.9
"""The most that a move is taken to be of the one before, when the time doubles."""
ONE_OVER_T = 0.5
"""A decay as 1/t shrinks so when the time doubles. It is assumed where the moves show no ratio."""
_SETBACKS = 2.0
"""A single replica's move must be this many times the largest that it has lately taken back."""
_BENT = 1.4
"""A bend must be this many times the noise, so that its test adds few false alarms."""
_DYING = 0.75
"""A series on its way to zero keeps at most this share from one half of a window to the next."""
_LAST_DIGITS = 1e-12
"""A series this small beside its peak may be stuck at rounding, such as the square of float32's."""
_ONE_PERCENT = 0.01
"""A smaller change is not believed where no standard error can vouch for it."""
_LONG_STRIDE, _SHORT_STRIDE = 2, 4 / 3
"""The factors between compared times. With the short one, their last quarters just adjoin."""
_BORNE_OUT = 0.3
"""Two extrapolations agree if their limits differ by at most this share of what is left."""
_STOPPED = 2
"""A series has stopped if its latest move is this many times less than its earlier ones imply."""
_CONFIRMED, _FEWEST_TO_WEIGHT = 1 / 3, 8
"""A move is true if smooth means keep this share of it. They need so many records."""
_FADED = 1e-3
"""A series that is dying has faded once it is below this share of its peak."""


class Noise(NamedTuple):
    """What a move must exceed to be believed."""

    errors: float = 3.0
    """It counts the move's standard errors. Gaussian noise exceeds three about 0.3% of the time."""
    single_share: float = math.inf
    """A single replica has no errors, so its move must exceed this share of the series, and 1%."""
    onward: float = 0.6
    """The share of the errors that is enough for a move which goes on from a sure one."""
    floor: float = 0.0
    """The least move that counts, in the series' own unit."""

    @classmethod
    def by_student(cls, replicas: int, series: int, single_share: float = math.inf) -> "Noise":
        """Student's test asks for more than three errors where the replicas are few."""
        errors = student(max(replicas - 1, 1), _FALSE_ALARMS / series)
        return cls(max(cls().errors, errors), single_share, onward=1.0)

    def sees(self, move: Estimate, level: Estimate, share: float = 1.0) -> bool:
        """Whether the move exceeds that share of the noise."""
        if move.stderr is not None:
            least = max(share * self.errors * move.stderr, ROUNDING * abs(level.mean))
        elif self.single_share == math.inf:
            return False
        else:
            least = max(_ONE_PERCENT, self.single_share) * abs(level.mean)
        return abs(move.mean) > max(least, self.floor)

    def beyond(self, floor: float) -> "Noise":
        return self._replace(floor=max(self.floor, floor))


class Remainder(NamedTuple):
    """How far a series has yet to move, by extrapolation from its last move."""

    amount: float = 0.0
    ratio: float = 0.0
    """The share of that which is left after twice the time."""
    move: float = 0.0
    ends: tuple[float, float] = (0, 0)
    """The middles of the two stretches of records between which it made that move."""
    is_borne_out: bool = True
    """Whether an earlier extrapolation has led to the same limit."""


def _halves(window: Array, period: int) -> tuple[Array, Array]:
    cycle = math.lcm(2, period)  # An even length also cancels a two-cycle too weak to see.
    if window.shape[1] < 2 * cycle and period > 2:
        cycle = period
    half = window.shape[1] // (2 * cycle) * cycle
    return window[:, :half], window[:, window.shape[1] - half :]


def _leak(swing: Swing | None, *lengths: int) -> float:
    return sum(map(swing.leak, lengths)) if swing else 0.0


def growth(window: Array, period: int, noise: Noise) -> float:
    """The logarithm of the factor between the halves of a window, if the replicas agree on it.

    Where a series grows or dies exponentially, its replicas lie decades apart, and their spread
    hides any move but that of the logarithm. It is 0 for a series that changes its sign.
    """
    early, late = _halves(window, period)
    if not early.size or not (np.sign(window) * np.sign(window[:, :1]) > 0).all():
        return 0.0
    found = estimate(np.log(np.abs(late.mean(axis=1))) - np.log(np.abs(early.mean(axis=1))))
    return found.mean if abs(found.mean) > noise.errors * (found.stderr or 0) else 0.0


def is_dying(window: Array, period: int) -> bool:
    """Whether every replica is well on its way to zero."""
    early, late = (np.abs(each).sum(axis=1) for each in _halves(window, period))
    return bool(early.any() and (late <= _DYING * early).all())


def has_died_away(
    values: Array, first: int, last: int, period: int, noise: Noise, share: float
) -> bool:
    """Whether in that window it is below that share of its peak, and is not coming back."""
    window, peak = values[:, first : last + 1], np.abs(values[:, : last + 1]).max()
    size, envelope = np.abs(window).max(), np.abs(window).max(axis=0, keepdims=True)
    if not 0 < size <= share * peak or growth(window, period, noise) > _ONE_PERCENT:
        return False
    return is_dying(envelope, period) or size <= _LAST_DIGITS * peak


def has_faded(values: Array, first: int, last: int) -> bool:
    """Whether in that window it is faint beside its peak, and on its way to zero or there."""
    envelope = np.abs(values[:, first : last + 1]).max(axis=0, keepdims=True)
    size, peak = envelope.max(), np.abs(values[:, : last + 1]).max()
    return size < _FADED * peak and (is_dying(envelope, 1) or size <= _LAST_DIGITS * peak)


def single_noise(values: Array, length: int, period: int, share: float) -> float:
    """The noise of a single replica: somewhat more than it has lately gone both up and down.

    That is of means over a quarter of the window's `length`, within the last half of the times.
    A series that has changed its sign has no size of its own, so it takes that `share` of its peak.
    """
    cycle = math.lcm(2, period)
    recent = values[:1, values.shape[1] // 2 :]
    if (stride := max(length // (4 * cycle), 1) * cycle) >= recent.shape[1]:
        return 0.0
    (curve,) = moving_mean(recent - recent[:, -1:], stride)
    setback = min((each - np.minimum.accumulate(each)).max() for each in (curve, -curve))
    around_zero = values.min() < 0 < values.max()
    return float(max(_SETBACKS * setback, share * np.abs(values).max() if around_zero else 0))


def drift(window: Array, period: int, noise: Noise, swing: Swing | None = None) -> float:
    """The move between the halves of a window, if it is beyond the noise and the error bar."""
    early, late = _halves(window, period)
    if not (half := early.shape[1]):
        return 0.0
    smooth = swing is not None
    level, move = estimate(mean(window, smooth)), estimate(mean(late, smooth) - mean(early, smooth))
    seen = noise.beyond(_leak(swing, half, half)).sees(move, level)
    if seen and abs(move.mean) > (level.stderr or 0):
        return move.mean
    doubles = len(window) > 1 and not smooth and abs(growth(window, period, noise)) > math.log(2)
    return move.mean if doubles else 0.0


def bend(window: Array, period: int, noise: Noise, swing: Swing | None = None) -> float:
    """How far its middle third lies from the other two, if that is well beyond the noise.

    The halves agree in a window that happens to lie on the top of a slow wave.
    """
    cycle = math.lcm(2, period)
    if not (third := window.shape[1] // (3 * cycle) * cycle):
        return 0.0
    thirds = mean(window[:, -3 * third :].reshape(len(window), 3, third), swing is not None)
    found = estimate(thirds[:, 1] - thirds[:, ::2].mean(axis=1))
    seen = noise.beyond(_leak(swing, third, third)).sees(found, estimate(thirds[:, 1]), _BENT)
    return found.mean if seen else 0.0


def last_quarter(values: Array, end: int, period: int, swing: Swing | None = None) -> Array:
    """Each replica's mean over the last quarter of the times up to `end`, in whole cycles."""
    first, _ = whole_cycles(end + 1 - end // 4, end, math.lcm(2, period))
    return mean(values[:, first : end + 1], swing is not None)


def remainder(
    values: Array, period: int, noise: Noise, fastest: float = 0.0, swing: Swing | None = None
) -> Remainder:
    """What is still to come after the last quarter, if the moves go on shrinking as they have.

    They are taken over doublings of the time, in which a power law shrinks by a constant ratio.
    The end of a fast transient can make that ratio look small, so shorter strides check it, and
    their ratio for a doubling is taken to be at least `fastest`.
    """

    def extrapolated(values: Array) -> tuple[Remainder, float]:
        long = _extrapolated(values, period, noise, swing, _LONG_STRIDE, 0.0)
        short = _extrapolated(values, period, noise, swing, _SHORT_STRIDE, fastest)
        left = max(long, short, key=lambda each: abs(each.amount))
        return left, left.amount + last_quarter(values, values.shape[1] - 1, period, swing).mean()

    left, limit = extrapolated(values)
    if not left.amount:
        return left
    earlier = extrapolated(values[:, : 3 * values.shape[1] // 4])[1]
    agrees = abs(limit - earlier) <= _BORNE_OUT * abs(left.amount)
    left = left._replace(is_borne_out=bool(agrees) and left.ratio < SLOWEST - ROUNDING)
    return left if fastest else _unless_stopped(left, values, period, noise, swing)


def _unless_stopped(
    left: Remainder, values: Array, period: int, noise: Noise, swing: Swing | None
) -> Remainder:
    """After a shock or a fast decay, the last half or quarter is far flatter than a power law."""
    borne = 1.0
    for share in (1 / 2, max(1 / 4, min(4 / values.shape[1], 1 / 2))):
        early, late = _halves(values[:, int((1 - share) * values.shape[1]) :], period)
        if not (half := early.shape[1]):
            continue
        move = estimate(mean(late, swing is not None) - mean(early, swing is not None))
        unseen = Noise().errors * (move.stderr or 0) + noise.floor + _leak(swing, half, half)
        # The middles of the two halves, over that of the last quarter, in doublings.
        first, second = (math.log2((1 - k * share / 4) / (7 / 8)) for k in (3, 1))
        implied = abs(left.amount) * (left.ratio**first - left.ratio**second)
        if _STOPPED * (abs(move.mean) + unseen) < implied:
            borne = min(borne, abs(move.mean) / implied if abs(move.mean) > unseen else 0.0)
    return left if borne == 1 else left._replace(amount=left.amount * borne, is_borne_out=False)


def is_a_cut_cycle(move: float, early: Array, late: Array) -> bool:
    """Whether smooth means leave little of a move between two stretches.

    An oscillation that is too small to matter to the mean can still show in a paired move.
    """
    if min(early.shape[1], late.shape[1]) < _FEWEST_TO_WEIGHT:
        return False
    return bool((mean(late, True) - mean(early, True)).mean() / move < _CONFIRMED)


def is_cut_in_halves(move: float, window: Array) -> bool:
    return is_a_cut_cycle(move, *_halves(window, 1))


def is_cut_in_thirds(bend: float, window: Array) -> bool:
    first, middle, last = np.split(window[:, window.shape[1] % 3 :], 3, axis=1)
    return is_a_cut_cycle(bend, (first + last) / 2, middle)


def possible(amount: float, values: Array, level: float) -> float:
    """A series that has always had one sign is not expected to go further than to zero."""
    if (values >= 0).all():
        return max(amount, -level)
    return min(amount, -level) if (values <= 0).all() else amount


def _extrapolated(
    values: Array, period: int, noise: Noise, swing: Swing | None, stride: float, fastest: float
) -> Remainder:
    ends = [int((values.shape[1] - 1) / stride**k) for k in (2, 1, 0)]
    if ends[0] < math.lcm(2, period):
        return Remainder()
    early, middle, late = (last_quarter(values, end, period, swing) for end in ends)
    level, before, move = estimate(late), estimate(middle - early), estimate(late - middle)
    noise = noise.beyond(_leak(swing, ends[1] // 4, ends[2] // 4))
    onward = min(before.mean, move.mean) >= 0 or max(before.mean, move.mean) <= 0
    if stride == _LONG_STRIDE:
        sure = onward and noise.sees(estimate(late - early), level)
        seen = noise.sees(move, level, noise.onward if sure else 1)
    else:
        seen = onward and noise.sees(before, level) and noise.sees(move, level)
    if seen and not (fastest or swing) and period == 1:
        quarters = (values[:, end + 1 - end // 4 : end + 1] for end in ends[1:])
        seen = not is_a_cut_cycle(move.mean, *quarters)
    if not seen:
        return Remainder()
    ratio, doublings = ONE_OVER_T, math.log2(stride)
    if onward or not noise.sees(before, level):
        # The ratio of two short moves is noisy. Without suspicion it is lowered by two errors.
        doubt = 0 if stride == _LONG_STRIDE or fastest else 2
        later = abs(move.mean) - doubt * (move.stderr or 0)
        earlier = abs(before.mean) + doubt * (before.stderr or 0)
        ratio = later / max(earlier, ROUNDING * abs(move.mean))
        ratio = min(max(ratio, fastest**doublings), SLOWEST**doublings)
    amount, middles = move.mean * ratio / (1 - ratio), (7 * ends[1] // 8, 7 * ends[2] // 8)
    return Remainder(amount, ratio ** (1 / doublings), move.mean, middles)
