"""The estimators of stylised facts, on series whose answer is known."""

import numpy as np
import pytest
from scipy import signal, stats

from gcmg_sim._games import tallies
from gcmg_sim._results import facts

LAGS = np.unique(np.rint(np.geomspace(1, 100, 21)).astype(np.int64))


def counts_of(series):
    return np.array(
        [np.bincount(np.abs(each), minlength=np.abs(series).max() + 1) for each in series]
    )


@pytest.mark.parametrize("spacing", [1, 2])
@pytest.mark.parametrize("beta", [2.5, 3.5])
def test_the_tail_of_a_power_law(beta, spacing):
    values, random = np.arange(1, 3000, spacing), np.random.default_rng(1)
    counts = np.zeros((30, 3000), np.int64)
    counts[:, values] = random.multinomial(10**6, values**-beta / np.sum(values**-beta), 30)
    fit = facts.tail(counts, 0.01)
    assert fit.power_law and abs(fit.exponent - beta) < 4 * fit.stderr < 0.05
    in_tail = counts[:, fit.first :].sum()
    assert fit.stderr == pytest.approx((beta - 1) / np.sqrt(in_tail), rel=0.5)

    x, density = facts.density(counts)
    slope = np.polyfit(np.log(x[x < 40]), np.log(density.mean(axis=0)[x < 40]), 1)[0]
    assert slope == pytest.approx(-beta, abs=0.03)


def test_a_gaussian_has_kurtosis_three_and_no_power_law():
    counts = counts_of(np.rint(np.random.default_rng(0).normal(0, 30, (16, 10**5))).astype(int))
    kurtosis = facts.moment(counts, 4) / facts.moment(counts, 2) ** 2
    assert abs(kurtosis.mean() - 3) < 4 * stats.sem(kurtosis)
    assert not facts.tail(counts, 0.01).power_law
    assert facts.tail(counts[:1] // 100, 0.01) is None


def correlations(gaussians):
    """Of sizes that are linear in the given unit Gaussians, and so share their correlation."""
    sizes = np.rint(1000 + 100 * gaussians).astype(np.int32)
    lagged = np.zeros((len(sizes), len(LAGS)), np.int64)
    for sums, each in zip(lagged, sizes, strict=True):
        tallies.add_lagged(sums, LAGS, np.concatenate((np.zeros(100, np.int32), each)), 100)
    return facts.autocorrelation(counts_of(sizes), LAGS, lagged)


def test_the_clustering_of_a_long_memory_series():
    length, random = 2**18, np.random.default_rng(0)
    lag = np.minimum(np.arange(length), length - np.arange(length))
    spectrum = np.fft.rfft(np.where(lag, 0.5 * np.maximum(lag, 1) ** -0.6, 1)).real
    gaussians = np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(random.normal(size=(12, length))))
    fit = facts.clustering(LAGS, correlations(gaussians), length)
    assert fit.power_law and abs(fit.exponent - 0.6) < 4 * fit.stderr < 0.06


def test_short_memory_is_no_power_law_and_white_noise_has_no_exponent():
    white = np.random.default_rng(0).normal(size=(12, 10**5))
    curves = correlations(signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white))
    assert np.all(np.abs(curves.mean(axis=0) - 0.9**LAGS) < 4.5 * stats.sem(curves))
    assert not facts.clustering(LAGS, curves, 10**5).power_law
    assert facts.clustering(LAGS, correlations(white), 10**5) is None
