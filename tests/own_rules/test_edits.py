"""A file is refused once the code of its model has changed, and only then."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import nbformat
import pytest
from nbclient import NotebookClient

import eo_solver as eo
from eo_solver._cli import own_models
from eo_solver._code import functions
from eo_solver._code.reach import Reach
from eo_solver._code.record import Part, changes
from tests.helpers import DATA, ROOT, command

SIZE = {"copies": 256, "replicas": 2, "time": 2, "out": "a.h5"}
SOURCE = '''
import collections, enum, functools
from dataclasses import dataclass
from typing import NamedTuple
import numpy as np
from scipy.interpolate import CubicSpline, UnivariateSpline
from scipy.sparse import coo_matrix
import eo_solver as eo
import beside

THRESHOLD = 1e-6
TABLE = {"late": 2.0, "shape": np.tanh, "tail": [1, lambda t: 4 * t, lambda t: 5 * t]}
WEIGHTS = np.array([0.5, 0.25])
CURVE = CubicSpline([0, 1, 2], [0, 1, 8])
SMOOTH = UnivariateSpline(range(9), np.arange(9) ** 1.5)
GRAPH = coo_matrix(([1.0, 41.0, 2.0], ([1, 0, 1], [0, 1, 0]))).tocsc()
LEVELS, EACH = collections.defaultdict(lambda: 43), np.frompyfunc(lambda t: 47 * t, 1, 1)
FORMULA, BY_NAME, IN_FORMULA = "IN_FORMULA + 1", 53, 59
CACHE, CALLS = {}, [0]
UNUSED = 1

class Pair(NamedTuple):
    low: float
    def doubled(self):
        return 2 * self.low

@dataclass
class Pulse:
    height: float
    def __call__(self, t, start=60):
        return self.height * (t > start)

def stimulus(t):
    """After t = 50."""
    return np.where(t > 50, 1, 0)

def scaled(factor):
    return lambda t: factor * t

@functools.lru_cache
def remembered(n):
    return 11 * n

@functools.singledispatch
def by_type(t):
    return 0

by_type.register(int, lambda t: 61)

PAIR, PULSE, SCALED = Pair(0.125), Pulse(0.75), scaled(17)
PARTIAL = functools.partial(np.clip, a_min=0, a_max=19)

class Base(eo.Flow):
    def late(self, t):
        return 23 * t

class Mine(Base):
    LEVEL = 7.0

    def couplings(self):
        return eo.Gaussian(0.5)

    def start(self, random, copies):
        return np.stack([random.uniform(size=copies), CACHE.setdefault(copies, np.zeros(copies))])

    def output(self, x):
        return x[0]

    @property
    def level(self):
        return self.LEVEL + 29

    def late(self, t):
        parts = [TABLE["late"], TABLE["shape"](t), TABLE["tail"][1](t), WEIGHTS.sum(), CURVE(t)]
        parts += [PAIR.doubled(), PULSE(t), SCALED(t), PARTIAL(t), remembered(1), beside.push(t)]
        parts += [SMOOTH(1), GRAPH.sum(), LEVELS["a"], EACH(1), by_type(1)]
        parts += [globals()["BY_NAME"], eval(FORMULA)]
        return sum(each for each in parts) + self.level + super().late(t)

    def drift(self, x, h):
        CALLS[0] += 1
        rate = h - x[0] + stimulus(x[1]) + (x[1] > 99) * self.late(x[1])
        return np.stack([rate, 1 + 0 * h])

    def observe(self, x, h):
        return {f"alive_{1:d}": (abs(x[0]) > THRESHOLD).mean()}

    def theory(self):
        return UNUSED + 31
'''
BESIDE = "SIZE = 37\ndef push(t):\n    return SIZE * t\n"


@pytest.fixture(autouse=True)
def fresh_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("beside", None)


def model(old="", new="", with_source=True):
    assert not old or (SOURCE + BESIDE).count(old) == 1
    sys.modules.pop("beside", None)
    for name, text in (("mine.py", SOURCE), ("beside.py", BESIDE)):
        Path(name).write_text(text.replace(old, new))
    if with_source:
        return own_models.load("mine.py:Mine")()
    sys.path.append(os.getcwd())
    exec(Path("mine.py").read_text(), names := {"__name__": "__main__"})
    return names["Mine"]()


EDITS = [
    ("t > 50, 1, 0", "t > 50, 3, 0", r"stimulus \(used by drift\) differs"),
    ("1e-6", "1e-10", r"THRESHOLD \(used by observe\) was 1e-06 and is now 1e-10"),
    ('"late": 2.0', '"late": 3.0', r"TABLE\['late'\] .* was 2.0"),
    ("np.tanh", "np.sin", "was tanh and is now sin"),
    ("4 * t", "6 * t", "TABLE"),
    ("0.25]", "0.26]", "WEIGHTS"),
    ("[0, 1, 8]", "[0, 1, 9]", "CURVE"),
    ("** 1.5", "** 1.6", "SMOOTH"),
    ("41.0", "42.0", "GRAPH"),
    ("lambda: 43", "lambda: 44", "LEVELS"),
    ("47 * t", "48 * t", "EACH"),
    ("53, 59", "54, 59", "BY_NAME"),
    ("53, 59", "53, 60", "IN_FORMULA"),
    ("t: 61", "t: 62", "by_type"),
    ("Pair(0.125)", "Pair(0.5)", "PAIR"),
    ("2 * self.low", "3 * self.low", "PAIR.doubled"),
    ("0.75", "0.8", "PULSE.height"),
    ("start=60", "start=61", "start"),
    ("scaled(17)", "scaled(18)", "factor"),
    ("a_max=19", "a_max=20", "PARTIAL"),
    ("11 * n", "12 * n", "remembered"),
    ("23 * t", "24 * t", "late of Base"),
    ("LEVEL = 7.0", "LEVEL = 8.0", "LEVEL was 7.0"),
    ("+ 29", "+ 30", "level"),
    ("SIZE = 37", "SIZE = 38", "SIZE"),
    ("x[1] > 99", "x[1] > 98", "drift differs"),
    ("    def theory", "    def constrain(self, x):\n        return x\n    def theory", "is new"),
]
NO_EDITS = [
    ("After t = 50.", "Another docstring."),
    ("import beside", "import beside  # A comment.\n\n\n"),
    ("np.where(t > 50, 1, 0)", "np.where(\n        (t > 50),\n        1,\n        0,\n    )"),
    ("4 * t, ", "4 * t,\n    "),
    ("1e-6", "0.000001"),
    ("def stimulus(t)", "def stimulus(t: np.ndarray) -> np.ndarray"),
    ("UNUSED = 1", "UNUSED = 2"),
    ("+ 31", "+ 32"),
    ("    def theory", "    def transient(self):\n        return 9\n    def theory"),
]


@pytest.mark.slow
@pytest.mark.parametrize("with_source", [True, False])
def test_an_edit_is_refused_by_its_name(with_source):
    first = eo.solve(model(with_source=with_source), **SIZE).summary()
    for old, new, named in EDITS:
        with pytest.raises(eo.InputError, match=f"may have changed.*{named}.*same_rule=True"):
            eo.solve(model(old, new, with_source), **SIZE)
    for old, new in NO_EDITS:
        assert dict(eo.solve(model(old, new, with_source), **SIZE).summary()) == dict(first)


def test_a_cache_or_a_counter_is_no_edit():
    mine = model()
    eo.solve(mine, **SIZE)
    eo.solve(mine, **SIZE | {"copies": 512, "out": "b.h5"})
    assert eo.resume("a.h5", time=3).complete
    model()
    assert eo.resume("b.h5", time=3).complete


def test_same_rule_is_needed_once_and_never_against_the_evidence():
    line = "eo-solve --model mine.py:Mine --copies 256 --time 2 --out a.h5"
    model()
    assert command(line).status == 0
    model("h - x[0] +", "-x[0] + h +")
    assert "--same-rule" in command(line).err
    assert command(line, "--same-rule").status == command(line).status == 0
    model("h - x[0] +", "h - 2 * x[0] +")
    assert "drift differs. They give other numbers" in command(line, "--same-rule").err


def test_an_old_file_keeps_the_check_of_values_and_then_gains_the_record():
    shutil.copy(DATA / "two_kinds_v3.h5", "old.h5")
    source, line = (DATA / "two_kinds.py").read_text(), "eo-solve --resume old.h5 --model mine.py"
    Path("mine.py").write_text(source.replace("STRONG = 2.0", "STRONG = 3.0"))
    assert "have changed" in command(line).err
    Path("mine.py").write_text(source.replace("h - x[0]", "-x[0] + h"))
    assert command(line, "--time", 2).status == 0
    Path("mine.py").write_text(source)
    assert "drift differs" in command(line).err


def test_a_two_state_model():
    def kicked(height):
        class Kicked(eo.Model):
            def step(self, now):
                return eo.Step(now.factor, 0 * now.factor, drift=height * (now.t > 50))

            def observe(self, moments):
                return {"m": moments.mean}

        return Kicked()

    size = {"copies": 999, "steps": 4, "out": "a.h5"}
    eo.solve(kicked(1), **size)
    with pytest.raises(eo.InputError, match="height .* was 1 and is now 3"):
        eo.solve(kicked(3), **size | {"steps": 60})
    assert eo.solve(kicked(3), **size, same_rule=True).complete


def test_the_code_that_runs_counts_and_not_a_file_that_was_edited_since():
    running = model()
    Path("mine.py").write_text(SOURCE.replace("t > 50, 1, 0", "t > 50, 33, 0"))
    eo.solve(running, **SIZE)
    assert eo.solve(model(), **SIZE).complete
    with pytest.raises(eo.InputError, match="stimulus"):
        eo.solve(model("t > 50, 1, 0", "t > 50, 33, 0"), **SIZE)


@pytest.mark.slow
def test_the_record_is_that_of_another_version_of_python():
    """The kept file is from Python 3.11. Any others that are installed digest the long source."""
    with h5py.File(DATA / "two_kinds_v5.h5") as file:
        kept = {row[0]: row[1] for row in map(json.loads, file["model-code/parts"])}
    now = Reach(own_models.load(str(DATA / "two_kinds.py"))(0)).parts
    assert {path: part.digest for path, part in now.items()} == kept
    Path("mine.py").write_text(SOURCE)
    script = f"""
import runpy, types
f = runpy.run_path({functions.__file__!r})
for code in f["nested"](compile(open("mine.py").read(), "mine.py", "exec")):
    if code.co_flags & 1 and code.co_name not in ("<genexpr>", "__annotate__"):
        print(f["source_digest"](types.SimpleNamespace(__code__=code)) or "missing")"""
    others = Path(sys.base_prefix).parent.glob("3.1[0-9]*/bin/python")
    found = {
        subprocess.run([each, "-c", script], capture_output=True, text=True, check=True).stdout
        for each in (sys.executable, *others)
    }
    assert len(found) == 1 and "missing" not in (text := found.pop()) and text.count("\n") > 12
    unknown = changes({"drift": Part("", "3.9:ab")}, {"drift": Part("cd", "3.12:ef")})
    assert "cannot be compared" in unknown[0]


@pytest.mark.slow
def test_in_a_notebook(monkeypatch):
    model()
    solve = f"eo.solve(Mine(), **{SIZE})"
    refusal = f"try:\n    {solve}\nexcept eo.InputError as error:\n    print(error)"
    cells = [SOURCE, solve, "# Again.\n" + SOURCE, solve, "THRESHOLD = 1e-10", refusal]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    client = NotebookClient(notebook, timeout=200, kernel_name="python3")
    client.create_kernel_manager().transport = "ipc"
    client.execute()
    assert "THRESHOLD" in notebook.cells[-1].outputs[0]["text"]
    with h5py.File("a.h5") as file:
        assert all(json.loads(row)[1] for row in file["model-code/parts"] if b"3." in row)
    assert eo.solve(model(), **SIZE).complete
