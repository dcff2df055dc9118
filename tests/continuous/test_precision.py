"""Single precision, and the compiled noise."""

import numpy as np
import pytest
from scipy import sparse, stats

import eo_solver as eo
from eo_solver._continuous.processors.cpu import Processor
from tests.continuous.rules import flow
from tests.helpers import assert_same_files
from tests.systems.rules import Everything, system

SMALL = {"copies": 256, "replicas": 2, "time": 4}
SINGLE = SMALL | {"precision": "single"}


def test_the_compiled_noise_is_gaussian_and_has_no_memory():
    first, second = (Processor().gaussians(key, 200_003, 2.0, float) / 2 for key in (1, 2))
    assert stats.kstest(first, "norm").pvalue > 0.01 > stats.kstest(1.03 * first, "norm").pvalue
    for other in (second, *(np.roll(first, k) for k in (1, 2, 3, 4))):
        assert abs(np.mean(first * other)) < 4 / len(first) ** 0.5


def test_a_check_gives_both_its_runs_one_path_of_each_variables_noise():
    model = system(
        lambda random, n: {"x": np.zeros(n), "y": np.zeros(n)},
        lambda x, y: {"v": x.mean(), "w": y.mean()},
        noise=lambda: {"x": 1.0, "y": 2.0},
        drift=lambda x: {"x": 0 * x},
    )
    assert np.abs(eo.solve(model, **SMALL)._replicas[0].step_errors).max() < 1e-12


@pytest.mark.parametrize("dt", [0.1, "auto"])
@pytest.mark.slow
def test_the_rule_gets_float32_and_a_slow_state_still_moves(dt):
    def drift(J, S, row, scale, x):
        seen.append({each.dtype for each in (J @ x, J @ (x > 0), S @ x, row, scale, x)})
        return {"x": 1e-9 * row}

    def start(random, n):
        J, row = 1 + random.matrix(n, n) * np.arange(n), np.ones(n)
        return {"J": J, "S": sparse.identity(n), "row": row, "scale": row.sum(), "x": row}

    seen = []
    result = eo.solve(system(start, drift=drift), **SINGLE, dt=dt, threads=1, controls=False)
    assert seen[-1] == {np.dtype(np.float32)} and result.states["x"].dtype == np.float64
    assert result.states["x"] - 1 == pytest.approx(4e-9, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "options"),
    [(Everything(), {"copies": 70}), (eo.Network(2, 0.5), {"dt": "auto"}), (eo.Kuramoto(1), {})],
    ids=["everything", "adaptive", "rows"],
)
@pytest.mark.slow
def test_it_follows_double_precision_and_an_extension_changes_no_bit(model, options):
    size = SINGLE | {"time": 2} | options
    eo.solve(model, **size | {"time": 1}, out="a.h5")
    single = eo.resume("a.h5", steps=2)
    eo.solve(model, **size, out="b.h5")
    assert_same_files("a.h5", "b.h5")
    double = eo.solve(model, **size | {"precision": "double"})
    for name, value in double.summary().items():
        assert 0 <= abs(single.summary()[name].mean - value.mean) < 1e-4
    with pytest.raises(eo.InputError, match="precision"):
        eo.resume("a.h5", precision="double")


@pytest.mark.slow
def test_kuramoto_takes_each_sine_once_with_the_same_bits():
    plain = type("Plain", (eo.Kuramoto,), {"name": "plain", "__module__": __name__})
    quick, slow = (eo.solve(kind(1, 0.5), **SMALL, lyapunov=True) for kind in (eo.Kuramoto, plain))
    assert (quick.states == slow.states).all() and (quick.lyapunov == slow.lyapunov).all()


def doubts(model, **options):
    return eo.solve(model, **options).summary().doubts


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_a_float32_state_that_stalls_is_in_doubt_and_one_at_rest_is_not(unit):
    def narrow(rate):
        return flow(
            start=lambda _, random, n: np.full(n, 2 * unit, np.float32),
            drift=lambda _, x, h: rate * (unit - x),
            observe=lambda _, x, h: {"v": (float(np.float32(2 * unit)) - x).mean()},
        )

    assert "rounding" in doubts(narrow(5e-7), **SMALL)
    assert "rounding" not in doubts(narrow(1), **SMALL | {"time": 40})


def test_a_map_in_single_precision_can_stall_too():
    model = system(
        lambda random, n: {"x": np.ones(n)},
        lambda x: {"v": (x - 1).mean()},
        update=lambda x: {"x": x + 1e-9},
    )
    assert "rounding" in doubts(model, **SINGLE) and "rounding" not in doubts(model, **SMALL)


@pytest.mark.parametrize(
    ("first", "drift", "value", "is_lost"),
    [
        (1.0, lambda x: -20 * x, np.log, True),
        (1e-25, lambda x: 1e-25 - x, np.square, True),
        (1e6, lambda x: np.sin(x), lambda x: np.sin(x) ** 2, True),
        (1e6, lambda x: 1e6 - x, np.positive, False),
        (1.0, lambda x: np.sin(x), np.positive, False),
    ],
)
@pytest.mark.slow
def test_what_float32_cannot_hold_is_in_doubt(first, drift, value, is_lost):
    model = system(
        lambda random, n: {"x": first * (1 + random.random(n))},
        lambda x: {"v": value(x).mean()},
        drift=lambda x: {"x": drift(x)},
    )
    assert ("rounding" in doubts(model, **SINGLE | {"time": 20}, dt=0.05)) == is_lost


@pytest.mark.slow
def test_an_overflow_and_a_twin_are_refused_with_the_reason():
    growing = system(lambda random, n: {"x": np.ones(n)}, drift=lambda x: {"x": 30 * x})
    for dt in (0.02, "auto"):
        with pytest.raises(eo.RunError, match="range of float32"):
            eo.solve(growing, **SINGLE, dt=dt)
    with pytest.raises(eo.InputError, match="twin.*float32"):
        eo.solve(eo.Network(2), **SINGLE, lyapunov=True)
    with pytest.raises(eo.InputError, match="does not apply"):
        eo.solve(eo.SK(), precision="single")


def test_a_noise_or_a_series_that_float32_loses_draws_a_note():
    def start(random, n):
        return {"x": random.standard_normal(n), "tiny": np.full(n, 1e-25)}

    relaxing = {"drift": lambda x: {"x": -x}}
    square = lambda x: {"v": (x * x).mean()}  # noqa: E731
    lost = system(start, square, **relaxing, noise=lambda tiny: {"x": np.sqrt(tiny * tiny) / tiny})
    assert "rounding" in doubts(lost, **SINGLE)
    cancelled = system(
        start, lambda x: {"v": np.mean(abs((x + 1e4) ** 2 - 1e8 - 2e4 * x))}, **relaxing
    )
    assert "rounding" in doubts(cancelled, **SINGLE)


@pytest.mark.slow
@pytest.mark.parametrize(("growth", "trapped"), [(4, True), (3.9, False), (2.5, False)])
def test_a_chaotic_map_that_rounding_traps_draws_a_note(growth, trapped):
    model = system(
        lambda random, n: {"x": random.random(n) * (np.arange(n) % 4 > 0)},
        update=lambda x: {"x": growth * x * (1 - x)},
    )
    assert ("rounding" in doubts(model, **SINGLE | {"time": 300, "copies": 4096})) == trapped
