"""A system gets what any run has, and a bad one gets a clear word."""

import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import xarray as xr

import eo_solver as eo
from eo_solver._report.tables import read_csv
from tests.helpers import DATA, assert_same_files, command, finish, signalled, start, wait_for
from tests.systems.rules import Chaos, Committee, Everything, system

METHODS = ["spectral", "eo", "direct"]
SMALL = {"copies": 101, "replicas": 2}
OWN = f"--model {DATA / 'consumers.py'}"


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [Everything(), Committee()], ids=["flow", "map"])
def test_stops_extensions_and_threads_change_no_bit(method, model):
    size = {"method": method, "copies": 70, "lyapunov": True}
    size |= {"dt": 0.5} if isinstance(model, Everything) else {}
    eo.solve(model, **size, time=6, replicas=3, threads=2, out="whole.h5")
    with signalled(after=1), pytest.raises(eo.Interrupted):
        eo.solve(model, **size, time=3, replicas=2, out="run.h5")
    eo.resume("run.h5", threads=2, checkpoint_every=0)
    with signalled(after=2), pytest.raises(eo.Interrupted):
        eo.resume("run.h5", time=20)
    eo.resume("run.h5", time=6, replicas=3, threads=1)
    assert_same_files("run.h5", "whole.h5")


@pytest.mark.slow
def test_states_paths_correlations_the_file_and_the_plot():
    eo.solve(Everything(), **SMALL, time=12, dt=0.25, out="a.h5")
    result = eo.load("a.h5")
    states, paths = result.states, result.paths
    shapes = {"x": (101,), "y": (2, 53), "gain": (), "visits": (101,)}
    assert [(name, each.shape[1:]) for name, each in states.items()] == list(shapes.items())
    assert [each.shape for each in paths.values()] == [(13, 8), (13, 2, 8), (13,), (13, 8)]
    np.testing.assert_array_equal(paths["y"][-1], states["y"][0, :, :8])
    assert result.C_waiting["y"][3, 8] == pytest.approx(2 * result.p[8], 1e-5)
    states["x"][:] = 0
    assert result.states["x"].any() and states["visits"].dtype == np.int64
    own = result.to_xarray()
    with xr.open_dataset("a.h5") as opened:
        assert opened.attrs["format_version"] == 6
        assert opened.states_y.dims == ("replica", "y_axis0", "y_agent")
        for name, values in opened.data_vars.items():
            xr.testing.assert_identical(values, own[name])
    labels = [(ax.get_xlabel(), ax.get_ylabel()) for ax in result.plot().axes]
    assert {("$t$", "y of a few agents"), ("y at $t = 12$", "density"), ("$t$", "gain")} <= {
        *labels
    }
    assert eo.solve(Committee(), **SMALL, time=1).paths["W"].shape == (2, 2, 8)


@pytest.mark.slow
def test_from_the_shell():
    line = f"eo-solve {OWN} --copies 500 --replicas 4 --time 20"
    assert command(f"{line} --sigma 0.2 0.4 --out grid").status == 0
    assert [row["status"] for row in read_csv(Path("grid/summary.csv"))] == ["ok", "ok"]
    report = command(f"{line} --sigma 0.2 --until-stationary --tolerance 0.05 --json").json
    assert report["stationary"] and report["tolerance_met"] and report["copies"] == 500
    assert "resources" in command("eo-show --plot a.png", report["file"]).out
    assert command(f"eo-validate {OWN} --sigma 0.4 --copies 4096 --replicas 8 --time 5").status == 0


@pytest.mark.slow
def test_a_killed_process_resumes():
    flags = f"{OWN} --sigma 0.4 --copies 3000 --time 50 --replicas 3 --lyapunov"
    process = start("-m", "eo_solver", *flags.split(), "--out", "run.h5", "--checkpoint-every", 0)
    wait_for(Path("run.h5").exists, process)
    process.kill()
    assert finish(process).status != 0 and not eo.load("run.h5").complete
    assert command(f"eo-solve {OWN} --resume run.h5").status == 0
    command(f"eo-solve {flags} --out whole.h5")
    assert_same_files("run.h5", "whole.h5")


@pytest.mark.parametrize(("method", "dt"), [("spectral", "auto"), ("eo", 0.25)])
def test_format_5_opens_and_resumes(method, dt):
    shutil.copy(DATA / f"consumers_{method}_v5.h5", "old.h5")
    resumed = command(f"eo-solve {OWN} --resume old.h5 --time 2 --json").json
    line = f"eo-solve {OWN} --sigma 0.4 --method {method} --copies 20 --replicas 1 --dt {dt}"
    fresh = command(f"{line} --time 2 --lyapunov --json").json
    for name in ("species", "resources", "lyapunov"):
        assert resumed[name]["mean"] == pytest.approx(fresh[name]["mean"], abs=1e-4)


def test_an_edited_system_is_refused():
    def model(rate, late):
        start = lambda random, n: {"x": np.ones(n)}  # noqa: E731
        return system(start, drift=lambda x, t: {"x": late * (t > 50) - rate * x})

    eo.solve(model(1, 1), **SMALL, time=1, out="a.h5")
    with pytest.raises(eo.InputError, match="late .* was 1 and is now 3"):
        eo.solve(model(1, 3), **SMALL, time=1, out="a.h5")
    with pytest.raises(eo.InputError, match="other numbers"):
        eo.solve(model(2, 1), **SMALL, time=1, out="a.h5", same_rule=True)


def begin(random, n):
    sparse = scipy.sparse.identity(n, format="csr")
    return {"J": random.matrix(n, n), "W": random.matrix(2 * n, n), "S": sparse, "x": np.ones(n)}


def in_place(x):
    x[x < 0] = 0
    return {"x": x}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"drift": lambda X: {}}, "drift asks for X, which start never named. The nearest is x"),
        ({"drift": lambda x: {"xx": x}}, "drift returns 'xx', .* nearest is x"),
        ({"drift": lambda x, random: {}}, "random, which only update and after_step"),
        ({"drift": lambda x: -x}, "drift must return a dict"),
        ({"drift": lambda: {}}, "drift returns no variable"),
        (
            {"drift": lambda W, x: {"x": W @ x}},
            r"drift returns the shape \(600,\) for x, .*\(300,\)",
        ),
        ({"drift": lambda x: {"x": x.mean()}}, r"shape \(\) for x"),
        ({"drift": lambda x: {"x": 1j * x}}, "complex"),
        ({"drift": lambda W, x: {"x": W.T @ x}}, r"in drift, the shapes \(300, 600\) and \(300,\)"),
        ({"drift": lambda W, x: {"x": x @ W}}, r"shapes \(300,\) and \(600, 300\)"),
        ({"drift": lambda J, x: {"x": J[0]}}, r"in drift, .*\(J @ x\)\[i\]"),
        ({"drift": lambda J, x: {"x": J**2 @ x}}, "write J @ J"),
        (
            {"drift": lambda J, x: {"x": np.asarray(J) @ x}},
            "cannot become an array.*standard_normal",
        ),
        ({"drift": lambda J, x: {"x": (J + np.outer(x, x)) @ x}}, r"eo.outer\(u, v\)"),
        ({"drift": lambda J, x: {"x": (np.eye(len(x)) - J) @ x}}, r"J @ x \+ A @ x"),
        ({"drift": lambda J, S, x: {"x": (J + S) @ x}}, r"J @ x \+ S @ x"),
        ({"drift": lambda J, S, x: {"x": S @ J @ x}}, r"J @ x \+ S @ x"),
        ({"drift": lambda J, x: {"x": (J + x) @ x}}, r"J @ x \+ row @ x"),
        ({"drift": lambda J, x: {"x": np.linalg.eigvals(J)}}, "np.linalg.eigvals.*radius"),
        ({"drift": lambda J, x: {"x": np.einsum("ij,j", J, x)}}, "product with @"),
        ({"drift": lambda x, n: {"x": x / n}}, "take len"),
        ({"drift": lambda J, x: {"x": np.tanh(J) @ x}}, "np.tanh"),
        ({"drift": lambda J, x: {"x": (J > 0) @ x}}, "to compare"),
        ({"drift": lambda J, x: {"x": J.sum(axis=1)}}, "np.ones"),
        ({"drift": lambda J, x: {"x": np.diag(J)}}, "diagonal"),
        ({"drift": lambda J, x: {"x": J * J @ x}}, "entry by entry"),
        ({"drift": lambda J, x: {"x": J * np.outer(x, x) @ x}}, "a row .* or a column"),
        ({"drift": lambda J: {"J": J @ J}}, "must be a sum of eo.outer products"),
        ({"drift": in_place}, "drift changes its arguments"),
        ({"drift": lambda x: {"x": np.random.rand(len(x))}}, "drift gives other numbers"),
        ({"noise": lambda: {"x": np.ones(3)}}, r"noise returns the shape \(3,\)"),
        ({"noise": 0.1}, "noise must be a method"),
        ({"update": lambda x: {"x": x}}, "one of the methods drift and update"),
        ({"afterstep": lambda x: {"x": x}}, "meant to be after_step"),
        ({"constrain": lambda x: x}, "in after_step"),
        ({"inputs": ("J",)}, "inputs must be"),
        ({"observe": lambda x: {"x": x}}, "observe must return a single number"),
        ({"start": lambda random, n: np.ones(n)}, "start must return a dict"),
        ({"start": lambda random, n: {"x": np.ones(n), "t": 0}}, "not t, dt or random"),
        ({"start": lambda random, n: {"x": np.full(n, np.nan)}}, "not finite"),
        ({"start": lambda random, n: {"x": random.matrix(n / 7, n)}}, "in start, .*whole number"),
        ({"start": lambda random, n: {"x": random.matrix(2, n, 1)}}, "only a square matrix"),
    ],
)
def test_a_bad_rule_is_refused_before_the_run(methods, message):
    with pytest.raises(eo.InputError, match=message):
        model = system(**{"start": begin, "drift": lambda x: {"x": -x}} | methods)
        eo.solve(model, copies=300, out="a.h5")
    assert not list(Path().iterdir())


def test_a_constant_that_is_too_large_is_named_before_it_is_made():
    def start(random, n):
        assert n < 1000
        return {"x": (x := np.ones(n)), "hebb": np.outer(x, x)}

    with pytest.raises(eo.InputError, match=r"hebb would take 8e\+03 GB"):
        eo.solve(system(start, drift=lambda hebb, x: {"x": hebb @ x}), copies=10**6)
    with pytest.raises(eo.InputError, match="GB of memory"):
        eo.solve(Chaos(1), method="direct", copies=10**6)


def test_a_rule_that_needs_its_full_size_and_a_field_called_noise():
    @dataclass(frozen=True)
    class Sized(eo.System):
        noise: float

        def start(self, random, n):
            return {"x": np.zeros(n)}

        def update(self, x, t):
            return {"x": self.noise * np.ones(1000)} if t else {}

        def observe(self, x):
            return {"v": x.mean()}

    assert eo.solve(Sized(2), copies=1000, time=2).v.tolist() == [0, 0, 2]


def test_a_blow_up_names_its_variable_and_its_cause():
    start = lambda random, n: {"x": np.ones(n), "y": np.ones(n)}  # noqa: E731
    for rate, cause in ((lambda y: -900 * y, "is the step"), (np.square, "own growth")):
        model = system(start, drift=lambda x, y, rate=rate: {"x": -x, "y": rate(y)})
        with pytest.raises(eo.RunError, match=f"y is not finite.*{cause}"):
            eo.solve(model, **SMALL, time=20, dt=0.1)
