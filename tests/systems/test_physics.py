"""Systems against theory, published values and each other's methods."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse

import eo_solver as eo
from eo_solver._continuous.operators import spectral
from tests.continuous.rules import written
from tests.helpers import agrees
from tests.systems.rules import Blocks, Chaos, Committee, Game, Packing, Regression, Ridge, system

METHODS = ["spectral", "eo", "direct"]
SMALL = {"copies": 100, "replicas": 2}
slow = pytest.mark.slow


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "values"),
    [
        # Integrals over the Marchenko-Pastur law.
        (
            Regression(1.5),
            {"time": 8, "dt": 0.2},
            {("train", 2): (0.124053, 0), ("test", 2): (0.510345, 0), ("test", 8): (0.588718, 0)},
        ),
        (
            Ridge(),
            {"time": 49},
            {("m", 1): (0.43, 0), ("m", 5): (0.712257, 0), ("m", 49): (0.813792, 0)},
        ),
        # From the repository aniket-desh/swarm-cavities.
        (
            Blocks(),
            {"time": 10},
            {("m1", 10): (0.3518, 0.001), ("q1", 10): (0.664, 0.001), ("q2", 10): (0.2309, 0.001)},
        ),
        # The two-state solver.
        pytest.param(Game(4, 0.01), {"time": 500}, {("sigma2", 376): (0.3681, 0.0001)}, marks=slow),
        # From the repository davidclark1/rnn-lyapunov.
        pytest.param(
            Chaos(3),
            {"time": 160, "dt": 0.25, "lyapunov": True, "copies": 16_384, "replicas": 4},
            {("lyapunov", 60): (0.2355, 0.002)},
            marks=slow,
        ),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
@pytest.mark.parametrize("precision", ["double", "single"])
def test_known_values(model, options, values, precision):
    if precision == "single" and "lyapunov" in options:  # The same repository has ⟨x²⟩.
        options, values = {"time": 60, "dt": 0.25}, {("q", 60): (5.446321, 0)}
    options = options | {"precision": precision}
    result = eo.solve(model, **{"copies": 8192} | options)
    for (name, first), value in values.items():
        last = result.steps if name in ("sigma2", "lyapunov") else first
        assert agrees(result.summary((first, last))[name], *value), (name, first)


@slow
@pytest.mark.parametrize(
    "options",
    [{"response_to": "K", "response_from": 40}, {"precision": "single", "dt": 0.1}],
    ids=["double", "single"],
)
def test_the_cavity_solution_and_the_response_of_resources_to_their_capacity(options):
    result = eo.solve(Packing(), time=150, copies=2048, **options)
    last, summary = result.summary((150, 150)), result.summary()
    assert agrees(last["species"], 0.184737) and agrees(last["resources"], 0.629449)
    if "response_to" in options:
        assert list(summary) == ["species", "resources", "response_R"]
        assert abs(summary["response_R"].mean - 0.2726) < 3.5 * summary["response_R"].stderr < 0.03


def test_wrong_matrices_fail(monkeypatch):
    assert not agrees(
        eo.solve(Blocks(0), copies=4096, time=10).summary((10, 10))["q1"], 0.664, 0.001
    )
    right = spectral._singular_values
    monkeypatch.setattr(
        spectral, "_singular_values", lambda *a: 0 * right(*a) + np.mean(right(*a) ** 2) ** 0.5
    )
    found = eo.solve(Regression(1.5), copies=4096, time=2, dt=0.2).summary((2, 2))
    assert not agrees(found["test"], 0.510345)


@slow
def test_the_methods_agree_in_any_order_and_at_any_size():
    size = {"time": 12, "window": (8, 12), "replicas": 24}
    runs = [(Committee(), method, 1000) for method in METHODS]
    runs += [
        (Committee(1), "spectral", 1000),
        (Committee(), "spectral", 1024),
        (Committee(), "spectral", 1370),
    ]
    found = [
        eo.solve(m, method=how, copies=n, seed=k, **size).summary()
        for k, (m, how, n) in enumerate(runs)
    ]
    for first, second in itertools.combinations(found, 2):
        assert all(agrees(first[name], *second[name]) for name in first)
    assert found[0]["overlap"].stderr < 0.02 * found[0]["overlap"].mean


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "columns"), [(4096, 4096), (8192, 2048), (2100, 5000), (3000, 3000)]
)
@pytest.mark.parametrize("symmetry", [0, -0.6])
def test_patterns_on_both_sides_do_not_see_each_other(rows, columns, symmetry):
    """A block of a Gaussian matrix has the Marchenko-Pastur moments, which are Narayana's sums."""
    if symmetry and rows != columns:
        return
    ratio, patterns = columns / rows, (lambda k: k < len(k) / 2, lambda k: k // 32 % 2 == 0)
    for pattern in patterns:

        def start(random, n, pattern=pattern):
            left, right = ~pattern(np.arange(rows)), pattern(np.arange(columns))
            A = left[:, None] * random.matrix(rows, columns, symmetry) * right / left.sum() ** 0.5
            return {"A": A, "first": (x := random.choice([-1, 1], columns) * right), "x": x}

        model = system(
            start,
            lambda x, first: {"v": (x * first).sum() / (first * first).sum()},
            update=lambda A, x: {"x": A.T @ (A @ x)},
        )
        result, r = eo.solve(model, copies=1, time=4, replicas=16), ratio
        for t, moment in enumerate((1, 1 + r, 1 + 3 * r + r * r, 1 + 6 * r + 6 * r * r + r**3), 1):
            assert agrees(result.summary((t, t))["v"], moment, allowance=0.01 * moment)


def test_a_sparse_matrix_is_a_constant():
    """Diffusion on a ring damps a wave at the rate 2 - 2 cos k."""

    def start(random, n):
        ring = scipy.sparse.diags([1, 1, -2, 1, 1], [1 - n, -1, 0, 1, n - 1], (n, n), "csr", float)
        return {"ring": ring, "x": np.cos(np.pi / 2 * np.arange(n))}

    model = system(start, lambda x: {"v": x[0]}, drift=lambda ring, x: {"x": ring @ x})
    assert eo.solve(model, copies=10**5, replicas=1, time=1).v[1] == pytest.approx(
        math.exp(-2), 1e-4
    )


def test_the_time_in_a_system_a_flow_and_a_map():
    """A drive that switches where two steps meet is exact, however it is written."""
    ones = lambda random, n: np.ones(n)  # noqa: E731
    for drive in (lambda t: 3 * t * t + (t > 1), lambda t: 3 * t * t + (t >= 1)):
        as_system = system(
            lambda random, n: {"x": np.ones(n)},
            lambda x, t: {"v": x.mean() + t},
            drift=lambda x, t, drive=drive: {"x": drive(t) + 0 * x},
        )
        as_flow = written(
            eo.Gaussian(0, mean=1),
            ones,
            lambda x, h, t, drive=drive: drive(t) + h - t * x,
            None,
            output=lambda x, t: t * x,
            observe=lambda x, h, t: {"v": x.mean() + t},
        )
        for model in (as_system, as_flow):
            assert eo.solve(model, **SMALL, time=2, every=0.5).v[::2] == pytest.approx(
                [1, 3, 12], 1e-6
            )
    as_map = written(eo.Gaussian(0), ones, lambda x, h, random, t: x + t, np.positive, eo.Map)
    assert eo.solve(as_map, **SMALL, time=4, every=2).v.tolist() == [1, 2, 7]


def test_an_argument_t_with_a_default_keeps_it():
    model = written(eo.Gaussian(0), lambda random, n: np.ones(n), lambda x, h, t=2: t + 0 * x, abs)
    with pytest.warns(UserWarning, match="keeps its default"):
        assert eo.solve(model, **SMALL, time=1).v[1] == pytest.approx(3)


@pytest.mark.slow
def test_noise_is_itos_and_a_rate_may_be_another_variable():
    """An oscillator keeps ⟨x² + v²⟩, and dy = y dW/2 keeps ⟨y⟩ and gives ⟨y²⟩ = exp(t/4)."""
    model = system(
        lambda random, n: {"x": np.ones(n), "v": np.zeros(n), "y": np.ones(n)},
        lambda x, v, y: {"x": x.mean(), "v": v.mean(), "y": y.mean(), "yy": (y * y).mean()},
        drift=lambda x, v: {"x": v, "v": -x},
        noise=lambda y: {"y": y / 2},
    )
    found = eo.solve(model, copies=3001, time=1, dt=0.02).summary((1, 1))
    assert (found["x"].mean, found["v"].mean) == pytest.approx((math.cos(1), -math.sin(1)), 1e-3)
    assert agrees(found["y"], 1) and agrees(found["yy"], math.exp(0.25))
    assert not agrees(found["y"], math.exp(0.125))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_twin_in_any_unit(method):
    size = {"method": method, "copies": 200, "replicas": 2, "time": 4, "dt": 0.25}
    plain, *twinned = (
        eo.solve(Chaos(3, unit), **size, lyapunov=on)
        for unit, on in ((1, False), (1, True), (1e-40, True), (1e12, True))
    )
    for each in twinned:
        np.testing.assert_allclose(each.lyapunov, twinned[0].lyapunov, atol=1e-3)
        np.testing.assert_allclose(
            each.C_waiting["x"] / each.model.unit**2, twinned[0].C_waiting["x"], 1e-3
        )
    assert method == "eo" or (plain.q == twinned[0].q).all()


@pytest.mark.slow
def test_a_twin_leaves_inputs_and_clocks_alone_and_sees_jumps():
    def exponent(**more):
        start = lambda random, n: {"x": np.zeros(n), "u": random.normal(size=n), "clock": 0}  # noqa: E731
        model = system(
            start,
            drift=lambda x, u: {"x": u - 0.7 * x, "u": -0.1 * u, "clock": 1},
            noise=lambda: {"u": 0.3},
            **more,
        )
        return eo.solve(model, **SMALL, time=20, lyapunov=True).summary()

    assert exponent()["lyapunov"].mean == pytest.approx(-0.1, abs=0.01)
    assert (alone := exponent(inputs=("u",)))["lyapunov"].mean == pytest.approx(-0.7, abs=0.01)
    assert "jump" not in str(alone)
    assert "after_step can jump" in str(exponent(after_step=lambda x: {"x": np.where(x > 1, 0, x)}))
    assert "update can jump" in str(eo.solve(Game(2, 0.1), **SMALL, time=4, lyapunov=True))
