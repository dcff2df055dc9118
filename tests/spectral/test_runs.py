"""The spectral method as users meet it: files, stops, notes, plots and refusals."""

import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import eo_solver as eo
from eo_solver._kernels import spectra
from eo_solver._solver import store
from tests.helpers import DATA, GAME, assert_same_files, command, finish, start, wait_for

SPECTRAL = "eo-solve --method spectral"
QUICK = f"{SPECTRAL} --ns 4 --lambda 0.01 --copies 2000 --steps 100"


def spectral(model=GAME, **options):
    return eo.solve(model, method="spectral", **options)


@pytest.mark.parametrize("model", [GAME, eo.MG(2, 0.1), eo.SK(0.1, 0.5)], ids=str)
def test_an_extended_run_equals_an_uninterrupted_one(model, monkeypatch):
    monkeypatch.setattr(store, "UNSAVED_BYTES", 0)
    spectral(model, copies=1024, steps=9000, replicas=3, out="whole.h5")
    spectral(model, copies=1024, steps=1, replicas=2, out="run.h5")
    eo.resume("run.h5", steps=16, backend="numpy")
    eo.resume("run.h5", steps=63, replicas=3, threads=3)
    eo.resume("run.h5", steps=517, threads=1, checkpoint_every=0)
    eo.resume("run.h5", steps=9000)
    assert_same_files("run.h5", "whole.h5")


@pytest.mark.slow
@pytest.mark.parametrize("signum", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_process_resumes(signum):
    flags = "--method spectral --ns 8 --lambda 0.1 --copies 32768 --steps 3000 --replicas 5"
    process = start("-m", "eo_solver", *flags.split(), "--out", "run.h5", "--checkpoint-every", 0)
    wait_for(Path("run.h5").exists, process)
    process.send_signal(signum)
    assert finish(process).status != 0
    assert not command("eo-show run.h5 --json --plot run.png").json["complete"]
    assert command("eo-solve --resume run.h5 --threads 1").status == 0
    command(f"eo-solve {flags} --out whole.h5")
    assert_same_files("run.h5", "whole.h5")


def test_a_resumed_run_keeps_its_spectrum_on_a_machine_with_other_sines(monkeypatch):
    spectral(copies=1024, steps=50, replicas=3, out="whole.h5")
    spectral(copies=1024, steps=20, replicas=2, out="run.h5")
    right = spectra.marchenko_pastur
    monkeypatch.setattr(spectra, "marchenko_pastur", lambda *size: right(*size) * (1 + 1e-6))
    eo.resume("run.h5", steps=50, replicas=3)
    assert_same_files("run.h5", "whole.h5")


def test_format_2_opens_and_resumes():
    shutil.copy(DATA / "spectral_v2.h5", "old.h5")
    for run in (eo.load("old.h5"), eo.resume("old.h5", steps=90, replicas=3)):
        fresh = spectral(copies=512, steps=run.steps, replicas=run.replicas)
        assert dict(run.summary()) == dict(fresh.summary()) and run.method == "spectral"
        np.testing.assert_array_equal(run.C_waiting, fresh.C_waiting)
    assert eo.load(DATA / "solver_v1.h5").method == "eo"


@pytest.mark.slow
def test_the_file_the_json_and_the_plots():
    report = command(f"{QUICK} --json --plot a.png").json
    assert (report["method"], report["copies"], report["replicas"]) == ("spectral", 2048, 16)
    assert report["window"] == [73, 100] and report["file"].endswith("_spectral.h5")
    with h5py.File(report["file"]) as file:
        assert (file.attrs["method"], file.attrs["format_version"]) == ("spectral", 2)
        assert file["sigma2"][73:].mean() == pytest.approx(report["sigma2"]["mean"])
        assert file["phi_err"].shape == (101,) and file["C_waiting"].shape == (7, 101)
    other = command("eo-solve --ns 4 --copies 2000 --steps 9 --json").json
    assert other["method"] == "eo" and other.keys() == report.keys()
    assert command("eo-show --plot both.png --csv a.csv", report["file"], other["file"]).status == 0
    assert command(f"{QUICK} --ns 1 2 --out grid").status == 0
    assert all(map(Path.exists, map(Path, ("a.png", "both.png", "grid/summary.png"))))


@pytest.mark.parametrize(
    ("model", "copies"),
    [(eo.GCMG(1), 2**15), (eo.GCMG(20), 2**18), (eo.GCMG(900), 2**20), (eo.MG(0.1), 2**17)],
    ids=str,
)
def test_default_copies(model, copies):
    assert spectral(model, steps=1, replicas=1).copies == copies


def test_each_method_names_the_one_that_has_an_array():
    for name in ("C", "G", "L"):
        with pytest.raises(eo.InputError, match="method='eo'"):
            getattr(spectral(copies=256, steps=3), name)
    with pytest.raises(eo.InputError, match="method='spectral'"):
        _ = eo.load(DATA / "solver_v1.h5").C_waiting


def test_a_window_between_marks_keeps_its_times_and_says_what_it_lacks():
    result = spectral(copies=1024, steps=200)
    summary = result.summary((5, 7))
    assert summary.info["window"] == [5, 7] and "are not measured" in str(summary)
    assert summary["sigma2"].mean == pytest.approx(result.sigma2[5:8].mean())
    assert summary.as_dict()["H"] == {"mean": None, "stderr": None, "ci95": None}


def test_few_patterns_draw_a_note_that_names_enough_copies():
    few = spectral(copies=1024, steps=200, replicas=256).summary()
    (note,) = (note for note in few.notes if "P = 256" in note)
    copies = int(note.split("copies=")[1].split()[0])
    enough = spectral(copies=copies, steps=200, replicas=16).summary()
    assert "bias" not in str(enough)
    assert enough["sigma2"].mean - few["sigma2"].mean > few["sigma2"].stderr


def test_a_state_that_is_not_ergodic_draws_a_note_on_chi():
    assert "not the row sum of G" in str(spectral(eo.MG(0.2, y0=2), replicas=4).summary())


def test_until_stationary():
    size = {"copies": 8192, "replicas": 8}
    result = spectral(eo.GCMG(2, lam=0.002), **size, until_stationary=True)
    assert result.summary().info["stationary"] and 6000 <= result.steps < 20_000
    fixed = spectral(eo.GCMG(2, lam=0.002), **size, steps=result.steps)
    assert dict(result.summary()) == dict(fixed.summary())


def test_a_market_without_producers_empties():
    summary = spectral(eo.GCMG(1, 0, 0.5, 0.1), copies=1024, steps=100).summary()
    assert [summary[name].mean for name in ("sigma2", "H", "chi", "phi0")] == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--estimator plain", "--method eo"),
        ("--backend gpu", "no GPU is visible"),
        ("--ns 9999", "no pattern"),
        ("--copies 1e13", "GB of memory"),
        ("--steps 1e12", "GB of memory"),
        ("--lambda 2", "blow up"),
        ("--out old.h5", "method = eo, not spectral"),
    ],
)
def test_bad_input_is_refused_with_its_cause(flags, cause):
    shutil.copy(DATA / "solver_v1.h5", "old.h5")
    refused = command(f"{QUICK} {flags}")
    assert refused.status == 2 and cause in refused.err and len(refused.err.splitlines()) == 1


def test_a_model_of_ones_own_is_refused_and_is_not_sent_here():
    class Variant(eo.GCMG):
        pass

    with pytest.raises(eo.InputError, match="spectrum of a model's couplings, and Variant"):
        spectral(Variant(4))
    with pytest.raises(eo.InputError, match="too few copies") as refusal:
        eo.solve(Variant(4), copies=100)
    assert "spectral" not in str(refusal.value)


@pytest.mark.parametrize(
    "flags",
    [
        "--copies 1e9 --steps 12000",
        "--copies 1000",
        "--copies 8000 --steps 10 --until-stationary --max-steps 20",
    ],
)
def test_the_other_method_points_here_when_it_cannot_get_there(flags):
    outcome = command(f"eo-solve --ns 20 --epsilon 0.01 --lambda 0.001 {flags}")
    assert "--method spectral" in outcome.out + outcome.err
