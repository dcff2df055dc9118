"""What users type, and what they see."""

import os
import pty
import termios
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import eo_solver as eo
from eo_solver._cli import numbers
from eo_solver._run import progress
from tests.helpers import COMMANDS, GAME, command, finish, start

QUICK = "eo-solve --ns 4 --copies 2000 --steps 8"


@pytest.mark.parametrize("epsilon", ["-1e-2", "\N{MINUS SIGN}0.01", "-.01", "-1E\N{MINUS SIGN}2"])
@pytest.mark.parametrize("copies", ["2.5e3", "2_500"])
def test_numbers_as_people_type_them(epsilon, copies):
    report = command("eo-solve --ns 4 --steps 3 --json --epsilon", epsilon, "--copies", copies).json
    assert (report["parameters"]["epsilon"], report["copies"]) == (-0.01, 2500)


@given(st.floats(-1e200, 1e200).filter(lambda x: abs(x) > 1e-200), st.integers(0, 2**63))
def test_numbers_survive_the_command_line(x, n):
    assert numbers.real(numbers.protect(repr(x))) == x
    assert numbers.whole(f"{n:_}") == n


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--lambda 0,01", "comma"),
        ("--epsilon -0,1", "comma"),
        ("--lambda nan", "not a finite number"),
        ("--epsilon -inf", "not a finite number"),
        ("--lambda -0.1", "lambda must be at least 0"),
        ("--lambda 2.5", "blow up"),
        ("--ns 0", "ns must be greater than 0"),
        ("--copies 2.5", "whole number"),
        ("--copies 250.000", "ambiguous"),
        ("--copies 1e13", "GB of memory"),
        ("--replicas 1e12", "GB of memory"),
        ("--copies 1e9 --steps 1e7", "GB of memory"),
        ("--steps 500", "--copies 20000"),
        ("--window 5 9", "window"),
        ("--threads 0", "threads"),
        ("--seed -1", "seed"),
        ("--kappa 1", "does not apply"),
        ("--max-steps 100", "--until-stationary"),
        ("--out .", "folder"),
        ("--out /dev/null/run.h5", "cannot write"),
        ("--plot figure.doc", ".png"),
        ("--resume absent.h5", "no file"),
        ("--lamda 1", "unrecognized"),
    ],
)
def test_bad_input_is_refused_with_its_cause(flags, cause):
    refused = command(f"{QUICK} {flags}")
    assert (refused.status, refused.out) == (2, "")
    assert cause in refused.err and len(refused.err.splitlines()) == 1
    assert not list(Path().rglob("*.h5*"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: eo.GCMG(ns=float("nan")),
        lambda: eo.GCMG(ns="4"),
        lambda: eo.GCMG(ns=4, lam=-1),
        lambda: eo.MG(alpha=0),
        lambda: eo.SK(eta=2),
        lambda: eo.solve(eo.GCMG),
        lambda: eo.solve(eo.GCMG(ns=4, lam=3)),
        lambda: eo.solve(GAME, copies=1e13),
        lambda: eo.solve(GAME, steps=True),
        lambda: eo.solve(GAME, estimator="best"),
        lambda: eo.solve(GAME, window=3),
        lambda: eo.solve(GAME, out=""),
    ],
)
def test_the_api_checks_the_same(call):
    with pytest.raises(eo.InputError):
        call()


def test_json_has_every_quantity_and_null_without_an_error():
    report = command(f"{QUICK} --replicas 1 --json").json
    for name in ("sigma2", "H", "chi", "phi", "n_act", "phi0", "phi1"):
        assert report[name]["mean"] > 0 and report[name]["stderr"] is None
    assert eo.load(report["file"]).sigma2_err is None


def test_too_few_copies_warn_before_and_after():
    outcome = command("eo-solve --ns 4 --copies 1000 --steps 50")
    assert "--copies 2000 would do" in outcome.err and "--copies 2000 would do" in outcome.out
    assert "too few" not in command("eo-solve --ns 4 --copies 2000 --steps 50").out


@pytest.mark.parametrize(
    ("kind", "start"),
    [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("eps", b"%!PS"), ("jpg", b"\xff\xd8")],
)
def test_plot(kind, start):
    assert command(f"{QUICK} --plot pictures/run.{kind}").status == 0
    assert Path(f"pictures/run.{kind}").read_bytes().startswith(start)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_imports_nothing_heavy(name):
    script = (
        f"import sys\nfrom {COMMANDS[name].__module__} import main\ntry: main(['--help'])\n"
        "finally: assert not {'numba', 'h5py', 'scipy', 'matplotlib'} & set(sys.modules)"
    )
    outcome = finish(start("-c", script))
    assert outcome.status == 0 and f"usage: {name}" in outcome.out


def test_a_terminal_gets_a_bar():
    reader, writer = pty.openpty()
    termios.tcsetwinsize(writer, (24, 100))
    assert finish(start("-m", "eo_solver", *QUICK.split()[1:], stderr=writer)).status == 0
    assert b"% |" in os.read(reader, 65536)


def test_a_log_gets_plain_lines_and_quiet_none(monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE", 0)
    monkeypatch.setattr(progress, "BETWEEN_LOOKS", 0)
    lines = command(QUICK, "--backend", "cpu", "--threads", 1).err.splitlines()
    assert len(lines) == 2 and lines[0].startswith("back end: cpu") and "left" in lines[1]
    assert "t = 1/8" in lines[1]  # The first step, which may compile, is not timed.
    assert command(QUICK, "--quiet", "--overwrite").err == ""
