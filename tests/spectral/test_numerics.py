"""The spectra against random matrices, the reference against dense ones, and the CPU against it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import eo_solver as eo
from eo_solver._kernels import spectra
from eo_solver._spectral import marks
from eo_solver._spectral.backends.cpu import CpuReplica
from eo_solver._spectral.backends.reference import ReferenceReplica
from eo_solver._spectral.systems import system_of
from tests.helpers import GAME, assert_same_files

MODELS = [GAME, eo.GCMG(0.3, 0, 0.1, 1.5, 1), eo.MG(0.4, 0.1, -1), eo.SK(0.2), eo.SK(0.1, -0.5)]


@pytest.mark.parametrize("count", [1, 7, 100_000])
@pytest.mark.parametrize("ratio", [1e-15, 2e-6, 0.05, 0.999, 1])
def test_marchenko_pastur_has_its_moments(count, ratio):
    values = spectra.marchenko_pastur(count, ratio)
    assert values.mean() == pytest.approx(1, abs=1e-12) and values.min() > 0
    if count > 1000:
        assert np.mean((values - 1) ** 2) == pytest.approx(ratio, rel=1e-4)
        assert np.mean(values**3) == pytest.approx(1 + 3 * ratio + ratio**2, rel=1e-6)


def test_the_spectra_are_those_of_random_matrices():
    a = np.random.default_rng(0).standard_normal((400, 1600))
    overlaps = np.linalg.eigvalsh(a @ a.T / 1600)
    couplings = np.linalg.eigvalsh((a[:, :400] + a[:, :400].T) / np.sqrt(800))
    assert np.abs(spectra.marchenko_pastur(400, 0.25) - overlaps).mean() < 0.005
    assert np.abs(spectra.marchenko_pastur(400, 0.3) - overlaps).mean() > 0.02
    assert np.abs(spectra.semicircle(400) - couplings).mean() < 0.01


def test_replicas_and_seeds_draw_unrelated_signs_and_places():
    system = system_of(GAME, 2**15)
    drawn = [system.couplings(system.spectrum(), *key) for key in ((0, 0), (0, 1), (1, 0))]
    rows = [np.unpackbits(signs) for each in drawn for signs in each.signs]
    rows += [np.abs(each.gains) for each in drawn] + [np.sign(each.gains) for each in drawn]
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4.5 / np.sqrt(2**15)
    assert stats.kstest(np.flatnonzero(drawn[0].gains) / 2**15, "uniform").pvalue > 0.001


def dense(model, copies):
    """The matrices V and U, and the couplings, of replica 0."""
    system = system_of(model, copies)
    couplings = system.couplings(system.spectrum(), 0, 0)
    H, S = linalg.hadamard(copies), 1.0 - 2 * np.unpackbits(couplings.signs, 1, bitorder="little")
    return H * S[1] @ H * S[0] / copies, H * S[3] @ H * S[2] / copies, couplings


@pytest.mark.parametrize(
    "model", [eo.GCMG(4, 2, 0.1, 0.05), eo.GCMG(0.5), eo.MG(0.5, 0.1)], ids=str
)
def test_a_game_and_its_windows_are_the_formulas_with_whole_matrices(model):
    copies, steps, (weight, offset), alpha = 512, 37, model.weights(), model.alpha
    V, _, couplings = dense(model, copies)
    g, P = couplings.gains * float(copies), round(alpha * copies / weight)
    unit = alpha if model.name == "gcmg" else 2

    def bids(s):
        return g * (V @ s) + np.sqrt(offset / alpha) * (g != 0)

    def noise(s):
        return alpha * (bids(s) @ bids(s) + max(P - copies, 0) * offset / alpha) / P

    y, states = np.zeros(copies), []
    for _ in range(steps + 1):
        states.append(s := np.where(y >= 0, 1.0, model.states[0]))
        y = (1 - model.lam) * y - alpha * (V.T @ (g * bids(s)) + getattr(model, "epsilon", 0))
    states = np.array(states)

    result = eo.solve(model, method="spectral", copies=copies, steps=steps, replicas=1)
    np.testing.assert_allclose(result.sigma2, [noise(s) / unit for s in states], rtol=1e-5)
    np.testing.assert_array_equal(result.phi, (states == 1).mean(axis=1))
    assert list(result.waiting_times) == [1, 2, 4, 8, 16, 32]
    for s, row in zip(result.waiting_times, result.C_waiting, strict=True):
        np.testing.assert_allclose(row[s:], weight * states[s:] @ states[s] / copies + offset, 1e-6)
        assert np.isnan(row[:s]).all()
    for asked, (first, last) in {None: (29, 37), (6, 21): (5, 20), (37, 37): (37, 37)}.items():
        summary, window = result.summary(asked), states[first : last + 1]
        m = window.mean(axis=0)
        assert summary.info["window"] == [first, last]
        expected = {
            "H": noise(m) / unit,
            "chi": np.sqrt((weight * np.mean(m**2) + offset) / noise(m)) - 1,
            "phi": np.mean(window == 1),
            "phi0": np.mean((window != 1).all(axis=0)),
            "phi1": np.mean((window == 1).all(axis=0)),
        }
        assert {key: summary[key].mean for key in expected} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("eta", [1, 0.4, -1])
def test_the_glass_has_couplings_of_unit_variance_and_the_symmetry_asked_for(eta):
    copies, model = 512, eo.SK(0.1, eta)
    V, U, couplings = dense(model, copies)
    gains = (couplings.gains * float(copies)) ** 2 - np.sqrt(2 + 2 * eta)
    J = V.T * gains @ V
    if eta < 1:
        J += U.T * (couplings.twist * float(copies) ** 2) @ U[np.arange(copies) ^ 32]
    assert np.sum(J * J) / copies == pytest.approx(1, abs=1e-3)
    assert np.sum(J * J.T) / copies == pytest.approx(eta, abs=1e-3)
    result, s = eo.solve(model, method="spectral", copies=copies, steps=9, replicas=1), 1.0
    for t in range(10):
        s = s * np.ones(copies)
        assert result.magnetisation[t] == s.mean()
        assert eta < 1 or result.energy[t] == pytest.approx(-s @ J @ s / 2 / copies, abs=1e-5)
        s = np.sign(J @ s + 0.1 * s)


@pytest.mark.parametrize("power", range(8, 22))
def test_cpu_equals_numpy_at_every_shape_of_sweep(power):
    copies, random = 2**power, np.random.default_rng(power)
    system = system_of(MODELS[power % len(MODELS)], copies)
    arguments = (system.couplings(system.spectrum(), 1, 2), system.dynamics)
    scores, earlier = (
        random.normal(size=copies),
        random.integers(0, 256, (2, copies // 8), np.uint8),
    )
    fast, slow = CpuReplica(*arguments, scores), ReferenceReplica(*arguments, scores)
    for steps in (2, 1) if power < 18 else (1,):
        for one, two in zip(
            fast.advance(steps, earlier), slow.advance(steps, earlier), strict=True
        ):
            np.testing.assert_array_equal(one, two)
    assert fast.scores().tobytes() == slow.scores().tobytes()


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_cpu_and_numpy_write_the_same_file_on_any_threads(model):
    size = {"method": "spectral", "copies": 2048, "steps": 70, "replicas": 3}
    eo.solve(model, **size, backend="numpy", threads=1, out="numpy.h5")
    eo.solve(model, **size, backend="cpu", threads=3, out="cpu.h5")
    assert_same_files("numpy.h5", "cpu.h5")


@given(st.integers(1, 10**6), st.integers(0, 10**6))
def test_a_longer_run_needs_no_mark_that_a_shorter_one_has_dropped(t, more):
    assert {mark for mark in marks.marks(t + more) if mark <= t} <= set(marks.marks(t))
    assert min(t, 8) <= len(marks.marks(t)) - 1 <= marks.STRETCHES
    assert marks.snap(t, min(t - t // 4 + 1, t), t)
