"""Files keep what belongs to them."""

import builtins
import csv
import dataclasses
import errno
import io
import json
import multiprocessing
import os
import shutil
import signal
import stat
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

import eo_solver as eo
from eo_solver._cli.common import run_command
from eo_solver._files import lock, paths, writing
from eo_solver._solver import store
from tests.helpers import DATA, GAME, assert_same_results, command

SMALL = {"copies": 2000, "steps": 9}
LINES = ["eo-solve --copies 2000 --steps 9", "gcmg-sim --mode batch --patterns 20 --steps 9"]


def rows(folder="grid"):
    with open(Path(folder, "summary.csv")) as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("mode", [0o600, 0o664])
@pytest.mark.slow
def test_runs_tables_and_pictures_keep_their_rights(line, mode):
    command(f"{line} --ns 1 2 --out grid")
    group = 4321 if os.geteuid() == 0 else os.getegid()
    for path in Path("grid").iterdir():
        os.chown(path, -1, group)
        path.chmod(mode)
    assert command(f"{line} --ns 1 2 --out grid --steps 12").status == 0
    found = {(stat.S_IMODE(p.stat().st_mode), p.stat().st_gid) for p in Path("grid").iterdir()}
    assert found == {(mode, group)}


def test_a_link_stays_a_link():
    eo.solve(GAME, **SMALL, out="store/a.h5")
    Path("a.h5").symlink_to("store/a.h5")
    eo.resume("a.h5", steps=12)
    assert Path("a.h5").is_symlink() and eo.load("store/a.h5").steps == 12


@pytest.mark.parametrize("line", LINES)
@pytest.mark.slow
@pytest.mark.usefixtures("without_pictures")
def test_the_table_covers_every_run_in_the_folder(line):
    command(f"{line} --ns 1 2 --lambda 0.01 --out grid")
    first = rows()
    command(f"{line} --ns 1 2 --lambda 0.1 --out grid")
    whole = rows()
    assert whole[:2] == first and [row["lambda"] for row in whole[2:]] == ["0.1", "0.1"]
    Path("grid/summary.csv").write_text("model;ns\n\0")
    command(f"{line} --ns 1 2 --lambda 0.01 --out grid")
    assert rows() == whole
    Path("grid", whole[3]["file"]).unlink()
    command(f"{line} --steps 11 --resume grid/{whole[2]['file']}")
    Path("grid/=notes.h5").write_text("notes")
    for _ in range(2):
        command(f"{line} --ns 1 2 --lambda 0.01 --out grid")
        assert [row["steps"] for row in rows()] == ["9", "9", "11", ""]
        assert (rows()[3]["file"], rows()[3]["status"]) == ("'=notes.h5", "not read")


@pytest.mark.usefixtures("without_pictures")
def test_sweeps_that_end_at_once_lose_no_row():
    def one(lam):
        return eo.sweep([eo.GCMG(ns, lam=lam) for ns in (1, 2)], "grid", **SMALL, threads=1)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(one, (0.01, 0.1, 0.2)))
    assert [row["status"] for row in rows()] == ["ok"] * 6


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.slow
def test_workers_in_another_folder_write_where_the_sweep_was_asked_to(monkeypatch):
    Path("here").mkdir()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(int).result()
        monkeypatch.chdir("here")
        points = eo.sweep([GAME], "grid", executor=pool, **SMALL)
    assert points[0].path.exists() and not Path("../grid").exists()


def test_a_run_outlasts_a_change_of_folder(monkeypatch):
    whole, right = eo.solve(GAME, **SMALL), eo.GCMG.step
    elsewhere = Path("elsewhere").absolute()
    elsewhere.mkdir()
    monkeypatch.setattr(store, "UNSAVED_BYTES", 0)
    monkeypatch.setattr(eo.GCMG, "step", lambda *a: os.chdir(elsewhere) or right(*a))
    eo.solve(GAME, **SMALL, out="a.h5", threads=1)
    assert_same_results(eo.load("../a.h5"), whole)


@pytest.mark.usefixtures("without_pictures")
def test_long_parameter_names_make_names_that_fit_and_differ():
    fields = [(f"a_rather_long_parameter_name_{k}", float, 0.0) for k in range(7)]
    Wordy = dataclasses.make_dataclass("Wordy", fields, bases=(eo.SK,), frozen=True)
    values = np.random.default_rng(0).random(6)
    models = [Wordy(0, 1, *values, last) for last in (0.1, 0.2)]
    points = eo.sweep(models, "grid", copies=500, steps=4)
    assert len(points) == 2 and not points.failures and len(list(Path("grid").glob("*.h5"))) == 2


@pytest.mark.parametrize("name", ["x" * 252, "é" * 126, "[a]*? b\n", "\udcff$", "./-a"], ids=ascii)
@pytest.mark.slow
def test_any_name_that_the_file_system_takes(name):
    assert command(f"{LINES[0]} --ns 1 --out", f"{name}.h5").status == 0
    assert command("eo-solve --steps 12 --resume", f"{name}.h5").status == 0
    outputs = ("--plot", f"{name[:-1]}.png", "--csv", f"{name[:-1]}.csv")
    shown = command("eo-show", f"{name}.h5", DATA / "solver_v1.h5", *outputs)
    assert (shown.status, shown.err, len(os.listdir())) == (0, "", 3)


def test_a_name_that_it_does_not_take_is_refused_before_the_run():
    refused = command(f"{LINES[0]} --ns 1 --out", "x" * 256)
    assert refused.status == 2 and "too long" in refused.err and "back end" not in refused.err


@pytest.mark.parametrize("ticks", [True, False], ids=["linux", "elsewhere"])
def test_a_step_of_the_clock_does_not_evict_a_live_writer(ticks, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    if not ticks:
        monkeypatch.setattr(lock, "_start_ticks", lambda _: None)
    first, right = writing.Checkpoint(Path("a.h5"), 0), psutil.Process.create_time
    monkeypatch.setattr(psutil.Process, "create_time", lambda process: right(process) + 60)
    with pytest.raises(eo.InputError, match="being written"):
        eo.solve(GAME, **SMALL, out="a.h5")
    marker = json.loads(Path(".a.h5.lock").read_text())
    first.close()
    # Its process number now belongs to another program.
    monkeypatch.setattr(lock, "PATIENCE", 0.2)
    Path(".a.h5.lock").write_text(json.dumps(marker | {"ticks": 1}))
    assert eo.solve(GAME, **SMALL, out="a.h5").complete


def failing_reads(monkeypatch, number, after, times):
    """Make the first few readers of a.h5 fail part of the way through."""
    right, opened = builtins.open, []

    class Flaky(io.FileIO):
        reads = 0

        def readinto(self, buffer):
            self.reads += 1
            if self.reads > after:
                raise OSError(number, os.strerror(number))
            return super().readinto(buffer)

    def flaky(path, *more, **options):
        if str(path) == "a.h5" and len(opened) < times:
            opened.append(path)
            return io.BufferedReader(Flaky(path), 64)
        return right(path, *more, **options)

    monkeypatch.setattr(builtins, "open", flaky)
    return opened


@pytest.mark.parametrize("after", [0, 3, 60])
@pytest.mark.parametrize("name", ["solver_v1.h5", "simulation_v1.h5"])
def test_a_file_that_is_replaced_under_an_nfs_reader_is_read_again(name, after, monkeypatch):
    shutil.copy(DATA / name, "a.h5")
    expected = command("eo-show a.h5")
    opened = failing_reads(monkeypatch, errno.ESTALE, after, times=3)
    assert command("eo-show a.h5") == expected and len(opened) == 3


@pytest.mark.parametrize("after", [0, 3, 60])
def test_a_failing_disk_is_not_blamed_on_the_content(after, monkeypatch):
    shutil.copy(DATA / "solver_v1.h5", "a.h5")
    failing_reads(monkeypatch, errno.EIO, after, times=99)
    failed = command("eo-solve --resume a.h5")
    assert failed.status == 1 and "Input/output error" in failed.err
    assert "overwrite" not in failed.err and "damaged" not in failed.err


def test_a_file_that_cannot_be_looked_at_is_not_taken_for_absent(monkeypatch):
    eo.solve(GAME, **SMALL, out="a.h5")
    right, faults = os.stat, [OSError(errno.ESTALE, "Stale file handle")] * 3

    def flaky(path, **options):
        if str(path) == "a.h5" and faults:
            raise faults.pop()
        return right(path, **options)

    monkeypatch.setattr(os, "stat", flaky)
    with pytest.raises(eo.InputError, match="other parameters"):
        eo.solve(GAME, **SMALL, seed=1, out="a.h5")


def test_no_chunk_nears_the_limit_of_hdf5(monkeypatch):
    sums = np.broadcast_to(np.int64(0), (3, 55_001 * 55_002 // 2))
    monkeypatch.setattr(writing, "put_chunks", lambda *_: None)
    with h5py.File("a.h5", "w", libver=("v108", "v108")) as file:
        assert 8 * np.prod(writing.put(file, "sums", sums).chunks) <= 2**20


@pytest.mark.parametrize("shape", [(1,), (37,), (3, 50), (9, 3), (2, 5, 7)])
def test_arrays_of_many_chunks_read_back(shape, monkeypatch):
    monkeypatch.setattr(writing, "_CHUNK_BYTES", 128)
    values = np.random.default_rng(0).normal(size=shape)
    with h5py.File("a.h5", "w") as file:
        np.testing.assert_array_equal(writing.put(file, "values", values)[()], values)


@pytest.mark.parametrize("line", [LINES[1], "eo-solve --copies 2e5 --steps 40 --replicas 1"])
def test_one_thread_means_one_also_in_a_save(line, monkeypatch):
    started, right = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda t: started.append(t.name) or right(t))
    assert command(f"{line} --ns 1 --threads 1 --quiet").status == 0
    assert len(started) == 1 and "_beat" in started[0]


def test_a_save_waits_for_a_reader_as_it_must_on_windows(monkeypatch):
    right, refusals = os.replace, [PermissionError(errno.EACCES, "in use")] * 3

    def replace(new, old):
        if refusals and str(old).endswith("a.h5"):
            raise refusals.pop()
        right(new, old)

    monkeypatch.setattr(os, "replace", replace)
    eo.solve(GAME, **SMALL, out="a.h5")
    assert eo.load("a.h5").complete and not refusals


def test_a_folder_that_may_not_be_written_is_tried_once(monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(eo.InputError, match="cannot write"):
        paths.writable("a.h5")
    assert len(tries) == 1


def test_a_closed_pipe_where_there_is_no_sigpipe(monkeypatch):
    def body():
        raise BrokenPipeError

    monkeypatch.delattr(signal, "SIGPIPE")
    assert run_command("eo-solve", body) == 141
