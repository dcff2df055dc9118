"""Oscillations whose period is no whole number of records, and means that are right for them.

The mean under the weight exp(-1/(u(1 - u))), where u runs from 0 to 1 across the window, converges
faster than any power of the window's length, for any period and for several at once. It is known
as a weighted Birkhoff average. A series has the shape (replicas, times).
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .cycles import matters
from .estimates import ROUNDING, estimate, unit_of

CYCLES = 3
"""The smooth mean is better than the plain one in a window of at least this many cycles."""
_TURNS = 5
"""A transient has at most four turning points about a straight line, with its two ends."""
_COHERENT = 10
"""Replicas are in step if their mean's variance in time is this many times their noise's."""
_SHARP = 50
"""A line is sharp if it has this many times the power beside it in the spectrum."""
_FAINT = 1e-3
"""A line below this share of the strongest is ignored, as it may be what that one leaks."""
_TURN_NOISES = 8
"""A turn spans this many times the noise, which is more than noise alone spans in a long run."""
_FOLLOWS, _FOLLOWS_SURELY = 0.5, 5
"""A slipping cycle's change has this correlation with its slope, and this many errors of 1/√n."""
_MOST_LINES, _FEWEST_RECORDS = 12, 12
"""The first bounds the cost of a fit. Fewer records than the second cannot show the turns."""
_PADDING = 8
"""The weight's spectrum is sampled this much finer than a window resolves, to find its lobes."""
_FEWEST_CYCLES, _FINER = 1.5, 4
"""A sine must have this many cycles in a curve, and is sought on this many bins for each cycle."""
_FIRST_SHARP_BIN, _REPLICAS_SEARCHED = 6, 8
"""The flanks of a lower bin would reach the frequency 0. The second bounds a search's cost."""


class Swing(NamedTuple):
    """One series' oscillation, as a sum of sines. The strongest comes first."""

    frequencies: Array
    """A frequency counts cycles for each record."""
    amplitudes: Array

    def leak(self, length: int) -> float:
        """The most that it leaves in the smooth mean of that many records."""
        return float(self._leaks(length).sum())

    def worst_period(self, length: int) -> float:
        """The period of the sine which leaves the most."""
        return 1 / float(self.frequencies[self._leaks(length).argmax()])

    def beat(self, values: Array) -> float:
        """The most by which a harmonic may pass for a drift in that window of its series.

        Records that fall in nearly the same phases, cycle after cycle, see it as a slow wave.
        """
        frequency = float(self.frequencies[0])
        harmonic = round(1 / frequency)
        is_slow = abs(harmonic * frequency - 1) * values.shape[1] < _FEWEST_CYCLES
        is_plain = len(self.frequencies) < harmonic // 2  # The lower harmonics would show too.
        size = np.ptp(_straightened(values), axis=1).mean()
        return float(size) / harmonic if is_slow and not is_plain else 0.0

    def _leaks(self, length: int) -> Array:
        response = np.abs(np.fft.rfft(weights(length), _PADDING * max(length, 1)))
        envelope = np.maximum.accumulate(response[::-1])[::-1]
        places = (self.frequencies * _PADDING * length).astype(int)
        return self.amplitudes * envelope[np.minimum(places, len(envelope) - 1)]


def weights(length: int) -> Array:
    u = (np.arange(length) + 0.5) / max(length, 1)
    bump = np.exp(-1 / (u * (1 - u)))
    return bump / bump.sum() if length else bump


def mean(values: Array, smooth: bool) -> Array:
    """The plain or the weighted mean over the last axis."""
    return (values * weights(values.shape[-1])).sum(axis=-1) if smooth else values.mean(axis=-1)


def moving_mean(values: Array, length: int) -> Array:
    sums = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
    return (sums[:, length:] - sums[:, :-length]) / length


def _straightened(values: Array) -> Array:
    """Each replica, less its own straight line."""
    t = np.linspace(-1, 1, values.shape[1])
    slopes = (values * t).sum(axis=1, keepdims=True) / (t * t).sum()
    return values - values.mean(axis=1, keepdims=True) - slopes * t


def _turns(curve: Array, least: float) -> int:
    """Count its highs and lows in turn, each further than `least` from the one before."""
    count, direction, low, high = 1, 0, curve[0], curve[0]
    for value in curve.tolist():
        low, high = min(low, value), max(high, value)
        if direction <= 0 and value > low + least:
            count, direction, high = count + 1, 1, value
        elif direction >= 0 and value < high - least:
            count, direction, low = count + 1, -1, value
    return count


def _in_step(values: Array) -> tuple[Array, float] | None:
    """The replicas' mean about a straight line, and its noise, if it moves far more than that."""
    own = _straightened(values)
    curve = own.mean(axis=0)
    noise = max(own.var(axis=0, ddof=1).mean() / len(own) if len(own) > 1 else np.inf, ROUNDING**2)
    return (curve, noise**0.5) if curve.var() > _COHERENT * noise else None


def _swing_together(values: Array) -> bool:
    """Whether the replicas go up and down in step, seen through means over ever more records."""
    while values.shape[1] >= _FEWEST_RECORDS:
        if found := _in_step(values):
            curve, noise = found
            if _turns(curve, max(np.ptp(curve) / 4, _TURN_NOISES * noise)) >= _TURNS:
                return True
        values = moving_mean(values, 2)[:, ::2]
    return False


def _has_sharp_lines(values: Array) -> bool:
    """Whether each replica's spectrum has a sharp line. Their phases may have parted."""
    length = values.shape[1]
    if length < 3 * _FEWEST_RECORDS:
        return False
    power = np.abs(np.fft.fft(_straightened(values) * np.hanning(length))) ** 2
    # A Hann window spreads a line over two bins each way, so its flanks begin at the third.
    flanks = sum(np.roll(power, k, axis=1) for k in (-5, -4, -3, 3, 4, 5)) / 6
    sharp = power > np.maximum(_SHARP * flanks, (ROUNDING * length) ** 2)
    sharp &= power > _FAINT * power.max(axis=1, keepdims=True)
    return bool(sharp[:, _FIRST_SHARP_BIN : length // 2 + 1].any(axis=1).mean() > 0.5)


def _slips(values: Array, period: int) -> bool:
    """Whether a cycle comes back a little early or late: its change then follows its slope.

    The part of the change that follows the cycle itself is only its fading or its growth.
    """
    both = values[:, period:] + values[:, :-period]
    change = values[:, period:] - values[:, :-period]
    shape, change, slope = (
        _straightened(each[:, 1:-1]) for each in (both, change, np.gradient(both, axis=1))
    )
    change = change - shape * (change * shape).sum() / max(np.square(shape).sum(), ROUNDING**2)
    sizes = [np.square(each).mean() ** 0.5 for each in (change, slope)]
    least = max(_FOLLOWS, _FOLLOWS_SURELY / change.size**0.5)
    return min(sizes) > ROUNDING and abs((change * slope).mean()) > least * sizes[0] * sizes[1]


def _never_returns(values: Array, period: int) -> bool:
    """Whether the change over one period differs much from that over the next.

    It does not where a whole cycle grows, fades or rides on a drift.
    """
    change = values[:, period:] - values[:, :-period]
    if change.shape[1] < period + 3:
        return False
    first, second = _in_step(change), _in_step(change[:, period:] - change[:, :-period])
    return bool(first and second and second[0].std() > first[0].std() / 2)


def _lines(curve: Array) -> Swing:
    """Fit the strongest sine that is left and take it off, again and again.

    If the first is as slow as any can be, the curve only bends, and has none.
    """
    from scipy.optimize import minimize_scalar  # It is slow to import, and seldom needed.

    length, frequencies, amplitudes = len(curve), list[float](), list[float]()
    t, taper = np.arange(length), np.sin(np.pi * (np.arange(length) + 0.5) / length)
    trend, left = np.vander(np.linspace(-1, 1, length), 3) * taper[:, None], curve * taper

    def fit(frequency: float) -> tuple[Array, float]:
        waves = taper * np.array([f(2 * np.pi * frequency * t) for f in (np.cos, np.sin)])
        basis = np.column_stack([trend, *waves])
        shares = np.linalg.lstsq(basis.T @ basis, basis.T @ left, rcond=1e-6)[0]
        return left - basis @ shares, float(np.hypot(*shares[-2:]))

    left = left - trend @ np.linalg.lstsq(trend, left, rcond=None)[0]
    slowest, bins, lowest = _FEWEST_CYCLES / length, _FINER * length, int(_FINER * _FEWEST_CYCLES)
    for _ in range(min(_MOST_LINES, length // 6)):  # Each sine gets at least six records.
        power = np.abs(np.fft.rfft(left * taper, bins)) ** 2
        peak = lowest + int(power[lowest:].argmax())
        near = (max((peak - 2) / bins, slowest), min((peak + 2) / bins, 0.5))
        best = minimize_scalar(
            lambda f: np.square(fit(f)[0]).sum(), bounds=near, options={"xatol": 1e-4 / length}
        ).x
        left, amplitude = fit(best)
        if frequencies and amplitude < _FAINT * amplitudes[0]:
            break
        if best > 1.01 * slowest:  # What is slower still is a drift.
            frequencies.append(best)
            amplitudes.append(amplitude)
        elif not frequencies:
            break
    return Swing(np.array(frequencies), np.array(amplitudes))


def slip_in(values: Array, period: int) -> float:
    """How far the means over whole cycles swing, if their true period is a little off that."""
    if period <= 2 or values.shape[1] < period + _FEWEST_RECORDS:
        return 0.0
    unit = unit_of(values)
    left = _straightened(moving_mean((values - values[:, -1:]) / unit, period)).mean(axis=0)
    return float(unit * np.ptp(left)) if _slips(values / unit, period) else 0.0


def found_in(values: Array, recent: int, period: int) -> Swing | None:
    """The oscillation that whole cycles would leave in the `recent` records, if it matters."""
    unit = unit_of(values[:, -recent:])
    scaled, cycle = values / unit, period if period > 1 else 2
    for length in dict.fromkeys((values.shape[1], recent)):  # A transient can hide a small swing.
        if length < cycle + _FEWEST_RECORDS:
            continue
        stretch = scaled[:, -length:]
        left = moving_mean(stretch - stretch[:, -1:], cycle)
        # A second pass takes out what a whole cycle leaves when its size changes.
        twice = moving_mean(left, cycle) if length > 3 * cycle else left
        together = _swing_together(twice)
        if period > 2:
            together = together or _slips(stretch, period) or _never_returns(stretch, period)
        if not (together or _has_sharp_lines(twice[:_REPLICAS_SEARCHED])):
            continue
        curve = stretch.mean(axis=0) if together else stretch[0]
        wave = (left if period > 1 else stretch)[: len(left) if together else 1]
        wave = _straightened(wave[:, -max(recent, _FEWEST_RECORDS) :]).mean(axis=0)
        cut = np.ptp(wave) / 2 if period > 1 else np.ptp(np.cumsum(wave)) / recent
        level = estimate(mean(stretch[:, -max(recent, length // 2) :], smooth=True))
        if matters(cut, level):
            frequencies, amplitudes = _lines(curve)
            if len(frequencies):
                return Swing(frequencies, unit * amplitudes)
    return None
