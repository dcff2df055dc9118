"""The solver against exact values, the theory and an independent simulation."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import eo_solver as eo
from tests.helpers import GAME, agrees, misses, reference_games, table

GAMES = reference_games()


def solver_misses(model, rows):
    result = eo.solve(model, copies=60_000, steps=200, replicas=6)
    return misses(rows, lambda name, *window: result.summary(window)[name])


@pytest.mark.parametrize("model", GAMES, ids=str)
@pytest.mark.slow
def test_every_row_of_the_reference_game(model):
    assert not solver_misses(model, GAMES[model])


def test_the_reference_rejects_the_papers_missing_memory_factor():
    class Unforgetting(eo.GCMG):
        def step(self, now):
            return dataclasses.replace(super().step(now), decay=1.0)

    assert solver_misses(Unforgetting(ns=4, lam=0.01), GAMES[GAME])


@pytest.mark.parametrize("estimator", ["matched", "plain"])
@pytest.mark.parametrize(
    "model",
    [GAME, eo.GCMG(2, 0.5, 0.1, 0.3, 0.7), eo.GCMG(2, y0=-0.2), eo.MG(0.5, 0.1, 0.3)],
    ids=str,
)
def test_first_step(model, estimator):
    def measured(seed):
        r = eo.solve(model, copies=50_000, steps=1, replicas=1, seed=seed, estimator=estimator)
        return r.sigma2[0], r.sigma2[1], r.phi[1], r.C[1, 0], r.C[1, 1], r.G[1, 0], *r.L[1]

    values = np.array([measured(seed) for seed in range(24)])
    exact = dataclasses.astuple(eo.theory.first_step(model))
    assert np.all(np.abs(values.mean(axis=0) - exact) <= 4 * stats.sem(values) + 1e-12)


@pytest.mark.parametrize("row", [row for row in table("stationary.csv") if row["ns"] <= 2])
@pytest.mark.slow
def test_stationary_state_without_forgetting(row):
    result = eo.solve(
        eo.GCMG(row["ns"], row["np"], row["epsilon"]), copies=40_000, steps=200, replicas=8
    )
    summary = result.summary((101, 200))
    for name in ("chi", "phi", "H"):
        assert agrees(summary[name], row[name]), name
        assert not agrees(summary[name], 1.05 * row[name]), name
    assert not agrees(summary["sigma2"], row["sigma2_online"])


@pytest.mark.slow
def test_matched_does_not_drift_over_a_thousand_steps_and_plain_does():
    size = {"copies": 120_000, "steps": 1000, "replicas": 1, "window": (801, 1000)}
    assert eo.solve(GAME, **size).summary()["sigma2"].mean == pytest.approx(0.367, rel=0.015)
    assert eo.solve(GAME, **size, estimator="plain").summary()["sigma2"].mean < 0.35


def test_reported_errors_match_the_spread_over_seeds():
    seeds = 40
    runs = [eo.solve(GAME, copies=4000, steps=60, seed=seed).summary() for seed in range(seeds)]
    low, high = stats.f.ppf([0.0005, 0.9995], seeds - 1, 3 * seeds)
    for name in runs[0]:
        means, errors = np.transpose([run[name] for run in runs])
        ratio = means.var(ddof=1) / np.mean(errors**2)
        assert low < ratio < high, name
        assert not low < ratio / 4 < high  # As if the errors lacked their 1/sqrt(replicas).


def test_a_biased_start_has_dead_steps_with_no_response():
    result = eo.solve(eo.GCMG(ns=8, lam=0.01, y0=20), copies=5000, steps=30, replicas=2)
    assert set(range(1, 8)) <= set(result.dead_steps)
    np.testing.assert_allclose(result.sigma2[:8], 9)
    assert not result.G[:, 1:8].any()
    assert "dead steps" in str(result.summary())


def test_a_market_without_producers_empties():
    result = eo.solve(eo.GCMG(ns=1, np=0, epsilon=0.5, lam=0.1), copies=5000, steps=100)
    assert result.summary()["sigma2"].mean == pytest.approx(0, abs=1e-12)
    assert result.summary()["phi0"].mean == 1
