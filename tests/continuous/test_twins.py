"""The Lyapunov exponent and the response, against exact values; and the notes on their limits.

test_physics.py has the rows of the reference.
"""

import math
import shutil
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
from scipy.special import iv

import eo_solver as eo
from eo_solver._continuous.twins import lyapunov
from tests.continuous.rules import TwoRows, flow, legacy_couplings, noisy_map
from tests.helpers import DATA, agrees, command

METHODS = ["spectral", "eo", "direct"]
SMALL = {"copies": 256, "replicas": 2}


@dataclass(frozen=True)
class Linear(eo.Flow):
    """dx = (h - x) dt + noise·dW."""

    spread: float
    symmetry: float = 0.0
    amplitude: float = 0.0

    def couplings(self):
        return eo.Gaussian(self.spread, self.symmetry)

    def start(self, random, copies):
        return random.standard_normal(copies)

    def drift(self, x, h):
        return h - x

    def noise(self, x):
        return self.amplitude

    def observe(self, x, h):
        return {"square": (x * x).mean()}


class EulerMap(eo.Map):
    start, output, observe = eo.Network.start, eo.Network.output, eo.Network.observe

    def couplings(self):
        return eo.Gaussian(3)

    def update(self, x, h, random):
        return (x + h) / 2


def notes(model, **options):
    return " ".join(eo.solve(model, **SMALL | {"time": 8} | options).summary().notes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("amplitude", [0, 1])
def test_a_stable_linear_system(method, amplitude):
    """At γ = 0 a displacement has the mean square exp(-2t)·I₀(2gt), whatever the noise."""
    size = {"copies": 512, "replicas": 8, "time": 8, "dt": 0.125}
    result = eo.solve(Linear(0.5, 0, amplitude), method=method, **size, lyapunov=True)
    exact = -1 + math.log(iv(0, 8) / iv(0, 4)) / 8
    assert agrees(found := result.summary((5, 8))["lyapunov"], exact, allowance=0.003)
    assert found.mean < 0 and not agrees(found, -1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("symmetry", [0.8, 0, -0.8])
@pytest.mark.slow
def test_the_response_of_a_linear_system(method, symmetry):
    """χ = 1/(1 - γg²χ)."""
    size = {"copies": 512, "replicas": 8, "time": 24, "dt": 0.5, "response_from": 2}
    result = eo.solve(Linear(0.4, symmetry), method=method, **size)
    exact = 2 / (1 + math.sqrt(1 - 4 * symmetry * 0.16))
    assert agrees(found := result.summary()["response"], exact, allowance=0.002)
    assert agrees(found, 1, allowance=0.002) == (symmetry == 0)
    assert not result.response[:3].any() and result.response[3] > 0.5


@pytest.mark.slow
def test_the_exponent_of_a_map_and_a_twin_without_the_coupling(monkeypatch):
    """The value is from the repository davidclark1/rnn-lyapunov."""

    def is_right(**size):
        found = eo.solve(EulerMap(), **size, lyapunov=True, time=400).summary((101, 400))
        return agrees(found["lyapunov"], 0.10806, allowance=0.001)

    assert is_right(copies=2**14)
    right = lyapunov.Member
    monkeypatch.setattr(lyapunov, "Member", lambda x, h, units: right(x, h, None, False, units))
    assert not is_right(copies=1024)


@pytest.mark.slow
def test_the_response_of_an_ecosystem():
    """χ = φ/(1 - γσ²χ), with the surviving share φ. Without the echo it would be φ = 0.816."""
    size = {"copies": 4096, "time": 200, "response_from": 40}
    summary = eo.solve(eo.LotkaVolterra(10, 1, -0.5), **size).summary()
    assert agrees(summary["response"], 0.6226, allowance=0.006)
    assert "twin" not in " ".join(summary.notes)


@pytest.mark.parametrize("method", ["spectral", "direct"])
@pytest.mark.parametrize("model", [TwoRows(), noisy_map(), eo.Network(2)], ids=lambda m: m.name)
def test_a_twin_changes_no_other_series(method, model):
    size = {"method": method, "time": 6, "every": 2, **SMALL}
    plain = eo.solve(model, **size)
    both = eo.solve(model, **size, lyapunov=True, response_from=2)
    for name in (*plain.summary(), "states", "C_waiting"):
        np.testing.assert_array_equal(getattr(both, name), getattr(plain, name))
    np.testing.assert_array_equal(both.lyapunov, eo.solve(model, **size, lyapunov=True).lyapunov)
    np.testing.assert_array_equal(both.response, eo.solve(model, **size, response_from=2).response)


@pytest.mark.slow
def test_the_exponent_does_not_depend_on_the_records_nor_see_disorder_or_a_clock():
    class Scattered(Linear):
        def start(self, random, copies):
            return 1e7 * random.standard_normal((3, copies))

        def drift(self, x, h):
            return np.stack([x[1] - 2 * x[0] + np.sin(x[2]), 0 * x[1], np.ones_like(x[2])])

    for every in (0.1, 25):
        result = eo.solve(Scattered(0), **SMALL, time=50, every=every, lyapunov=True)
        assert result.summary()["lyapunov"].mean == pytest.approx(-2, abs=1e-3)
        assert "twin" not in str(result)


@pytest.mark.slow
def test_a_late_response_is_not_taken_for_a_drift():
    result = eo.solve(Linear(0.3, 0.5, 1), **SMALL, time=150, response_from=100)
    assert "response" not in " ".join(result.summary().notes)
    assert "too early for response" in str(result.summary((90, 150)))
    grown = eo.solve(Linear(0.3), **SMALL, time=101, response_from=100, until_stationary=True)
    assert grown.summary()["response"].mean == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (flow(output=lambda self, x: np.sign(x)), "output"),
        (flow(output=lambda self, x: x > 0.5), "output"),
        (flow(output=lambda self, x: np.tanh(x) + 0.05 * (x > 1)), "output"),
        (flow(output=lambda self, x: np.tanh(1e9 * x)), "output"),
        (flow(drift=lambda self, x, h: np.round(h) - x), "drift"),
        (flow(constrain=lambda self, x: np.where(x > 1, 0, x)), "constrain"),
        (flow(constrain=lambda self, x: x % 6.28), "constrain"),
        (noisy_map(lambda self, x, h, random: 1.0 * (random.normal(size=len(x)) < h)), "update"),
    ],
)
def test_a_rule_with_jumps_draws_a_note(model, method):
    assert f"do not trust lyapunov: the model's {method} can jump" in notes(model, lyapunov=True)


@pytest.mark.parametrize(
    "model",
    [
        flow(output=lambda self, x: np.tanh(200 * x)),
        flow(output=lambda self, x: np.clip(x, 0, 1)),
        flow(output=lambda self, x: np.sin(x), noise=lambda self, x: 0.1 * np.abs(x)),
        flow(constrain=lambda self, x: x / np.sqrt((x * x).mean())),
        eo.Network(0.1),
        eo.LotkaVolterra(10, 2),
        eo.Kuramoto(1),
        noisy_map(),
    ],
)
def test_a_steep_or_kinked_rule_draws_none(model):
    assert "twin" not in notes(model, lyapunov=True)


def test_a_twin_that_has_merged_draws_a_note():
    forgetful = noisy_map(lambda self, x, h, random: random.normal(size=len(x)))
    assert "only an upper bound" in notes(forgetful, lyapunov=True)
    quick = noisy_map(lambda self, x, h, random: 1e-4 * x + random.normal(size=len(x)))
    result = eo.solve(quick, **SMALL, time=8, lyapunov=True)
    assert result.lyapunov[1:] == pytest.approx(math.log(1e-4), abs=1e-4) and "twin" not in str(
        result
    )


@pytest.mark.slow
def test_a_response_that_chaos_drowns_draws_a_note_from_then_on():
    size = {"copies": 1024, "replicas": 4, "time": 80, "response_from": 10}
    result = eo.solve(eo.Network(3, 0.1), **size)
    assert "drowned" in str(result.summary()) and "drowned" not in str(result.summary((11, 14)))
    assert "drowned" not in str(eo.solve(eo.Network(3), **size))


def test_a_twin_that_leaves_the_rules_domain_ends_the_run():
    rooted = flow(start=lambda self, random, n: np.zeros(n), output=lambda self, x: np.sqrt(x))
    with pytest.raises(eo.RunError, match="but its twin is not"):
        eo.solve(rooted, **SMALL, time=2, lyapunov=True)


def test_a_models_own_series_may_have_a_twins_name_unless_that_is_asked_for():
    model = flow(observe=lambda self, x, h: {"lyapunov": x.mean()})
    assert "lyapunov" in eo.solve(model, **SMALL, time=1).summary().as_dict()
    with pytest.raises(eo.InputError, match="of its own"):
        eo.solve(model, **SMALL, time=1, lyapunov=True)


def test_names_files_and_refusals():
    line = "eo-solve --model network --gain 2 --copies 256 --replicas 2 --time 4 --no-controls"
    report = command(f"{line} --lyapunov --response-from 0 --json").json
    assert report["file"].endswith("_spectral_lyapunov_response_from=0.h5")
    assert report["response_from"] == 0 and {"lyapunov", "response"} <= report.keys()
    longer = command("eo-solve --time 5 --json --resume", report["file"]).json
    assert longer["steps"] == 5 and longer["response"]["mean"] > 0
    assert "lyapunov = on, not off" in command(f"{line} --out", report["file"]).err
    plain = command(f"{line} --json").json
    assert not {"lyapunov", "response_from"} & plain.keys()
    refused = command("eo-solve --response-from 0 --resume", plain["file"])
    assert "response_from = off, not 0" in refused.err
    for each, version in ((plain, 3), (report, 4)):
        with h5py.File(each["file"]) as file:
            assert file.attrs["format_version"] == version


def test_format_4_opens_and_resumes():
    shutil.copy(DATA / "twins_v4.h5", "old.h5")
    size = {"replicas": 1, "copies": 256, "every": 0.5, "lyapunov": True, "response_from": 0.5}
    for result, time in ((eo.load("old.h5"), 1), (eo.resume("old.h5", time=2), 2)):
        with legacy_couplings():
            fresh = eo.solve(eo.Network(2, 0.5), **size, dt=0.25, time=time)
        for name in ("second_moment", "lyapunov", "response"):
            np.testing.assert_allclose(getattr(result, name), getattr(fresh, name), atol=1e-4)


@pytest.mark.slow
def test_few_copies_put_a_chaotic_exponent_in_doubt():
    size = {"copies": 1024, "replicas": 8, "time": 500, "lyapunov": True}
    assert "too few: lyapunov is about" in notes(eo.Network(3), **size)
