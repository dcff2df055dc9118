"""Estimators of the stylised facts, from histograms and lagged sums."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from eo_solver._core.arrays import Array
from eo_solver._statistics.estimates import Estimate

Counts = NDArray[np.int64]
"""Shape (samples, N + 1): how often each |A| = 0, …, N was seen."""


class Fit(NamedTuple):
    """A power law that has been fitted to a tail or an autocorrelation.

    Args:
        exponent: The power with which it falls.
        stderr: Its standard error, from a jackknife over the samples, or None with one sample.
        first: The beginning of the range that was fitted.
        last: Its end.
        power_law: False if an exponential fits better. The exponent is then only a slope.

    Example:
        >>> print(gcmg_sim.Fit(3.44, 0.1, 30, 400, True))
        3.44 +/- 0.10 on 30 to 400 (a power law)
    """

    exponent: float
    stderr: float | None
    first: int
    last: int
    power_law: bool

    def __str__(self) -> str:
        shape = "a power law" if self.power_law else "no power law"
        return f"{Estimate(self.exponent, self.stderr)} on {self.first} to {self.last} ({shape})"


def fold(histograms: NDArray[np.int64]) -> Counts:
    """From counts of A = -N, …, N to counts of |A|."""
    middle = histograms.shape[1] // 2
    counts = histograms[:, middle:].copy()
    counts[:, 1:] += histograms[:, :middle][:, ::-1]
    return counts


def moment(counts: Counts, power: int) -> Array:
    return (counts * np.arange(counts.shape[1], dtype=float) ** power).sum(axis=1) / counts.sum(1)


def _lattice(counts: Counts) -> NDArray[np.int64]:
    """The values that |A| can take: every second one, if the number of traders is fixed."""
    seen = np.flatnonzero(counts.any(axis=0))
    return np.arange(seen[0], seen[-1] + 1, 1 if np.any(np.diff(seen) % 2) else 2)


def density(counts: Counts) -> tuple[Array, Array]:
    """Each sample's density of |A| > 0, in bins that widen by 15%, and the bins' centres."""
    values = _lattice(counts)
    spacing = values[1] - values[0] if len(values) > 1 else 1
    values = values[values > 0]
    if not len(values):
        return np.zeros(0), np.zeros((len(counts), 0))
    _, starts, widths = np.unique(
        np.floor(np.log(values) / math.log(1.15)), return_index=True, return_counts=True
    )
    centres = np.exp(np.add.reduceat(np.log(values), starts) / widths)
    shares = np.add.reduceat(counts[:, values], starts, axis=1) / counts.sum(axis=1, keepdims=True)
    return centres, shares / (widths * spacing)


def _jackknife(statistic: Callable[[Any], float], rows: NDArray[Any]) -> float | None:
    """The standard error of statistic(mean of the rows), by leaving out one sample at a time."""
    count = len(rows)
    if count < 2:
        return None
    total = rows.sum(axis=0)
    values = np.array([statistic((total - row) / (count - 1)) for row in rows])
    return float(values.std() * math.sqrt(count - 1)) if np.isfinite(values).all() else None


def _most_likely(feature: Array, weights: Array) -> tuple[float, float]:
    """Fit p ∝ exp(-rate·feature): the rate, and the log-likelihood per count."""
    if np.count_nonzero(weights) < 2:
        return math.nan, math.nan
    feature = feature - np.average(feature, weights=weights)
    rate = 0.0
    for _ in range(200):  # Newton's method on a convex function, with bounded steps.
        norm = logsumexp(-rate * feature)
        shares = np.exp(-rate * feature - norm)
        mean = (shares * feature).sum()
        variance = (shares * (feature - mean) ** 2).sum()
        rate += np.clip(mean / variance, -(variance**-0.5), variance**-0.5)
        if mean**2 < 1e-20 * variance:
            break
    return float(rate), float(-norm)


def tail(counts: Counts, fraction: float) -> Fit | None:
    """The discrete maximum-likelihood β of P ∝ |A|^-β, over the largest `fraction` of the |A|."""
    pooled, values = counts.sum(axis=0), _lattice(counts)
    beyond = np.cumsum(pooled[::-1])[::-1]
    values = values[(values > 0) & (beyond[values] <= fraction * beyond[0])]
    weights = pooled[values]
    if weights.sum() < 100 or np.count_nonzero(weights) < 5:
        return None
    logs = np.log(values)
    exponent, likelihood = _most_likely(logs, weights)
    # Returns cluster, so the likelihood's own curvature would understate the error.
    error = _jackknife(lambda each: _most_likely(logs, each)[0], counts[:, values])
    power_law = likelihood > _most_likely(values.astype(float), weights)[1]
    return Fit(exponent, error, int(values[0]), int(values[-1]), power_law)


def autocorrelation(counts: Counts, lags: NDArray[np.int64], lagged: NDArray[np.int64]) -> Array:
    """Each sample's correlation coefficient of |A(t)| and |A(t + lag)|; 0 if |A| is constant."""
    mean, pairs = moment(counts, 1)[:, None], counts.sum(axis=1, keepdims=True) - lags
    variance = moment(counts, 2)[:, None] - mean**2
    covariance = lagged / pairs - mean**2
    return np.divide(covariance, variance, out=np.zeros_like(covariance), where=variance > 0)


def clustering(lags: NDArray[np.int64], curves: Array, length: int) -> Fit | None:
    """The γ of a correlation ∝ lag^-γ, up to the first lag at which it is lost in the noise."""
    mean = curves.mean(axis=0)
    noise = np.full(len(lags), 1 / math.sqrt(length * len(curves)))
    if len(curves) > 1:
        noise = np.maximum(noise, curves.std(axis=0, ddof=1) / math.sqrt(len(curves)))
    clear = np.logical_and.accumulate(mean > 3 * noise)
    if clear.sum() < 5:
        return None
    lags, curves, mean = lags[clear], curves[:, clear], mean[clear]

    def exponent(curve: Array) -> float:
        return -np.polyfit(np.log(lags), np.log(curve), 1)[0] if curve.min() > 0 else math.nan

    power, exponential = (
        np.polyfit(x, np.log(mean), 1, full=True)[1] for x in (np.log(lags), lags)
    )
    error = _jackknife(exponent, curves)
    return Fit(float(exponent(mean)), error, int(lags[0]), int(lags[-1]), bool(power < exponential))
