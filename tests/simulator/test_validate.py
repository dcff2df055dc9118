import dataclasses
from pathlib import Path

import pytest
from scipy import stats

import eo_solver as eo
from eo_solver._eo.backends.cpu import CpuBackend
from eo_solver._kernels import spectra
from eo_solver._spectral.systems import Game
from eo_solver._validation.report import Comparison
from tests.helpers import command

SMALL = "eo-validate --copies 30000 --replicas 8 --steps 80 --patterns 200 600 --samples 24"


@pytest.mark.parametrize(
    ("model", "stationary"),
    [("", False), ("--ns 1 --epsilon 0.1", True), ("--model mg --alpha 2", True)],
)
def test_the_engines_agree(model, stationary):
    report = command(f"{SMALL} {model} --json").json
    assert report["passed"] and report["backends"]["cpu"]
    made = {(check["method"], check["against"], check["quantity"]) for check in report["checks"]}
    assert (("eo", "theory", "H") in made) == stationary
    assert {("eo", "spectral", "H"), ("spectral", "simulator", "sigma2")} <= made


@pytest.mark.parametrize("flags", ["--ns 1 --epsilon 0.1", "--model mg --alpha 1 --interval 0.25"])
@pytest.mark.slow
def test_online_games_agree_and_fail_without_the_noise_of_the_patterns(flags, monkeypatch):
    line = f"{SMALL} --mode online --copies 8192 {flags}"
    report = command(f"{line} --json --plot curves.png").json
    assert report["passed"] and report["backends"]["spectral cpu"] and report["mode"] == "online"
    assert {check["against"] for check in report["checks"]} == {"simulator", "theory"}
    right = Game.online
    monkeypatch.setattr(Game, "online", lambda *given: right(*given)._replace(jitter=0.0))
    assert command(f"{line} --steps 12").status == 1


def test_a_wrong_spectrum_fails(monkeypatch):
    right = spectra.marchenko_pastur
    monkeypatch.setattr(spectra, "marchenko_pastur", lambda count, ratio: right(count, ratio / 2))
    outcome = command(f"{SMALL} --steps 12")
    wrong = [line for line in outcome.out.splitlines() if "DISAGREES" in line]
    assert outcome.status == 1 and wrong and all("spectral" in line for line in wrong)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda step: {"decay": 1.0},
        lambda step: {"drift": 0.0},
        lambda step: {"memory": 0.9 * step.memory},
    ],
)
@pytest.mark.slow
def test_a_wrong_term_in_the_solver_fails(wrong, monkeypatch):
    right = eo.GCMG.step

    def step(model, now):
        return dataclasses.replace(right(model, now), **wrong(right(model, now)))

    monkeypatch.setattr(eo.GCMG, "step", step)
    outcome = command(f"{SMALL} --plot curves.png")
    assert outcome.status == 1 and "DISAGREES" in outcome.out and Path("curves.png").exists()


def test_a_back_end_that_differs_in_the_last_digits_fails(monkeypatch):
    right = CpuBackend.advance
    monkeypatch.setattr(
        CpuBackend, "advance", lambda self, rows: right(self, rows) + [[1], [0], [0]]
    )
    outcome = command(f"{SMALL} --steps 5")
    assert outcome.status == 1 and "back end cpu: DISAGREES" in outcome.out


def test_one_size_is_refused():
    assert "two or more sizes" in command("eo-validate --patterns 100").err


def test_the_limit_allows_for_the_degrees_of_freedom():
    def limit(error, allowance):
        ours, theirs = eo.Estimate(1, 0.1), eo.Estimate(1, error)
        return Comparison("", "", (1, 1), ours, theirs, allowance, "eo", (8, 8)).limit

    expected = [stats.t.isf(0.5e-4, freedom) for freedom in (7, 14, 10**6)]
    assert [limit(None, 0), limit(0.1, 0), limit(0.1, 99)] == pytest.approx(expected)
