"""Figures, datasets, and a real Jupyter kernel."""

import dataclasses
import re
import shutil
import sys

import nbformat
import numpy as np
import pytest
import xarray as xr
from nbclient import NotebookClient

import eo_solver as eo
import gcmg_sim
from tests.helpers import DATA, GAME, ROOT, command
from tests.test_docs import examples

SMALL = {"copies": 4096, "steps": 40, "replicas": 3}


@pytest.mark.slow
def test_the_tutorial_in_a_kernel(monkeypatch):
    command("eo-solve --ns 4 --lambda 0.01 --copies 6000 --steps 100 --out first.h5")
    cells = [text for kind, text in examples(ROOT / "docs" / "tutorial.md") if kind == "python"]
    cells += ["import matplotlib.pyplot as plt\nplt.close(plt.figure())", "result.plot('a.png')"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    client = NotebookClient(notebook, timeout=200, kernel_name="python3")
    client.create_kernel_manager().transport = "ipc"
    client.execute()

    texts = []
    for cell in notebook.cells:
        data = [output.get("data", {}) for output in cell.outputs]
        assert sum("image/png" in each for each in data) == (".plot(" in cell.source), cell.source
        texts += [each.get("text/plain", "") for each in data]
    assert any("95%" in text for text in texts) and any("sweep of" in text for text in texts)
    logs = "".join(output.get("text", "") for cell in notebook.cells for output in cell.outputs)
    assert logs.count("\r") > 2 and "%" in logs and "Warning" not in logs


def test_the_plot_shows_the_transient_and_the_window_with_its_mean():
    result = eo.solve(GAME, copies=20_000, steps=200)
    whole, window, _, _, correlation, response = result.plot().axes
    assert (whole.get_xscale(), whole.get_yscale()) == ("symlog", "log") and whole.patches
    assert np.ptp(window.get_ylim()) < 0.1 and window.get_xlim()[0] < 151
    mean = window.lines[-1].get_xydata().tolist()
    assert mean == [[t, result.summary()["sigma2"].mean] for t in (151, 200)]
    band = window.collections[-1].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx(result.summary().interval("sigma2"))
    assert [set(line.get_xdata() % 2) for line in correlation.lines] == [{0}, {1}]
    assert len(response.lines) == 1


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
@pytest.mark.parametrize(
    "line",
    [
        "eo-solve --ns 4 --copies 2000 --steps 30 --replicas 1",
        "eo-solve --model sk --kappa 2 --copies 2000 --steps 9 --tolerance 0.1 --window 2 5",
        "eo-solve --mode online --ns 1 --copies 256 --steps 9",
        "gcmg-sim --mode batch --ns 2 --patterns 9 --steps 1100 --samples 2",
        "gcmg-sim --ns 2 --patterns 9",
    ],
)
def test_a_file_and_its_result_are_one_dataset_which_can_be_saved(line, engine):
    command(line, "--out", "run.h5")
    own = (eo if line.startswith("eo") else gcmg_sim).load("run.h5").to_xarray()
    with xr.open_dataset("run.h5", engine=engine) as opened:
        assert opened.attrs["complete"] and not any("phony" in axis for axis in opened.dims)
        for name, values in opened.data_vars.items():
            xr.testing.assert_identical(values, own[name])
        opened.to_netcdf("again.nc", engine=engine)
    own.to_netcdf("own.nc", engine=engine)
    xr.testing.assert_equal(xr.load_dataset("own.nc", engine=engine), own)


def test_the_axes_of_an_old_file_and_of_its_extension():
    shutil.copy(DATA / "solver_v1.h5", "old.h5")
    assert eo.load("old.h5").to_xarray().attrs["lambda"] == 0.01
    result = eo.resume("old.h5", steps=25)
    data = xr.load_dataset("old.h5")
    assert (data.sigma2.dims, data.G.dims) == (("t",), ("t", "s"))
    assert data.G.sel(t=25, s=24) == result.G[25, 24] != 0


@pytest.mark.filterwarnings("ignore:the name of the parameter tolerance")
def test_a_users_names_may_be_ours():
    @dataclasses.dataclass(frozen=True)
    class Clashing(eo.SK):
        tolerance: float = 0.5
        accuracy: float = 2.0

        def observe(self, moments):
            return {"s": moments.mean}

    eo.solve(Clashing(), **SMALL, out="run.h5")
    assert eo.resume("run.h5").replicas == 3 and xr.load_dataset("run.h5").C.dims == ("t", "s_")
    assert eo.resume("run.h5", tolerance=0.9).model == Clashing()


def test_a_sweep_has_its_parameters_as_axes_and_prints_a_table():
    models = [eo.GCMG(ns, lam=lam) for ns, lam in ((2, 0.1), (1, 0.1), (1, 3))]
    with pytest.warns(UserWarning, match="blow up"):
        scan = eo.sweep(models, "scan", **SMALL)
    data = scan.to_xarray()
    assert data.sigma2.dims == ("ns", "lambda") and data.attrs["epsilon"] == -0.1
    assert data.sigma2.sel({"lambda": 0.1}).values.tolist() == scan.curve("ns", "sigma2")[1]
    assert data.status.values.tolist() == [["ok", "failed"], ["ok", "not asked for"]]
    data.to_netcdf("scan.nc")
    assert str(scan[0].summary["phi"]) in repr(scan) and "lambda = 3: failed" in repr(scan)
    assert len(scan.plot().axes) == 4
    assert eo.sweep(models[:1], "scan", **SMALL).to_xarray().sigma2.dims == ()
    with pytest.raises(eo.InputError, match="share no axes"), pytest.warns(UserWarning):
        eo.sweep([GAME, eo.SK()], "mixed", **SMALL).to_xarray()


def test_without_xarray_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(eo.InputError, match=r'pip install "\.\[xarray\]"'):
        eo.load(DATA / "solver_v1.h5").to_xarray()


@pytest.mark.parametrize("wrap", [np.array, xr.DataArray])
def test_0d_arrays_are_numbers(wrap):
    model = eo.GCMG(wrap(4), lam=wrap(0.01))
    result = eo.solve(model, copies=wrap(999), steps=wrap(9.0), window=wrap([2, 5]), seed=wrap(1))
    assert model == GAME and type(model.ns) is float and result.summary().info["window"] == [2, 5]
    assert gcmg_sim.simulate(model, patterns=wrap(9), mode=wrap("batch")).patterns == 9
    for wrong in (wrap([4]), wrap(True), wrap(np.nan), wrap("4"), np.ma.masked):
        with pytest.raises(eo.InputError):
            eo.GCMG(wrong)


def test_the_xarray_extra_brings_a_writer_that_takes_an_attribute_named_mode():
    """On Python 3.10, xarray prefers netCDF4, and then SciPy, which that attribute breaks."""
    (extra,) = re.findall(r"^xarray = .*", (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    assert "netCDF4" in extra and eo.load(DATA / "solver_v1.h5").to_xarray().mode == "batch"


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("eo-solve --model sk --kappa 2 --copies 999 --steps 9", "energy_err C G L dead_steps"),
        ("eo-solve --ns 2 --method spectral --copies 256 --steps 9", "phi waiting_times C_waiting"),
        ("gcmg-sim --ns 2 --mode batch --patterns 9 --steps 9 --series", "phi C returns activity"),
    ],
)
def test_what_a_result_hands_out_is_the_users_own(line, names):
    command(line, "--out", "run.h5")
    result = (eo if line.startswith("eo") else gcmg_sim).load("run.h5")
    dataset, report = result.to_xarray(), result.summary().as_dict()
    for name in ("t", *names.split()):
        before = np.array(own := getattr(result, name))
        own += 3
        np.testing.assert_array_equal(getattr(result, name), before, err_msg=name)
    summary = result.summary()
    summary.as_dict()["notes"].append("mine")
    assert summary.as_dict() == report
    summary.info["parameters"].clear()
    for values in summary.by_replica.values():
        values /= 3
    result.t += 1
    xr.testing.assert_identical(result.to_xarray(), dataset)
    assert result.summary().as_dict() == report
