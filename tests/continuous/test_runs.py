"""Continuous agents get what any run has; and a bad rule or a bad step gets a clear word."""

import dataclasses
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import eo_solver as eo
from eo_solver._machine import resources
from eo_solver._report.tables import read_csv
from tests.continuous.rules import Hopfield, flow, legacy_couplings, noisy_map
from tests.helpers import DATA, assert_same_files, command, signalled

METHODS = ["spectral", "eo", "direct"]
SMALL = {"copies": 256, "replicas": 2}
QUICK = "eo-solve --model network --gain 2 --copies 256 --replicas 2"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["noise", "rows", "map"])
def test_stops_extensions_and_threads_change_no_bit(method, kind):
    model = {"noise": eo.Network(1, 0.5, 0.1), "rows": eo.Kuramoto(1), "map": noisy_map()}[kind]
    size = {"method": method, "copies": 256, "every": 1 if kind == "map" else 0.5}
    size |= {"lyapunov": True, "response_from": 1} if kind != "rows" else {}
    eo.solve(model, **size, time=9, replicas=3, threads=2, out="whole.h5")
    with signalled(after=1), pytest.raises(eo.Interrupted):
        eo.solve(model, **size, time=2, replicas=2, out="run.h5")
    eo.resume("run.h5", threads=2, checkpoint_every=0)
    with signalled(after=5), pytest.raises(eo.Interrupted):
        eo.resume("run.h5", time=20)
    assert eo.solve(model, **size, time=2, replicas=2, out="run.h5").complete
    eo.resume("run.h5", time=9, replicas=3, threads=1)
    assert_same_files("run.h5", "whole.h5")


@pytest.mark.parametrize("method", METHODS)
def test_format_3_opens_and_resumes(method):
    shutil.copy(DATA / f"continuous_{method}_v3.h5", "old.h5")
    size = {"method": method, "copies": 64, "replicas": 2, "every": 0.5, "dt": 0.25}
    for result, time in ((eo.load("old.h5"), 1), (eo.resume("old.h5", time=2), 2)):
        with legacy_couplings():
            fresh = eo.solve(eo.Network(2, 0.5, 0.1), **size, time=time)
        # The file is from another machine, whose tanh may round otherwise.
        np.testing.assert_allclose(result.states, fresh.states, atol=1e-4)
        np.testing.assert_allclose(result.C_waiting, fresh.C_waiting, atol=1e-4)


def test_times_are_the_models_own():
    report = command(f"{QUICK} --time 2.5 --every 0.1 --dt 0.03 --window 0.25 0.7 --json").json
    assert (report["steps"], report["window"], report["dt"]) == (2.5, [0.3, 0.7], 0.025)
    assert report["file"].endswith("M=256_T=2.5_R=2_seed=0_spectral_dt=0.03_every=0.1.h5")
    result = eo.load(report["file"])
    assert result.t[3] == 0.3 and result.waiting_times.tolist() == [0.1, 0.2, 0.4, 0.8, 1.6]
    assert report["second_moment"]["mean"] == pytest.approx(result.second_moment[3:8].mean())
    assert "at least --steps 2.5" in command("eo-solve --time 1 --resume", report["file"]).err
    assert eo.resume(report["file"], time=3).t[-1] == 3
    assert eo.solve(eo.Network(2), **SMALL, time=10, every=4).t.tolist() == [0, 4, 8, 12]


@pytest.mark.parametrize(("model", "rows"), [(eo.Network(2), ()), (eo.Kuramoto(1), (2,))], ids=str)
def test_states_paths_the_file_and_the_plot(model, rows):
    result = eo.solve(model, method="eo", **SMALL, time=12, out="a.h5")
    assert (result.states.shape, result.paths.shape) == ((2, *rows, 256), (13, *rows, 8))
    np.testing.assert_array_equal(result.paths[-1], result.states[0, ..., :8])
    own = result.to_xarray()
    with xr.open_dataset("a.h5") as opened:
        assert opened.attrs["format_version"] == 6 and opened.C.dims == ("t", "s")
        for name, values in opened.data_vars.items():
            xr.testing.assert_identical(values, own[name])
    own.to_netcdf("a.nc")
    _, _, paths, states, _ = result.plot().axes
    assert len(paths.lines) == 5 and states.get_ylabel() == "density"
    assert "12 time units" in command("eo-show a.h5").out
    with pytest.raises(eo.InputError, match="method='eo'"):
        _ = eo.solve(model, **SMALL, time=1).C


@pytest.mark.slow
def test_until_stationary_with_a_tolerance():
    line = f"{QUICK} --copies 1024 --time 8 --every 0.5 --until-stationary --tolerance 0.02 --json"
    report = command(line).json
    assert report["stationary"] and report["tolerance_met"] and report["steps"] >= 96
    assert report["second_moment"]["mean"] == pytest.approx(1.925, rel=0.06)
    assert command("eo-solve --json --resume", report["file"]).json == report


@pytest.mark.usefixtures("without_pictures")
def test_a_sweep_over_steps_in_which_one_point_blows_up():
    line = "eo-solve --model lotka-volterra --mu 10 --sigma 1 --copies 256 --replicas 2 --time 9"
    outcome = command(f"{line} --dt 1 0.1 0.05 --out grid")
    assert outcome.status == 1 and "not finite at t =" in outcome.err
    table = read_csv(Path("grid/summary.csv"))
    assert [(row["dt"], row["status"]) for row in table] == [
        (1, "failed"),
        (0.1, "ok"),
        (0.05, "ok"),
    ]
    eo.resume(Path("grid", table[1]["file"]), time=12)
    points = eo.sweep([eo.LotkaVolterra(10, 1)], "grid", over={"dt": [0.1, 0.05]}, **SMALL, time=9)
    assert [point.summary.info["steps"] for point in points] == [12, 9]


@pytest.mark.parametrize(
    ("model", "dt", "cause"),
    [
        (eo.LotkaVolterra(10, 1), 0.5, "is the step"),
        (flow(drift=lambda self, x, h: h - 30 * x), 0.1, "is the step"),
        (flow(drift=lambda self, x, h: h - 900 * x), 0.1, "is the step"),
        (flow(drift=lambda self, x, h: h - x**3), 1, "is the step"),
        (eo.LotkaVolterra(10, 4), None, "own growth"),
        (eo.LotkaVolterra(-2, 0.1), None, "own growth"),
        (flow(drift=lambda self, x, h: 4 * x), 0.1, "own growth"),
        (noisy_map(lambda self, x, h, random: x * x), None, "own growth"),
        (flow(observe=lambda self, x, h: {"log": np.log(x).mean()}), 0.1, "observe"),
    ],
)
@pytest.mark.slow
def test_a_state_that_is_not_finite_ends_the_run_with_its_likely_cause(model, dt, cause):
    with pytest.raises(eo.RunError, match=f"not finite at t = .*{cause}"):
        eo.solve(model, **SMALL, dt=dt, time=300)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"drift": lambda self, x, h: x[1:]}, r"drift returns the shape \(255,\)"),
        ({"drift": lambda self, x, h: np.subtract(h, x, out=h)}, "drift changes its arguments"),
        ({"drift": lambda self, x, h: None}, "drift must return a NumPy array, not NoneType"),
        ({"drift": lambda self, x, h: 1j * x}, "drift returns complex"),
        ({"constrain": lambda self, x: x.__imul__(2)}, "constrain changes"),
        ({"start": lambda self, random, copies: np.ones(copies, complex)}, "start returns complex"),
        ({"start": lambda self, random, copies: np.ones((copies, 2))}, "start returns the shape"),
        ({"start": lambda self, random, copies: np.full(copies, np.nan)}, "start .* not finite"),
        ({"output": lambda self, x: list(x)}, "output must return a NumPy array, not list"),
        ({"noise": lambda self, x: np.ones(3)}, "noise must return"),
        ({"observe": lambda self, x, h: x.mean()}, "observe must return a dict"),
        ({"observe": lambda self, x, h: {"x": x}}, "observe must return a single number"),
        ({"observe": lambda self, x, h: {"t": 1}}, "observe needs an identifier"),
        ({"couplings": lambda self: np.eye(3)}, "couplings must return a Gaussian"),
        ({"time_step": lambda self: 0}, "time_step of Mine"),
    ],
)
def test_a_faulty_rule_is_refused_before_the_run(methods, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(flow(**methods), out="a.h5")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--gamma 2", "symmetry"),
        ("--gain -1", "at least 0"),
        ("--mode online", "does not apply"),
        ("--estimator plain", "does not apply"),
        ("--backend gpu", "no GPU is visible"),
        ("--backend numpy", "NumPy already"),
        ("--response-from 600", "before the last time"),
        ("--response-from 0.5", "between two records"),
        ("--response-from -1", "at least 0"),
        ("--dt 1e-9", "between two records"),
        ("--every 0", "every must be"),
        ("--time 2.5", "whole number"),
        ("--method direct --copies 1e6", "GB of memory"),
        ("--time 1e12", "GB of memory"),
    ],
)
def test_bad_input(flags, cause):
    refused = command(f"{QUICK} {flags}")
    assert refused.status == 2 and cause in refused.err


def test_what_does_not_go_together():
    for call, cause in (
        (lambda: eo.solve(eo.GCMG(1), dt=0.1), "does not apply"),
        (lambda: eo.solve(eo.GCMG(1), response_from=0), "response_from does not apply"),
        (lambda: eo.solve(eo.Network(1), lyapunov="no"), "True or False"),
        (lambda: eo.solve(Hopfield(), lyapunov=True), "only float64"),
        (lambda: eo.solve(eo.GCMG(1), method="direct"), "one of eo, spectral"),
        (lambda: eo.solve(noisy_map(), dt=0.1), "is a map"),
        (lambda: eo.solve(eo.Network(1), steps=5, time=5), "another name"),
        (lambda: eo.solve(flow(couplings=lambda _: eo.Spectrum([1, 2])), method="eo"), "Spectrum"),
        (lambda: eo.Spectrum([1j]), "real number"),
        (lambda: eo.Spectrum([np.nan]), "finite"),
    ):
        with pytest.raises(eo.InputError, match=cause):
            call()


def test_an_exception_in_a_rule_keeps_its_traceback_and_the_last_checkpoint():
    calls = []

    def drift(self, x, h):
        calls.append(1)
        return h - x + 0 / (len(calls) != 900)

    size = {"time": 50, "threads": 1, "checkpoint_every": 0, **SMALL}
    with pytest.raises(ZeroDivisionError) as caught:
        eo.solve(flow(drift=drift), **size, out="a.h5")
    assert caught.traceback[-1].name == "drift" and not eo.load("a.h5").complete
    assert dict(eo.resume("a.h5").summary()) == dict(
        eo.solve(eo.Network(2), **SMALL, time=50).summary()
    )


@pytest.mark.parametrize(
    "methods",
    [
        {"drift": lambda self, x, h: h - x + 1e-8},
        {"drift": lambda self, x, h: h - np.minimum(x, 20)},
        {"start": lambda self, random, copies: random.uniform(size=copies)},
        {"noise": lambda self, x: 0.01},
        {"constrain": lambda self, x: np.maximum(x, -9)},
        {"couplings": lambda self: eo.Gaussian(2, mean=0.1)},
        {"observe": lambda self, x, h: {"second_moment": (x * h).mean()}},
    ],
)
def test_a_file_is_refused_if_the_rule_has_changed(methods):
    size = {"time": 2, "out": "a.h5", **SMALL}
    eo.solve(flow(), **size)
    with pytest.raises(eo.InputError, match="have changed"):
        eo.solve(flow(**methods), **size)
    assert eo.solve(flow(), **size).complete


def test_eo_saves_before_it_stops_for_memory(monkeypatch):
    size = {"method": "eo", "copies": 1024, "replicas": 1, "time": 20}
    model, sizes = eo.Network(1, temperature=0.1), iter([10**10, 10**10])
    with monkeypatch.context() as patch, pytest.raises(eo.RunError, match="directions"):
        patch.setattr(resources, "available_memory", lambda: next(sizes, 10**4))
        eo.solve(model, **size, out="a.h5")
    assert 0 < eo.load("a.h5").steps < 20
    eo.resume("a.h5")
    eo.solve(model, **size, out="whole.h5")
    assert_same_files("a.h5", "whole.h5")


def test_species_that_die_out_never_become_subnormal():
    @dataclasses.dataclass(frozen=True)
    class Dying(eo.LotkaVolterra):
        def drift(self, x, h):
            return -9 * x

    states = eo.solve(Dying(10, 1), **SMALL, time=100, out="a.h5").states
    assert np.finfo(float).tiny < states.min() <= states.max() < 1e-200
    with h5py.File("a.h5") as file:
        kept = file["replicas/0/state/waiting"][()]
    assert kept[kept != 0].min() > np.finfo(np.float32).tiny
