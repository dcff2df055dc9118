"""Curves from the paths of a sample of agents, and the reasons to doubt them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core import checks
from .._core.arrays import Array, Values
from .._core.errors import InputError, described
from .._core.time_grid import TimeGrid
from .estimates import ROUNDING, Curve, estimate, mean_and_error, student, unit_of

Function = Callable[[Array], Array]
Choice = str | int | tuple[str | int, ...] | None
"""A variable, a row or a series, as `kept_paths` takes it."""
Bins = int | Sequence[float] | Array | None
"""How many equal bins a histogram has, or their edges."""
BINS = 60
_MOST_WHOLE_BINS = 200
"""The sites of a lattice get a bin each, up to this many."""
_MOST_SITES = 10_000
"""Equal bins do not make a comb of a lattice with more."""
_OFF_SITE = 0.05
"""The gaps of a lattice are whole numbers of its spacing, to within this share of one."""
_KEPT_DIGIT = 1e-6
"""The paths are kept to six digits, so a smaller share of a value cannot be seen in them."""
_LEAST_REFINEMENT, _MOST_REFINEMENT = 5, 40
"""The advice on the time between records divides it by a factor within these."""
FEWEST_RECORDS = 8
"""A window needs this many for a spectrum, and for a comparison of a window's halves."""
_SEGMENT = 256
"""A window of up to this many records is one segment of Welch's estimate. Many agents make up for
few segments, and a long segment blurs a peak least."""
_PLAIN_MEAN, _WEIGHTED_MEAN = 6 / 5, 12 / 7
"""Under a Hann window, taking off a segment's mean leaves 5/6 of a noise's power at the first
frequency, or 7/12 if the mean is weighted by that window. The other frequencies keep all."""
_LEAKING = 1.5
"""A tone that a segment cuts moves its plain mean, and so adds power at the first frequency. The
weighted mean, which is free of that, is taken if the plain one gives this many times its power."""
_CROWDED, _FINE_BINS, _MOST_BINS = 2, 8, 20_000
"""The middle half of the values is crowded if it spans fewer bins than the first. It then gets as
many as the second, unless that makes more than the third in all."""
_UNSEEN = 0.1
"""The share of the variance by which the paths may leave the lines between their records. A sine
does so from 0.6 of the highest frequency on, and a noise once a record is 0.3 of its memory."""
_UNEXPLAINED, _FAINT = 0.2, 1e-3
"""A smaller miss is suspect too, if it is this share of the squared second differences, and not
faint. That share is 1/120 for a smooth path, and 1/12 for a diffusion."""
_JAGGED = 1.2
"""A noise that lasts 3 records has squared second differences of this many variances."""
_MOVED, _CHANCE = 0.02, 0.001
"""A drift is a move by this share, which noise would give with at most this chance."""
_SLOWING = 0.02
"""The moves of an ageing run shrink by at least this share when the time doubles."""
_AGEING_CHANCE = 0.02
"""Ageing must also show in both doublings, so its test can allow noise a larger chance."""
_BLURRED = 0.02
"""The rounding of the paths may reach this share of a curve's own scale."""


def _rms(values: Array) -> float:
    unit = unit_of(values)
    return float(np.sqrt(np.mean(np.square(values / unit))) * unit)


def _lattice_spacing(samples: Array) -> float:
    """The spacing of values on a lattice, such as whole numbers or shares of a count; or 0."""
    if np.abs(samples).max() < 2**50 and (samples == samples.round()).all():
        return 1.0
    if len(np.unique(samples.ravel()[: 4 * _MOST_SITES])) > _MOST_SITES:
        return 0.0
    sites = np.unique(samples)
    if not 2 < len(sites) <= _MOST_SITES:
        return 0.0
    gaps = np.diff(sites) / np.diff(sites).min()
    is_regular = gaps.sum() < _MOST_SITES and np.abs(gaps - gaps.round()).max() < _OFF_SITE
    return float(np.ptp(sites) / gaps.round().sum()) if is_regular else 0.0


def _crowded_middle(samples: Array, width: float) -> tuple[float, float] | None:
    """The ends of the middle half of the values, if bins of that width hide its shape."""
    low, high = map(float, np.percentile(samples, (25, 75)))
    is_one_value = high - low <= _KEPT_DIGIT * max(-low, high)
    return (low, high) if high - low < _CROWDED * width and not is_one_value else None


def _equal_edges(samples: Array, count: int | None) -> Array:
    """From the least value to the largest. By default there are more where the tails are heavy."""
    low, high = float(samples.min()), float(samples.max())
    spacing = 0.0 if count else _lattice_spacing(samples)
    if high - low <= ROUNDING * max(-low, high) and not spacing:
        # NumPy cannot cut a range that is only rounding into bins.
        half = abs(low) / 2 or 0.5
        return np.linspace(low - half, high + half, (count or BINS + 1) + 1)
    if count:
        return np.linspace(low, high, count + 1)
    count = BINS
    if middle := _crowded_middle(samples, (high - low) / BINS):
        finer = _FINE_BINS * (high - low) / (middle[1] - middle[0])
        count = math.ceil(finer) if finer <= _MOST_BINS else BINS
    if spacing:
        gaps = round((high - low) / spacing)
        sites = 1 if gaps < _MOST_WHOLE_BINS else math.ceil((gaps + 1) / count)
        return low + spacing * (sites * np.arange(gaps // sites + 2) - 0.5)
    return np.linspace(low, high, count + 1)


def _checked_edges(bins: Values) -> Array:
    edges = np.array([checks.in_any_unit("an edge in bins", each) for each in np.ravel(bins)])
    if len(edges) < 2 or np.ndim(bins) != 1 or not (np.diff(edges) > 0).all():
        raise InputError("bins must be a count, or at least two edges in rising order")
    return edges


def histogram(samples: Array, bins: Bins = None) -> Curve:
    """The density of each replica's values. Those beyond the edges count in its normalisation."""
    if np.ndim(np.asarray(bins, object)):
        edges = _checked_edges(np.asarray(bins, object))
        counts = [np.histogram(each, edges)[0] for each in samples]
    else:
        count = None if bins is None else checks.whole("bins", bins)
        if count and count > 50 * _MOST_BINS:
            raise InputError(f"bins must be at most {50 * _MOST_BINS:,}, not {count:,}")
        edges = _equal_edges(samples, count)
        counts = [np.histogram(each, len(edges) - 1, (edges[0], edges[-1]))[0] for each in samples]
    shares = np.array(counts) / samples[0].size
    return Curve((edges[1:] + edges[:-1]) / 2, *mean_and_error(shares / np.diff(edges)))


@dataclass(frozen=True)
class SampledPaths:
    """The paths of one variable, within a window."""

    name: str
    values: Array
    """(replicas, records, …, agents)."""
    spacing: float
    """The time between two records."""
    between: Array
    """The first few agents, at one time between each record and the one before."""
    shares: Array
    """(replicas, records): how far along that time lies, or 0 where no step ended in between."""
    rounding: Array
    """Rounding may have moved each of the values, or a function of it, by this much."""
    floor: float = 0.0
    """The size at which some of the values were held, if they were."""
    feels_floor: bool = False
    """Whether a function of the values would change if they had gone on falling."""
    is_of_a_map: bool = False
    step_bias: float = 0.0
    """About the share by which the integrator's step changes the agents' motion."""
    finer_step: float = 0.0
    """A step that would avoid that bias."""
    eras: tuple[Array, ...] = ()
    """Equal stretches of the paths, up to a quarter, a half and all of the window's last time."""

    @classmethod
    def exact(cls, name: str, values: Array, spacing: float) -> "SampledPaths":
        """Of values that are not rounded, and between whose records nothing happens."""
        shares, rounding = np.zeros(values.shape[:2]), np.broadcast_to(0.0, values.shape)
        return cls(name, values, spacing, values[..., :1], shares, rounding, is_of_a_map=True)

    def through(self, function: Function | None) -> "SampledPaths":
        if function is None:
            return self
        values = self._applied(function, self.values)
        if not np.isfinite(values).all():
            where = self.values[~np.isfinite(values)][0]
            raise InputError(
                f"through is not finite where {self.name} is {where:g}. Give a function that is "
                "defined there, such as lambda x: np.log(np.abs(x) + 1e-30) in place of np.log"
            )
        feels_floor = False
        if self.floor:
            held = np.isclose(np.abs(self.values), self.floor, rtol=1e-5, atol=0)
            lower = self._applied(function, np.where(held, self.values / 1e6, self.values))
            feels_floor = not np.abs(lower - values).max() <= _KEPT_DIGIT * np.abs(values).max()
        return replace(
            self,
            values=values,
            between=self._applied(function, self.between),
            rounding=np.nan_to_num(self._applied(function, self.values + self.rounding) - values),
            feels_floor=feels_floor,
            eras=tuple(self._applied(function, each) for each in self.eras),
        )

    def refuse_mixed_times(self, function: Function) -> None:
        whole, alone = (
            self._applied(function, x)[:, -1] for x in (self.values, self.values[:, -1:])
        )
        if np.abs(whole - alone).max() > _KEPT_DIGIT * np.abs(whole).max():
            raise InputError(
                "through must treat each time by itself. To take off the mean at each time, give "
                "lambda x: x - x.mean(axis=-1, keepdims=True)"
            )

    def _applied(self, function: Function, values: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(function(values.copy()))
        except Exception as error:
            fault = f"must be a function of an array, as np.tanh is ({described(error)})"
            raise InputError(f"through {fault}") from None
        if found.shape != values.shape or found.dtype.kind not in "biuf":
            raise InputError(
                "through must return one real number for each that it is given. For a complex "
                "function, measure its two parts"
            )
        return found.astype(float)

    @property
    def _records(self) -> int:
        return self.values.shape[1]

    def _by_replica(self) -> tuple[Array, float]:
        """(replicas, records, entries), in a unit that keeps their squares finite; and the unit."""
        unit = float(unit_of(self.values))
        return self.values.reshape(*self.values.shape[:2], -1) / unit, unit

    def _curve_of_squares(self, x: Array, by_replica: list[Array], unit: float) -> Curve:
        with np.errstate(over="ignore"):
            values = np.array(by_replica) * unit * unit
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} is too large to be squared: scale it with through")
        return Curve(x, *mean_and_error(values))

    def autocorrelation(self) -> Curve:
        """Each lag is averaged over all the pairs of records that the window has for it."""
        from scipy import fft  # It is slow to import.

        (paths, unit), lags = self._by_replica(), np.arange(self._records // 2 + 1)
        length = fft.next_fast_len(self._records + len(lags), real=True)
        powers = (np.mean(np.abs(fft.rfft(each, length, axis=0)) ** 2, axis=1) for each in paths)
        means = [fft.irfft(each, length)[lags] / (self._records - lags) for each in powers]
        return self._curve_of_squares(TimeGrid(self.spacing).time(lags), means, unit)

    def power_spectrum(self) -> Curve:
        from scipy.signal import welch  # It is slow to import.

        if self._records < FEWEST_RECORDS:
            raise InputError(
                f"a spectrum needs a window of at least {FEWEST_RECORDS} records, and this one has "
                f"{self._records}: give a longer one, or solve with a shorter «every»"
            )
        (paths, unit), densities = self._by_replica(), []
        segment = min(self._records, max(_SEGMENT, self._records // 2))
        weights, weighted = np.hanning(segment + 1)[:-1] / (segment / 2), []

        def less_weighted_mean(segments: Array) -> Array:
            return segments - (segments * weights).sum(axis=-1, keepdims=True)

        for each in paths:
            estimated = partial(welch, each.T, 1 / self.spacing, "hann", segment)
            frequencies, density = estimated()
            density = density.mean(axis=0)[1:]
            density[0] *= _PLAIN_MEAN
            weighted.append(_WEIGHTED_MEAN * estimated(detrend=less_weighted_mean)[1][:, 1].mean())
            if segment % 2 == 0:  # SciPy halves the highest frequency, whose bin is half as wide.
                density[-1] *= 2
            densities.append(density)
        if sum(each[0] for each in densities) > _LEAKING * sum(weighted):
            for density, first in zip(densities, weighted, strict=True):
                density[0] = first
        return self._curve_of_squares(frequencies[1:], densities, unit)

    def distribution(self, bins: Bins = None) -> Curve:
        return histogram(self.values, bins)

    def hidden_middle(self, density: Curve) -> tuple[float, float] | None:
        """As `_crowded_middle`, for the equal bins of a distribution. A lattice's hide nothing."""
        width = float(np.ptp(density.x[:2]))
        middle = _crowded_middle(self.values, width)
        return middle if middle and width > 1.5 * _lattice_spacing(self.values) else None

    def is_drifting(self) -> bool:
        """A model's own series need not show that, least of all if it ages."""
        return self._has_unequal_halves() or self._is_ageing()

    def _is_ageing(self) -> bool:
        """Whether the agents' moves keep shrinking as the time doubles."""
        if len(self.values) < 2 or not self.eras:
            return False
        lag = 3 * self.eras[0].shape[1] // 4
        moves = np.array([[_rms(x[lag:] - x[:-lag]) for x in era] for era in self.eras])
        if not moves.min() > _FAINT**0.5 * _rms(self.values - self.values.mean()):
            return False
        earlier, later = -np.diff(np.log(moves), axis=0).mean(axis=1)
        both, error = estimate(np.log(moves[0] / moves[2]))
        is_sure = both > student(len(self.values) - 1, _AGEING_CHANCE) * (error or 0)
        return is_sure and earlier > _SLOWING and later > max(_SLOWING, earlier / 3)

    def _has_unequal_halves(self) -> bool:
        """Whether they differ in the mean, the variance or the agents' moves."""
        paths, half = self._by_replica()[0], self._records // 2
        if len(paths) < 2 or self._records < FEWEST_RECORDS:
            return False
        paths = paths - (level := paths.mean())
        variance = max(float(np.mean(paths * paths)), (_MOVED * level) ** 2)

        def moments(part: Array) -> list[Array]:
            moves = part[:, half // 2 :] - part[:, : -(half // 2)]
            scaled = (part / math.sqrt(variance), part**2 / variance, moves**2 / variance)
            return [each.mean(axis=(1, 2)) for each in scaled]

        if not variance:
            return False
        reach = student(len(paths) - 1, _CHANCE)
        changes = map(estimate, np.subtract(moments(paths[:, -half:]), moments(paths[:, :half])))
        return any(abs(mean) > max(_MOVED, reach * (error or 0)) for mean, error in changes)

    def finer_spacing(self) -> float | None:
        """A spacing to advise, if the paths move between the records and so spoil the spectrum."""
        if self._records < 3:
            return None
        few, seen = self.values[..., : self.between.shape[-1]], self.shares[:, 1:] > 0
        spread, bend = _rms(few - few.mean(axis=1, keepdims=True)), _rms(np.diff(few, 2, axis=1))
        if seen.any():
            shares = self.shares[:, 1:].reshape(*seen.shape, *[1] * (few.ndim - 2))
            line = few[:, :-1] + shares * np.diff(few, axis=1)
            off = _rms(np.nan_to_num((self.between[:, 1:] - line)[seen]))
        else:  # One step makes a record. That is all there is to a map, but not to a flow.
            off = 0.0 if self.is_of_a_map else bend * (_UNSEEN / _JAGGED) ** 0.5
        unexplained = off > max(_UNEXPLAINED**0.5 * bend, _FAINT**0.5 * spread)
        rounding = max(_rms(self.rounding), ROUNDING * _rms(few))
        if not (off > 10 * rounding and (off > _UNSEEN**0.5 * spread or unexplained)):
            return None
        wanted = (off / max(spread, off / 2)) ** 2 / (_UNSEEN / 3)
        factor = np.clip(wanted, _LEAST_REFINEMENT, _MOST_REFINEMENT)
        return 1 if self.is_of_a_map else float(f"{self.spacing / factor:.1g}")

    def is_blurred(self, about: tuple[int, ...] | None) -> bool:
        """Whether rounding shows in their distances from the mean over those axes, or from 0."""
        centre = 0 if about is None else self.values.mean(axis=about, keepdims=True)
        return _rms(self.rounding) > _BLURRED * _rms(self.values - centre)

    def is_at_rest(self) -> bool:
        """Whether the agents' moves are faint beside their differences, or only rounding."""
        moves = _rms(self.values - self.values.mean(axis=1, keepdims=True))
        spread = _rms(self.values - self.values.mean())
        return moves <= _FAINT**0.5 * spread or self.is_blurred(about=(1,))
