"""The whole response and a finite push, as parts of a run: files, units, notes and refusals."""

import csv
import io
import shutil
import warnings
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
from scipy.special import erf

import eo_solver as eo
from tests.continuous.rules import TwoRows, written
from tests.helpers import DATA, agrees, assert_same_files, command
from tests.systems.rules import system
from tests.two_times.rules import Leaky, Noisy, Spherical

pytestmark = pytest.mark.filterwarnings("ignore:the (step|parameter)")
SMALL = {"copies": 256, "replicas": 2, "response_from": "all", "controls": False}
FIELD = {"response_to": "field"}
NETWORK = "eo-solve --model network --gain 0.5 --copies 256 --replicas 2"


def spins(dtype=np.int8):
    """s ← sign(h + a unit noise), with no symmetry. At the lag 1, G is 1/√π."""
    return written(
        eo.Gaussian(1),
        lambda random, n: random.choice([-1, 1], n).astype(dtype),
        lambda x, h, random: np.where(h + random.standard_normal(len(x)) > 0, 1, -1).astype(dtype),
        lambda x: x,
        eo.Map,
    )


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (Noisy(), {}),
        pytest.param(TwoRows(), {"method": "eo", "lyapunov": True}, marks=pytest.mark.slow),
        pytest.param(eo.Network(2, 0.5), {"dt": "auto", "push": 0.1}, marks=pytest.mark.slow),
        pytest.param(Spherical(0.5), FIELD | {"method": "direct"}, marks=pytest.mark.slow),
        pytest.param(Leaky(), FIELD | {"push": 0.3, "controls": True}, marks=pytest.mark.slow),
        pytest.param(spins(), {"push": 0.2, "response_from": 1}, marks=pytest.mark.slow),
        pytest.param(
            eo.Network(2, 0.5), {"push": 0.1, "precision": "single"}, marks=pytest.mark.slow
        ),
    ],
)
def test_an_extension_has_the_same_bits(model, more):
    eo.solve(model, **SMALL | more, time=9, out="whole.h5")
    eo.solve(model, **SMALL | more, time=3, out="parts.h5")
    eo.solve(model, **SMALL | more, time=4, out="parts.h5")
    eo.solve(model, **SMALL | more, time=9, out="parts.h5")
    assert_same_files("whole.h5", "parts.h5")
    with h5py.File("whole.h5") as file:
        assert file.attrs["format_version"] == 6


def test_the_twin_changes_no_other_series_and_its_sums_are_those_of_a_lasting_field():
    model, size = eo.Network(1, 0.5), {"time": 4, "copies": 4096, "replicas": 8, "controls": False}
    whole, lasting = (eo.solve(model, **size, response_from=each) for each in ("all", 1))
    np.testing.assert_array_equal(whole.states, lasting.states)
    chi = whole.two_time_response(integrated=True)
    assert agrees(chi.at(4, 1), lasting.response[4], lasting.response_err[4])
    assert not agrees(chi.at(4, 3), lasting.response[4], lasting.response_err[4])


def test_the_rows_of_an_output_respond_each_by_itself():
    keeps = np.array([[0.5], [-0.25]])
    start, update = lambda random, n: np.ones((2, n)), lambda x, h, random: keeps * x + h
    result = eo.solve(written(eo.Gaussian(0), start, update, np.abs, eo.Map), **SMALL, time=4)
    for of, value in ((0, 0.25), (1, 0.0625), (-1, 0.0625), (None, 0.25)):
        assert result.two_time_response(of).at(4, 1).mean == pytest.approx(value, abs=1e-8)
    assert result.response[2] == pytest.approx(1.5 + 0.75)
    with pytest.raises(eo.InputError, match="from 0 to 1, not 2"):
        result.two_time_response(2)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "time"), [(1e-100, 1), (1e100, 1), (1, 1e-9)])
def test_no_unit_matters(unit, time):
    def solved(unit, time):
        def start(random, n):
            J, x = 0.4 * random.matrix(n, n, 1) / n**0.5, unit * random.standard_normal(n)
            return {"J": J, "field": np.zeros(n), "x": x}

        def drift(J, field, x):
            return {"x": (unit * (J @ np.tanh(x / unit)) - x + field) / time}

        model = system(start, drift=drift)
        result = eo.solve(model, **SMALL | FIELD, time=4 * time, every=time, dt=time / 4)
        C, G = result.two_time_correlation(), result.two_time_response()
        assert G.at(3 * time, 2 * time).mean == G.mean[3, 2]
        return np.array([C.mean / unit / unit, C.stderr / unit / unit, G.mean, G.stderr])

    np.testing.assert_allclose(solved(unit, time), solved(1, 1), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.int8, np.float64])
def test_a_rule_that_jumps_responds_to_a_finite_push(dtype):
    size = SMALL | {"copies": 4096, "replicas": 8, "time": 40, "controls": True}
    result = eo.solve(spins(dtype), **size, push=0.1)
    lags, mean, error = result.response_function(window=(1, 40))
    assert agrees(eo.Estimate(mean[1], error[1]), np.pi**-0.5) and error[1] < 0.005
    assert agrees(eo.Estimate(mean[2], error[2]), 0) and not result.summary().doubts

    large = eo.solve(spins(dtype), **size | {"response_from": 3}, push=1.5).summary()
    assert agrees(large["response"], erf(1.5 / 2) / 1.5) and large.doubts == ["push"]
    assert "far from linear" in str(eo.solve(spins(dtype), **size, push=50))
    assert "larger push" in str(eo.solve(spins(dtype), **size, push=1e-9))
    try:
        said = str(eo.solve(spins(dtype), **size))
    except eo.InputError as error:
        said = str(error)
    assert "give a finite push" in said


@pytest.mark.slow
def test_a_response_that_truly_grows_is_not_called_drowned():
    start, update = lambda random, n: np.zeros(n), lambda x, h, random: 1.2 * x + h
    result = eo.solve(written(eo.Gaussian(0), start, update, np.abs, eo.Map), **SMALL, time=30)
    assert "twin" not in result.summary().doubts
    assert result.two_time_response().at(30, 0).mean == pytest.approx(1.2**29)


@pytest.mark.slow
def test_harmless_pushes_seldom_draw_a_note():
    size = SMALL | FIELD | {"copies": 1024, "replicas": 4, "time": 30, "controls": True}
    runs = (eo.solve(Leaky(), **size, push=0.003, seed=seed) for seed in range(30))
    assert sum("push" in each.summary().doubts for each in runs) <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 1000}, "1,000 for 256: give at least every=4, a shorter time, or more copies"),
        ({"time": 9, "until_stationary": True}, "a shorter max_steps"),
        ({"time": 10**6, "copies": 2**20}, "square of the records.*a longer every"),
        ({"response_from": "every"}, "must be a time or 'all'"),
        ({"response_from": None, "push": 1}, "give both"),
        ({"push": 0}, "greater than 0"),
        ({"push": "large"}, "must be a number"),
        ({"precision": "single"}, "or give a finite push"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(Noisy(), **SMALL | options)


def test_what_a_run_lacks_is_named():
    plain, whole = (
        eo.solve(Leaky(), **SMALL | x, time=3) for x in ({"response_from": None}, FIELD)
    )
    assert plain.two_time_correlation().mean.shape == (4, 4)
    for ask, message in (
        (plain.two_time_response, "response_from='all', and response_to"),
        (lambda: whole.response_function("field"), r"responds \(x\)"),
        (lambda: whole.two_time_response().at(2.5, 1), "no record at t = 2.5"),
        (lambda: whole.two_time_response().at(4, 1), "up to 3"),
        (lambda: whole.two_time_response(integrated="no"), "integrated"),
    ):
        with pytest.raises(eo.InputError, match=message):
            ask()


def test_the_correlation_is_that_of_the_states():
    result = eo.solve(eo.Network(2), copies=256, replicas=3, time=8, method="eo", controls=False)
    of_outputs = result.two_time_correlation(through=np.tanh)
    np.testing.assert_allclose(of_outputs.mean, result.C, atol=2e-3)
    np.testing.assert_allclose(of_outputs.stderr, result.C_err, atol=1e-3)
    np.testing.assert_allclose(of_outputs.stderr[2:, 2], result.C_waiting_err[1, 2:], atol=1e-5)
    C = result.two_time_correlation()
    np.testing.assert_allclose(np.diag(C.mean), result.second_moment, rtol=1e-5)
    np.testing.assert_allclose(np.diag(C.stderr), result.second_moment_err, rtol=1e-3)
    connected = result.two_time_correlation(through=lambda x: x - x.mean(axis=-1, keepdims=True))
    assert connected.mean[8, 8] == pytest.approx(result.states.var(axis=1).mean(), rel=1e-5)
    with pytest.raises(eo.InputError, match="each time by itself"):
        result.two_time_correlation(through=lambda x: x - x.mean())
    assert (C.mean == C.mean.T).all() and C.at(1, 5) == C.at(5, 1)
    assert eo.solve(Noisy(), **SMALL | {"replicas": 1}, time=2).two_time_response().stderr is None


def test_a_file_gives_them_without_the_model_and_as_a_dataset():
    pytest.importorskip("xarray")
    shutil.copy(DATA / "whole_v6.h5", "old.h5")
    data = (result := eo.load("old.h5")).to_xarray()
    for name in ("two_time_correlation", "two_time_response", "response_function"):
        _, mean, error = getattr(result, name)()
        np.testing.assert_array_equal([data[f"{name}_x"], data[f"{name}_x_err"]], [mean, error])
    assert data.two_time_response_x.sel(t=2, s=1) == result.two_time_response().at(2, 1).mean > 0
    assert data.C_waiting_x_err.dims == ("waiting_times", "t")
    model = f"--model {DATA / 'measured.py'}"
    assert command(f"eo-solve --resume old.h5 {model} --time 3").status == 0
    flags = "--copies 20 --replicas 2 --dt 0.25 --no-controls --response-to field --push 0.1"
    command(f"eo-solve {model} {flags} --response-from all --time 3 --out new.h5")
    old, new = (eo.load(each).two_time_response().mean for each in ("old.h5", "new.h5"))
    np.testing.assert_allclose(old, new, atol=1e-5)


def test_the_commands_name_sweep_and_export_them(without_pictures):
    file = command(f"{NETWORK} --response-from all --push 0.1 --time 4 --json").json["file"]
    assert file.endswith("_response_from=all_push=0.1.h5")
    result = eo.load(file)

    def rows(flags):
        return list(csv.DictReader(io.StringIO(command(f"eo-show {file} --curve {flags}").out)))

    *_, row, _ = table = rows("two-time-response --window 1 4")
    assert (len(table), row["t"], row["s"]) == (10, "4", "3")
    assert float(row["two_time_response_err"]) == result.two_time_response().at(4, 3).stderr
    chi = result.two_time_response(integrated=True)
    assert float(table[-4]["integrated_response"]) == chi.at(4, 1).mean
    assert len(table := rows("two-time-correlation --through sign")) == 15
    assert float(table[0]["two_time_correlation"]) == 1
    assert "function of NumPy" in command(f"eo-show {file} --curve distribution --through load").err
    assert [row["lag"] for row in rows("response-function --window 1 4")] == ["0", "1", "2"]
    swept = command(f"{NETWORK} --response-from all 1 --push 0.1 0.2 --time 2 --no-controls --json")
    assert {(x["response_from"], x["push"]) for x in swept.json} == {
        (since, push) for since in ("all", 1) for push in (0.1, 0.2)
    }


def test_a_field_or_a_series_with_a_new_name_keeps_it():
    @dataclass(frozen=True)
    class Mine(Noisy):
        push: float = 2

        def observe(self, x, h):
            names = ("two_time_response", "C_waiting_err", "s", "lag")
            return {name: self.push + k for k, name in enumerate(names)}

    result = eo.solve(Mine(), **SMALL, time=4, push=0.1, out="a.h5")
    assert (result.model.push, eo.load("a.h5").push) == (2, 0.1)
    assert (result.two_time_response[0], result.C_waiting_err[0]) == (2, 3)
    assert result.two_time_response_().mean.shape == (5, 5) and result.C_waiting_err_.ndim == 2
    pytest.importorskip("xarray")
    data = result.to_xarray()
    assert data.two_time_response.dims == data.s.dims == data.lag.dims == ("t",)
    assert data.two_time_response_.dims == ("t", "s_")


def test_the_pictures():
    result = eo.solve(Spherical(2), **SMALL | FIELD, time=4, every=0.25, dt=0.025)
    labels = [ax.get_ylabel() for ax in result.plot().axes]
    assert {r"$C(s + \tau, s)$ of x", r"$G(s + \tau, s)$ of x", r"$\chi(t, s)$"} <= set(labels)
    C, chi = result.two_time_correlation(), result.two_time_response(integrated=True)
    drawn = result.plot().axes[labels.index(r"$\chi(t, s)$")].lines[-1]
    np.testing.assert_allclose(drawn.get_data(), [C.mean[8:, 8], chi.mean[8:, 8]], atol=1e-5)

    _, (ax,) = eo.plots.figure({})
    eo.plots.fluctuation_dissipation(ax, result, [1, 2], temperature=2)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [C.mean[4:, 4], chi.mean[4:, 4]])
    assert all(each.has_xerr and each.has_yerr for each in ax.containers)
    assert np.divide(*np.diff(ax.lines[-1].get_data())[::-1]) == pytest.approx(-1 / 2)
    start, update = lambda random, n: np.ones((2, n)), lambda x, h, random: x / 2 + h
    first_row = written(eo.Gaussian(0), start, update, np.abs, eo.Map, output=lambda x: x[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        eo.plots.fluctuation_dissipation(ax, eo.solve(first_row, **SMALL, time=2))
    with pytest.warns(UserWarning, match="that of the model's output"):
        eo.plots.fluctuation_dissipation(ax, eo.solve(eo.Network(0.5), **SMALL, time=2))


def test_each_output_of_one_state_has_a_plot_and_a_warning_points_at_its_caller():
    result = eo.solve(eo.Kuramoto(0.3), **SMALL, time=2)
    _, (ax,) = eo.plots.figure({})
    with pytest.warns(UserWarning, match="that of the model's output") as warned:
        eo.plots.fluctuation_dissipation(ax, result, [0], of=1)
    assert warned[0].filename == __file__
    chi = result.two_time_response(of=1, integrated=True).mean[:, 0]
    assert chi[-1] in np.concatenate([line.get_ydata() for line in ax.lines])
