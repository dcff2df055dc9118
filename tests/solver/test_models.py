"""The standard minority game, the spin glass, and models of the user's own."""

import math
import warnings
from dataclasses import dataclass, make_dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from eo_solver._models import parameters
from eo_solver._report.tables import read_csv
from eo_solver._statistics.estimates import estimate
from tests.helpers import SK_ENERGIES, agrees, command


@pytest.mark.parametrize("y0", [0, 2])
@pytest.mark.parametrize("lam", [0, 0.1])
@pytest.mark.parametrize("alpha", [0.2, 1])
@pytest.mark.slow
def test_mg_follows_the_batch_game(alpha, lam, y0):
    model = eo.MG(alpha, lam, y0)
    solved = eo.solve(model, copies=100_000, steps=60, replicas=8)
    patterns = round(1500 * math.sqrt(alpha))
    game = gcmg_sim.simulate(model, mode="batch", patterns=patterns, steps=60, samples=24)
    for window in [(1, 1), (2, 2), (5, 5), (9, 12), (41, 60)]:
        for name in ("sigma2", "phi"):
            assert agrees(solved.summary(window)[name], *game.average(name, *window)), window
    other = eo.solve(eo.MG(1.3 * alpha, lam, y0), copies=20_000, steps=12, replicas=8)
    assert not agrees(other.summary((1, 12))["sigma2"], *game.average("sigma2", 1, 12))


@pytest.mark.parametrize("alpha", [1, 3])
def test_mg_reaches_the_theory_above_the_critical_point(alpha):
    summary = eo.solve(eo.MG(alpha), copies=30_000, steps=200, replicas=8).summary((101, 200))
    state = eo.theory.stationary(eo.MG(alpha))
    assert agrees(summary["chi"], state.chi) and agrees(summary["H"], state.H)
    assert not agrees(summary["H"], state.H * 1.05)


def test_sk_first_steps():
    result = eo.solve(eo.SK(), copies=100_000, steps=3, replicas=16)
    m = [result.summary((t, t))["magnetisation"] for t in range(4)]
    assert agrees(m[1], 0) and agrees(m[3], 0)
    assert agrees(m[2], math.erf(1 / math.sqrt(math.pi))) and not agrees(m[2], 0.57)


@pytest.mark.parametrize("kappa", SK_ENERGIES)
def test_sk_published_energies(kappa):
    result = eo.solve(eo.SK(kappa), steps=9)
    np.testing.assert_allclose(result.energy[[1, 2, 3, 4, 9]], SK_ENERGIES[kappa], atol=0.005)


def test_sk_with_asymmetric_couplings_follows_a_direct_simulation():
    spins, eta, random = 1000, 0.5, np.random.default_rng(0)
    games = []
    for _ in range(30):
        g = random.standard_normal((spins, spins), np.float32)
        J = math.sqrt(1 + eta) * (g + g.T) + math.sqrt(1 - eta) * (g - g.T)
        np.fill_diagonal(J, 0)
        s = start = np.sign(random.standard_normal((spins, 8), np.float32))
        games.append([np.mean(start * (s := np.sign(J @ s))) for _ in range(10)])
    solved, wrong = (
        eo.solve(eo.SK(eta=x), copies=100_000, steps=10, replicas=8) for x in (eta, 0.6)
    )
    for t in range(1, 11):
        assert agrees(solved.summary((t, t))["magnetisation"], *estimate(np.array(games)[:, t - 1]))
    assert not agrees(wrong.summary((2, 2))["magnetisation"], *estimate(np.array(games)[:, 1]))
    assert solved.estimator == "plain" and "plain was used" in str(solved.summary())


def test_frozen_spins_end_cleanly():
    line = "eo-solve --model sk --kappa 0.5 --copies 20000 --steps 400 --replicas 2 --out sk.h5"
    report = command(line, "--json", "--plot", "sk.png").json
    assert report["dead_steps"] > 300 and report["energy"]["mean"] == pytest.approx(-0.58, abs=0.02)
    assert np.isfinite(eo.load("sk.h5").G).all()


def define(push=0.0, step=None):
    @dataclass(frozen=True)
    class Echo(eo.Model):
        field: float = 0.3

        def step(self, now):
            own = eo.Step(now.factor, np.zeros(now.t + 1), drift=self.field + push)
            return step(now) if step else own

        def observe(self, moments):
            return {"m": moments.mean}

    return Echo


def test_a_file_of_an_undefined_model_loads_but_does_not_resume(monkeypatch):
    solved = eo.solve(define()(), copies=20_000, steps=4, replicas=8, out="echo.h5")
    assert agrees(solved.summary()["m"], math.erf(0.3 / math.sqrt(2)))
    monkeypatch.setattr(parameters, "_DEFINED", {})
    assert eo.load("echo.h5").model is None
    assert (
        command("eo-show echo.h5 --json --plot echo.png").json["m"]
        == solved.summary().as_dict()["m"]
    )
    assert "does not define" in command("eo-solve --resume echo.h5 --steps 9").err


def test_a_model_whose_equations_changed_does_not_resume():
    eo.solve(define()(), copies=500, steps=4, out="echo.h5")
    define(push=0.01)
    with pytest.raises(eo.InputError, match="have changed"):
        eo.resume("echo.h5", steps=8)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda now: eo.Step(now.factor, np.zeros(1)), "t \\+ 1 entries"),
        (lambda now: eo.Step(now.factor, now.solve(np.zeros(99))), "t \\+ 1 entries"),
        (lambda now: eo.Step(now.factor * np.nan, now.factor), "not finite"),
        (lambda now: eo.Step(now.factor, now.factor, decay=1.5), "blow up"),
    ],
)
def test_a_faulty_model_is_named(step, message):
    with pytest.raises((eo.InputError, eo.RunError), match=f"Echo.*{message}"):
        eo.solve(define(step=step)(), copies=500, steps=4)


def leaky(decay=0.5, drift=0.3, start=1.0, power=1, name="m"):
    @dataclass(frozen=True)
    class Leaky(eo.Model):
        def initial_score(self):
            return start

        def step(self, now):
            return eo.Step(now.factor, 0 * now.factor, decay, drift)

        def observe(self, moments):
            return {name: moments.mean**power}

    return Leaky()


@pytest.mark.parametrize("more", [{}, {"replicas": 3}, {"steps": 50}])
@pytest.mark.parametrize(
    "change",
    [{"drift": 0.31}, {"decay": 0.3, "drift": 0.5}, {"start": 2.0}, {"power": 2}, {"name": "x"}],
    ids=str,
)
def test_no_result_comes_back_for_a_model_that_has_changed(change, more):
    size = {"copies": 999, "steps": 40, "replicas": 2, "out": "a.h5"}
    first = eo.solve(leaky(), **size).summary()
    with pytest.raises(eo.InputError, match="have changed"):
        eo.solve(leaky(**change), **size | more)
    assert dict(eo.solve(leaky(), **size).summary()) == dict(first)


@pytest.mark.parametrize(
    "name", ["seed", "copies", "method", "max_steps", "model", "steps", "file"]
)
@pytest.mark.usefixtures("without_pictures")
def test_a_parameter_may_have_the_name_of_a_setting(name):
    Named = make_dataclass("Named", [(name, float, 0.0)], bases=(eo.SK,), frozen=True)
    size = {"copies": 500, "steps": 4, "seed": 7}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        eo.solve(Named(0, 1, 0.1), **size, out="a.h5")
        resumed = eo.resume("a.h5", steps=5)
        points = eo.sweep([Named(0, 1, x) for x in (0.1, 2)], "grid", **size)
    told = [each for each in caught if f"the parameter {name} is {name}_" in str(each.message)]
    assert len(told) == (name not in ("max_steps", "file"))
    with pytest.raises(eo.InputError, match=f"{name} = 0.1, not 2"):
        eo.solve(Named(0, 1, 2), **size, out="a.h5")
    assert (resumed.seed, resumed.steps, resumed.model) == (7, 5, Named(0, 1, 0.1))
    (row, _), attributes = read_csv(Path("grid/summary.csv")), resumed.to_xarray().attrs
    with h5py.File("a.h5") as file:
        for flat in (row, attributes, dict(file.attrs)):
            assert 0.1 in (flat.get(name), flat.get(f"{name}_"))
            assert 7 in (flat["seed"], flat.get("seed_"))
    assert points.curve(name, "energy")[0] == [0.1, 2]


@pytest.mark.parametrize("name", ["mode", "seed", "summary", "status", "file", "m_err"])
@pytest.mark.usefixtures("without_pictures")
def test_a_series_may_have_a_name_of_ours(name):
    class Twice(eo.SK):
        def observe(self, moments):
            return {"m": moments.mean, name: 0 * moments.mean + 5}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (point,) = eo.sweep([Twice()], "grid", copies=500, steps=4)
    told = [each for each in caught if f"the series {name} is result." in str(each.message)]
    assert len(told) == (name in ("mode", "seed", "summary"))
    result, report = eo.load(point.path), point.summary.as_dict()
    assert (result.mode, result.seed, point.summary[name].mean) == ("batch", 0, 5)
    assert getattr(result, name if name in ("status", "file", "m_err") else f"{name}_")[0] == 5
    assert report[name]["mean"] == 5 and "batch" in (report["mode"], report.get("mode_"))
    command("eo-show --csv series.csv", point.path)
    for table in ("grid/summary.csv", "series.csv"):
        row = read_csv(Path(table))[-1]
        assert 5 in (row[name], row.get(f"{name}_")) and row["file"].endswith(".h5")
    assert result.to_xarray()[name][0] == 5
    assert 0 < getattr(result, "m_err_" if name == "m_err" else "m_err")[-1] < 1


def test_a_series_has_a_meaning_only_if_its_model_gives_it_one():
    size = {"copies": 500, "steps": 4}
    assert "fraction active" not in str(eo.solve(leaky(name="phi"), **size))
    assert "fraction active" in str(eo.solve(eo.MG(1), **size))


def test_a_new_model_of_a_known_ensemble_needs_no_line_in_a_method():
    @dataclass(frozen=True)
    class Sticky(eo.SK):
        _ensemble = "gaussian"

    size = {"method": "spectral", "copies": 256, "steps": 4}
    assert dict(eo.solve(Sticky(0.3), **size).summary()) == dict(
        eo.solve(eo.SK(0.3), **size).summary()
    )
