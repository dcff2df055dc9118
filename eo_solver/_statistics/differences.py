"""Whether two sets of replicas differ."""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .estimates import estimate


class Difference(NamedTuple):
    """The mean of the first set, less that of the second."""

    mean: float = 0.0
    stderr: float = math.inf
    freedom: float = 1.0

    @property
    def chance(self) -> float:
        """That noise alone gives one as large, by Student's law."""
        from scipy.special import stdtr  # It is slow to import.

        if not self.stderr:
            return float(not self.mean)
        return 2 * float(stdtr(self.freedom, -abs(self.mean) / self.stderr))

    def is_seen(self, least: float, chance: float) -> bool:
        return abs(self.mean) > least and self.chance < chance


def paired(first: Array, second: Array) -> Difference:
    """Pairs with a NaN are left out."""
    gaps = (first - second)[np.isfinite(first - second)]
    if len(gaps) < 2:
        return Difference(float(gaps.sum()))
    mean, stderr = estimate(gaps)
    return Difference(mean, stderr or 0.0, len(gaps) - 1)


def less_known_noise(values: Array, noises: Array) -> Array:
    """Each run's mean of its values, less the part that follows some noises of the mean 0.

    The shapes are (runs, times) and (runs, times, noises). These are known as control variates.
    """
    if not (unit := np.abs(noises).max(initial=0)) or values.size < 10 * noises.shape[-1]:
        return values.mean(axis=1)
    left, right = ((x - x.mean(axis=0)).reshape(values.size, -1) for x in (noises / unit, values))
    shares = np.linalg.lstsq(left, right[:, 0], rcond=1e-6)[0]
    return values.mean(axis=1) - (noises / unit).mean(axis=1) @ shares


def between_sizes(large: Array, small: Array, ratio: float) -> Difference:
    """Welch's test, for replicas of two sizes with that ratio. Any NaN is left out.

    A few large ones can agree by chance, so they count as scattering at least as the small ones
    would at their size.
    """
    if min(len(large), len(small := small[np.isfinite(small)])) < 2:
        return Difference()
    (ours, own_error), (theirs, error) = estimate(large), estimate(small)
    implied = (error or 0) * math.sqrt(len(small) / len(large) / ratio)
    errors = np.array([max(own_error or 0, implied), error])
    if not (stderr := math.hypot(*errors)):
        return Difference(ours - theirs, 0.0)
    if implied > (own_error or 0):  # Both errors then rest on the small ones.
        return Difference(ours - theirs, stderr, len(small) - 1)
    freedom = 1 / ((errors / stderr) ** 4 / [len(large) - 1, len(small) - 1]).sum()
    return Difference(ours - theirs, stderr, freedom)
