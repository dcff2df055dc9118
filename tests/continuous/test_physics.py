"""Continuous agents against theory, dense simulations, other people's results, and each other."""

import csv
import math

import numpy as np
import pytest
from scipy.special import iv

import eo_solver as eo
from eo_solver._models import BUILT_IN
from tests.continuous.rules import Hopfield, Spherical, TwoRows, sample_spectrum
from tests.helpers import DATA, agrees

METHODS = ["spectral", "eo", "direct"]
with open(DATA / "continuous.csv") as file:
    REFERENCE = list(csv.DictReader(file))
CASES = list(dict.fromkeys((row["model"], row["parameters"]) for row in REFERENCE))


def misses(name, parameters, rows_of=None, **size):
    """The rows that a model does not reproduce, within the errors and 1% for the finite sizes."""
    rows = [
        row
        for row in REFERENCE
        if (row["model"], row["parameters"]) == (name, rows_of or parameters)
    ]
    model = BUILT_IN[name](**{k: float(v) for k, v in (p.split("=") for p in parameters.split())})
    stationary = rows[0]["t_last"] == "inf"
    if twins := {row["series"] for row in rows} & {"lyapunov", "response"}:
        if "precision" in size:
            rows = [row for row in rows if row["series"] not in twins]
        else:
            size |= {"lyapunov": True, "response_from": 32}
    last = (128 if twins else 96) if stationary else max(int(row["t_last"]) for row in rows)
    result = eo.solve(model, time=last, **size)
    found = []
    for row in rows:
        window = (49, last) if twins else None
        summary = result.summary(
            window if stationary else (int(row["t_first"]), int(row["t_last"]))
        )
        value, estimate = float(row["value"]), summary[row["series"]]
        assert "twin" not in " ".join(summary.notes)
        if not agrees(estimate, value, float(row["error"]), 0.01 * value):
            found.append((row["series"], row["t_first"], estimate, value))
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("name", "parameters"), CASES)
@pytest.mark.parametrize(
    "options",
    [{"copies": 2**14}, {"copies": 2**13, "precision": "single"}],
    ids=["double", "single"],
)
def test_every_row_of_the_reference(name, parameters, options):
    assert misses(name, parameters, **options) == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eo", "direct"])
def test_the_other_methods_follow_the_symmetry_and_the_reference_sees_a_wrong_one(method):
    right, size = "gain=2 gamma=0.5", {"method": method, "copies": 1024, "replicas": 8}
    assert misses("network", right, **size) == []
    assert len(misses("network", "gain=2 gamma=0.3", right, **size)) == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_spherical_spin_glass(method):
    result = eo.solve(Spherical(), method=method, time=2)
    assert (exact := 2 * iv(2, 8) / iv(1, 8)) == pytest.approx(1.6385, abs=1e-4)
    assert agrees(result.summary((2, 2))["xh"], exact, allowance=4 / result.copies)


@pytest.mark.parametrize("method", ["spectral", "direct"])
def test_the_first_steps_of_the_hopfield_map(method):
    """Those of Gardner, Derrida and Mottishaw. Without its own past, m(2) would be 0.995."""
    result = eo.solve(Hopfield(), method=method, time=2, replicas=32)
    for t, exact in ((1, 0.8862), (2, 0.9505)):
        assert agrees(found := result.summary((t, t))["m"], exact, allowance=0.002)
    assert not agrees(found, 0.995) and result.states.dtype == np.int8


@pytest.mark.slow
def test_kuramoto_oscillators_with_a_given_spectrum():
    """The values are from the repository znicolaou/kuramoto_dmd, at N = 20,000."""

    class Alternating(eo.Kuramoto):
        def couplings(self):
            return eo.Spectrum(self.spread * sample_spectrum(1500, 1500, True))

    size = {"time": 3, "every": 0.5, "copies": 2**14}
    result, semicircle = (eo.solve(kind(1.75), **size) for kind in (Alternating, eo.Kuramoto))
    for t, theirs in ((0.5, 0.8137), (1, 0.4321), (2, 0.1267), (3, 0.0627)):
        assert agrees(result.summary((t, t))["r"], theirs, allowance=0.002)
    assert not agrees(semicircle.summary((1, 1))["r"], 0.4321, allowance=0.002)


@pytest.mark.slow
def test_the_methods_agree_on_a_noisy_partly_symmetric_rule_of_two_rows():
    size = {"time": 4, "dt": 0.2, "replicas": 16}
    first, *others = (
        eo.solve(TwoRows(), method=method, copies=copies, **size)
        for method, copies in zip(METHODS, (4096, 2048, 1024), strict=True)
    )
    wrong = eo.solve(TwoRows(0.3), copies=4096, **size).summary((3, 4))
    for other in others:
        for name, theirs in other.summary((3, 4)).items():
            assert agrees(first.summary((3, 4))[name], *theirs), (other.method, name)
        assert not agrees(wrong["square"], *other.summary((3, 4))["square"])
        np.testing.assert_allclose(other.C_waiting, first.C_waiting, atol=0.05)
    exact = others[0]
    for s, row in zip(exact.waiting_times, exact.C_waiting, strict=True):
        np.testing.assert_allclose(exact.C[s, s:], row[s:], rtol=1e-3)


@pytest.mark.parametrize(("temperature", "order"), [(0, 4), (1e-20, 2)])
def test_each_integrator_shows_its_order(temperature, order):
    model, size = eo.Network(2, temperature=temperature), {"copies": 512, "replicas": 1, "time": 2}
    *coarse, fine = (eo.solve(model, dt=dt, **size).states for dt in (0.25, 0.125, 1 / 128))
    long, short = (np.std(each - fine) for each in coarse)
    assert math.log2(long / short) == pytest.approx(order, abs=0.3)


@pytest.mark.slow
def test_the_noise_is_itos():
    """dx = x·dW/2 keeps ⟨x⟩ = 1, where Stratonovich's rule would give exp(t/8)."""

    class Geometric(Spherical):
        def start(self, random, copies):
            return np.ones(copies, np.float32)

        def drift(self, x, h):
            return 0 * x

        def noise(self, x):
            return x / 2

        def observe(self, x, h):
            return {"mean": x.mean(), "square": (x * x).mean()}

    result = eo.solve(Geometric(), time=2, dt=0.05, copies=4096)
    assert agrees(result.summary()["mean"], 1) and result.states.dtype == np.float32
    assert agrees(result.summary()["square"], (1 + 0.05 / 4) ** 40)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("symmetry", [-1, -0.5, 0, 0.5, 1])
def test_the_couplings_have_their_moments(method, symmetry):
    """With ẋ = J·x and ⟨x²⟩ = 1 at first: ⟨(Jx)²⟩ = 1 and ⟨x·J·J·x⟩ = γ."""

    class Twice(eo.Map):
        def couplings(self):
            return eo.Gaussian(2, symmetry)

        def start(self, random, copies):
            return np.tile(random.choice([-1.0, 1.0], copies), (2, 1))

        def output(self, x):
            return x[0]

        def update(self, x, h, random):
            return np.array([h / 2, x[1]])

        def observe(self, x, h):
            return {"square": (x[0] ** 2).mean(), "overlap": (x[0] * x[1]).mean()}

    result = eo.solve(Twice(), method=method, copies=512, time=2, replicas=16)
    assert agrees(result.summary((1, 1))["square"], 1, allowance=2 / 512)
    assert agrees(result.summary((2, 2))["overlap"], symmetry, allowance=2 / 512)


@pytest.mark.slow
def test_a_step_that_is_too_long_draws_a_note_and_one_that_is_not_draws_none():
    """Heun's step of 0.5 makes ⟨x²⟩ 1.9% too low at gain 3."""
    size = {"copies": 2**13, "time": 64, "dt": 0.5}
    coarse = eo.solve(eo.Network(3, temperature=1e-20), **size | {"time": 128})
    assert "dt=0.125" in str(coarse)
    assert "dt=" not in str(eo.solve(eo.Network(2), **size))
    early = eo.solve(eo.LotkaVolterra(10, 1), copies=2**13, time=8, dt=0.25)
    assert "dt=" in str(early.summary((1, 1)))
