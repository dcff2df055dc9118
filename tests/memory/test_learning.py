"""Matrices that are variables, against the same rule with stored arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eo_solver as eo
from eo_solver._continuous.operators.outer import Factors
from tests.systems.rules import system

N = 48
ONE = {"copies": N, "replicas": 1, "method": "direct", "precision": "full"}
slow = pytest.mark.slow


def dense_outer(u, v):
    return np.outer(u, v) if np.ndim(u) == 1 else u @ v.T


def both(make):
    """A rule of `outer` and of a function of its first matrix: as factors, and as arrays."""
    return make(eo.outer, lambda J: J), make(dense_outer, lambda J: J @ np.eye(J.shape[1]))


def network(method, learn, **more):
    def make(outer, stored):
        def start(random, n):
            J, x, g = 2 * random.matrix(n, n) / n**0.5, *random.standard_normal((2, n))
            W = stored(J) + outer(g, x) / n
            return {"J": stored(J), "W": W, "x": x, "g": 1 + g * g, "h": np.zeros(n)}

        def step(J, W, x, g, h):
            r = np.tanh(x)
            field = W @ r + 0.3 * W.T @ r + h
            rate = learn(lambda u, v: outer(u, v) / len(x), J, W, r, g)
            if method == "drift":
                return {"x": field - x, "W": rate}
            return {"x": (x + field) / 2, "W": W + rate / 5}

        def observe(W, x):
            return {"q": np.mean(x * x), "w": x @ W @ x / len(x)}

        return system(start, observe, **{method: step}, **more)

    return both(make)


LEARNING = {
    "hebb": lambda outer, J, W, r, g: outer(r, r) - 0.4 * (W - J),
    "decay": lambda outer, J, W, r, g: outer(r, g * r) - 0.1 * W,
    "oja": lambda outer, J, W, r, g: outer(r, r) - outer(r, r) @ W,
    "rows": lambda outer, J, W, r, g: outer(r, r) * g - 0.05 * g[:, None] * W,
    "fading rows": lambda outer, J, W, r, g: outer(r, r) - 0.2 * (r * r)[:, None] * W,
    "transposed": lambda outer, J, W, r, g: outer(r, g) + 0.2 * (W.T - W),
    "batch": lambda outer, J, W, r, g: outer(np.stack([r, g], 1), np.stack([g, r * r], 1)) / 9,
}


def assert_alike(models, *names, rtol=1e-7, **options):
    ours, dense = (eo.solve(each, **ONE | options) for each in models)
    for name in names:
        np.testing.assert_allclose(getattr(ours, name), getattr(dense, name), rtol, rtol)
    return ours, dense


@pytest.mark.parametrize(
    "name", [k if k in ("hebb", "oja") else pytest.param(k, marks=slow) for k in LEARNING]
)
@pytest.mark.parametrize(("method", "options"), [("update", {}), ("drift", {"dt": 0.25})])
def test_factors_give_what_arrays_do(name, method, options):
    assert_alike(network(method, LEARNING[name]), "q", "w", time=8, **options)


@slow
@pytest.mark.parametrize("name", LEARNING)
def test_adaptive_steps_meet_their_tolerance(name):
    assert_alike(network("drift", LEARNING[name]), "q", "w", rtol=2e-5, time=4, step_tolerance=1e-7)


@slow
def test_noise_and_a_correction_after_each_step():
    more = {"noise": lambda: {"x": 0.3}, "after_step": lambda W, x: {"W": W / (1 + x.var() / 99)}}
    assert_alike(network("drift", LEARNING["hebb"], **more), "q", "w", time=6, dt=0.1)


@slow
@pytest.mark.parametrize("precision", ["double", "full"])
@pytest.mark.parametrize(("method", "options"), [("update", {}), ("drift", {"dt": 0.25})])
@pytest.mark.parametrize("name", ["hebb", "oja", "rows", "fading rows"])
def test_a_twin_is_not_lost_in_the_cuts(name, method, options, precision):
    models, size = network(method, LEARNING[name]), options | {"precision": precision}
    assert_alike(models, "response_x", rtol=2e-3, time=9, response_from=2, response_to="h", **size)


@slow
@pytest.mark.parametrize("dt", [0.25, "auto"])
def test_the_exponent_of_a_fading_matrix_is_its_rate(dt):
    """The twin's distance is soon in the matrix alone, at 10⁻⁸ of it."""
    model = system(
        lambda random, n: {"A": eo.outer(x := random.standard_normal(n), x) / n, "x": x},
        drift=lambda A, x: {"x": 1 - 2 * x, "A": eo.outer(x, x) / len(x) - A / 10},
    )
    size = ONE | {"precision": "double", "dt": dt}
    found = eo.solve(model, **size, time=60, lyapunov=True).summary((40, 60))["lyapunov"]
    assert found.mean == pytest.approx(-0.1, abs=1e-3)


@slow
@pytest.mark.parametrize("side", [(N,), (N, 1)])
def test_rounding_does_not_part_the_twin_of_a_matrix_with_scales(side):
    def start(random, n):
        W = random.matrix(n, n) * random.uniform(1, 2, side) / n**0.5
        return {"W": W, "x": random.standard_normal(n)}

    def drift(W, x):
        return {"x": (W + W.T / 3) @ np.tanh(x) - x, "W": eo.outer(x, x) / N - W / 5}

    size = ONE | {"time": 2, "dt": 0.25, "lyapunov": True}
    full, double = (
        eo.solve(system(start, drift=drift), **size | {"precision": x}) for x in ("full", "double")
    )
    np.testing.assert_allclose(double.lyapunov, full.lyapunov, atol=1e-4)


def test_a_matrix_may_be_the_only_variable():
    def start(random, n):
        return {"W": random.matrix(n, n) / n**0.5, "u": np.ones(n), "y": random.normal(size=n)}

    model = system(
        start,
        lambda W, u, y: {"loss": np.mean((y - W @ u) ** 2)},
        drift=lambda W, u, y: {"W": eo.outer(y - W @ u, u) / len(u)},
    )
    eo.solve(model, time=1, copies=64, replicas=2, lyapunov=True, out="a.h5")
    result = eo.resume("a.h5", time=3)
    np.testing.assert_allclose(result.loss / result.loss[0], np.exp(-2 * result.t), rtol=5e-3)
    assert eo.load("a.h5").states == {} and "loss" in result.to_xarray()
    result.plot("a.png")


@given(st.integers(0, 2**32), st.integers(1, 70), st.integers(1, 70), st.integers(1, 9))
def test_a_compression_keeps_the_matrix_and_finds_its_rank(seed, rows, columns, rank):
    random = np.random.default_rng(seed)
    unit = 10.0 ** random.integers(-150, 150)
    left = random.standard_normal((20, rank)) @ random.standard_normal((rank, rows)) * unit
    right = random.standard_normal((20, columns))
    found, dense = Factors.of((rows, columns), left, right).compressed(1e-7), left.T @ right / unit
    again = (found.left.T * found.weights / unit @ found.right)[:rows, :columns]
    np.testing.assert_allclose(again, dense, atol=1e-11)
    assert found.rank == min(rank, rows, columns)
    for norm in (found.norm() / unit, np.linalg.norm(found.weights / unit)):
        assert norm == pytest.approx(np.linalg.norm(dense))


def learning(step):
    def start(random, n):
        return {"W": random.matrix(n, n), "B": np.zeros((n, 2)), "x": np.linspace(1, 2, n)}

    return system(start, update=step)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda W, x: {"W": W + np.outer(x, x)}, r"write eo.outer\(u, v\) in place of np.outer"),
        (lambda x: {"W": np.outer(x, x)}, "an array for W, which is a matrix.*eo.outer"),
        (lambda x: {"B": eo.outer(x, [1, 2])}, "a matrix for B, which start made an array"),
        (lambda x: {"W": eo.outer(x, x[1:])}, "returns the shape .* for W"),
        (lambda W, x, B: {"W": W + eo.outer(x, B)}, "same number of columns"),
        (lambda W, x: {"W": W + eo.outer(1j * x, x)}, "real NumPy arrays.*u is complex"),
        (lambda W: {"W": W @ W}, "must be a sum of eo.outer products"),
        (lambda W, random: {"W": W + random.matrix(*W.shape)}, "must be a sum of eo.outer"),
        (lambda W, x: {"W": W + x[:, None] * W * x}, "both its rows and its columns"),
        (lambda W, x: {"W": eo.outer(np.random.rand(len(x)), x)}, "gives other numbers"),
    ],
)
def test_what_cannot_be_kept_as_factors_is_refused(step, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(learning(step), time=2, copies=32)


@pytest.mark.parametrize("growth", [1e100, np.nan])
def test_a_matrix_that_is_not_finite_ends_the_run(growth):
    model = learning(lambda W, x, t: {"W": W * 1e100 + eo.outer(x, x * (growth if t > 1 else 1))})
    with pytest.raises(eo.RunError, match="W is not finite at t = [34]"):
        eo.solve(model, time=20, copies=32)
