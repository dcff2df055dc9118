import contextlib
import csv
import io
import itertools
import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import h5py
import numpy as np

import eo_solver as eo
from eo_solver._cli import solve, theory
from eo_solver._run.progress import Progress
from eo_solver._spectral.backends.base import Batch
from gcmg_sim._cli import show, simulate, validate

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMANDS = {
    "eo-solve": solve.main,
    "eo-theory": theory.main,
    "gcmg-sim": simulate.main,
    "eo-validate": validate.main,
    "eo-show": show.main,
}
LAUNCH = "from {} import main; raise SystemExit(main())"
MAY_SKIP = "EO_SOLVER_TEST_ALL" not in os.environ
GAME = eo.GCMG(ns=4, lam=0.01)
SK_ENERGIES = {
    0.2: [-0.1237, -0.2084, -0.2733, -0.3239, -0.4785],
    0.5: [-0.2698, -0.4279, -0.5161, -0.5546, -0.5787],
}
"""By κ, at t = 1, 2, 3, 4 and 9. From "Quenches in the Sherrington-Kirkpatrick model" (repository
SPOC-group/quenches-sk)."""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def command(line, *more):
    """Run a command in this process."""
    name, *arguments = line.split()
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = COMMANDS[name]([*arguments, *map(str, more)])
    return Outcome(status, out.getvalue(), err.getvalue())


@contextlib.contextmanager
def signalled(after):
    """A signal reaches a run of this process after that many short pieces of its work."""
    pieces = itertools.count(1)

    def update(*_):
        if next(pieces) == after:
            signal.raise_signal(signal.SIGTERM)

    with (
        mock.patch.object(Progress, "update", update),
        mock.patch.object(Batch, "work_at_once", 1),
        mock.patch.dict(os.environ, OMP_NUM_THREADS="1"),
    ):
        yield


def start(*arguments, launcher=(), env=None, **options):
    """Start Python in a process of its own."""
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": str(ROOT), **(env or {})},
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
    )


def start_command(line, *more, **options):
    """Start a command in a process of its own."""
    name, *arguments = line.split()
    return start("-c", LAUNCH.format(COMMANDS[name].__module__), *arguments, *more, **options)


def finish(process):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    return Outcome(process.returncode, out, err)


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def table(name):
    with open(DATA / name) as file:
        return [
            {key: float(value or 0) for key, value in row.items()} for row in csv.DictReader(file)
        ]


def reference_games():
    """The rows of batch_game.csv, by model."""
    games = {}
    for row in table("batch_game.csv"):
        model = eo.GCMG(row["ns"], row["np"], row["epsilon"], row["lambda"], row["y0"])
        games.setdefault(model, []).append(row)
    return games


def agrees(found, expected, error=0.0, allowance=0.0):
    """Within four combined standard errors, and a stated systematic allowance."""
    return abs(found.mean - expected) <= 4 * math.hypot(found.stderr, error) + allowance


def misses(rows, average):
    """The reference values that `average(name, first, last)` does not reproduce."""
    return [
        (name, row["t_first"], found, row[name])
        for row in rows
        for name, allowance in (("sigma2", 0.02 * row["sigma2"]), ("phi", 0.005))
        for found in [average(name, int(row["t_first"]), int(row["t_last"]))]
        if not agrees(found, row[name], row[f"{name}_err"], allowance)
    ]


def contents(path):
    """Every dataset of a file, read with plain h5py."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update({name: item[()]} if hasattr(item, "shape") else {})
        )
    return found


def assert_same_files(first, second):
    first, second = contents(first), contents(second)
    assert first.keys() == second.keys()
    for name, values in first.items():
        np.testing.assert_array_equal(values, second[name], err_msg=name)


def assert_same_results(first, second):
    for name in ("C", "G", "L", "dead_steps"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)
    assert dict(first.summary()) == dict(second.summary())
