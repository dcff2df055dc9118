"""Files, threads, signals and refusals of the simulator, and eo-show."""

import csv
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from tests.helpers import DATA, GAME, assert_same_files, command, finish, start, wait_for


@pytest.mark.parametrize(
    "options",
    [
        {"history": "real", "update_every": 3, "series": True},
        {"agent_lam": np.linspace(0, 1, 40), "y0_spread": 1},
        {"mode": "batch", "series": True},
    ],
)
def test_an_extended_run_equals_an_uninterrupted_one_on_any_threads(options):
    size = {"patterns": 10, "burn_in": 50, **options}
    gcmg_sim.simulate(GAME, steps=20_000, samples=3, threads=1, out="whole.h5", **size)
    gcmg_sim.simulate(GAME, steps=77, samples=2, threads=2, out="run.h5", **size)
    gcmg_sim.resume("run.h5", steps=3001)
    gcmg_sim.resume("run.h5", steps=20_000, samples=3, threads=3)
    assert_same_files("run.h5", "whole.h5")


@pytest.mark.parametrize("signum", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_process_resumes(signum):
    flags = "--ns 20 --epsilon 0.01 --patterns 20 --steps 2e6 --samples 3 --threads 2"
    process = start("-m", "gcmg_sim", *flags.split(), "--out", "run.h5", "--checkpoint-every", 0)
    wait_for(Path("run.h5").exists, process)
    assert not command("eo-show run.h5 --json").json["complete"]
    process.send_signal(signum)
    stopped = finish(process)
    if signum == signal.SIGTERM:
        assert stopped.status == 143 and "gcmg-sim --resume run.h5" in stopped.err
    assert command("gcmg-sim --resume run.h5 --threads 1").status == 0
    command(f"gcmg-sim {flags} --out whole.h5")
    assert_same_files("run.h5", "whole.h5")


def test_format_1_opens_and_resumes():
    shutil.copy(DATA / "simulation_v1.h5", "old.h5")
    size = {"patterns": 10, "burn_in": 100, "samples": 2, "max_lag": 10}
    for run in (gcmg_sim.load("old.h5"), gcmg_sim.resume("old.h5", steps=2000)):
        assert dict(run.summary()) == dict(
            gcmg_sim.simulate(GAME, steps=run.steps, **size).summary()
        )


def test_a_batch_file_has_the_solvers_series():
    report = command(
        "gcmg-sim --mode batch --ns 2 --patterns 50 --steps 30 --json --plot a.png"
    ).json
    assert all(
        report[name]["stderr"] > 0 for name in ("sigma2", "H", "phi", "n_act", "phi0", "phi1")
    )
    with h5py.File(report["file"]) as file:
        assert {file[name].shape for name in ("sigma2", "phi", "sigma2_err", "phi_err")} == {(31,)}
        assert file["sigma2"][24:].mean() == pytest.approx(report["sigma2"]["mean"])
        assert file["C"].shape == (31, 31)


def test_the_summary_names_its_doubts():
    notes = command("gcmg-sim --ns 0.33 --patterns 10 --steps 100 --samples 1 --plot a.png").out
    assert all(text in notes for text in ("upward bias", "whole numbers", "one sample"))
    assert (
        "drifting"
        in command("gcmg-sim --mode batch --ns 4 --patterns 500 --steps 20 --burn-in 0").out
    )


def test_a_market_with_no_returns_has_no_nan():
    line = "gcmg-sim --ns 1 --np 0 --y0 -1 --epsilon 1 --patterns 10 --json --plot a.png"
    report = command(line).json
    assert report["sigma2"]["mean"] == 0 and "kurtosis" not in report


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--patterns is required"),
        ("--patterns 10 --lambda 20", "blow up"),
        ("--patterns 10 --lambda 2.5 --mode batch", "blow up"),
        ("--patterns 10 --steps 100 --burn-in 100", "nothing to measure"),
        ("--patterns 10 --mode batch --history real", "online only"),
        ("--patterns 10 --strategies 3", "--model mg"),
        ("--patterns 10 --ns 0.01", "raise --patterns"),
        ("--patterns 1e8", "GB of memory"),
        ("--patterns 10 --steps 1e13 --series", "--series"),
        ("--patterns 10 --model sk", "one of gcmg, mg"),
    ],
)
def test_bad_input_is_refused_with_its_cause(flags, cause):
    refused = command(f"gcmg-sim --ns 4 {flags}")
    assert refused.status == 2 and cause in refused.err


@pytest.mark.parametrize("rates", [[0.1], [np.nan] * 40, [-1] * 40, [30] * 40, "fast"])
def test_bad_rates_of_single_agents_are_refused(rates):
    with pytest.raises(eo.InputError):
        gcmg_sim.simulate(GAME, patterns=10, agent_lam=rates)


def test_other_rates_of_single_agents_are_another_run():
    gcmg_sim.simulate(GAME, patterns=1, agent_lam=[0, 0, 0, 1], out="run.h5")
    with pytest.raises(eo.InputError, match="agent_lam"):
        gcmg_sim.simulate(GAME, patterns=1, agent_lam=[0, 0, 1, 0], out="run.h5")


def test_show_reads_both_kinds():
    shutil.copy(DATA / "solver_v1.h5", "=$solver_.h5")
    shutil.copy(DATA / "simulation_v1.h5", "game.h5")
    shown = command("eo-show =$solver_.h5 game.h5 --csv both.csv --plot both.pdf")
    assert shown.out.count(": complete") == 2 and Path("both.pdf").exists()
    with open("both.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21 + 301 and rows[0]["file"] == "'=$solver_.h5"
    assert [float(row["phi"]) for row in rows[:21]] == list(eo.load("=$solver_.h5").phi)
    assert command("eo-show game.h5 --csv").out.startswith("file,t,sigma2,sigma2_err")
    assert command("eo-show =$solver_.h5 --window 0 0 --json").json["phi"]["mean"] == 1
    assert "would be lost" in command("eo-show game.h5 --csv game.h5").err


@pytest.mark.slow
def test_a_start_up_burst_in_the_averages_draws_a_note_with_a_burn_in_that_will_do():
    line = "gcmg-sim --ns 20 --epsilon 0.01 --patterns 20 --steps 1e6 --json"
    short = command(line).json
    (note,) = (note for note in short["notes"] if "start-up burst" in note)
    assert short["drifting"] and not any("still drifting" in note for note in short["notes"])
    clean = command(line, *note.split("with ")[1].split()).json
    assert not clean["drifting"] and clean["kurtosis"]["mean"] < short["kurtosis"]["mean"] / 5
    assert "burst" not in command(f"{line} --lambda 0.01 --steps 1e5").out  # It never ends.
