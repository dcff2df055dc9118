"""eo-validate passes what is right, and fails a wrong method and a long step."""

import dataclasses
from pathlib import Path

import pytest

from eo_solver._continuous.operators import spectral
from tests.helpers import command

pytestmark = pytest.mark.slow
SMALL = "eo-validate --copies 4096 --replicas 8 --time 6"


@pytest.mark.parametrize(
    "flags",
    [
        "--model network --gain 2 --gamma 0.5 --lyapunov --response-from 1 --plot curves.png",
        "--model lotka-volterra --mu 10 --sigma 1",
        "--model kuramoto --spread 1 --every 0.5 --time 3",
    ],
)
def test_the_built_in_models_pass(flags):
    report = command(f"{SMALL} {flags} --json").json
    assert report["passed"] and Path("curves.png").exists() == ("--plot" in flags)
    assert {check["against"] for check in report["checks"]} == {"eo", "direct", "half step"}


def test_a_map_with_a_spectrum_has_no_step_and_no_eo():
    report = command(f"{SMALL} --model tests.continuous.rules:Hopfield --json").json
    assert {check["against"] for check in report["checks"]} == {"direct"}
    assert "takes no Spectrum" in report["skipped"][0]


def disagreeing(outcome):
    assert outcome.status == 1
    return {line.split()[1] for line in outcome.out.splitlines() if "DISAGREES" in line}


def test_a_long_step_fails():
    outcome = command(f"{SMALL} --model network --gain 3 --temperature 0.1 --dt 1")
    assert disagreeing(outcome) == {"half"}


def test_a_wrong_symmetry_in_one_method_fails(monkeypatch):
    right = spectral.terms_of
    monkeypatch.setattr(
        spectral,
        "terms_of",
        lambda law, *more: right(dataclasses.replace(law, symmetry=0.3), *more),
    )
    assert disagreeing(command(f"{SMALL} --model network --gain 2 --gamma 0.5")) == {"eo", "direct"}


def test_the_flags_of_the_other_family_are_refused():
    assert (
        "--samples does not apply"
        in command("eo-validate --model network --gain 1 --samples 9").err
    )
    assert "--lyapunov does not apply" in command("eo-validate --lyapunov").err
