"""Decision noise and impact correction, in all three engines."""

import csv
import dataclasses
import math
import shutil
import zlib

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import eo_solver as eo
import gcmg_sim
from eo_solver._eo.backends.base import Rows
from eo_solver._eo.backends.cpu import CpuBackend
from eo_solver._eo.backends.reference import ReferenceBackend
from eo_solver._kernels import coins
from eo_solver._statistics.estimates import estimate
from tests.helpers import DATA, GAME, agrees, assert_same_files, command

NOISY = eo.GCMG(4, 1, 0.1, 0.05, temperature=0.2, impact=0.5)
NOISY_MG = eo.MG(0.4, 0.1, 0.3, temperature=0.5, impact=0.6)
KEY = np.uint64(7)


@pytest.mark.parametrize("y", [0, 1e-3, -0.3, 2, -8, 17])
def test_a_coin_is_logistic(y):
    count, chance = 10**6, expit(y / 2)
    found = coins.upper(np.full(count, float(y)), coins.sharpness(2), KEY, 3).mean()
    assert abs(found - chance) < 4 * math.sqrt(chance * (1 - chance) / count)


def test_coins_are_unrelated_and_never_change():
    tosses = [coins.upper(np.zeros(10**5), 1.0, key, t) for key in (KEY, KEY + 1) for t in range(3)]
    assert zlib.crc32(np.packbits(tosses)) == 1221777874
    tosses.append(np.roll(tosses[0], 1))
    assert np.abs(np.corrcoef(tosses) - np.eye(7)).max() < 4.5 / math.sqrt(10**5)


@given(st.integers(0, 2**40), st.integers(1, 200), st.sampled_from([5e-324, 1e-3, 1, 1e15]))
def test_any_range_of_copies_has_the_references_coins(first, count, temperature):
    backends = [
        kind(range(first, first + count), 5, 0, 1, 2) for kind in (CpuBackend, ReferenceBackend)
    ]
    for t in range(6):
        row = np.ones(t, np.int16)
        rows = Rows(0.5, 0.0, 1e-3, 0.1, row, row, coins.sharpness(temperature))
        np.testing.assert_array_equal(*(each.advance(rows) for each in backends))


@pytest.mark.parametrize("how", [{}, {"method": "spectral"}, {"mode": "online"}], ids=str)
def test_an_extended_run_on_any_back_end_equals_an_uninterrupted_one(how):
    size = {"copies": 1023, **how}
    eo.solve(NOISY_MG, **size, steps=35, replicas=3, out="whole.h5")
    eo.solve(NOISY_MG, **size, steps=1, replicas=2, out="run.h5")
    eo.resume("run.h5", steps=4, backend="numpy")
    eo.resume("run.h5", steps=35, replicas=3, threads=3)
    assert_same_files("run.h5", "whole.h5")


@pytest.mark.parametrize(
    "how", [{"mode": "batch"}, {"update_every": 3}, {"strategies": 3}], ids=str
)
def test_an_extended_game_equals_an_uninterrupted_one(how):
    size = {"patterns": 30, "burn_in": 50, "samples": 2, **how}
    gcmg_sim.simulate(NOISY_MG, **size, steps=700, out="whole.h5")
    gcmg_sim.simulate(NOISY_MG, **size, steps=77, out="run.h5")
    gcmg_sim.resume("run.h5", steps=700, threads=1)
    assert_same_files("run.h5", "whole.h5")


@pytest.mark.parametrize(
    ("ns", "epsilon", "lam", "temperature", "impact", "expected"),
    [
        (4, -0.1, 0.01, 0.5, 0, [(0.4599, 8e-4), (0.4602, 9e-4), (0.460, 3e-3)]),
        (8, 0.05, 0.05, 1, 0, [(2.049, 2e-3), (2.051, 2e-3), (2.045, 3e-3)]),
        (4, 0.1, 0.01, 0, 0.1, [(0.1741, 6e-4), (0.1738, 4e-4), (0.176, 2e-3)]),
        (4, 0.1, 0.05, 0.2, 0.5, [(0.1778, 4e-4), (0.1784, 8e-4), (0.179, 1e-3)]),
    ],
)
@pytest.mark.slow
def test_the_values_of_separate_programs(ns, epsilon, lam, temperature, impact, expected):
    """σ² over t = 91 to 120, from prototypes of the three engines, independent of this code."""
    model = eo.GCMG(ns, 1, epsilon, lam, temperature=temperature, impact=impact)

    def spectral(model):
        """Its own window would move to the marks."""
        run = eo.solve(model, method="spectral", steps=120)
        return eo.Estimate(run.sigma2[91:].mean(), run.summary()["sigma2"].stderr)

    matched = eo.solve(model, copies=60_000, steps=120, replicas=8).summary((91, 120))["sigma2"]
    game = gcmg_sim.simulate(model, mode="batch", patterns=1000, steps=120, burn_in=90)
    for found, reference in zip(
        (spectral(model), matched, game.summary()["sigma2"]), expected, strict=True
    ):
        assert agrees(found, *reference)
    wrong = dataclasses.replace(model, temperature=1.2 * temperature, impact=1.5 * impact)
    assert not agrees(spectral(wrong), *expected[0])


def literal(model, P, times, games, online, strategies=2):
    """σ² and φ by time and game. A speculator's second strategy is to bid nothing, for nothing."""
    random, grand = np.random.default_rng(0), isinstance(model, eo.GCMG)
    agents = round(model.ns * P if grand else P / model.alpha)
    producers = round(model.np * P) if grand else 0
    a = random.choice(np.float32([-1, 1]), (games, P, strategies, agents))
    fixed = 2.0 * random.binomial(producers, 0.5, (games, P)) - producers
    counts = np.ones((strategies, 1))
    if grand:
        a[:, :, 1], counts[1] = 0, 0
    y, everyone = np.zeros((games, strategies, agents)), np.arange(games)
    y[:, 0] = model.y0
    rows, epsilon = [], getattr(model, "epsilon", 0)
    for _ in range(times * P if online else times):
        chances = np.exp((y - y.max(axis=1, keepdims=True)) / model.temperature).cumsum(axis=1)
        chosen = (chances < random.random((games, 1, agents)) * chances[:, -1:]).sum(axis=1)
        n = chosen[:, None] == np.arange(strategies)[:, None]
        gain = (model.impact * n - epsilon) * counts
        if online:
            mu = random.integers(P, size=games)
            A = fixed[everyone, mu] + (a[everyone, mu] * n).sum(axis=(1, 2))
            y = (1 - model.lam / P) * y + (gain - a[everyone, mu] * A[:, None, None]) / P
        else:
            A = fixed + np.einsum("gmsi,gsi->gm", a, n.astype(np.float32))
            payoff = np.einsum("gmsi,gm->gsi", a, A.astype(np.float32))
            y = (1 - model.lam) * y + (P * gain - payoff) / (agents + producers)
        square = (A**2).reshape(games, -1).mean(axis=1)
        rows.append([square / (P if grand else agents), n[:, 0].mean(axis=1)])
    return dict(zip(("sigma2", "phi"), np.swapaxes(rows, 0, 1), strict=True))


@pytest.mark.parametrize(
    ("model", "strategies"), [(NOISY, None), (NOISY_MG, 2), (NOISY_MG, 3)], ids=["gcmg", "mg", "3"]
)
@pytest.mark.parametrize("mode", ["batch", pytest.param("online", marks=pytest.mark.slow)])
def test_a_literal_game(model, strategies, mode):
    """The simulator has its size. The solvers are allowed a finite-size effect of 2/P."""
    P, times, unit = 64, 12, 64 if mode == "online" else 1
    expected = literal(model, P, times, 100, mode == "online", strategies or 2)
    size = {"patterns": P, "mode": mode, "steps": times * unit, "strategies": strategies}
    game = gcmg_sim.simulate(model, **size, samples=200)
    methods = [] if strategies == 3 else ["spectral"] if mode == "online" else ["spectral", "eo"]
    solved = [
        eo.solve(model, method=m, mode=mode, copies=2**14, steps=times, replicas=8) for m in methods
    ]
    for name, values in expected.items():
        for first, stop in ((0, 1), (1, 3), (6, 12)):
            truth = estimate(values[first * unit : stop * unit].mean(axis=0))
            assert agrees(game.average(name, first * unit, stop * unit - 1), *truth), (name, first)
            window = (first + 1, stop) if mode == "online" else (first, stop - 1)
            for each in solved:
                assert agrees(each.summary(window)[name], *truth, 2 / P * truth.mean), (name, first)
    late = estimate(expected["sigma2"][6 * unit :].mean(axis=0))
    for change in ({"temperature": model.temperature / 4}, {"impact": -model.impact}):
        wrong = gcmg_sim.simulate(dataclasses.replace(model, **change), **size, samples=200)
        assert not agrees(wrong.average("sigma2", 6 * unit, times * unit), *late), change


@pytest.mark.parametrize(
    ("model", "sigma2"),
    [(eo.GCMG(4, 2, lam=0.1, temperature=1e6), 4), (eo.MG(0.5, 0.1, temperature=1e6), 1)],
    ids=["gcmg", "mg"],
)
def test_at_a_high_temperature_agents_toss_coins(model, sigma2):
    ways = ({}, {"method": "spectral"}, {"mode": "online"})
    runs = [eo.solve(model, copies=2**14, steps=16, replicas=8, **how) for how in ways]
    runs += [gcmg_sim.simulate(model, patterns=200, steps=400, mode=m) for m in ("batch", "online")]
    for run in runs:
        assert agrees(run.summary()["sigma2"], sigma2) and agrees(run.summary()["phi"], 0.5)
    assert "phi0 and phi1 have no meaning" in str(runs[2])


@pytest.mark.slow
@pytest.mark.parametrize(("kappa", "eta", "T"), [(0, 1, 0.5), (0.3, 1, 1), (0.2, 0.5, 0.3)])
def test_sk_is_the_parallel_glauber_dynamics(kappa, eta, T):
    spins, steps, random, games = 1500, 30, np.random.default_rng(0), []
    for _ in range(12):
        g = random.standard_normal((spins, spins), np.float32) / (2 * math.sqrt(spins))
        J = math.sqrt(1 + eta) * (g + g.T) + math.sqrt(1 - eta) * (g - g.T)
        np.fill_diagonal(J, 0)
        s = start = np.sign(random.standard_normal((spins, 16), np.float32))
        games.append([])
        for _ in range(steps + 1):
            h = J @ s
            games[-1].append([np.mean(start * s), -np.mean(s * h) / 2])
            s = np.where(random.random(s.shape) < expit(2 * (h + kappa * s) / T), 1, -1).astype("f")
    model, size = (
        eo.SK(kappa, eta, temperature=T),
        {"copies": 2**16, "steps": steps, "replicas": 12},
    )
    for method in ("eo", "spectral"):
        solved = eo.solve(model, method=method, **size)
        assert solved.magnetisation[0] == 1 and (solved.estimator == "matched") == (
            method == "eo" and eta == 1
        )
        for t in (1, 2, 4, 9, 10, 29, 30):
            for k, (name, found) in enumerate(solved.summary((t, t)).items()):
                assert agrees(found, *estimate(np.array(games)[:, t, k])), (method, name, t)
    wrong = eo.solve(eo.SK(kappa, eta, temperature=2 * T), **size).summary((2, 2))["magnetisation"]
    assert not agrees(wrong, *estimate(np.array(games)[:, 2, 0]))


def test_a_users_model_has_a_temperature_only_if_it_says_so():
    @dataclasses.dataclass(frozen=True)
    class Cold(eo.Model):
        temperature: float = 2.0

        def step(self, now):
            return eo.Step(0 * now.factor, 0 * now.factor, drift=1)

        def observe(self, moments):
            return {"m": moments.mean}

    class Warm(Cold):
        def decision_noise(self):
            return self.temperature

    size = {"copies": 20_000, "steps": 8, "replicas": 8}
    assert eo.solve(Cold(), **size).summary()["m"].mean == 1
    assert agrees(eo.solve(Warm(), **size).summary()["m"], math.tanh(1 / 4))
    with pytest.raises(eo.InputError, match="at least 0"):
        eo.solve(Warm(-1), **size)


def test_a_users_subclass_keeps_its_arguments_and_its_meanings():
    @dataclasses.dataclass(frozen=True)
    class Own(eo.GCMG):
        extra: float = 0.0

    @dataclasses.dataclass(frozen=True)
    class Namesake(eo.GCMG):
        temperature: float = 3.0
        impact: float = 1.0

    assert (own := Own(4, 1, -0.1, 0.01, 0, 7)).extra == 7 and own.temperature == 0
    first, second = (eo.solve(each, copies=999, steps=9) for each in (GAME, Namesake(4, lam=0.01)))
    assert dict(first.summary()) == dict(second.summary())


def test_the_defaults_leave_no_trace_and_other_values_are_another_run():
    line = "eo-solve --ns 4 --copies 999 --steps 9 --json"
    plain = command(line).json
    assert (
        plain["file"]
        == "runs/gcmg_ns=4_np=1_epsilon=-0.1_lambda=0_y0=0_M=999_T=9_R=4_seed=0_matched.h5"
    )
    assert command(f"{line} --temperature 0 --impact 0").json == plain
    assert command("eo-solve --temperature 0 --json --resume", plain["file"]).json == plain
    noisy = command(f"{line} --temperature 0.5").json
    assert "_y0=0_temperature=0.5_M=" in noisy["file"]
    for report, version in ((plain, 1), (noisy, 2)):
        with h5py.File(report["file"]) as file:
            assert file.attrs["format_version"] == version
    assert "temperature = 0.5, not 0" in command(line, "--out", noisy["file"]).err
    assert "impact = 0, not 1" in command(f"{line} --impact 1 --out", plain["file"]).err
    assert "impact = 0, not 1" in command("eo-solve --impact 1 --resume", plain["file"]).err


@pytest.mark.parametrize("name", ["eo", "spectral", "simulation"])
def test_files_with_noise_open_and_resume(name):
    shutil.copy(DATA / f"noisy_{name}_v2.h5", "old.h5")
    if name == "simulation":
        run = gcmg_sim.resume("old.h5", steps=40)
        fresh = gcmg_sim.simulate(NOISY, patterns=4, steps=40, burn_in=5, samples=1, max_lag=1)
    else:
        run = eo.resume("old.h5", steps=6)
        fresh = eo.solve(NOISY, method=name, copies=256, steps=6, replicas=1)
    assert dict(run.summary()) == dict(fresh.summary())


@pytest.mark.parametrize("line", ["eo-solve --copies 999 --steps 9", "gcmg-sim --patterns 9"])
@pytest.mark.usefixtures("without_pictures")
def test_a_sweep_names_them_where_they_are_0_too(line):
    command(f"{line} --ns 1 2 --out grid")
    points = command(f"{line} --ns 2 --temperature 0 1 --impact 0 0.5 --out grid --json").json
    assert [point["parameters"]["temperature"] for point in points] == [0, 0, 1, 1]
    with open("grid/summary.csv") as file:
        assert [float(row["impact"]) for row in csv.DictReader(file)] == [0, 0, 0.5, 0, 0.5]
    scan = eo.sweep([eo.SK(temperature=T) for T in (0, 1)], "scan", copies=999, steps=9)
    assert (
        scan.curve("temperature", "energy")[0]
        == scan.to_xarray().temperature.data.tolist()
        == [0, 1]
    )


@pytest.mark.parametrize("mode", ["batch", "online --copies 8192"])
@pytest.mark.slow
def test_validation_passes_and_says_what_the_theory_lacks(mode):
    line = "eo-validate --copies 30000 --replicas 8 --steps 24 --patterns 100 400 --samples 24"
    report = command(f"{line} --ns 2 --temperature 0.3 --impact 0.4 --mode {mode} --json").json
    assert report["passed"] and any("covers neither" in each for each in report["skipped"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("eo-theory --ns 2 --temperature 1", "covers neither"),
        ("eo-theory --model mg --alpha 0.1 --impact 1", "covers neither"),
        ("eo-solve --ns 2 --temperature -1", "at least 0"),
        ("eo-solve --model sk --temperature -1", "at least 0"),
        ("eo-solve --model sk --impact 1", "does not apply"),
    ],
)
def test_refusals(line, cause):
    refused = command(line)
    assert refused.status == 2 and cause in refused.err
