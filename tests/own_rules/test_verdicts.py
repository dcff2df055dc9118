"""Verdicts hold in any unit, and for any period."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import eo_solver as eo
from eo_solver._statistics import groups, swings
from eo_solver._statistics.verdict import Evidence
from tests.continuous.rules import clocked, written
from tests.helpers import agrees
from tests.solver.test_verdicts import DECAYS, grown, noisy
from tests.systems.rules import system

SETTLE = {"copies": 1024, "time": 100, "until_stationary": True}
CURVES = DECAYS | {
    "flat": lambda t: 1 + 0 * t,
    "zero": lambda t: 0 * t,
    "dying": lambda t: np.exp(-t / 5),
    "growing": lambda t: np.exp(t / 20),
    "two-cycle": lambda t: 1 + t % 2,
    "wave": lambda t: 1 + np.sin(t / 1.7),
}


def verdicts(values):
    evidence = Evidence({"x": values}, single_share=0.03)
    verdict = evidence.verdict(window := evidence.window())
    split = groups.groups_of(window.means(values), groups.grain_of(values))
    flags = (verdict.drifts, verdict.to_come, verdict.unsettled, verdict.cut, verdict.dead)
    return window[:3], window.is_smooth, evidence.is_stationary(), len(split), *map(bool, flags)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from(list(CURVES)),
    st.integers(40, 400),
    st.sampled_from([1, 2, 8]),
    st.sampled_from([0, 1e-4, 1e-2]),
    st.booleans(),
)
def test_the_same_verdicts_in_any_unit(curve, steps, replicas, noise, in_two_states):
    values = noisy(CURVES[curve], steps, replicas, steps, offset=noise, scatter=noise)
    values[::2] *= 1 + 3 * in_two_states
    for unit in (1e-12, 1e12, 1e-200):
        assert verdicts(unit * values) == verdicts(values)


@pytest.mark.slow
def test_a_small_series_is_followed_to_its_limit():
    start, drift = (
        lambda random, n: 1e-9 * random.uniform(size=n),
        lambda x, h: (5e-9 + h - x) / 300,
    )
    summary = eo.solve(
        written(eo.Gaussian(0.2), start, drift, np.positive), **SETTLE, replicas=4, dt=1
    ).summary()
    assert summary.info["stationary"] and agrees(summary["v"], 5e-9, allowance=1e-10)
    assert re.search(r"\d\.\d+e-09 \+/- 0\.0\d+e-09 +95%: \d\.\d+e-09", str(summary))


@pytest.mark.slow
def test_a_small_seed_is_followed_into_chaos():
    """The theory of Sompolinsky, Crisanti and Sommers gives 0.109 at the gain 1.1."""
    start = lambda random, n: 1e-10 * random.normal(size=n)  # noqa: E731
    model = written(eo.Gaussian(1.1), start, lambda x, h: h - x, np.square, output=np.tanh)
    summary = eo.solve(model, **SETTLE | {"time": 10, "copies": 4096}, replicas=4, dt=0.5).summary()
    assert agrees(summary["v"], 0.109, allowance=0.02)


def test_growth_is_seen_in_replicas_that_lie_decades_apart_and_far_below_their_peak():
    t, sizes = np.arange(101), 10.0 ** np.arange(-40, -24, 2)[:, None]
    evidence = Evidence({"x": np.exp(-t * 3.0) + sizes * np.exp(0.18 * t)})
    assert evidence.verdict(evidence.window()).drifts and not evidence.is_stationary()


def test_a_series_that_dies_settles_and_is_never_promised_less_than_zero():
    summary = eo.solve(eo.Network(0.5), **SETTLE).summary()
    assert summary.info["steps"] == 100 and "died away" in summary.notes[0]
    for steps in range(20, 100, 7):
        evidence = Evidence({"x": noisy(np.ones_like, steps) * np.exp(-np.arange(steps + 1) / 6)})
        verdict = evidence.verdict(evidence.window())
        assert -verdict.levels["x"].mean <= verdict.amounts().get("x", 0) <= 0 and verdict.moving


def test_a_large_start_does_not_hide_a_later_drift():
    assert not Evidence({"x": noisy(lambda t: 1e12 * 0.1**t + 1 + t / 100, 100)}).is_stationary()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ((5.003e-9, 1.2e-11), "5.003e-09 +/- 0.012e-09"),
        ((-3.21e12, 4e10), "-3.210e+12 +/- 0.040e+12"),
        ((1e-200, 3e-200), "1.0e-200 +/- 3.0e-200"),
        ((0.36721, 0.0005), "0.36721 +/- 0.00050"),
    ],
)
def test_an_estimate_as_text(value, text):
    assert str(eo.Estimate(*value)) == text


def driven(*periods):
    """The mean follows m' = 1 + 4 Σ sin(2πt/period) - m, so its time average is 1."""
    return clocked(lambda x, h, t: 1 + 4 * sum(np.sin(2 * np.pi * t / p) for p in periods) + h - x)


@pytest.mark.slow
@pytest.mark.parametrize("periods", [(23.14,), (7.3, 17.9)])
def test_the_mean_is_right_for_any_period(periods):
    size = SETTLE | {"copies": 256, "replicas": 4, "dt": 0.5, "max_steps": 2000}
    summary = eo.solve(driven(*periods), **size).summary()
    assert summary.info["stationary"] and agrees(summary["v"], 1, allowance=0.002)
    assert summary.info["period"] == pytest.approx(periods[-1], rel=0.01)


@pytest.mark.slow
def test_a_settled_cycle_does_not_drift_and_a_short_window_is_called_short():
    result = eo.solve(driven(11.7), copies=1024, replicas=4, time=500, dt=0.5)
    summary = result.summary()
    assert not summary.info["drifting"] and agrees(summary["v"], 1)
    assert "weighted for a period of 11.7" in str(summary)
    assert "holds only 1.5 cycles" in result.summary((401, 417)).notes[0]
    assert result.summary((400, 400))["v"].mean == result.v[400]


@pytest.mark.slow
def test_random_periods_shapes_and_phases():
    shapes = [np.sin, lambda phase: np.tanh(5 * np.sin(phase))]
    t, wrong = np.arange(20_000), 0
    for seed in range(60):
        random = np.random.default_rng([5, seed])
        values, shape = noisy(np.ones_like, len(t) - 1, 8, seed, 0.002, 0.002), shapes[seed % 2]
        for period in np.exp(random.uniform(1, 4.8, 1 + seed % 3)):
            phases = random.uniform(0, 7) + random.choice([0, 0.5]) * random.normal(size=(8, 1))
            values += 10 ** random.uniform(-1, 0.6) * shape(2 * np.pi * t / period + phases)
        evidence = grown(values)
        wrong += not agrees(evidence.verdict(evidence.window()).levels["x"], 1)
    assert wrong <= 2  # A period of over a third of the run can pass for noise.


def test_an_oscillation_hides_neither_a_drift_nor_its_own_growth():
    for curve in (
        lambda t: 1 + t / 9000 + np.sin(t / 2.1),
        lambda t: np.exp(t / 200) * np.sin(t / 2.1),
    ):
        evidence = Evidence({"x": noisy(curve, 800)})
        assert evidence.window().is_smooth and evidence.verdict(evidence.window()).moving


@pytest.mark.parametrize("replicas", [1, 2, 8])
def test_noise_transients_and_whole_periods_keep_the_plain_mean(replicas):
    noise = np.random.default_rng(replicas).normal(size=(60, replicas, 300))
    for poles in ([0], [0.9], [0.8] * 4):
        for run in lfilter([1], np.poly(poles), noise)[..., 100:]:
            assert swings.found_in(run, 50, 1) is None
    step, fading = lambda t: np.tanh((t - 120) / 9), lambda t: (t % 4) * np.exp(-t / 300)
    for curve in (*DECAYS.values(), step, fading, lambda t: np.sin(2 * np.pi * t / 12)):
        for size in (0, 0.005):
            assert not Evidence({"x": noisy(curve, 200, replicas, 0, size, size)}).window().swings


@pytest.mark.parametrize(("period", "fading"), [(17.3, 100), (28.8, 276), (21.02, 818)])
def test_a_fading_oscillation_is_not_taken_for_the_nearest_whole_period(period, fading):
    offsets = 1e-3 * np.linspace(-1, 1, 8)[:, None]
    for steps in (100, 150):
        for phase in range(6):
            t = np.arange(steps + 1)
            wave = np.exp(-t / fading) * np.cos(2 * np.pi * t / period + phase)
            evidence = Evidence({"x": 1 + offsets + 0.9 * wave})
            mean = evidence.window().means(evidence.series["x"]).mean()
            assert not evidence.is_stationary() or abs(mean - 1) < 1e-3


def test_a_period_just_off_a_whole_one_is_no_drift():
    offsets = 0.007 * np.linspace(-1.5, 1.5, 8)[:, None]
    for phase in range(6):
        evidence = Evidence({"x": 0.46 + offsets + 0.08 * np.sin(0.6 * np.arange(201) + phase)})
        assert not evidence.verdict(evidence.window()).moving


def codes(model, window=None, **options):
    result = eo.solve(model, copies=256, replicas=4, controls=False, **options)
    return result.summary(window).doubts


@pytest.mark.slow
@pytest.mark.parametrize("period", [7.02, 6.985, 5.01])
def test_records_that_beat_against_a_sharp_cycle_are_named(period):
    def pulses(slope):
        def observe(x, t):
            return {"v": np.exp(8 * np.cos(2 * np.pi * t / period)) / 3000 + slope * t + x.mean()}

        start = lambda random, n: {"x": 1e-4 * random.standard_normal(n)}  # noqa: E731
        return system(start, observe, drift=lambda x: {"x": 0 * x})

    assert "drift" not in codes(pulses(0), time=300, dt=1)
    assert "drift" in codes(pulses(0.01), time=300, dt=1)


@pytest.mark.slow
def test_what_adaptive_steps_leak_is_no_drift():
    def waves(loss):
        def start(random, n):
            return {"H": random.matrix(n, n, 1) / n**0.5, "a": np.ones(n), "b": np.zeros(n)}

        def drift(H, a, b):
            return {"a": H @ b - loss * a, "b": -(H @ a) - loss * b}

        return system(start, lambda a, b: {"norm": np.mean(a * a + b * b)}, drift=drift)

    assert "drift" not in codes(waves(0), time=40) and "drift" in codes(waves(5e-4), time=40)


def test_a_window_before_a_declared_shock_is_judged_by_itself():
    def shocked(**more):
        start = lambda random, n: {"x": 1 + 1e-3 * random.standard_normal(n)}  # noqa: E731
        return system(start, update=lambda x, t: {"x": x + (t == 50)}, **more)

    assert not codes(shocked(transient=lambda: 50), (40, 50), time=200)
    assert codes(shocked(), (40, 50), time=200) == ["drift"]
