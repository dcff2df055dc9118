"""What a run keeps for its measurements: paths and arrays, in the result and in the file."""

import csv
import io
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import eo_solver as eo
from eo_solver._continuous.kept import keeper
from tests.helpers import ROOT, assert_same_files, command
from tests.systems.rules import Chaos, Everything, system

SMALL = {"time": 12, "copies": 256, "replicas": 2}


def numbered(observe=lambda x: {"v": x.mean()}):
    return system(
        lambda random, n: {"x": np.arange(n) * 1.0, "W": np.arange(2.0 * n).reshape(n, 2)},
        observe,
        update=lambda x, W: {"x": x, "W": W},
    )


@pytest.mark.parametrize("n", [1024, 1000, 987])
def test_the_agents_are_drawn_evenly_and_alike_for_each_variable(n):
    result = eo.solve(numbered(), time=1, copies=n, keep=60, replicas=20)
    agents = result.kept_paths()[:, 0]
    assert agents.shape == (20, 60) and (np.diff(agents) > 0).all()
    assert abs((agents < n // 2).sum(axis=1) - 30).max() <= 2
    for period in (2, 3, 4, 32):
        assert abs(np.mean(agents % period < period // 2) - period // 2 / period) < 0.03
    assert len({tuple(each) for each in agents}) > 15
    assert result.kept_paths("W").shape == (20, 2, 2, 60)
    assert (result.kept_paths(("W", 1))[:, 0] == 2 * agents + 1).all()
    assert result.kept_paths("v").shape == (20, 2, 1)


@pytest.mark.slow
def test_keeping_changes_no_series_and_holds_the_states():
    none, all_ = (eo.solve(Everything(), **SMALL | {"time": 2}, keep=keep) for keep in (0, 999))
    assert dict(none.summary()) == dict(all_.summary())
    for name, state in all_.states.items():
        assert all_.kept_paths(name)[:, -1].ravel() == pytest.approx(state.ravel(), rel=5e-7)
    with pytest.raises(eo.InputError, match="keep=0"):
        none.distribution()
    for of in ("z", 0, ("y", 2), ("x", 0)):
        with pytest.raises(eo.InputError, match="of "):
            all_.kept_paths(of)
    with pytest.raises(eo.InputError, match="keeps no paths"):
        eo.solve(eo.SK(), copies=2000, steps=3).autocorrelation()


@pytest.mark.slow
def test_a_longer_run_keeps_fewer_in_the_same_room_and_so_does_an_extension(monkeypatch):
    monkeypatch.setattr(keeper, "MOST_BYTES", 20_000)
    short = eo.solve(Chaos(2), **SMALL, dt=0.5, out="a.h5").kept_paths()
    longer = eo.resume("a.h5", steps=120).kept_paths()
    eo.solve(Chaos(2), **SMALL | {"time": 120}, dt=0.5, out="b.h5")
    assert_same_files("a.h5", "b.h5")
    assert (short.shape, longer.shape) == ((2, 13, 180), (2, 121, 19))
    assert np.isin(longer[:, :13], short).all()


def test_an_old_file_says_how_to_get_them():
    shutil.copy(ROOT / "tests" / "data" / "continuous_spectral_v3.h5", "old.h5")
    with pytest.raises(eo.InputError, match="Solve it again, with overwrite=True"):
        eo.load("old.h5").autocorrelation()
    assert "--overwrite" in command("eo-show old.h5 --curve distribution").err


@pytest.mark.filterwarnings("ignore:.*(drifting|far apart)")
@pytest.mark.slow
def test_a_file_gives_the_curves_without_the_model_and_exports_them():
    result = eo.solve(Everything(), **SMALL, window=(4, 12), out="a.h5")
    with h5py.File("a.h5", "r+") as file:
        file.attrs["header"] = np.bytes_(file.attrs["header"].replace(b"Everything", b"Unknown"))
        codes = file["replicas/0/kept/values_gain"][()]
    assert ((codes.astype(np.uint64) << 32).view(float) == result.kept_paths("gain")[0]).all()
    assert eo.load("a.h5").model is None
    for name in ("autocorrelation", "power_spectrum", "distribution"):
        flags = f"--csv --curve {name.replace('_', '-')} --of y 1 --window 4 12"
        rows = list(csv.DictReader(io.StringIO(command(f"eo-show a.h5 {flags}").out)))
        curve = getattr(result, name)(("y", 1))
        assert [float(row[name]) for row in rows] == curve.mean.tolist()
        assert [float(row[f"{name}_err"]) for row in rows] == curve.stderr.tolist()


@pytest.mark.slow
def test_the_plot_has_them_if_the_run_has_settled():
    def labels(model, **size):
        return " ".join(ax.get_ylabel() for ax in eo.solve(model, copies=256, **size).plot().axes)

    assert "$S(f)$ of x" in labels(eo.Network(0, temperature=1), time=40, dt=0.5)
    assert "autocorrelation" not in labels(eo.Network(0.9), time=40)


def test_arrays_from_observe_in_the_result_the_file_and_xarray():
    def observe(x, t):
        return {"q": 1.0, "C": np.outer([1, 2], [x[0], t, 3]), "few": [x[1], t * t]}

    model = system(lambda random, n: {"x": random.random(n)}, observe, update=lambda x: {"x": x})
    eo.solve(model, **SMALL | {"time": 5}, out="a.h5")
    result = eo.solve(model, **SMALL, out="a.h5")
    eo.solve(model, **SMALL, out="b.h5")
    assert_same_files("a.h5", "b.h5")
    first = result.states["x"][:, 0]
    assert result.C.shape == (13, 2, 3) and result.C[7, 1] == pytest.approx(
        [2 * first.mean(), 14, 6]
    )
    assert result.C_err[7, 0] == pytest.approx([abs(first[0] - first[1]) / 2, 0, 0])
    assert list(result.summary()) == ["q"] and not result.summary().info["drifting"]
    with xarray.open_dataset("a.h5") as saved:
        for dataset in (saved, eo.load("a.h5").to_xarray()):
            assert dataset.few_err.dims == ("t", "few_axis0") and (dataset.C == result.C).all()


@pytest.mark.parametrize(
    ("observe", "fault"),
    [
        (lambda x: {"v": 1, "all": x}, "5,000 numbers in all, .* 4096"),
        (lambda x: {"few": x[:3]}, "a single number too"),
        (lambda x: {"v": 1, "h": np.histogram(x)}, r"take \[0\]"),
        (lambda x, t: {"v": 1, "few": x[: t + 1]}, "keep its shape"),
        (lambda x, t: {"v": 1, "few": x[1:3] / (2 - t)}, "few is not finite at t = 2"),
    ],
)
def test_arrays_that_are_refused(observe, fault):
    with pytest.raises((eo.InputError, eo.RunError), match=fault):
        eo.solve(numbered(observe), time=3, copies=5000)


@pytest.mark.filterwarnings("ignore:the name of")
def test_the_names_of_a_model_from_release_1_keep_their_meaning():
    result = eo.solve(numbered(lambda x: {"distribution": 7}), **SMALL)
    assert result.distribution[0] == 7 and result.distribution_err[0] == 0
    assert type(result.distribution_()) is eo.Curve
    Path("mine.py").write_text(
        "from dataclasses import dataclass\nimport eo_solver as eo\n"
        "@dataclass(frozen=True)\nclass Mine(eo.Network):\n    name = 'mine'\n    keep: float = 0\n"
    )
    flags = "--gain 1 --keep 0.5 --keep_ 3 --time 1 --copies 256 --out a.h5"
    assert command(f"eo-solve --model mine.py:Mine {flags}").status == 0
    assert eo.load("a.h5").model.keep == 0.5 and eo.load("a.h5").kept_paths().shape == (8, 2, 3)


@dataclass(frozen=True)
class Dying(eo.System):
    """Half of the species die, and after `turn` they grow."""

    turn: float = 99.0
    watches_logarithms: int = 0

    def start(self, random, n):
        return {"x": np.where(np.arange(n) % 2, 1e-270, 1.0), "dying": np.arange(n) % 2}

    def drift(self, x, dying, t):
        return {"x": dying * x * (5 if t > self.turn else -5)}

    def observe(self, x):
        return {"v": np.log(x).mean() if self.watches_logarithms else x.mean()}


@pytest.mark.parametrize(
    ("model", "matters"), [(Dying(), False), (Dying(turn=8), True), (Dying(99, 1), True)]
)
def test_a_species_that_is_held_draws_a_note_where_that_matters(model, matters):
    result = eo.solve(model, **SMALL, dt=0.1)
    assert any("1e-280" in note for note in result.summary().notes) == matters
    with pytest.warns(UserWarning, match="held at 1e-280"):
        result.distribution(window=(7, 7), through=np.log)


@pytest.mark.parametrize("out", [None, "a--b.h5"])
def test_advice_is_in_keywords_in_python_and_they_work(out):
    size = {"copies": 4096, "steps": 24, "out": out}
    notes = " ".join(eo.solve(eo.GCMG(2, lam=0.01), **size).summary().notes)
    assert "steps=48" in notes and " --" not in notes
    if out:
        assert "--steps 48" in command(f"eo-show {out}").out
        assert eval(re.search(r"eo_solver\.resume\(.*?\)", notes)[0], {"eo_solver": eo}).steps == 48


@pytest.mark.parametrize(
    ("name", "flags"),
    [("response", "--response-to field --response-from 1"), ("single", "--precision single")],
)
@pytest.mark.slow
def test_format_5_opens_and_resumes_with_its_paths_and_arrays(name, flags):
    data = ROOT / "tests" / "data"
    shutil.copy(data / f"{name}_v5.h5", "old.h5")
    assert eo.load("old.h5").kept_paths().shape == (1, 3, 5)
    line = f"eo-solve --model {data / 'measured.py'} --time 3"
    assert command(f"{line} --resume old.h5").status == 0
    command(f"{line} --copies 20 --replicas 1 --dt 0.25 --keep 5 {flags} --out new.h5")
    old, new = eo.load("old.h5"), eo.load("new.h5")
    assert old.kept_paths() == pytest.approx(new.kept_paths(), abs=1e-4)
    assert old.moments == pytest.approx(new.moments, abs=1e-4)
    for series, value in new.summary().items():
        assert old.summary()[series].mean == pytest.approx(value.mean, abs=1e-4)
