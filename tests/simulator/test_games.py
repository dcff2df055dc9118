"""Each compiled game against its equations, written out in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from gcmg_sim._games import sample

STEPS, BURN_IN, PATTERNS = 300, 20, 8
exact = np.vectorize(lambda x: Fraction(float(x)), [object])


def transcribe(run):
    """A(t), μ(t), and which strategies are played. Only the random draws come from the package."""
    settings, model, P = run._settings, run.model, run.patterns
    people, market = settings.players, sample.draw_market(settings, 0)
    words = np.ascontiguousarray(market.strategies.T if settings.batch else market.strategies)
    bits = np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").astype(int)
    a = 2 * bits.reshape(P, people.slots, -1)[:, :, : people.agents] - 1
    first = sample._begin(settings, 0, market)
    N = people.total
    y = exact(first.scores.reshape(people.slots, -1)[:, : people.agents]) / (
        N if settings.batch else P
    )
    assert settings.y0_spread or float(y[0, 0]) == pytest.approx(model.y0)
    lam = exact(model.lam if settings.agent_lam is None else settings.agent_lam)
    epsilon = getattr(model, "epsilon", 0)
    epsilon = exact(epsilon if settings.agent_epsilon is None else settings.agent_epsilon)
    uniforms = np.random.Generator(sample._stream(settings, 0, sample._PATTERNS))

    returns, patterns, states, mu = [], [], [], first.pattern
    for t in range(run.steps + 1):
        if t % settings.update_every == 0:
            n = (
                y >= 0
                if people.slots == 1
                else np.arange(people.slots)[:, None] == y.argmax(axis=0)
            )
        A = market.producers + (a * n).sum(axis=(1, 2))
        if settings.batch:
            payoff = np.tensordot(A, a, 1).astype(object)
            y = (1 - lam) * y - payoff * Fraction(1, N) - Fraction(P, N) * epsilon
            returns.append(A)
        else:
            u = uniforms.random()
            mu = int(u * P) if settings.history == "random" else mu
            y = (1 - lam / P) * y - (a[mu] * A[mu]).astype(object) * Fraction(1, P) - epsilon / P
            returns.append(A[mu])
            patterns.append(mu)
            mu = (2 * mu + int(A[mu] < 0 if A[mu] else u < 0.5)) % P
        states.append(n)
    return np.array(returns), np.array(patterns), np.array(states)


MIXED = {"agent_lam": np.arange(70) / 64, "agent_epsilon": np.arange(-35, 35) / 128}
CASES = [
    (eo.GCMG(8.75, epsilon=0), {}),
    (eo.GCMG(8.75, 9, 0.125, 0.25, 0.5), {"history": "real"}),
    (eo.GCMG(8.75, 0, -0.25, 0.125), {"update_every": 7, "y0_spread": 2}),
    (eo.GCMG(8.75), MIXED),
    (eo.GCMG(8.75, epsilon=0), {"mode": "batch"}),
    (eo.GCMG(8.75, 2, 0.125, 1.25, -0.5), {"mode": "batch", "y0_spread": 1}),
    (eo.GCMG(8.75), {"mode": "batch", **MIXED}),
    (eo.MG(8 / 67), {"history": "real"}),
    (eo.MG(8 / 67, 0.125, 1), {"strategies": 3, "update_every": 3}),
    (eo.MG(8 / 67, 8), {}),
    (eo.MG(8 / 67, 15.5, 0.5), {"y0_spread": 1}),
    (eo.MG(8 / 67), {"mode": "batch"}),
    (eo.MG(8 / 67, 0.125, 0.5), {"mode": "batch", "strategies": 4, "y0_spread": 1}),
]


@pytest.mark.parametrize(("model", "options"), CASES)
def test_step_for_step(model, options):
    size = {"patterns": PATTERNS, "steps": STEPS, "burn_in": BURN_IN, "samples": 1}
    run = gcmg_sim.simulate(model, **size, series=True, **options)
    A, mu, n = transcribe(run)
    np.testing.assert_array_equal(run.returns[0], A)

    unit = PATTERNS if isinstance(model, eo.GCMG) else n.shape[2]
    measured, active = A[BURN_IN + 1 :], n[BURN_IN + 1 :, 0]
    if run.mode == "batch":
        H = np.mean(measured.mean(axis=0) ** 2)
        same = n.reshape(len(n), -1).astype(int) @ n.reshape(len(n), -1).T
        producers = round(getattr(model, "np", 0) * PATTERNS)
        C = (same + producers) / (70 + producers) if isinstance(model, eo.GCMG) else 2 * same / 67
        np.testing.assert_allclose(run.C, C)
    else:
        np.testing.assert_array_equal(run.histories[0], mu)
        np.testing.assert_array_equal(np.diff(run.log_price[0]), A[:-1])
        H = np.mean([measured[mu[BURN_IN + 1 :] == m].mean() ** 2 for m in mu[BURN_IN + 1 :]])
        size = np.abs(measured)
        for lag, found in zip(run.autocorrelation.x, run.autocorrelation.mean, strict=True):
            covariance = np.mean(size[lag:] * size[:-lag]) - size.mean() ** 2
            assert found * size.var() == pytest.approx(covariance, abs=1e-9)

    expected = {
        "sigma2": np.mean(measured**2) / unit,
        "H": H / unit,
        "phi": active.mean(),
        "phi0": np.mean(~active.any(axis=0)),
        "phi1": active.all(axis=0).mean(),
        "kurtosis": np.mean(measured**4) / np.mean(measured**2) ** 2,
    }
    summary = run.summary()
    assert {name: summary[name].mean for name in expected} == pytest.approx(expected)
    np.testing.assert_allclose(run.sigma2, (A.reshape(len(A), -1) ** 2).mean(axis=1) / unit)
    np.testing.assert_allclose(run.phi, n[:, 0].mean(axis=1))
    np.testing.assert_allclose(run.activity[0], active.mean(axis=0))
    for curve, kept in ((run.never_active, ~active), (run.always_active, active)):
        throughout = np.logical_and.accumulate(kept).mean(axis=1)
        np.testing.assert_allclose(curve.mean, throughout[curve.x - BURN_IN - 1])


def test_other_parameters_replay_the_same_strategies():
    def first_returns(model, **options):
        size = {"patterns": 16, "steps": 1, "samples": 2, "series": True}
        return gcmg_sim.simulate(model, **size, **options).returns[:, 0]

    batch = first_returns(eo.GCMG(4), mode="batch")
    np.testing.assert_array_equal(first_returns(eo.GCMG(4, 1, 0.3, 0.5, 2), mode="batch"), batch)
    assert all(A in row for A, row in zip(first_returns(eo.GCMG(4)), batch, strict=True))
    assert (batch[0] != batch[1]).any()
    assert (first_returns(eo.GCMG(4), mode="batch", seed=1) != batch).any()


def test_scores_are_exact_after_ten_million_steps():
    run = gcmg_sim.simulate(eo.GCMG(2, epsilon=0), patterns=4, steps=10**7, samples=1, series=True)
    words = sample.draw_market(run._settings, 0).strategies
    a = 2 * (words >> np.arange(8, dtype=np.uint64) & np.uint64(1)).astype(int) - 1
    totals = np.bincount(run.histories[0], run.returns[0])
    np.testing.assert_array_equal(run._data.records[0].scores[:8], -totals @ a)
