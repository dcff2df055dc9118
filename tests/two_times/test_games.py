"""The errors of two-state agents' arrays, and the distributions and curves in their files."""

import shutil

import h5py
import numpy as np
import pytest
from scipy.special import ndtr

import eo_solver as eo
from eo_solver._core.triangles import unpack
from eo_solver._statistics.estimates import student
from tests.helpers import DATA, GAME, agrees, command

pytestmark = pytest.mark.filterwarnings("ignore:.*still drifting")
RUNS = [
    {"copies": 20_000, "steps": 70},
    {"copies": 8192, "steps": 70, "method": "spectral"},
    {"copies": 8192, "steps": 16, "mode": "online", "interval": 0.25, "replicas": 4},
]


def test_the_errors_are_those_of_the_replicas_in_a_file_of_an_earlier_release():
    result = eo.load(DATA / "solver_v1.h5")
    with h5py.File(DATA / "solver_v1.h5") as file:
        for name in "CGL":
            first, second = (
                unpack(file[f"replicas/{k}/{name}"][()], 21, name != "G") for k in "01"
            )
            np.testing.assert_allclose(getattr(result, f"{name}_err"), abs(first - second) / 2)
    C, G = result.two_time_correlation(), result.two_time_response()
    np.testing.assert_array_equal(
        [*C[1:], *G[1:]], [result.C, result.C_err, result.G, result.G_err]
    )
    chi = result.two_time_response(integrated=True).mean[16:, 0].mean()
    assert chi == pytest.approx(result.summary((16, 20))["chi"].mean)
    by_lag = result.response_function(window=(11, 20)).mean
    assert by_lag[3] == pytest.approx(np.diag(result.G[11:, 11:], -3).mean())

    result = eo.load(DATA / "spectral_v2.h5")
    with h5py.File(DATA / "spectral_v2.h5") as file:
        first, second = (file[f"replicas/{k}/C_waiting"][()].astype(float) for k in "01")
    np.testing.assert_allclose(result.C_waiting_err, abs(first - second) / 2)
    for ask in (lambda: result.G_err, result.two_time_correlation, result.response_function):
        with pytest.raises(eo.InputError, match="method='eo'"):
            ask()
    assert eo.load(DATA / "noisy_eo_v2.h5").C_err is None


@pytest.mark.slow
def test_the_intervals_of_the_first_steps_cover_the_exact_values():
    """From s = 1, the glass's first field is a unit Gaussian."""
    hits, model = [], eo.SK(kappa=0.5)
    exact = 2 * ndtr(0.5) - 1, (2 / np.pi) ** 0.5 * np.exp(-0.125)
    for seed in range(300):
        result = eo.solve(model, copies=4000, steps=1, seed=seed)
        found = (result.two_time_correlation().at(1, 0), result.two_time_response().at(1, 0))
        hits.append(
            [
                abs(x - y) < student(3, 0.05) * error
                for (x, error), y in zip(found, exact, strict=True)
            ]
        )
    print(np.mean(hits, axis=0))
    assert all(0.92 < each < 0.98 for each in np.mean(hits, axis=0))


@pytest.mark.parametrize("size", RUNS, ids=["eo", "spectral", "online"])
def test_the_distributions_agree_with_the_summary(size):
    def share(result, of, edges):
        _, mean, error = result.distribution(of, bins=edges)
        return eo.Estimate(*(each[0] * np.diff(edges)[0] for each in (mean, error)))

    unsaved, saved = eo.solve(GAME, **size), eo.solve(GAME, **size, out="run.h5")
    summary = saved.summary()
    for result in (saved, eo.load("run.h5")):
        assert share(result, "activity", [-1, 1e-9]).mean == pytest.approx(summary["phi0"].mean)
        assert share(result, "activity", [1 - 1e-9, 2]) == pytest.approx(summary["phi1"])
        x, density, _ = result.distribution("activity", bins=5000)
        assert x @ density * (x[1] - x[0]) == pytest.approx(summary["phi"].mean, abs=2e-4)
        assert agrees(share(result, None, [0, 1e6]), saved.phi[-1], allowance=0.01)
    assert agrees(share(unsaved, "activity", [-1, 1e-9]), summary["phi0"].mean)
    assert agrees(share(unsaved, "score", [0, 1e6]), share(saved, "score", [0, 1e6]).mean)


@pytest.mark.parametrize("name", ["solver_v1", "spectral_v2", "online_v2"])
def test_an_earlier_file_gives_its_curves(name):
    shutil.copy(DATA / f"{name}.h5", "old.h5")
    result = eo.load("old.h5")
    for of in ("score", "activity", "phi"):
        x, density, _ = result.distribution(of, bins=7)
        assert density.sum() * (x[1] - x[0]) == pytest.approx(1)
    first, last = result.summary((1, 5)).info["window"]
    products = result.phi[first:last] * result.phi[first + 1 : last + 1]
    assert result.autocorrelation("phi", (1, 5)).mean[1] == pytest.approx(products.mean(), 0.01)
    assert (
        command("eo-show old.h5 --curve distribution --of activity --bins 4").out.count("\n") == 5
    )
    with pytest.raises(eo.InputError, match="last time only"):
        result.distribution(window=(1, 2))
    eo.resume("old.h5", steps=result.steps + 1)
    with pytest.raises(eo.InputError, match="load it again"):
        result.distribution()


def test_a_dataset_has_the_errors():
    pytest.importorskip("xarray")
    result = eo.load(DATA / "solver_v1.h5")
    data = result.to_xarray()
    np.testing.assert_array_equal(data.L_err, result.L_err)
    assert data.G_err.dims == ("t", "s") and data.response_function.dims == ("lag",)
