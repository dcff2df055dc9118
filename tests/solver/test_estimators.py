"""The recursion against the paper's formulas, written out with whole matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eo_solver as eo
from eo_solver._core.triangles import row, unpack
from eo_solver._eo.backends.reference import ReferenceBackend
from eo_solver._eo.recursion import Recursion
from eo_solver._eo.streaks import count_frozen
from eo_solver._kernels import quantiles
from tests.helpers import GAME

COPIES, STEPS = 20_000, 14
WEIGHT, OFFSET, ALPHA = 0.8, 0.2, 0.2


def run(matched):
    """C, G and L, and every copy's n, ξ and y."""
    recursion = Recursion(GAME, COPIES, STEPS, matched)
    backend = ReferenceBackend(range(COPIES), STEPS, 3, 0, 1)
    scores = []
    for _ in range(STEPS + 1):
        recursion.absorb(backend.advance(recursion.rows))
        scores.append(backend.y)
    C, G, L = map(unpack, recursion.matrices(2), [STEPS + 1] * 3, [True, False, True])
    return C, G, L, backend.n[: STEPS + 1], backend.xi * quantiles.UNIT, np.array(scores)


def test_plain_is_the_literal_k_times_l_inverse():
    C, G, L, n, xi, y = run(matched=False)
    z = np.linalg.cholesky(L) @ xi
    K = n @ z.T / COPIES
    literal = np.zeros_like(G)
    for t in range(1, STEPS + 1):
        literal[t, :t] = WEIGHT / np.sqrt(ALPHA) * K[t, :t] @ np.linalg.inv(L[:t, :t])
    B = np.linalg.inv(np.eye(STEPS + 1) + literal)

    np.testing.assert_allclose(G, literal, atol=1e-10)
    np.testing.assert_allclose(C, WEIGHT * n @ n.T / COPIES + OFFSET, atol=1e-13)
    np.testing.assert_allclose(L, B @ C @ B.T, atol=1e-10)
    following = 0.99 * y + 0.1 * ALPHA - ALPHA * B @ n + np.sqrt(ALPHA) * z
    np.testing.assert_allclose(y[1:], following[:-1], atol=2e-4)  # 16-bit coefficients


def test_the_noise_that_the_copies_feel_has_covariance_l():
    _, G, L, n, _, y = run(matched=False)
    retarded = ALPHA * np.linalg.solve(np.eye(STEPS + 1) + G, n)
    z = (y[1:] - 0.99 * y[:-1] - 0.1 * ALPHA + retarded[:-1]) / np.sqrt(ALPHA)
    L = L[:-1, :-1]
    error = np.sqrt((np.outer(np.diag(L), np.diag(L)) + L**2) / COPIES)
    assert np.all(np.abs(z @ z.T / COPIES - L) < 4.5 * error)
    assert not np.all(np.abs(z @ z.T / COPIES - np.diag(np.diag(L))) < 4.5 * error)


def test_matched_is_the_literal_projection():
    C, G, L, n, xi, y = run(matched=True)
    projected = np.empty_like(xi)
    for t in range(STEPS + 1):
        past = np.vstack([np.ones(COPIES), n[: t + 1]]).T
        projected[t] = xi[t] - past @ np.linalg.lstsq(past, xi[t], rcond=None)[0]
    W, d = np.linalg.cholesky(C), np.sqrt(1 - np.arange(STEPS + 1) / (COPIES / 4))
    k = WEIGHT / np.sqrt(ALPHA) * np.tril(n @ projected.T / COPIES, -1)
    A = W * d - k
    B = (A * d) @ np.linalg.inv(W)

    np.testing.assert_allclose(L, A @ A.T, atol=1e-10)
    np.testing.assert_allclose(G, k @ np.linalg.inv(A), atol=1e-9)
    following = 0.99 * y + 0.1 * ALPHA - ALPHA * B @ n + np.sqrt(ALPHA) * A @ projected
    np.testing.assert_allclose(y[1:], following[:-1], atol=2e-4)


def test_window_averages_are_those_of_the_matrices():
    result = eo.solve(GAME, copies=3000, steps=40, replicas=3)
    summary, window = result.summary((11, 30)), slice(11, 31)
    assert summary["H"].mean == pytest.approx(result.L[window, window].mean() / ALPHA)
    assert summary["chi"].mean == pytest.approx(result.G[window].sum(axis=1).mean())
    assert summary["n_act"].mean == pytest.approx(4 * result.phi[window].mean())
    pair = result.summary((29, 30))
    assert WEIGHT * pair["phi1"].mean + OFFSET == pytest.approx(result.C[30, 29])


@given(st.integers(0, 70), st.floats(0, 1), st.integers(0, 99))
def test_frozen_counts_for_every_window(t, switching, seed):
    backend = ReferenceBackend(range(9), t, 0, 0, 1)
    switches = np.random.default_rng(seed).random((t + 1, 9)) < switching
    n = backend.n[: t + 1] = np.cumsum(switches, axis=0) % 2
    counts = count_frozen(backend.state(t).history, t)
    for last in range(t + 1):
        for bit in (0, 1):
            expected = np.logical_and.accumulate(n[last::-1] == bit).sum(axis=1)[::-1]
            np.testing.assert_array_equal(row(counts, last)[bit], expected)
