"""What a message tells its reader to do works, and costs none of the work that is done."""

import re
import shlex
from pathlib import Path

import pytest

import eo_solver as eo
import gcmg_sim
from tests.helpers import assert_same_files, command, signalled

SOLVER = "eo-solve --ns 2 --lambda 0.5 --copies 4096 --replicas 3"
ENGINES = [SOLVER, f"{SOLVER} --method spectral", "gcmg-sim --ns 2 --patterns 9 --samples 3"]
BASE = f"{SOLVER} --steps 20"
RESUME = "eo-solve --resume a.h5"


def without(line, *flags):
    return re.sub(rf" ({'|'.join(flags)})\b( (?!--)\S+)*", "", line)


def new_run(line):
    return f"{BASE} {without(line, '--resume').removeprefix('eo-solve')}"


ADVICE = {
    r"(?:run|finish|go on): ((?:eo-solve|gcmg-sim) --resume \S+[^.\n]*)": lambda _, m: m[1],
    r"repeat the command without --overwrite": lambda line, _: without(line, "--overwrite"),
    r"repeat the command(?! without)": lambda line, _: line,
    r"Ask for at least ([^.]*)": lambda line, m: f"{line} {m[1]}",
    r"choose another --out": lambda line, _: f"{line} --out other",
    r"with --overwrite": lambda line, _: f"{line} --overwrite",
    r"give its parameters without --resume": lambda line, _: new_run(line),
    r"leave out --out and --overwrite": lambda line, _: without(line, "--out", "--overwrite"),
    r"leave --window out": lambda line, _: without(line, "--window"),
    r"Start a run with (--copies \d+)": lambda line, m: f"{new_run(line)} {m[1]}",
    r"start a new one with ([^.]*)": lambda line, m: f"{without(line, '--out')} {m[1]}",
    r"[Ss]tart again with[^-]*(?:-in: )?(--[^.\n]*)": lambda line, m: f"{line} {m[1]}",
    r"(--copies \d+) would do": lambda line, m: f"{line} {m[1]}",
    r"Raise (--max-\w+)": lambda line, m: f"{line} {m[1]} 200",
    r"use (--replicas \d+)": lambda line, m: f"{line} {m[1]}",
    r"(--window \d+ \d+)": lambda line, m: f"{line} {m[1]}",
}
"""Each form of advice, and the command that a reader would make of it and of the last one."""


def follow(line, outcome):
    """Take each piece of advice, and return the outcomes."""
    text = outcome.out + outcome.err
    lines = [make(line, m) for form, make in ADVICE.items() for m in re.finditer(form, text)]
    assert lines, text
    outcomes = [command(" ".join(shlex.split(each))) for each in lines]
    assert all(each.status == 0 for each in outcomes), (lines, outcomes)
    return outcomes


@pytest.mark.parametrize(
    "line",
    [
        f"{BASE} --out a.h5 --seed 1",
        f"{BASE} --out a.h5 --steps 9 --replicas 2",
        f"{BASE} --out damaged.h5",
        f"{BASE} --out a.h5 --window 3 9 --until-stationary",
        f"{RESUME} --ns 3",
        f"{RESUME} --copies 999",
        f"{RESUME} --steps 9",
        f"{RESUME} --overwrite",
        "eo-solve --resume damaged.h5",
        "eo-solve --resume few.h5 --steps 60",
        "gcmg-sim --resume game.h5 --steps 250",
    ],
)
@pytest.mark.slow
def test_the_advice_of_a_refusal(line):
    command(f"{BASE} --out a.h5")
    command(f"{BASE} --copies 100 --out few.h5")
    command("gcmg-sim --ns 2 --patterns 9 --steps 300 --out game.h5")
    Path("damaged.h5").write_text("notes")
    assert (refused := command(line)).status == 2
    if line.startswith("gcmg-sim"):  # `new_run` knows the solver's flags only.
        refused = refused._replace(err=refused.err.partition("For a new run")[0])
    follow(line, refused)
    assert "--overwrite" not in command("eo-show damaged.h5").err


@pytest.mark.parametrize(
    ("line", "note"),
    [
        (f"{BASE} --lambda 0.01 --steps 24", "still drifting"),
        (f"{BASE} --lambda 0.2 --y0 900 --copies 50 --steps 20", "start a new one"),
        (f"{BASE} --replicas 1", "one replica"),
        (f"{BASE} --lambda 0.1 --until-stationary --max-steps 30", "not stationary"),
        (f"{BASE} --tolerance 0.01 --max-replicas 3", "tolerance not met"),
        (f"{BASE} --lambda 1.5 --steps 60 --window 50 60", "cuts a cycle"),
        (f"{BASE} --steps 60 --window 0 8", "The last quarter"),
        ("gcmg-sim --ns 4 --lambda 1.5 --mode batch --patterns 50 --steps 100", "cut a cycle"),
        ("gcmg-sim --ns 4 --mode batch --patterns 50 --steps 20", "still drifting"),
    ],
)
@pytest.mark.slow
def test_the_advice_of_a_note(line, note):
    assert note in (outcome := command(line)).out
    follow(line, outcome)


@pytest.mark.parametrize("overwrite", ["", "--overwrite"])
@pytest.mark.parametrize("sweep", ["", "--ns 1 2"])
@pytest.mark.usefixtures("without_pictures")
def test_the_advice_after_a_signal_keeps_the_work(overwrite, sweep, monkeypatch):
    line = f"{BASE} {sweep} --out {'grid' if sweep else 'a.h5'} {overwrite}"
    with signalled(after=30):
        stopped = command(line)
    right, times = eo.GCMG.step, []
    monkeypatch.setattr(eo.GCMG, "step", lambda *given: times.append(1) or right(*given))
    assert "unfinished" not in follow(line, stopped)[-1].out
    # The first replica has ended. The second is replayed, which calls the model too.
    assert len(times) == 21 * (5 if sweep else 2)


@pytest.mark.parametrize("after", [1, 4])
@pytest.mark.parametrize("line", ENGINES)
def test_a_stopped_extension_costs_the_finished_run_nothing(line, after):
    name = line.split()[0]
    package, far = (eo, 900) if name == "eo-solve" else (gcmg_sim, 10**7)
    first = command(line := f"{line} --steps 20 --out a.h5 --json")
    before = package.load("a.h5")
    for _ in range(2):
        with signalled(after):
            assert command(f"{name} --resume a.h5 --steps {far}").status == 143
        assert command(line).out == first.out and not (stopped := package.load("a.h5")).complete
    if package is eo:
        assert dict(stopped.summary((17, 20))) == dict(before.summary((17, 20)))
        assert stopped.summary((17, 20)).info["replicas"] == 3 > stopped.replicas
    refused = command(f"{name} --resume a.h5 --steps {stopped.steps - 1}")
    assert refused.status == 2 or stopped.steps == 21
    lowered = command(f"{name} --resume a.h5 --steps {stopped.steps} --json").json
    fresh = f"{line} --steps {stopped.steps} --out fresh.h5" + " --burn-in 10" * (package != eo)
    assert lowered["sigma2"] == command(fresh).json["sigma2"] and lowered["complete"]
    if package is eo:
        assert_same_files("a.h5", "fresh.h5")


@pytest.mark.parametrize("method", ["eo", "spectral"])
def test_a_window_takes_every_replica_that_has_passed_it(method):
    size = {"method": method, "copies": 999, "replicas": 3, "steps": 40}
    with signalled(after=70 if method == "eo" else 8), pytest.raises(eo.Interrupted):
        eo.solve(eo.GCMG(2), **size, out="a.h5")
    stopped, whole = eo.load("a.h5"), eo.solve(eo.GCMG(2), **size | {"replicas": 2})
    assert stopped.replicas == 1
    for name, value in whole.summary((9, 16)).items():  # H has sums in 32 bits between the marks.
        assert stopped.summary((9, 16))[name] == pytest.approx(value, rel=1e-5)
    assert eo.resume("a.h5", replicas=2).complete and eo.load("a.h5").complete


def test_an_average_takes_every_sample_that_has_passed_it():
    size = {"patterns": 1000, "mode": "batch", "samples": 3, "out": "a.h5"}
    before = gcmg_sim.simulate(eo.GCMG(2), **size, steps=20).average("phi", 16, 20)
    with signalled(after=1), pytest.raises(eo.Interrupted):
        gcmg_sim.resume("a.h5", steps=5000)
    assert gcmg_sim.load("a.h5").average("phi", 16, 20) == pytest.approx(before)


def test_a_limit_can_be_lowered_too():
    line = f"{SOLVER} --method spectral --lambda 0.001 --steps 16 --until-stationary --out a.h5"
    with signalled(after=14):
        command(line)
    assert "of 12000 steps are planned" in command("eo-show a.h5").out
    assert command(f"{RESUME} --max-steps 200 --json").json["steps"] == 200
