"""`past`, against exact solutions."""

import numpy as np
import pytest
from scipy.special import lambertw

import eo_solver as eo
from tests.helpers import agrees
from tests.memory.rules import Late, late
from tests.systems.rules import system

ONE = {"copies": 8, "replicas": 1}
slow = pytest.mark.slow


def delayed(longest, start=lambda random, n: {"x": np.ones(n)}, *more, **methods):
    return system(start, *more, longest_delay=lambda: longest, **methods)


@pytest.mark.parametrize("delay", [1, 0.73, 0.03, 1e-9, 0])
@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({}, 3e-4),
        ({"every": 3}, 3e-4),
        ({"dt": 0.1}, 4e-4),
        pytest.param({"step_tolerance": 1e-8, "every": 0.75}, 1e-7, marks=slow),
        pytest.param({"dt": 0.01, "every": 0.3}, 4e-6, marks=slow),
        pytest.param({"dt": 0.1, "precision": "single"}, 4e-4, marks=slow),
        pytest.param({"precision": "single"}, 3e-4, marks=slow),
    ],
)
def test_any_delay_is_right_with_any_step(delay, options, error):
    result = eo.solve(Late(delay), time=6, **ONE, **options)
    np.testing.assert_allclose(result.level, [late(t, delay) for t in result.t], atol=error)


@pytest.mark.parametrize("dt", [0.1, "auto"])
def test_no_unit_matters(dt):
    plain = eo.solve(Late(0.7), time=3, dt=dt, lyapunov=True, **ONE)
    size = {"time": 3e-9, "every": 1e-9, "dt": dt if dt == "auto" else 1e-10, "lyapunov": True}
    odd = eo.solve(Late(0.7, 1e-9, 1e160), **size, **ONE)
    np.testing.assert_allclose(odd.level, plain.level, atol=1e-9)
    np.testing.assert_allclose(1e-9 * odd.lyapunov, plain.lyapunov, atol=1e-4)


@pytest.mark.parametrize("dt", [0.05, "auto"])
@pytest.mark.parametrize("shape", [(9,), (2, 9), (9, 2)])
def test_each_agent_may_have_its_own_delay(dt, shape):
    delays = np.array([0, 1e-6, 0.02, 0.3, 0.5, 0.77, 1, 1.1, 1.2])
    model = delayed(
        1.2, lambda random, n: {"x": np.ones(shape)}, drift=lambda past: {"x": -past("x", delays)}
    )
    (found,) = eo.solve(model, time=4, dt=dt, **ONE).states["x"]
    found = found.T if shape == (9, 2) else found
    assert np.abs(found - [late(4, each) for each in delays]).max() < 3e-4


def test_a_map_recalls_whole_numbers_in_every_method():
    model = delayed(
        2,
        lambda random, n: {"x": np.ones(n, int), "gain": 0},
        lambda x, gain, past: {"x": x[0], "older": past("x", np.arange(len(x)) % 3)[2], "g": gain},
        update=lambda x, past: {"x": x + past("x", 1)},
        after_step=lambda x, past: {"gain": x[0] - past("x", 1)[0]},
    )
    result = eo.solve(model, time=6, **ONE)
    assert result.x.tolist() == [1, 2, 3, 5, 8, 13, 21]
    assert result.older.tolist() == [1, 1, 1, 2, 3, 5, 8]
    assert result.g.tolist() == [0, 1, 1, 2, 3, 5, 8]


def test_a_wrapped_phase_has_the_past_of_an_unwrapped_one():
    rule = {"drift": lambda x, past: {"x": 3 + np.sin(past("x", 0.43) - x)}}
    rule["observe"] = lambda x: {"v": np.cos(x).mean()}
    wrapped = delayed(1, **rule, after_step=lambda x: {"x": x % (2 * np.pi)})
    found, expected = (eo.solve(x, time=9, dt=0.1, **ONE).v for x in (wrapped, delayed(1, **rule)))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_past_of_a_clipped_variable_keeps_to_the_clip():
    model = delayed(
        1,
        observe=lambda past: {"v": past("x", 0.55).min()},
        drift=lambda x: {"x": -0.9 + 0 * x},
        after_step=lambda x: {"x": np.maximum(x, 0)},
    )
    assert eo.solve(model, time=3, **ONE).v.tolist() == pytest.approx([1, 0.595, 0, 0])


@slow
def test_a_noise_has_the_variance_of_kuechler_and_mensch():
    model = delayed(
        0.93,
        observe=lambda x: {"v": np.mean(x * x)},
        drift=lambda past: {"x": -past("x", 0.93)},
        noise=lambda: {"x": 1},
    )
    summary = eo.solve(model, time=80, dt=0.05, copies=2048).summary()
    assert agrees(summary["v"], (1 + np.sin(0.93)) / (2 * np.cos(0.93)), 0, 0.003)
    assert not agrees(summary["v"], (1 + np.sin(0.95)) / (2 * np.cos(0.95)), 0, 0.003)
    assert not summary.notes


@slow
@pytest.mark.parametrize("dt", [0.1, "auto"])
@pytest.mark.parametrize("longest", [1, 150])
def test_the_exponent_is_lamberts_however_much_of_the_past_is_kept(dt, longest):
    model = delayed(longest, drift=lambda past: {"x": -past("x", 1)})
    summary = eo.solve(model, time=200, dt=dt, lyapunov=True, **ONE).summary((20, 200))
    assert summary["lyapunov"].mean == pytest.approx(lambertw(-1).real, abs=0.004)


@slow
def test_a_jump_in_the_past_casts_doubt_on_the_twin():
    start = lambda random, n: {"x": random.standard_normal(n)}  # noqa: E731
    model = delayed(1, start, drift=lambda x, past: {"x": -x - np.sign(past("x", 1))})
    assert "twin" in eo.solve(model, time=4, dt=0.1, lyapunov=True, **ONE).summary().doubts


@pytest.mark.parametrize("dt", [0.1, pytest.param("auto", marks=slow)])
def test_the_whole_response_is_exact(dt):
    size = {"time": 4, "every": 0.5, "copies": 16, "replicas": 1, "dt": dt}
    result = eo.solve(Late(), **size, response_from="all", response_to="field")
    # A field of 1 from the time s on moves x as its history of ones does, with the other sign.
    expected = [[1 - late(max(t - s, 0), 1) for s in result.t] for t in result.t]
    np.testing.assert_allclose(result.two_time_response(integrated=True).mean, expected, atol=2e-4)


def test_a_plateau_before_the_delay_has_acted_is_not_stationary():
    model = delayed(100, drift=lambda x, past: {"x": past("x", 100) / 2 - x})
    assert "drift" in eo.solve(model, time=90, every=2, **ONE).summary().doubts


def asking(name, delay, method="drift"):
    start = lambda random, n: {"x": np.ones(n), "c": 1.0, "J": random.matrix(n, n)}  # noqa: E731
    return delayed(2, start, **{method: lambda past: {"x": -past(name, delay)}})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (asking("x", -1), "drift asks for a delay of -1, and none can be negative"),
        (asking("x", np.nan), "negative or NaN"),
        (asking("x", 2.5), r"delay of 2.5, beyond its longest_delay\(\) of 2"),
        (asking("x", 1.5, "update"), "a map's must be whole"),
        (asking("x", "1"), "no real number"),
        (asking("x", np.ones(3)), r"delays of the shape \(3,\)"),
        (asking("y", 1), "past of 'y'. Give the name of a variable"),
        (asking(np.ones(3), 1), "past of a value"),
        (asking("c", 1), "past of c, which never changes"),
        (asking("J", 1), "that of a matrix is not kept"),
        (delayed(-1, drift=lambda past: {"x": past("x", 0)}), "longest_delay.*at least 0"),
        (system(Late().start, drift=lambda past: {}), r"needs a method longest_delay\(self\)"),
        (
            delayed(2, drift=lambda x, t, past: {"x": past("x", 1) if 2 < t < 3 else x}),
            "ask for it at all times",
        ),
    ],
)
def test_a_faulty_delay_is_refused(model, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(model, time=3, **ONE)


def test_a_past_that_cannot_fit_is_refused_at_once():
    with pytest.raises(eo.InputError, match="the past takes .* GB.*shorter longest_delay"):
        eo.solve(Late(1e4), time=1e4, every=100, dt=1e-3, copies=2**20)


def test_a_variable_may_still_be_called_past():
    start = lambda random, n: {"past": np.ones(n)}  # noqa: E731
    model = delayed(1, start, lambda past: {"v": past[0]}, update=lambda past: {"past": past / 2})
    assert eo.solve(model, time=2, **ONE).v.tolist() == [1, 0.5, 0.25]
