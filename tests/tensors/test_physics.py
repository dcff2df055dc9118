"""Systems with tensors, against outside codes, the closed equations and the cavity method."""

import numpy as np
import pytest

import eo_solver as eo
from eo_solver._continuous.tensors import eo as eo_tensor
from tests.helpers import agrees
from tests.systems.rules import system
from tests.tensors.rules import CASES, ThreeSpin, WarmThreeSpin, on_sphere

pytestmark = pytest.mark.slow
BARE = {"controls": False, "keep": 0}


def at(result, name, t):
    return result.summary((t, t))[name]


def test_the_closed_equations_give_the_values_of_an_outside_code():
    """That is the repository DMFT-evolution/DYNAMITE."""
    cold, warm = (eo.theory.quench(eo.PSpin(a3=1, temperature=T), 10) for T in (0, 0.5))
    pairs = eo.theory.quench(eo.PSpin(a2=1, temperature=0.5), 10, every=5)
    found = [*cold.energy[[1, 10]], *warm.energy[[2, 10]], warm.C[10, 5], warm.chi[10, 5]]
    expected = [-1.2198, -1.5518, -1.1281, -1.2851, 0.6862, 0.4875, 0.6362, 0.6063]
    assert [*found, pairs.C[2, 1], pairs.chi[2, 1]] == pytest.approx(expected, abs=2e-4)
    for more, message in (({"time": 1e4}, "shorter time"), ({"time": 9, "dt": 1}, "shorter dt")):
        with pytest.raises(eo.InputError, match=message):
            eo.theory.quench(eo.PSpin(a3=1), **more)


@pytest.mark.parametrize("method", ["spectral", "eo"])
@pytest.mark.parametrize("name", CASES)
def test_the_cases(name, method):
    model, options, values = CASES[name]
    result = eo.solve(model, method=method, **options, **BARE, copies=2048)
    for (series, t), (value, error) in values.items():
        assert agrees(found := at(result, series, t), value, error, allowance=0.005 * abs(value))
        assert found.stderr < 0.04 * abs(value) or (series, t) == ("overlap", 2)


def test_without_its_response_eo_misses_the_energy(monkeypatch):
    monkeypatch.setattr(eo_tensor.EoTensor, "_echoes", lambda *_: ())
    result = eo.solve(ThreeSpin(), method="eo", time=2, dt=0.1, copies=1024, **BARE)
    assert not agrees(at(result, "energy", 1), -1.2198, allowance=0.1)


def test_a_tensor_that_is_drawn_at_each_step_is_a_white_noise():
    def update(x, random):
        return {"x": random.tensor(*[len(x)] * 3) @ x @ x / len(x)}

    start = lambda random, n: {"x": np.full(n, 0.9)}  # noqa: E731
    model = system(start, lambda x: {"q": np.mean(x * x)}, update=update)
    for method in ("spectral", "eo", "direct"):
        result = eo.solve(model, method=method, time=2, controls=False)
        assert agrees(at(result, "q", 2), 0.81**4, allowance=8 / result.copies)
        assert agrees(result.two_time_correlation().at(2, 1), 0)


@pytest.mark.parametrize(("method", "copies"), [("spectral", 4096), ("eo", 2048)])
def test_the_correlation_and_the_response(method, copies):
    size = {"time": 10, "dt": 0.05, "copies": copies, "controls": False, "method": method}
    result = eo.solve(WarmThreeSpin(0.5), **size, response_from="all", response_to="field")
    chi = result.two_time_response(integrated=True).at(10, 5)
    assert "twin" not in result.summary().doubts
    assert agrees(result.two_time_correlation().at(10, 5), 0.6862, allowance=0.01)
    assert agrees(chi, 0.4875, allowance=0.005) and chi.stderr < 0.06


@pytest.mark.parametrize(
    "model",
    [eo.PSpin(a3=0.5, a4=0.5), eo.PSpin(a2=0.5, a5=0.3, temperature=0.3), eo.PSpin(a6=0.5)],
    ids=str,
)
def test_a_mixed_glass_follows_its_closed_equations(model):
    result, exact = eo.solve(model, time=3, copies=2048, **BARE), eo.theory.quench(model, 3)
    assert result.method == ("spectral" if model.a4 else "eo")
    assert agrees(at(result, "energy", 3), exact.energy[3], allowance=0.012 * -exact.energy[3])


def test_a_long_quench_ages_towards_the_threshold():
    """The closed equations give (E - threshold)·t^(2/3) = 0.338, 0.332 and 0.328 at t = 12, 25 and
    50. The allowance is the known bias at this size."""
    size = {"time": 500, "every": 10, "copies": 4096, "replicas": 2, "dt": "auto", "seed": 1}
    result, threshold = eo.solve(eo.PSpin(a3=0.5), **size, **BARE), -2 / 3**0.5
    exact = threshold + 0.326 * result.t[5:] ** (-2 / 3)
    assert np.abs(result.energy[5:] / exact - 1).max() < 0.008
    assert result.energy[5] - result.energy[-1] == pytest.approx(exact[0] - exact[-1], rel=0.3)


@pytest.mark.parametrize("method", ["spectral", "eo"])
@pytest.mark.parametrize("period", [2, 64, 2048])
def test_no_answer_depends_on_the_order_of_the_agents(method, period):
    """Half of the spins start at 0, and the rest at one value. That changes nothing on a sphere."""

    class Ordered(ThreeSpin):
        def start(self, random, n):
            x = on_sphere(1.0 * (np.arange(n) % period < period // 2))
            return super().start(random, n) | {"x": x}

    result = eo.solve(Ordered(), method=method, time=1, copies=2048, replicas=16, **BARE)
    assert agrees(at(result, "energy", 1), -1.2198, allowance=0.004)


@pytest.mark.parametrize("method", ["spectral", "eo", "direct"])
def test_no_answer_depends_on_the_units(method):
    def solved(unit):
        def start(random, n):
            J = random.tensor(n, n, n, symmetric=True) / n / unit
            return {"J": J, "x": unit * random.standard_normal(n)}

        def update(J, x):
            return {"x": x / 2 + unit * np.tanh(J @ x @ x / unit)}

        model = system(start, lambda x: {"q": np.mean((x / unit) ** 2)}, update=update)
        result = eo.solve(model, method=method, time=4, copies=64, lyapunov=True, **BARE)
        return [result.q, result.lyapunov]

    for unit in (1e-120, 1e120):
        np.testing.assert_allclose(solved(unit), solved(1), atol=2e-4)


@pytest.mark.parametrize("method", ["spectral", "eo", "direct"])
def test_the_exponent_of_a_quadratic_map(method):
    """With x ← J·x·x/n on the sphere, a displacement grows by √2 in each step."""
    start = lambda random, n: {"J": random.tensor(n, n, n) / n, "x": np.ones(n)}  # noqa: E731
    model = system(start, update=lambda J, x: {"x": on_sphere(J @ x @ x)})
    found = eo.solve(model, method=method, time=20, lyapunov=True, **BARE).summary((3, 20))
    assert agrees(found["lyapunov"], np.log(2) / 2, allowance=0.01)


@pytest.mark.parametrize("method", ["spectral", "eo"])
@pytest.mark.parametrize("distance", [1e-2, 1e-4])
def test_two_states_near_each_other_part_at_that_rate(method, distance):
    def start(random, n):
        y = 1 + distance * random.standard_normal(n)
        return {"J": random.tensor(n, n, n) / n, "x": np.ones(n), "y": y}

    def update(J, x, y):
        return {"x": on_sphere(J @ x @ x), "y": on_sphere(J @ y @ y)}

    model = system(start, lambda x, y: {"d": np.mean((x - y) ** 2) / distance**2}, update=update)
    assert agrees(at(eo.solve(model, method=method, time=5, **BARE), "d", 5), 32, allowance=0.5)
