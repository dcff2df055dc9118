import csv
import io
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import eo_solver as eo
from eo_solver._report.tables import print_csv
from eo_solver._runtime.paths import file_in
from tests.helpers import command


def rows():
    with open("grid/summary.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "line", ["eo-solve --copies 2000 --steps 20", "gcmg-sim --mode batch --patterns 20 --steps 20"]
)
def test_a_rerun_does_only_what_is_missing(line):
    line += " --ns 1 2 --epsilon -1e-1 0.1 --out grid --json"
    first = command(line).json
    assert [float(row["sigma2"]) for row in rows()] == [point["sigma2"]["mean"] for point in first]
    assert len(first) == 4 and Path("grid/summary.png").exists()
    os.remove(first[0]["file"])
    written = [os.stat(point["file"]).st_mtime_ns for point in first[1:]]
    assert command(line).json == first
    assert [os.stat(point["file"]).st_mtime_ns for point in first[1:]] == written


def test_a_failed_point_does_not_lose_the_others():
    outcome = command(
        "eo-solve --model mg --alpha 1 --lambda 0 3 0.1 --copies 999 --steps 9 --out grid"
    )
    assert outcome.status == 1 and "blow up" in outcome.err
    assert [row["status"] for row in rows()] == ["ok", "failed", "ok"]


def test_a_fault_of_the_whole_request_is_one_refusal():
    outcome = command("eo-solve --ns 1 2 --replicas 0 --out grid --quiet")
    assert outcome.status == 2 and len(outcome.err.splitlines()) == 1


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
