import numpy as np
import pytest

import eo_solver as eo
from eo_solver._report.drift import drifts
from tests.helpers import GAME, assert_same_results, command


def test_a_drifting_window_is_reported_with_the_remedy():
    outcome = command("eo-solve --ns 4 --lambda 0.01 --copies 30000 --steps 40 --out run.h5")
    assert "still drifting" in outcome.out and "--resume run.h5 --steps 80" in outcome.out


@pytest.mark.parametrize("replicas", [2, 4, 16])
def test_noise_and_a_two_cycle_are_taken_for_drift_once_in_100_at_most(replicas):
    """The replicas share their mean, so that no error bar of it hides a move."""
    noise = np.random.default_rng(0).normal(size=(3000, 2, replicas, 21))
    noise += (-1) ** np.arange(21) - noise.mean(axis=3, keepdims=True)
    runs = [dict(zip("ab", each, strict=True)) for each in noise]
    assert np.mean([bool(drifts(each)) for each in runs]) <= 0.01
    assert np.mean([bool(drifts(each, suspected=True)) for each in runs]) > 0.01


def test_a_drift_is_found():
    runs = np.random.default_rng(0).normal(size=(200, 4, 101)) + np.linspace(0, 3, 101)
    assert np.mean([drifts({"a": each}).get("a", 0) > 0 for each in runs]) > 0.9


def test_a_run_that_settles():
    model, size = eo.GCMG(ns=2, lam=0.1), {"copies": 10_000, "replicas": 4}
    result = eo.solve(model, **size, steps=10, until_stationary=True)
    assert result.summary().info["stationary"] and 120 <= result.steps < 500
    assert_same_results(result, eo.solve(model, **size, steps=result.steps))


def test_a_run_that_does_not_settle_says_so_and_can_go_on():
    line = "eo-solve --ns 20 --epsilon 0.01 --copies 3e4 --steps 30 --until-stationary --out a.h5"
    report = command(line, "--max-steps", 100, "--json").json
    assert (report["steps"], report["stationary"], report["drifting"]) == (100, False, True)
    assert "not stationary by the limit of 100 steps" in command(line, "--max-steps", 100).out
    assert command("eo-solve --resume a.h5 --max-steps 120 --json").json["steps"] == 120


def test_a_plateau_of_the_initial_scores_does_not_fool_it():
    size = {"copies": 20_000, "steps": 8}
    biased = eo.GCMG(ns=2, lam=0.2, y0=1e12)
    early = eo.solve(biased, **size | {"steps": 80}).summary()
    assert not early.info["drifting"] and "plateau" in str(early)
    assert early["phi"].mean == 1

    settled = eo.solve(biased, **size, until_stationary=True).summary()
    unbiased = eo.solve(eo.GCMG(ns=2, lam=0.2), **size, until_stationary=True).summary()
    assert settled.info["stationary"]
    for name in ("sigma2", "phi"):
        error = np.hypot(settled[name].stderr, unbiased[name].stderr)
        assert abs(settled[name].mean - unbiased[name].mean) < 4 * error


def test_a_limit_below_the_memory_time_is_not_stationary():
    summary = eo.solve(GAME, copies=4000, steps=50, until_stationary=True).summary()
    assert not summary.info["stationary"] and "it takes 1200" in str(summary)
