"""Notes have codes, doubts reach programs and tables, and options are spelt as their reader's."""

import ast
import copy
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from eo_solver._core import advice
from eo_solver._core.notes import DOUBTS, REMARKS
from eo_solver._report.tables import read_csv
from tests.helpers import ROOT, command
from tests.systems.rules import system

SOURCES = [path for name in ("eo_solver", "gcmg_sim") for path in (ROOT / name).rglob("*.py")]
TREES = {path: ast.parse(path.read_text()) for path in SOURCES}


def texts(tree):
    """Its strings, but for the docstrings."""
    docs = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [each.value for each in constants if type(each.value) is str and id(each) not in docs]


def test_each_code_is_used_and_has_its_place_in_the_manual():
    calls = (node for tree in TREES.values() for node in ast.walk(tree) if type(node) is ast.Call)
    notes = (call for call in calls if ast.unparse(call.func) in ("Note", "Fault"))
    assert {code for call in notes for code in texts(call.args[1])} >= {*DOUBTS, *REMARKS} - {
        "rounding"  # Its note takes the code from a variable.
    }
    doubts, others = (ROOT / "docs" / "notes.md").read_text().split("## Other notes")
    assert set(re.findall(r"### (\w+)", doubts)) == set(DOUBTS)
    assert set(re.findall(r"^(?:### |\| `)(\w+)", others, re.MULTILINE)) == set(REMARKS)


def test_no_message_outside_the_commands_spells_a_flag():
    """But for those of other programs, of --help, and of words that only a command shows."""
    allowed = r"pip install|--std|--fmad|--gpus|--resume|--model|--no-mpi|--dt auto \(|^--$"
    for path, tree in TREES.items():
        if "_cli" not in path.parts:
            spelt = [each for each in texts(tree) if re.search(r"(?<![\w-])--[a-z]", each)]
            assert not [each for each in spelt if not re.search(allowed, each)], path


def test_each_placeholder_is_a_keyword_and_a_flag(capsys):
    import inspect

    names = {
        name
        for path, tree in TREES.items()
        for text in texts(tree)
        for name in re.findall(r"«([a-z_]+)(?:=\w+)?»", text)
    }
    keywords = {
        k for run in (eo.solve, gcmg_sim.simulate) for k in inspect.signature(run).parameters
    }
    assert len(names) > 25 and names <= keywords
    with advice.within_command("eo-solve"):
        assert advice.worded("«max_steps», «dt=auto», «overwrite=True»") == (
            "--max-steps, --dt auto, --overwrite"
        )


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"copies": 10**12}, "copies"),
        ({"max_steps": 9}, "until_stationary"),
        ({"max_replicas": 9}, "max_replicas"),
        ({"tolerance": 0.1, "max_replicas": 1}, "max_replicas"),
        ({"checkpoint_every": -1}, "checkpoint_every"),
        ({"step_tolerance": 0.1}, "step_tolerance"),
        ({"response_from": 900}, "response_from"),
        ({"estimator": "plain"}, "estimator"),
        ({"backend": "numpy"}, "backend"),
        ({"seed": 1, "out": "a.h5"}, "overwrite"),
    ],
)
def test_an_error_names_a_keyword_in_python_and_a_flag_in_a_shell(options, name):
    eo.solve(eo.Network(2), time=1, copies=256, replicas=1, out="a.h5")
    with pytest.raises(eo.InputError, match=name) as caught:
        eo.solve(eo.Network(2), **options)
    assert not re.search("--|«", str(caught.value))
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in options.items())
    said = command(f"eo-solve --model network --gain 2 {flags}").err
    assert f"--{name.replace('_', '-')}" in said and "«" not in said


def test_a_note_is_a_string_that_keeps_its_code():
    summary = eo.solve(eo.GCMG(4, lam=0.01), copies=4000, steps=24).summary()
    for each in (summary, pickle.loads(pickle.dumps(summary)), copy.deepcopy(summary)):
        assert isinstance(each.notes[0], eo.Note) and each.notes[0].startswith("still drifting")
        assert each.notes[0].code == "drift" and "drift" in each.doubts
    report = json.loads(json.dumps(summary.as_dict()))
    assert (report["notes"], report["doubts"]) == (summary.notes, summary.doubts)


@pytest.mark.usefixtures("without_pictures")
def test_a_sweep_shows_the_doubts_of_its_points():
    size = {"copies": 1024, "replicas": 4, "time": 40, "over": {"dt": [0.5, 0.02]}}
    points = eo.sweep([eo.Network(0, temperature=1)], "grid", **size)
    rows = read_csv(Path("grid/summary.csv"))
    assert [list(row.items())[-1] for row in rows] == [("doubts", "step"), ("doubts", None)]
    with pytest.warns(UserWarning, match=r"in doubt.*: dt = 0.5 \(step\)$"):
        points.curve("dt", "second_moment")


@pytest.mark.usefixtures("without_pictures")
def test_a_series_named_doubts_keeps_its_name():
    start, update = lambda random, n: {"x": np.ones(n)}, lambda x: {"x": x}
    model = system(start, lambda x: {"doubts": x.mean()}, update=update)
    (point,) = eo.sweep([model], "grid", copies=64, time=4)
    report, (row,) = point.summary.as_dict(), read_csv(Path("grid/summary.csv"))
    assert (report["doubts"]["mean"], report["doubts_"]) == (1, [])
    assert row["doubts"] == 1 and list(row)[-1] == "doubts_"


def test_the_simulator_remarks_on_its_fits_only_if_the_tails_are_heavy():
    def has_remark(model):
        summary = gcmg_sim.simulate(model, patterns=20, steps=100_000, samples=2).summary()
        assert all(isinstance(note, eo.Note) for note in summary.notes)
        return "fit" in [note.code for note in summary.notes]

    assert has_remark(eo.GCMG(40, epsilon=0.01)) and not has_remark(eo.GCMG(0.5))


def momentum():
    def start(random, n):
        X, f = random.matrix(4 * n, n) / (4 * n) ** 0.5, random.standard_normal(n)
        return {"X": X, "f": f, "x": np.zeros(n), "v": np.zeros(n)}

    def drift(X, f, x, v):
        return {"x": v, "v": f - v - X.T @ (X @ x)}

    return system(start, lambda x: {"v": (x * x).mean()}, drift=drift)


def decay():
    return system(lambda random, n: {"x": np.full(n, 0.5)}, drift=lambda x: {"x": -x})


def delayed():
    return system(
        lambda random, n: {"x": np.vstack([random.standard_normal((1, n)), np.zeros((10, n))])},
        lambda x: {"v": (x[0] ** 2).mean()},
        update=lambda x: {"x": np.vstack([0.5 * x[:1] + 0.3 * np.tanh(x[-1:]), x[:-1]])},
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (momentum(), {"time": 120}),
        (momentum(), {"time": 120, "dt": 0.25}),
        (momentum(), {"time": 200, "dt": 0.25, "response_from": 0, "response_to": "f"}),
        (momentum(), {"time": 200, "dt": 0.25, "response_from": 80, "response_to": "f"}),
        (decay(), {"time": 750, "every": 10, "lyapunov": True}),
        (decay(), {"time": 3000, "every": 100}),
        (decay(), {"time": 900, "dt": 0.1, "every": 10}),
        (decay(), {"time": 200, "every": 10, "precision": "single"}),
        (delayed(), {"time": 300, "lyapunov": True}),
        (delayed(), {"time": 600}),
    ],
)
def test_what_decays_to_zero_draws_no_false_note(model, options):
    notes = eo.solve(model, copies=1024, replicas=4, **options).summary().notes
    assert not [note for note in notes if note.code != "died" and "still drifting" not in note]
