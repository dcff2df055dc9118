import re
from dataclasses import dataclass

import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from eo_solver._models.base import time_scales
from eo_solver._statistics.drift import Noise, drift
from eo_solver._statistics.verdict import Evidence
from tests.helpers import GAME, agrees, assert_same_results, command


def test_a_drifting_window_is_reported_with_the_remedy():
    outcome = command("eo-solve --ns 4 --lambda 0.01 --copies 30000 --steps 40 --out run.h5")
    assert "still drifting" in outcome.out and "--resume run.h5 --steps 80" in outcome.out


@pytest.mark.parametrize("replicas", [2, 4, 16])
@pytest.mark.slow
def test_noise_and_a_two_cycle_are_taken_for_drift_once_in_100_at_most(replicas):
    """The replicas share their mean, so that no error bar of it hides a move."""
    noise = np.random.default_rng(0).normal(size=(3000, 2, replicas, 21))
    noise += (-1) ** np.arange(21) - noise.mean(axis=3, keepdims=True)
    careful, suspicious = (
        np.mean([any(drift(each, 1, test) for each in run) for run in noise])
        for test in (Noise.by_student(replicas, 2), Noise())
    )
    assert careful <= 0.01 < suspicious


def test_a_drift_is_found():
    runs = np.random.default_rng(0).normal(size=(200, 4, 101)) + np.linspace(0, 3, 101)
    assert np.mean([drift(each, 1, Noise.by_student(4, 1)) > 0 for each in runs]) > 0.9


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


@pytest.mark.slow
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
    with pytest.warns(UserWarning, match="cannot become stationary"):
        summary = eo.solve(GAME, copies=4000, steps=50, until_stationary=True).summary()
    assert not summary.info["stationary"] and "it takes 1200" in str(summary)


@pytest.mark.slow
def test_a_slow_relaxation_is_not_stationary_and_the_summary_says_what_is_left():
    """With 32,768 copies σ² is 1.50 at t = 2500, and 1.08 at t = 100,000."""
    line = "eo-solve --method spectral --ns 8 --lambda 0.1 --impact 0.2 --copies 8192 --out a.h5"
    plain = command(line, "--steps", 2500, "--json").json
    assert plain["drifting"] and -1 < plain["still_to_come"]["sigma2"] < -0.2
    assert "drift" in plain["doubts"]
    outcome = command(line, "--until-stationary", "--max-steps", 3750, "--json")
    assert (outcome.json["steps"], outcome.json["stationary"]) == (3750, False)


def test_a_run_that_an_earlier_rule_ended_goes_on(monkeypatch):
    line = "eo-solve --method spectral --ns 4 --copies 4096 --steps 100 --until-stationary"
    with monkeypatch.context() as patch:
        patch.setattr(Evidence, "is_stationary", lambda _: True)
        assert command(line, "--out", "a.h5", "--json").json["steps"] == 100
    assert "not stationary yet" in command("eo-show a.h5").out
    assert command("eo-solve --resume a.h5 --until-stationary --json").json["stationary"]


@pytest.mark.slow
def test_scores_that_all_move_toward_the_threshold_are_not_stationary():
    line = "eo-solve --method spectral --copies 1024 --ns 2 --np 0 --y0 -1 --json --epsilon"
    assert "until about t = 2001" in command(line, -0.001).json["notes"][0]
    limited = command(line, -0.001, "--until-stationary", "--max-steps", 999, "--overwrite")
    assert not limited.json["stationary"] and "cannot become stationary" in limited.err
    awake = command(line, -0.001, "--until-stationary").json
    assert awake["stationary"] and 0.3 < awake["sigma2"]["mean"] < 0.37
    asleep = command(line, 0.001, "--until-stationary").json
    assert (asleep["stationary"], asleep["steps"], asleep["sigma2"]["mean"]) == (True, 500, 0)
    game = "gcmg-sim --ns 2 --np 0 --y0 -1 --epsilon -0.0001 --patterns 9 --mode"
    assert all("plateau" in command(game, mode).out for mode in ("batch", "online"))


@dataclass(frozen=True)
class Sleeper(eo.Model):
    leak: float
    push: float

    def initial_score(self):
        return 1.0

    def step(self, now):
        return eo.Step(1e-9 * now.factor, 0 * now.factor, 1 - self.leak, self.push)

    def observe(self, moments):
        return {"m": moments.mean}


@pytest.mark.parametrize(
    "model", [Sleeper(0, -0.0071), Sleeper(0.05, -1e-5), eo.GCMG(2, 0, -1e-9, 0.2, -1)], ids=str
)
def test_the_end_of_a_plateau_is_foreseen_for_any_model(model):
    result = eo.solve(model, copies=5000, steps=200, replicas=1)
    (woke, *_) = np.flatnonzero(np.diff(result.phi if model.name == "gcmg" else result.m)) + 1
    assert woke <= time_scales(model).transient <= woke + 3 * model.memory_time() + 2


@pytest.mark.parametrize(("method", "steps"), [("eo", 100), ("spectral", 101), ("spectral", 99)])
def test_a_window_holds_whole_cycles(method, steps):
    """Over whole cycles 4 x 250,000 copies give φ = 0.49583(12), and 0.49864 over 25 steps."""
    result = eo.solve(eo.GCMG(4, lam=1.5), method=method, copies=32_768, steps=steps, replicas=8)
    summary = result.summary()
    first, last = summary.info["window"]
    assert (last - first) % 2 == 1 and "cuts" not in str(summary) and "H" in summary
    assert agrees(summary["phi"], 0.49583, 0.00012)
    cut = result.summary((89, 101) if steps == 101 else (89, 99))
    assert not agrees(cut["phi"], 0.49583, 0.00012)
    advised = re.search(r"For whole cycles: window=\((\d+), (\d+)\)", str(cut)).groups()
    assert agrees(result.summary(tuple(map(int, advised)))["phi"], 0.49583, 0.00012)


def test_a_simulation_holds_whole_cycles():
    line = "gcmg-sim --mode batch --ns 4 --lambda 1.5 --patterns 500 --steps 100 --json"
    default, own, whole = (
        command(line + more).json for more in ("", " --burn-in 77", " --burn-in 76")
    )
    for name in ("sigma2", "phi", "n_act"):
        assert default[name]["mean"] == pytest.approx(whole[name]["mean"])
    assert "cut a cycle of 2" in str(own["notes"]) and "cycle" not in str(whole["notes"])


def test_replicas_in_two_states_are_named():
    model = eo.GCMG(20, epsilon=0.01, lam=0.004, y0=-0.11)
    result = eo.solve(model, method="spectral", copies=8192, steps=3000)
    summary = result.summary()
    own = summary.by_replica["sigma2"]
    quiet = np.count_nonzero(own < 2)
    assert 0 < quiet == 16 - np.count_nonzero(own > 70)
    assert "2 different states" in str(summary) and f"in {quiet} of them" in str(summary)
    assert {name: each.mean() for name, each in summary.by_replica.items()} == {
        name: each.mean for name, each in summary.items()
    }
    np.testing.assert_array_equal(result.to_xarray().sigma2_by_replica, own)


@pytest.mark.slow
def test_samples_in_two_states_are_named():
    model = eo.GCMG(20, epsilon=0.01, lam=0.004, y0=-0.11)
    summary = gcmg_sim.simulate(model, mode="batch", patterns=300, steps=3000).summary()
    assert "the samples are in 2 different states" in str(summary)
    assert summary.by_replica["sigma2"].mean() == summary["sigma2"].mean


def test_a_verdict_is_of_the_window_that_is_reported():
    size = {"copies": 4096, "steps": 9, "until_stationary": True, "tolerance": 0.01}
    result = eo.solve(eo.GCMG(2, lam=0.1), method="spectral", **size)
    assert result.summary().info["stationary"] and not result.summary().info["drifting"]
    early = result.summary((0, 8))
    assert early.info["drifting"] and not early.info["stationary"]
    assert "; stationary" not in str(early) and "window=" in early.notes[0]
    later = result.summary((result.steps // 2, result.steps))
    assert later.info["stationary"] and "stationary within the errors or 1%" in str(later)


def test_a_window_between_two_decisions_draws_a_note():
    outcome = command("eo-solve --mode online --ns 4 --interval 100 --steps 64 --copies 1024")
    assert "shows only the start" in outcome.out and "--steps 9600" in outcome.out
    game = command("gcmg-sim --ns 4 --patterns 10 --update-every 1000 --steps 640")
    assert "less than two intervals" in game.out
