"""A request to stop saves, and stops everything."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import eo_solver as eo
import gcmg_sim
from tests.helpers import GAME, ROOT, finish, start, start_command, wait_for

pytestmark = pytest.mark.slow
LONG = "--ns 2 --lambda 0.01 --copies 8000 --steps 150 --replicas 2000 --threads 1"
RUNS = {
    f"eo-solve {LONG}": eo.load,
    f"eo-solve {LONG} --method spectral": eo.load,
    "gcmg-sim --ns 4 --patterns 20 --steps 1e10": gcmg_sim.load,
}


def running(count, process, folder="."):
    """Wait until that many runs have claimed their files, and have begun to listen."""
    wait_for(lambda: len(list(Path(folder).glob(".*.h5.lock"))) >= count, process)
    time.sleep(0.3)


@pytest.mark.parametrize("line", RUNS)
def test_a_hangup_saves(line):
    process = start_command(line, "--out", "a.h5")
    running(1, process)
    process.send_signal(signal.SIGHUP)
    assert finish(process).status == 128 + signal.SIGHUP and not RUNS[line]("a.h5").complete


def test_under_nohup_a_hangup_stays_ignored():
    process = start_command(f"eo-solve {LONG} --out a.h5", launcher=["nohup"])
    running(1, process)
    process.send_signal(signal.SIGHUP)
    time.sleep(0.5)
    process.send_signal(signal.SIGTERM)
    assert finish(process).status == 128 + signal.SIGTERM


def test_a_program_keeps_a_signal_that_it_has_a_use_for(monkeypatch):
    heard, right = [], eo.GCMG.step
    monkeypatch.setattr(
        eo.GCMG, "step", lambda *a: signal.raise_signal(signal.SIGUSR2) or right(*a)
    )
    before = signal.signal(signal.SIGUSR2, lambda *_: heard.append(True))
    try:
        assert eo.solve(GAME, copies=999, steps=5, replicas=1, out="a.h5").complete and heard
    finally:
        signal.signal(signal.SIGUSR2, before)


def test_one_ctrl_c_ends_a_shell_loop():
    loop = f"for s in 1 2 3; do {sys.executable} -m eo_solver {LONG} --seed $s --out $s.h5; done"
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    shell = subprocess.Popen(["bash", "-c", loop], start_new_session=True, env=env)
    try:
        running(1, shell)
        os.killpg(shell.pid, signal.SIGINT)
        assert shell.wait(20) == -signal.SIGINT and os.listdir() == ["1.h5"]
    finally:
        if shell.poll() is None:
            os.killpg(shell.pid, signal.SIGKILL)


SWEEP = """
import concurrent.futures as futures, multiprocessing, sys
import eo_solver as eo, gcmg_sim
if __name__ == "__main__":
    kind, engine, points = sys.argv[1:]
    if kind == "thread":
        pool = futures.ThreadPoolExecutor(2)
    else:
        pool = futures.ProcessPoolExecutor(2, multiprocessing.get_context(kind))
    sweep, size = eo.sweep, dict(copies=8000, steps=150, replicas=2000)
    if engine == "simulator":
        sweep, size = gcmg_sim.sweep, dict(patterns=20, steps=10**10)
    try:
        with pool:
            sweep([eo.GCMG(1 + k / 4) for k in range(int(points))], "grid", executor=pool, **size)
    except eo.Interrupted as stop:
        sys.exit(128 + stop.signum)
"""


@pytest.mark.parametrize(
    ("kind", "engine", "points", "signum", "whom"),
    [
        ("thread", "solver", 6, signal.SIGTERM, "group"),
        ("thread", "simulator", 6, signal.SIGINT, "group"),
        ("fork", "solver", 6, signal.SIGTERM, "group"),
        ("fork", "solver", 1, signal.SIGTERM, "group"),  # One worker is idle, and dies of it.
        ("spawn", "simulator", 6, signal.SIGINT, "group"),
        ("fork", "solver", 6, signal.SIGTERM, "parent"),
        ("fork", "solver", 6, signal.SIGUSR1, "worker"),
    ],
)
def test_a_signal_to_a_pooled_sweep(kind, engine, points, signum, whom):
    Path("sweep.py").write_text(SWEEP)
    process = start("sweep.py", kind, engine, points, start_new_session=True)
    try:
        running(min(points, 2), process, "grid")
        workers = psutil.Process(process.pid).children()
        os.kill({"group": -process.pid, "parent": process.pid}.get(whom) or workers[0].pid, signum)
        assert process.wait(30) == 128 + signum
        alive = psutil.wait_procs(workers, timeout=1)[1]
        assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
    finally:
        subprocess.run(["kill", "-KILL", "--", f"-{process.pid}"], capture_output=True)
        process.communicate()
    load = eo.load if engine == "solver" else gcmg_sim.load
    assert [load(path).complete for path in Path("grid").iterdir()] == [False] * min(points, 2)
