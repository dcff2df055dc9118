"""A user's model from the shell."""

import re
import shlex
import sys
from pathlib import Path

import pytest

import eo_solver as eo
from eo_solver._report.tables import read_csv
from tests.helpers import DATA, assert_same_files, command, finish, signalled, start_command

SOURCE = (DATA / "competition.py").read_text()
LINE = "eo-solve --model mine.py:Competition --mu 4 --sigma 1 --copies 256 --replicas 2 --time 6"
SPINS = """
from dataclasses import dataclass
import eo_solver as eo
print("loading")

@dataclass(frozen=True)
class Leaky(eo.Model):
    leak_rate: float
    seed: int = 1
    model: float = 0

    def step(self, now):
        return eo.Step(now.factor, 0 * now.factor, decay=1 - self.leak_rate, drift=self.seed)

    def observe(self, moments):
        return {"m": moments.mean}
"""


@pytest.fixture(autouse=True)
def mine(in_a_scratch_folder, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text(SOURCE)


def test_it_is_stopped_and_resumed_as_the_messages_say():
    command(f"{LINE} --out whole.h5")
    with signalled(after=3):
        stopped = command(f"{LINE} --out run.h5")
    advice = re.search("or run: (.*)", stopped.err)[1]
    assert advice == "eo-solve --resume run.h5 --model mine.py:Competition"
    assert advice in command("eo-show run.h5 --model mine.py:Competition").out
    assert command(" ".join(shlex.split(advice))).status == 0
    assert_same_files("run.h5", "whole.h5")
    assert "mu = 4, not 5" in command(f"{advice} --mu 5").err
    Path("mine.py").write_text(SOURCE.replace("1e-6", "1e-5"))
    assert "have changed" in command(f"{advice} --time 9").err
    assert [path.name for path in Path().iterdir() if path.is_dir()] == []


@pytest.mark.slow
def test_a_file_holds_no_code_and_reading_it_runs_none():
    command(f"{LINE} --out run.h5")
    Path("mine.py").write_text("open('ran', 'w')")
    assert b"mine" not in Path("run.h5").read_bytes()
    assert "abundance" in finish(start_command("eo-show run.h5")).out
    refused = finish(start_command("eo-solve --resume run.h5 --time 9"))
    assert refused.status == 2 and "--model FILE.py:Class" in refused.err
    assert not Path("ran").exists()


@pytest.mark.usefixtures("without_pictures")
def test_its_fields_are_swept_from_a_file_or_a_module():
    Path("models").mkdir()
    Path("models/__init__.py").write_text(SOURCE)
    for source in ("--model=mine.py", "--model models:Competition"):
        assert command(f"{LINE} {source} --sigma 0.5 1 --out grid").status == 0
    assert [row["sigma"] for row in read_csv(Path("grid/summary.csv"))] == [0.5, 1]


@pytest.mark.filterwarnings("ignore:the name of")
def test_a_two_state_model_whose_fields_have_the_names_of_flags():
    Path("spins.py").write_text(SPINS)
    line = "eo-solve --model spins.py:Leaky --copies 999 --steps 4 --json"
    report = command(f"{line} --leak-rate 0.5 --seed 3 --seed_ -9 --model_ 2").json
    assert report["parameters"] == {"leak_rate": 0.5, "seed": -9, "model": 2}
    assert report["seed"] == 3 and report["m"]["mean"] == -1
    assert command(f"{line} --leak_rate 0.5").status == 0
    assert "--leak-rate is required" in command(line).err
    assert "nothing to compare" in command("eo-validate --model spins.py --leak-rate 1").err


@pytest.mark.parametrize(
    ("source", "edit", "status", "message"),
    [
        ("other.py:Competition", None, 2, "cannot read the model's file other.py"),
        ("nowhere:Competition", None, 2, "No module named 'nowhere'"),
        ("mine.py:Other", None, 2, "has no model Other. Its models are Competition"),
        ("mine.py:dataclass", None, 2, "has no model dataclass"),
        (":Competition", None, 2, "FILE.py:Class"),
        ("mine.py", ("(self, x, h):", "(self, x, h)"), 2, r"SyntaxError.*line \d+"),
        ("mine.py", ("eo.Flow", "eo.Flo"), 2, r"mine.py, line \d+: AttributeError"),
        ("mine.py", ("def drift", "def rate"), 2, "must define drift"),
        ("mine.py", ("@dataclass(frozen=True)", ""), 2, "put @dataclass"),
        ("mine.py", ("(frozen=True)", ""), 2, "frozen"),
        ("mine.py", ("mu: float", "nu: float"), 2, "unrecognized arguments: --mu"),
        ("mine.py", ("1 - x + h", "1 - y + h"), 1, r"failed in mine.py, line \d+: NameError"),
        ("mine.py", ("def drift(self, x, h)", "def drift(self, x)"), 2, r"drift.*\(self, x, h\)"),
    ],
)
def test_a_fault_is_one_line(source, edit, status, message):
    Path("mine.py").write_text(SOURCE.replace(*edit or ("", "")))
    outcome = command(LINE.replace("mine.py:Competition", source))
    assert outcome.status == status and re.search(message, outcome.err), outcome.err
    assert len(outcome.err.splitlines()) == 1 and not Path("runs").exists()


def test_an_unknown_name_lists_the_models():
    assert "p-spin, or your own" in command("eo-solve --model Network").err
    assert command("eo-solve --model eo_solver:Network --gain 1 --copies 256 --time 1").status == 0
    assert eo.load(next(Path("runs").iterdir())).model == eo.Network(1)
