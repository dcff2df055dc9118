"""Steps that choose themselves."""

import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import eo_solver as eo
from eo_solver._report.tables import read_csv
from tests.continuous.rules import flow, written
from tests.helpers import assert_same_files, command, signalled
from tests.systems.rules import Chaos, system

ONE = {"copies": 256, "replicas": 1, "dt": "auto"}


def alone(start, drift, value=np.positive, **more):
    return written(eo.Gaussian(0), lambda random, n: np.full(n, start), drift, value, **more)


def steps_in(path):
    with h5py.File(path) as file:
        return file["replicas/0/steps/steps"][()]


@pytest.mark.slow
def test_the_error_falls_with_the_tolerance():
    def rate(x):
        return np.stack([x[1], 3 * (1 - x[0] ** 2) * x[1] - x[0]])

    exact = solve_ivp(lambda t, x: rate(x), (0, 12), [2, 0], "DOP853", [12], rtol=1e-12, atol=1e-14)
    start = lambda random, n: np.outer([2.0, 0], np.ones(n))  # noqa: E731
    model = written(eo.Gaussian(0), start, lambda x, h: rate(x), lambda x: x[0])
    for tolerance in (1e-3, 1e-5, 1e-7):
        error = abs(eo.solve(model, **ONE, time=12, step_tolerance=tolerance).v[-1] - exact.y[0, 0])
        assert 0.01 * tolerance < error < 30 * tolerance


@pytest.mark.slow
def test_any_units_take_the_same_steps():
    for unit in (1, 1e-9, 1e14):
        eo.solve(Chaos(3, unit), **ONE, time=6, out=f"{unit}.h5")
        np.testing.assert_array_equal(steps_in(f"{unit}.h5"), steps_in("1.h5"))
    assert steps_in("1.h5")[1:].max() < 10


@pytest.mark.slow
def test_a_rare_species_and_a_single_fast_agent_are_followed():
    def start(random, n):
        return {"x": np.where(np.arange(n) % 2, 1, 1e-30), "y": np.ones(n)}

    def drift(x, y):
        return {"x": 3 * x * (1 - x), "y": np.where(np.arange(len(y)), 0, -9) * y}

    model = system(start, lambda x, y: {"rare": x[0], "fast": y[0]}, drift=drift)
    result = eo.solve(model, copies=50_000, replicas=1, time=4)
    assert result.dt == "auto" and result.rare[4] / 1e-30 == pytest.approx(math.exp(12), 2e-3)
    assert abs(result.fast[1:]).max() < 0.03


def test_a_short_pulse_is_not_passed_over():
    def pulsed(**more):
        start = lambda random, n: {"x": np.ones(n)}  # noqa: E731
        return system(start, drift=lambda x, t: {"x": 0 * x + (3.4 < t < 3.47)}, **more)

    assert eo.solve(pulsed(), **ONE, time=5, out="a.h5").v[5] == pytest.approx(1.07, abs=0.01)
    with pytest.raises(eo.InputError, match="another limit"):
        eo.solve(pulsed(time_step=lambda: 0.01), **ONE, time=5, out="a.h5")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spectral", "eo"])
def test_stops_extensions_and_threads_change_no_bit(method):
    model = eo.LotkaVolterra(10, 2, 0.3)
    size = {"method": method, "copies": 256, "dt": "auto", "lyapunov": True, "response_from": 2}
    eo.solve(model, **size, time=7, replicas=2, threads=2, out="whole.h5")
    with signalled(after=2), pytest.raises(eo.Interrupted):
        eo.solve(model, **size, time=3, replicas=1, out="run.h5")
    eo.resume("run.h5", checkpoint_every=0)
    eo.resume("run.h5", time=7, replicas=2, threads=1)
    assert_same_files("run.h5", "whole.h5")
    with h5py.File("run.h5") as file:
        assert file.attrs["format_version"] == 6


def test_twins_of_a_system_at_rest():
    """The system itself would allow a step of 1, at which they would be unstable."""
    model = alone(1.0, lambda x, h: 5 * (1 - x) + h)
    result = eo.solve(model, **ONE, time=4, lyapunov=True, response_from=1)
    assert result.lyapunov[2:] == pytest.approx(-5, 0.01)
    assert result.response[2:] == pytest.approx(0.2 * (1 - np.exp([-5, -10, -15])), 0.01)


@pytest.mark.slow
def test_a_stiff_rule_is_right_and_told_its_step():
    result = eo.solve(alone(1.0, lambda x, h: 200 * (0.5 - x)), **ONE, time=4)
    assert result.v[-1] == pytest.approx(0.5, 1e-3)
    assert "stiff, and needs steps of about 0.01" in str(result)
    fast = alone(1.0, lambda x, h, t: 100 * np.cos(100 * t) + 0 * x)
    assert "stiff" not in str(eo.solve(fast, **ONE, time=2))


@pytest.mark.slow
def test_a_jump_at_zero_does_not_shrink_the_step_without_end():
    with pytest.warns(UserWarning, match="will be slow"):
        result = eo.solve(alone(1.0, lambda x, h: -np.sign(x)), **ONE, time=2, out="a.h5")
    assert abs(result.v[-1]) < 0.01 and steps_in("a.h5").max() < 1000 and "jumps" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda x, h: x * x / 2.5, r"at t = 2\.(5|499).*own growth"),
        (lambda x, h: -0.5 / np.sqrt(x), r"at t = 1\.33.*its drift"),
    ],
)
def test_the_end_of_a_solution_has_its_time(drift, message):
    with pytest.raises(eo.RunError, match=message):
        eo.solve(alone(1.0, drift), **ONE, time=9)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (eo.Network(1, temperature=1), {"dt": "auto"}, "without noise"),
        (flow(noise=lambda _, x, t: 1.0 * (t > 2)), {"dt": "auto"}, "some at t = 2"),
        (
            system(
                lambda random, n: {"x": np.ones(n)},
                drift=lambda x: {"x": x},
                after_step=lambda x, random: {},
            ),
            {"dt": "auto"},
            "after_step .* draws some",
        ),
        (eo.Network(1), {"step_tolerance": 1e-3}, "give both"),
        (eo.Network(1), {"dt": "auto", "step_tolerance": 0.5}, "must lie between"),
        (eo.Network(1), {"dt": "automatic"}, "dt"),
        (eo.SK(), {"step_tolerance": 1e-3}, "does not apply"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(model, **options, copies=256, replicas=1, time=4)


@pytest.mark.slow
def test_from_the_shell():
    line = "eo-solve --model network --gain 2 --copies 256 --replicas 2 --time 4"
    assert command(f"{line} --dt auto 0.1 --out grid").status == 0
    assert [row["dt"] for row in read_csv(Path("grid/summary.csv"))] == ["auto", 0.1]
    assert Path("grid/summary.png").exists()
    assert eo.load_sweep("grid").curve("dt", "second_moment")[0] == [0.1, "auto"]
    rows = command(f"{line} --dt auto --step-tolerance 1e-3 1e-6 --out fine --json").json
    assert [row["step_tolerance"] for row in rows] == [1e-3, 1e-6]
    assert "1e-06, not 0.0001" in command(f"{line} --dt auto --out", rows[1]["file"]).err
    assert "--dt auto" in command("eo-solve --model lotka-volterra --mu 9 --sigma 1 --dt 1").err
