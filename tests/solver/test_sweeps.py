import csv
import io
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from eo_solver._core import advice
from eo_solver._files.paths import file_in
from eo_solver._report.tables import print_csv
from tests.helpers import command


def rows():
    with open("grid/summary.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "line", ["eo-solve --copies 2000 --steps 20", "gcmg-sim --mode batch --patterns 20 --steps 20"]
)
@pytest.mark.slow
def test_a_rerun_does_only_what_is_missing(line):
    line += " --ns 1 2 --epsilon -1e-1 0.1 --out grid --json"
    first = command(line).json
    assert [float(row["sigma2"]) for row in rows()] == [point["sigma2"]["mean"] for point in first]
    assert len(first) == 4 and Path("grid/summary.png").exists()
    os.remove(first[0]["file"])
    written = [os.stat(point["file"]).st_mtime_ns for point in first[1:]]
    assert command(line).json == first
    assert [os.stat(point["file"]).st_mtime_ns for point in first[1:]] == written


@pytest.mark.usefixtures("without_pictures")
def test_a_failed_point_does_not_lose_the_others():
    outcome = command(
        "eo-solve --model mg --alpha 1 --lambda 0 3 0.1 --copies 999 --steps 9 --out grid"
    )
    assert outcome.status == 1 and "blow up" in outcome.err
    assert [row["status"] for row in rows()] == ["ok", "failed", "ok"]


def test_a_fault_of_the_whole_request_is_one_refusal():
    outcome = command("eo-solve --ns 1 2 --replicas 0 --out grid --quiet")
    assert outcome.status == 2 and len(outcome.err.splitlines()) == 1


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.slow
def test_a_process_pool_gives_the_same_points():
    models, size = [eo.SK(kappa) for kappa in (0.4, 0, 0.2)], {"copies": 2000, "steps": 9}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        pooled = eo.sweep(models, "pooled", executor=pool, **size)
    serial = eo.sweep(models, "serial", **size)
    assert pooled.curve("kappa", "energy") == serial.curve("kappa", "energy")
    assert pooled.curve("kappa", "energy")[0] == [0, 0.2, 0.4]


def test_text_stays_text():
    out = io.StringIO()
    print_csv(out, ["a", "b", "c"], [{"a": "=SUM(A1)", "b": -0.5, "c": 'x,"y"'}])
    assert list(csv.reader(out.getvalue().splitlines()))[1] == ["'=SUM(A1)", "-0.5", 'x,"y"']
    assert file_in(Path(), "../my model", {"a/b": 0.1}).name == "_._my_model_a_b=0.1.h5"
    assert file_in(Path(), "m", {"x": 0.1}) != file_in(Path(), "m", {"x": 0.1 + 1e-12})


LINES = ["eo-solve --copies 999", "gcmg-sim --mode batch --patterns 9 --samples 2"]
SMALL = {"copies": 999, "steps": 9, "replicas": 2}


@pytest.mark.parametrize("line", LINES)
@pytest.mark.usefixtures("without_pictures")
def test_a_row_is_of_its_file_whatever_the_sweep_asks(line):
    name, sweep = line.split()[0], f"{line} --ns 1 2 --steps 9 --out grid --json"
    first = command(sweep).json
    longer = command(f"{name} --steps 18 --json --resume", first[0]["file"]).json
    assert command(sweep).json == [longer, first[1]]
    table = rows()
    assert [(row["status"], row["steps"]) for row in table] == [("ok", "18"), ("ok", "9")]
    assert float(table[0]["sigma2"]) == longer["sigma2"]["mean"]
    other = command(sweep, "--seed", 1)
    assert other.status == 1 and "seed = 0, not 1" in other.err
    assert [(row["status"], "seed = 0, not 1" in row["notes"]) for row in rows()] == [
        ("failed", True)
    ] * 2
    command(sweep)
    assert rows() == table
    Path(first[1]["file"]).write_text("lost")
    command(sweep)
    assert [(row["status"], row["sigma2"]) for row in rows()][1] == ("not read", "")


@pytest.mark.usefixtures("without_pictures")
def test_the_last_columns_tell_runs_apart():
    command("eo-solve --copies 999 --steps 16 --ns 1 2 --window 3 8 --out grid")
    command(
        "eo-solve --copies 512 --steps 16 --ns 3 4 --method spectral --tolerance 0.5 --out grid"
    )
    ends = [list(row.values())[-9:-1] for row in rows()]
    assert ends[0] == ["eo", "batch", "matched", "", "999", "0", "3", "8"]
    assert ends[2] == ["spectral", "batch", "", "", "512", "0", "13", "16"]


@pytest.mark.usefixtures("without_pictures")
def test_each_model_has_a_point_and_is_solved_once(capsys):
    grid = [1, 2, 2, 3]
    points = eo.sweep([eo.GCMG(ns, lam=0.1) for ns in grid], "grid", **SMALL, progress=True)
    assert [point.model.ns for point in points] == grid and len(rows()) == 3
    assert "point 3 of 3" in capsys.readouterr().err
    assert points.curve("lam", "phi") == points.curve("lambda", "phi")
    assert points.curve("temperature", "phi")[0] == [0] * 4
    with pytest.raises(eo.InputError, match="no parameter 'lamda', but .*lambda"):
        points.curve("lamda", "phi")
    with pytest.raises(eo.InputError, match="only sigma2"):
        points.curve("ns", "sigma")


@pytest.mark.slow
def test_a_sweep_over_settings_and_reading_it_back():
    models, over = [eo.GCMG(1), eo.GCMG(2)], {"seed": [3, 4], "copies": np.array([500, 999])}
    points = eo.sweep(models, "grid", over=over, steps=9)
    assert [point.model.ns for point in points] == [1] * 4 + [2] * 4
    assert dict(points[6].summary) == dict(
        eo.solve(models[1], seed=4, copies=500, steps=9).summary()
    )
    assert points.curve("copies", "phi")[0] == [500] * 4 + [999] * 4
    data = points.to_xarray()
    assert data.phi.sel(ns=2, seed=4, copies=500) == points[6].summary["phi"].mean
    line = "eo-solve --ns 1 2 --seed 3 4 --copies 500 999 --steps 9 --out grid --json"
    assert len(command(line).json) == len(rows()) == 8

    before = {path: path.stat().st_mtime_ns for path in Path("grid").iterdir()}
    loaded = eo.load_sweep("grid")
    assert loaded.to_xarray().identical(data) and [p.model for p in loaded] == [
        p.model for p in points
    ]
    with advice.within_command("eo-show"):
        shown = eo.load_sweep("grid")
    assert command("eo-show grid --plot grid.png").out == f"{shown}\n" and Path("grid.png").exists()
    assert command("eo-show grid --json").json == [point.summary.as_dict() for point in shown]
    tables = (command("eo-show grid --csv").out, Path("grid/summary.csv").read_text())
    exported, saved = (
        [row | {"notes": ""} for row in csv.DictReader(x.splitlines())] for x in tables
    )
    assert exported == saved
    assert before == {path: path.stat().st_mtime_ns for path in Path("grid").iterdir()}


@pytest.mark.usefixtures("without_pictures")
def test_sweeps_over_intervals_and_the_simulators_seeds_share_a_folder():
    line = "eo-solve --mode online --ns 1 --copies 256 --steps 4 --interval 0.5 0.25 --json"
    first, second = command(line).json
    assert (first["interval"], second["interval"]) == (0.5, 0.25)
    folder = Path(first["file"]).parent
    games = command("gcmg-sim --ns 1 --patterns 9 --seed 1 2 --json --out", folder).json
    assert [game["seed"] for game in games] == [1, 2]
    assert (folder / "summary.csv").read_text().count(",ok,") == 4
    assert len(command("eo-show --json", folder).json) == 4
    assert eo.load_sweep(folder).curve("interval", "phi")[0] == [0.25, 0.5]
    assert len(gcmg_sim.load_sweep(folder).failures) == 2


@pytest.mark.parametrize(
    ("over", "cause"),
    [
        ({"steps": [9]}, "must be one of copies, dt, interval, push, response_from, seed"),
        ({"seed": []}, "at least one"),
        ({"seed": 3}, "a list"),
        ({"seed": [1, -1]}, "at least 0"),
        ({"copies": [9]}, "twice"),
        (["seed"], "must map"),
    ],
)
def test_bad_settings_to_sweep_over(over, cause):
    with pytest.raises(eo.InputError, match=cause):
        eo.sweep([eo.SK()], "grid", over=over, **SMALL)


def test_a_folder_with_nothing_to_show():
    Path("empty").mkdir()
    assert "holds no runs" in command("eo-show empty").err
    assert "one folder" in command("eo-show empty empty").err
    with pytest.raises(eo.InputError, match="no folder"):
        eo.load_sweep("absent")
