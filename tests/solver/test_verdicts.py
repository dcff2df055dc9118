"""The rule for when a run has settled, on synthetic series whose limits are known."""

import dataclasses
import math

import numpy as np
import pytest

from eo_solver import InputError
from eo_solver._core.time_grid import TimeGrid
from eo_solver._models.base import TimeScales
from eo_solver._solver import growth
from eo_solver._solver.settings import Settings
from eo_solver._statistics import drift
from eo_solver._statistics.groups import groups_note, groups_of
from eo_solver._statistics.verdict import SHARE, Evidence

LIMIT = 200_000
SETTINGS = Settings(None, "synthetic", {}, 4096, 100, 8, 0, {}, max_record=LIMIT)
DECAYS = {
    "exponential": lambda t: 1 + 0.1 * np.exp(-t / 600),
    "fast, then a power": lambda t: 1 + 20 * np.exp(-t / 8) + 0.3 * (1 + t) ** -0.4,
    "power": lambda t: 1 + 0.5 * (1 + t) ** -0.4,
    "rising power": lambda t: 1 - 0.5 * (1 + t) ** -0.5,
    "inverse logarithm": lambda t: 1 + 1.5 / np.log(3 + t) ** 2,
}


def noisy(curve, steps, replicas=8, seed=0, offset=0.02, scatter=0.005):
    """Each replica has its own offset, as it has its own couplings."""
    random = np.random.default_rng(seed)
    offsets = offset * random.normal(size=(replicas, 1))
    noise = scatter * random.normal(size=(replicas, steps + 1))
    return curve(np.arange(steps + 1)) + offsets - offsets.mean() + noise


def grown(values, settings=SETTINGS):
    """The evidence at the length at which the rule stops."""
    while True:
        evidence = Evidence({"x": values[:, : settings.last_record + 1]})
        plan = growth.plan(evidence, settings)
        if plan.settings == settings:
            return evidence
        settings = plan.settings


def level(evidence):
    return evidence.verdict(evidence.window()).levels["x"]


def halves_agree(values):
    """A test that looks at the last quarter alone."""
    return not drift.drift(values[:, -(values.shape[1] // 4) :], 1, drift.Noise())


@pytest.mark.parametrize("name", DECAYS)
def test_a_decay_is_followed_to_its_limit_which_the_halves_of_a_window_cannot_do(name):
    values = noisy(DECAYS[name], LIMIT)
    evidence = grown(values)
    mean, stderr = level(evidence)
    assert evidence.is_stationary() and abs(mean - 1) < 2 * max(stderr, SHARE)
    lengths = (100 * 1.5 ** np.arange(19)).astype(int)
    early = next(values[:, : t + 1] for t in lengths if halves_agree(values[:, : t + 1]))
    assert abs(early[:, -25:].mean() - 1) > 3 * max(stderr, SHARE)


@pytest.mark.parametrize("exponent", [0.2, 0.5, 1.0])
def test_what_is_still_to_come_of_a_power_law(exponent):
    values = noisy(
        lambda t: 1 + 10 ** (3 * exponent - 1) * (1 + t) ** -exponent, 1000, scatter=1e-3
    )
    evidence = Evidence({"x": values})
    verdict = evidence.verdict(evidence.window())
    assert verdict.amounts()["x"] == pytest.approx(1 - verdict.levels["x"].mean, rel=0.25)
    assert "to come" not in verdict.note() and "x move" in verdict.note()
    early = evidence.verdict(evidence.window((101, 200)))
    assert early.amounts()["x"] == pytest.approx(1 - early.levels["x"].mean, rel=0.25)


@pytest.mark.slow
def test_a_logarithm_never_settles_and_has_no_forecast():
    evidence = grown(noisy(lambda t: 2 - 0.1 * np.log(1 + t), LIMIT))
    assert evidence.last_record == LIMIT and not evidence.is_stationary()
    verdict = evidence.verdict(evidence.window())
    assert verdict.note().endswith("x moves by -0.014")
    assert not verdict.amounts()


@pytest.mark.parametrize("seed", range(5))
def test_a_series_that_is_flat_after_a_shock_is_not_drifting_and_a_slow_decay_is(seed):
    def verdict(after, **more):
        curve = lambda t: np.where(t < 200, 1, 0.5 + after(np.maximum(t - 199, 1)))  # noqa: E731
        evidence = Evidence({"x": noisy(curve, 500, seed=seed, scatter=1e-3)}, **more)
        return evidence.verdict(evidence.window())

    for declared in ({}, {"calm_from": 220}):
        assert not verdict(lambda t: 0.5**t, **declared).moving
        assert verdict(lambda t: 0.5 * t**-0.3, **declared).moving


@pytest.mark.parametrize("seed", range(10))
def test_nor_is_a_noisy_one_with_few_replicas(seed):
    curve = lambda t: np.where(t < 32, 0.2, 0.34)  # noqa: E731
    evidence = Evidence({"x": noisy(curve, 80, 4, seed, offset=0.002, scatter=0.003)})
    assert not evidence.verdict(evidence.window()).moving


def test_nor_is_one_that_has_relaxed_since_a_shock_at_half_time():
    curve = lambda t: 0.86 + 0.57 * np.exp(-0.7 * np.maximum(t - 30.3, 0))  # noqa: E731
    evidence = Evidence({"x": noisy(curve, 60, 6, scatter=0)})
    assert not evidence.verdict(evidence.window()).moving


@pytest.mark.parametrize("steps", [100, 200, 300, 400])
@pytest.mark.parametrize("period", [2.417, 3.3, 4.833])
def test_an_oscillation_that_is_small_beside_the_error_bar_is_no_drift(steps, period):
    def verdict(slope):
        curve = lambda t: 1 + 0.2 * np.sin(2 * np.pi * t / period) + slope * t  # noqa: E731
        evidence = Evidence({"x": noisy(curve, steps, 6, offset=0.05, scatter=0)})
        return evidence.verdict(evidence.window())

    assert not verdict(0).moving and verdict(1 / steps).moving


def test_an_exponential_approach_has_no_forecast_beyond_its_limit():
    evidence = Evidence({"x": noisy(lambda t: np.tanh(t / 70) ** 8, 300, offset=1e-3)})
    verdict = evidence.verdict(evidence.window())
    assert verdict.levels["x"].mean + verdict.amounts().get("x", 0) < 1.01


def test_a_creep_within_the_share_has_settled_unless_the_tolerance_is_less():
    series = {"x": noisy(lambda t: 1 + 0.001 * np.log(1 + t), 4000, offset=1e-3, scatter=1e-4)}
    evidence = Evidence(series)
    assert evidence.is_stationary() and not Evidence(series, share=0.002).is_stationary()
    assert (
        "x moved by +0.00029 between t = 2625" in evidence.verdict(evidence.window()).creep_note()
    )


def test_a_run_waits_for_the_models_own_times():
    flat = {"x": np.ones((8, 101))}
    assert growth.plan(Evidence(flat), SETTINGS).settings.last_record == 100
    for scales, steps in ((TimeScales(memory=50), 600), (TimeScales(transient=3000), 4000)):
        assert growth.plan(Evidence(flat, scales), SETTINGS).settings.last_record == steps


@pytest.mark.parametrize("period", [2, 3, 4, 5, 6, 7, 12])
@pytest.mark.parametrize("steps", [100, 157])
def test_the_default_window_holds_whole_cycles(period, steps):
    shape = np.random.default_rng(period).permutation(period) - (period - 1) / 2
    evidence = Evidence({"x": noisy(lambda t: 1 + shape[t % period], steps, offset=0.002)})
    window, (mean, stderr) = evidence.window(), level(evidence)
    assert (window.period, window.length % period, window.last) == (period, 0, steps)
    assert steps // 4 - period < window.length <= steps // 4
    assert abs(mean - 1) < 4 * stderr and not evidence.verdict(window).moving
    assert evidence.window((50, 50 + period))[:3] == (50, 50 + period, period)


def test_the_cycles_of_two_series_and_of_held_decisions():
    both = {f"x{p}": noisy(lambda t, p=p: t % p, 100) for p in (2, 3)}
    assert Evidence(both).window()[:3] == (77, 100, 6)
    held = {"x": noisy(lambda t: t // 100 % 2, 2000)}
    assert Evidence(held, TimeScales(hold=100)).window()[:3] == (1601, 2000, 200)


@pytest.mark.parametrize("replicas", [2, 4, 16])
@pytest.mark.parametrize("memory", [0, 0.9])
@pytest.mark.slow
def test_a_settled_run_draws_a_note_once_in_100_at_most_and_keeps_its_window(replicas, memory):
    """Nothing hides the noise here: the replicas have no offsets, and the mean is 0."""
    from scipy.signal import lfilter

    noise = np.random.default_rng(replicas).normal(size=(500, 2, replicas, 201))
    notes = moved = 0
    for run in lfilter([1], [1, -memory], noise)[..., 100:]:
        evidence = Evidence(dict(zip("xy", run, strict=True)))
        verdict = evidence.verdict(window := evidence.window())
        means = {name: window.of(each).mean(axis=1) for name, each in evidence.series.items()}
        notes += bool(verdict.moving or groups_note(means, 0, "replicas"))
        moved += window != (76, 100, 1, {})
    assert notes <= 5 + 2 * math.sqrt(5) and moved <= 1


@pytest.mark.parametrize("sizes", [(3, 13), (1, 7), (2, 2), (1, 3), (5, 6, 5), (30, 970)])
def test_groups_are_found(sizes):
    random = np.random.default_rng(0)
    labels = random.permutation(np.repeat(range(len(sizes)), sizes))
    found = groups_of(1 + 30 * labels + 0.1 * random.normal(size=len(labels)), 0)
    assert [list(each) for each in found] == [
        list(np.flatnonzero(labels == k)) for k in range(len(sizes))
    ]


@pytest.mark.parametrize("count", [3, 4, 8, 16, 200])
@pytest.mark.parametrize("law", ["normal", "uniform", "exponential", "poisson"])
def test_one_group_is_split_once_in_100_at_most(count, law):
    runs = getattr(np.random.default_rng(count), law)(size=(300, count)).astype(float)
    assert sum(len(groups_of(each, 2 * (law == "poisson"))) > 1 for each in runs) <= 3 + 2 * 3**0.5


@pytest.mark.parametrize(("mean", "replicas"), [(0, 8), (0.03, 8), (3, 24)])
def test_replicas_are_added_only_if_the_limit_may_suffice(mean, replicas):
    settings = dataclasses.replace(SETTINGS, max_record=None, tolerance=0.001, max_replicas=1000)
    evidence = Evidence({"x": noisy(lambda t: mean + 0 * t, 100)})
    assert growth.plan(evidence, settings).settings.replicas == replicas


def test_windows_and_time_scales_go_through_the_time_grid():
    scales = TimeScales(memory=10, transient=20, plateau=True)
    evidence = Evidence({"x": np.ones((4, 101))}, scales, grid=TimeGrid(0.25))
    assert evidence.window((2.4, 10))[:3] == (10, 40, 1) and evidence.earliest_end == 480
    assert evidence.times(evidence.window()) == [19, 25] and evidence.on_a_plateau(
        evidence.window()
    )
    assert not evidence.on_a_plateau(evidence.window((20, 25)))
    with pytest.raises(InputError, match="end by t = 25"):
        evidence.window((20, 26))


def test_the_tail_of_a_square_is_no_second_state():
    squares = np.array([0.00003, 0.0002, 0.0004, 0.0006, 0.0009, 0.0013, 0.0019, 0.0198])
    assert len(groups_of(squares, 0)) == 1
    assert len(groups_of(squares + 0.01, 0)) == 2
