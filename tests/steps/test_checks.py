"""A run is right, or has a note that names the true cause; and a sound one seldom has a note."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy import maximum, sqrt, stack

import eo_solver as eo
from eo_solver._continuous.stepping.integrator import Integrator
from tests.continuous.rules import clocked, written
from tests.helpers import agrees, command
from tests.steps import zoo
from tests.steps.zoo import SOUND, STEP, UNSOUND, WALL, Case, normal, uniform

ROOT_OF_K = 2000**0.5
HARD = {
    "strobe": zoo.driven(1, cause="every=0.125"),
    "clipped": Case(
        0.25 / 0.99,
        *(uniform(), lambda x, h: 100 * (0.5 + h - x), np.square),
        cause="unstable.*dt=.auto",
        constrain=lambda x: np.clip(x, 0, 1),
        couplings=eo.Gaussian(0.1),
    ),
    "balanced": Case(
        0.992,
        *(normal(), lambda x, h: h - x + ROOT_OF_K, lambda x: maximum(x, 0)),
        cause="^do not trust these numbers: the step",
        couplings=eo.Gaussian(1.2, mean=-ROOT_OF_K),
        output=lambda x: maximum(x, 0),
    ),
    "weakly damped": Case(
        1, normal(2), zoo.oscillator(2, 0.02), np.square, 0.1, 240, STEP, zoo.on_second(0.2)
    ),
    "demographic": Case(
        0.0626,
        *(uniform(), lambda x, h: x * (1 - x) + 0.001),
        cause=f"{WALL}.*shorter step will not settle it",
        noise=lambda x: sqrt(0.4 * maximum(x, 0)),
        constrain=lambda x: maximum(x, 0),
    ),
    "firing": zoo.firing(0.8, 0.3, dt=0.025, time=24, cause=WALL),
}


def assert_told(case, found):
    assert case.is_met_by(found) or re.search(case.cause, found.notes), found
    if size := re.search(r"too long: v is about (\S+) too", found.notes):
        assert 1 / 3 < float(size[1]) * found.scale / abs(found.mean - case.right) < 3, found


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_rules_that_were_wrong_in_silence(name):
    found = HARD[name].solved(np.ones(3), 1, False)
    assert abs(found.mean / HARD[name].right - 1) > 0.05 and re.search(
        HARD[name].cause, found.notes
    )
    assert_told(HARD[name], found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "advice"), [("strobe", {"every": 0.125}), ("balanced", {"dt": "auto"})]
)
def test_the_advice_works(name, advice):
    found = HARD[name].solved(np.ones(3), 1, False, **advice, time=24)
    assert HARD[name].is_met_by(found) and not re.search(zoo.ALARMS, found.notes)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNSOUND)
def test_an_unsound_run_in_random_units_is_told_the_cause(name):
    assert_told(UNSOUND[name], zoo.in_random_units(name, UNSOUND[name]))


@pytest.mark.slow
def test_sound_runs_in_random_units_are_right_and_seldom_draw_a_note():
    found = {name: zoo.in_random_units(name, case) for name, case in SOUND.items()}
    assert not [name for name, case in SOUND.items() if not case.is_met_by(found[name])]
    alarms = {name: each.notes for name, each in found.items() if re.search(zoo.ALARMS, each.notes)}
    assert 20 * len(alarms) <= len(SOUND), alarms


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        eo.Network(3),
        eo.Network(1.5, temperature=0.5),
        eo.LotkaVolterra(10, 2, 0, 1e-4),
        eo.Kuramoto(1),
    ],
    ids=str,
)
def test_a_sound_run_takes_few_steps_for_its_checks(model, monkeypatch):
    steps, report = [], Integrator.report
    monkeypatch.setattr(Integrator, "report", lambda *given: steps.append(1) or report(*given))
    result = eo.solve(model, copies=4096, replicas=2, time=260, controls=False)
    assert 1 < len(steps) / (2 * 260 / result.dt) < 1.16


@pytest.mark.slow
def test_validation_fails_on_a_wall_that_both_steps_share(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text("""
import numpy as np, eo_solver as eo
class Clipped(eo.System):
    def start(self, random, n): return {"x": random.uniform(size=n)}
    def drift(self, x): return {"x": x * (1 - x) + 0.001}
    def noise(self, x): return {"x": np.sqrt(0.4 * np.maximum(x, 0))}
    def after_step(self, x): return {"x": np.maximum(x, 0)}
    def observe(self, x): return {"v": x.mean()}
""")
    outcome = command("eo-validate --model mine.py --copies 256 --replicas 8 --time 6")
    assert outcome.status == 1 and re.search("FAULT: .*shorter step will not settle", outcome.out)
    heading = re.search(r'docs/steps.md under "(.*)"', outcome.out)[1]
    assert f"## {heading}\n" in (Path(__file__).parents[2] / "docs" / "steps.md").read_text()


def test_a_noise_that_is_not_a_number_is_named():
    model = written(eo.Gaussian(0), uniform(), lambda x, h: -x, np.positive, noise=sqrt)
    with pytest.raises(eo.RunError, match="cause is its noise"):
        eo.solve(model, copies=256, replicas=1, time=9)


@pytest.mark.slow
def test_a_step_that_turns_unstable_late_spoils_the_late_windows_only():
    def drift(x, h, t):
        return np.where(t > 70, 50, 1) * np.tanh(np.sin(t) - x)

    result = eo.solve(clocked(drift), copies=256, replicas=2, time=100)
    assert "unstable" in str(result) and "unstable" not in str(result.summary((41, 60)))


@pytest.mark.parametrize("dt", [0.5, "auto"])
def test_a_drive_from_a_table_that_ends_with_the_run(dt):
    table = np.ones(5)
    model = written(eo.Gaussian(0), uniform(), lambda x, h, t: table[int(t)] + 0 * x, np.positive)
    result = eo.solve(model, copies=256, replicas=2, time=5, dt=dt)
    assert result.v[5] - result.v[0] == pytest.approx(5) and not re.search(STEP, str(result))


def twinned(model, **options):
    size = {"copies": 1024, "replicas": 4, "time": 60, "dt": 0.25, "lyapunov": True}
    return eo.solve(model, **size | options).summary()


def test_the_twin_of_a_flow_follows_each_rows_own_size():
    def exponent(*units):
        unit = np.array(units)[:, None]

        def drift(x, h):
            fast, slow = x / unit
            return unit * stack([h - fast - slow, (fast - slow) / 2])

        start = lambda random, n: unit * random.normal(size=(2, n))  # noqa: E731
        output = lambda x: np.tanh(x[0] / unit[0])  # noqa: E731
        model = written(eo.Gaussian(3), start, drift, np.sign, output=output)
        summary = twinned(model, copies=256, replicas=1, time=8)
        assert "jump" not in str(summary)
        return summary["lyapunov"].mean

    assert [exponent(1e-7, 1e-7), exponent(1e12, 1e-30)] == pytest.approx(
        [exponent(1, 1)] * 2, 1e-3
    )


def test_the_twin_of_a_flow_leaves_its_inputs_alone():
    def exponent(*inputs):
        drift = lambda x, h: stack([x[1] - 0.7 * x[0], -0.1 * x[1]])  # noqa: E731
        model = written(eo.Gaussian(0), normal(2), drift, np.square, noise=zoo.on_second(1))
        type(model).inputs = inputs
        return twinned(model, copies=256, replicas=1, time=20)["lyapunov"].mean

    assert [exponent(), exponent(1)] == pytest.approx([-0.1, -0.7], abs=0.01)


@pytest.mark.slow
def test_absent_species_and_labels():
    start = lambda random, n: random.uniform(0.05, 1, n) * (np.arange(n) % 2)  # noqa: E731
    absent = written(eo.Gaussian(0.5, mean=-2), start, lambda x, h: x * (1 - x + h), np.positive)
    assert -0.1 < twinned(absent, time=100)["lyapunov"].mean < 0.01
    labelled = written(
        eo.Gaussian(3),
        lambda random, n: stack([random.normal(size=n), random.random(n) < 0.8]),
        lambda x, h: stack([h - x[0], 0 * h]),
        lambda x: x[0] ** 2,
        output=lambda x: np.where(x[1] > 0.5, 1, -1) * np.tanh(x[0]),
    )
    summary = twinned(labelled, time=100)
    assert agrees(summary["lyapunov"], 0.223, allowance=0.02) and "jump" not in str(summary)


def test_a_phase_that_wraps_between_the_system_and_its_twin():
    """Each step ends on 2π for a few agents, so half of their twins are on the other side."""
    start = lambda random, n: np.where(np.arange(n) < 9, 0, random.uniform(size=n))  # noqa: E731
    drift = lambda x, h: 2 * np.pi + 0 * x  # noqa: E731
    model = written(eo.Gaussian(0), start, drift, np.cos, constrain=zoo.wrapped, output=np.sin)
    summary = twinned(model, copies=256, replicas=2, time=8)
    assert abs(summary["lyapunov"].mean) < 0.01 and "jump" not in str(summary)


def test_a_response_of_zero_is_not_blamed_on_chaos_and_follows_the_fields_unit():
    def response(unit, output):
        start = lambda random, n: unit * np.resize([1.0, -1.0], n)  # noqa: E731
        drift = lambda x, h: x - x**3 / unit**2 + h  # noqa: E731
        model = written(eo.Gaussian(0), start, drift, np.square, output=output)
        return twinned(model, lyapunov=False, response_from=1, copies=256, replicas=2, time=12)

    assert "chaos" not in str(even := response(1, np.square)) and abs(even["response"].mean) < 1e-3
    assert response(1e-9, np.positive)["response"].mean == pytest.approx(0.5, 1e-3)
