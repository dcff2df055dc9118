"""Whatever fails, what is sound is saved, and the file blocks nothing that could still succeed."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

import eo_solver as eo
import gcmg_sim
from tests.helpers import assert_same_files, command, finish, start_command

SMALL = {"copies": 256, "threads": 1}
STEPS = []


@dataclass(frozen=True)
class Doomed(eo.System):
    """Each replica fails at a time of its own, between `first` and `last`."""

    first: float = 25
    last: float = 60
    raises: int = 0

    def start(self, random, n):
        J, end = random.matrix(n, n) / n**0.5, random.uniform(self.first, self.last)
        return {"J": J, "end": end, "x": random.standard_normal(n)}

    def update(self, J, end, x, t):
        STEPS.append(t)
        if t > end and self.raises and len(x) == 512:
            raise np.linalg.LinAlgError("singular")
        return {"x": np.tanh(2 * J @ x) * (np.nan if t > end and not self.raises else 1)}

    def observe(self, x):
        return {"q": (x * x).mean()}


@pytest.mark.parametrize("method", ["spectral", "eo"])
def test_a_late_nan_leaves_the_records_before_it(method):
    size = {"replicas": 2, "method": method, **SMALL}
    with pytest.raises(eo.RunError, match="t = 32.*a.h5 has what was sound.* 1 up to t = 31$"):
        eo.solve(Doomed(30.5, 30.6), time=40, out="a.h5", **size)
    whole = eo.solve(Doomed(30.5, 30.6), time=31, **size | {"replicas": 1})
    assert (eo.load("a.h5").q == whole.q).all()
    assert "one replica failed" in eo.load("a.h5").summary().notes[0]


@pytest.mark.parametrize("threads", [1, 2])
def test_an_exception_keeps_its_type_and_the_finished_replicas(threads):
    with pytest.raises(np.linalg.LinAlgError) as caught:
        eo.solve(Doomed(raises=1), time=45, copies=512, replicas=8, threads=threads, out="a.h5")
    with h5py.File("a.h5") as file:
        times = [len(each["series/q"]) - 1 for each in file["replicas"].values()]
    assert str(caught.value) == "singular" and min(times) < 45
    assert all(f"{times.count(t)} up to t = {t}" in caught.value.__notes__[0] for t in times)
    assert threads > 1 or 45 in times


def test_a_failure_at_the_start_says_that_nothing_was_saved():
    with pytest.raises(eo.RunError, match="Nothing was saved"):
        eo.solve(Doomed(-2, -1), time=9, out="a.h5", **SMALL)
    assert not Path("a.h5").exists()


@pytest.mark.parametrize("time, replicas", [(20, 12), (24, 8), (24, 10)])
def test_a_failed_extension_goes_back_to_the_finished_run(time, replicas):
    size = {"keep": 4, **SMALL}
    eo.solve(Doomed(), time=20, replicas=8, out="a.h5", **size)
    with pytest.raises(eo.RunError):
        eo.solve(Doomed(), time=45, replicas=8, out="a.h5", **size)
    with pytest.raises(eo.InputError, match="not shrink"):
        eo.solve(Doomed(), time=10, replicas=8, out="a.h5", **size)
    failed = Path("a.h5").read_bytes()
    STEPS.clear()
    with pytest.warns(UserWarning, match="kept as a.h5.failed"):
        eo.solve(Doomed(), time=time, replicas=replicas, out="a.h5", **size)
    assert STEPS.count(10) == replicas - 8, "the finished replicas were computed again"
    assert Path("a.h5.failed").read_bytes() == failed
    eo.solve(Doomed(), time=time, replicas=replicas, out="fresh.h5", **size)
    assert_same_files("a.h5", "fresh.h5")


def test_an_extension_that_failed_without_the_earlier_states_is_computed_again():
    eo.solve(Doomed(), time=20, replicas=8, out="a.h5", **SMALL)
    with pytest.raises(eo.RunError):
        eo.solve(Doomed(), time=45, replicas=8, out="a.h5", **SMALL)
    with h5py.File("a.h5", "r+") as file:  # As release 1.1 wrote it.
        for each in file["last-finished/replicas"].values():
            del each["state"]
    with pytest.warns(UserWarning, match="kept as"):
        shorter = eo.resume("a.h5", steps=24)
    assert (shorter.q == eo.solve(Doomed(), time=24, replicas=8, **SMALL).q).all()


def test_a_run_that_never_finished_a_replica_gives_way_to_another():
    model, size = eo.LotkaVolterra(50, 1), {"time": 20, "every": 0.25, "out": "a.h5", **SMALL}
    with pytest.raises(eo.RunError):
        eo.solve(Doomed(5, 6), **size | {"every": 1})
    with pytest.raises(eo.InputError, match="other parameters"):
        eo.resume("a.h5", seed=1)
    with pytest.warns(UserWarning, match="begins anew.*a.h5.failed"):
        assert eo.solve(model, dt="auto", replicas=2, **size).complete
    assert eo.load("a.h5.failed").steps == 6


@pytest.mark.parametrize("where", ["step", "observe"])
def test_a_two_state_model_keeps_the_steps_before_its_failure(where):
    class Spins(eo.Model):
        def step(self, now):
            lost = where == "step" and now.t == 7
            return eo.Step(noise=now.factor, memory=0 * now.factor, drift=np.nan if lost else 0.3)

        def observe(self, moments):
            lost = (np.arange(len(moments.mean)) >= 7) & (where == "observe")
            return {"m": np.where(lost, np.nan, moments.mean)}

    with pytest.raises(eo.RunError, match="t = 7.*1 up to t = 6"):
        eo.solve(Spins(), steps=10, copies=2000, threads=1, out="a.h5")
    assert (eo.load("a.h5").m == eo.solve(Spins(), steps=6, copies=2000, replicas=1).m).all()


def test_a_method_that_runs_out_of_memory_is_named():
    class Dense(eo.System):
        def start(self, random, n):
            return {"x": np.ones(n)}

        def update(self, x, random):
            return {"x": np.ones((len(x) ** 4, 64))[:2].sum() * x if len(x) > 256 else x}

        def observe(self, x):
            return {"m": x.mean()}

    with pytest.raises(eo.InputError, match="update runs out of memory.*random.matrix"):
        eo.solve(Dense(), time=2, copies=4096)


def test_a_stored_matrix_that_update_draws_is_refused_before_the_run():
    class Fresh(eo.System):
        def start(self, random, n):
            return {"x": np.ones(n)}

        def update(self, x, random):
            return {"x": random.matrix(len(x), len(x)) @ x / len(x) ** 0.5}

        def observe(self, x):
            return {"m": x.mean()}

    with pytest.raises(eo.InputError, match="this run needs about .* GB of memory"):
        eo.solve(Fresh(), time=2, copies=2**21, method="direct")


@pytest.mark.parametrize(
    "line",
    [
        "eo-solve --resume a.h5",
        "eo-show a.h5",
        pytest.param("eo-solve --ns 2 --out a.h5", marks=pytest.mark.slow),
        pytest.param("gcmg-sim --resume a.h5", marks=pytest.mark.slow),
        pytest.param("gcmg-sim --ns 2 --patterns 9 --out a.h5", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("fault", ["truncated", pytest.param("foreign", marks=pytest.mark.slow)])
def test_a_refused_file_ends_a_real_process_with_the_status_2(line, fault):
    eo.solve(eo.GCMG(2), steps=5, copies=1000, out="a.h5")
    if fault == "truncated":
        Path("a.h5").write_bytes(Path("a.h5").read_bytes()[:3000])
    else:
        h5py.File("a.h5", "w").close()
    outcome = finish(start_command(line))
    assert outcome.status == 2 and len(outcome.err.splitlines()) == 1


@pytest.mark.parametrize("word", ["no", "False", "0", "off", "maybe", [0], float("nan")])
def test_no_switch_takes_another_word_for_yes(word):
    size = {"steps": 5, "copies": 1000, "out": "a.h5"}
    eo.solve(eo.GCMG(2), **size)
    for name in ("overwrite", "progress", "until_stationary", "same_rule"):
        with pytest.raises(eo.InputError, match=f"{name} must be True or False"):
            eo.solve(eo.GCMG(3), **size, **{name: word})
    for name in ("overwrite", "series"):
        with pytest.raises(eo.InputError, match=f"{name} must be True or False"):
            gcmg_sim.simulate(eo.GCMG(3), patterns=9, out="a.h5", **{name: word})
    assert eo.load("a.h5").model.ns == 2


@pytest.mark.parametrize("word", ["yes", "True", 1, np.True_])
def test_a_word_that_means_yes_works(word):
    for ns in (2, 3):
        eo.solve(eo.GCMG(ns), steps=5, copies=1000, out="a.h5", overwrite=word)
    assert eo.load("a.h5").model.ns == 3


def test_contradictory_options_draw_a_warning_that_names_the_one_that_counts():
    with pytest.warns(UserWarning, match="time=3 counts, and not steps=500"):
        assert eo.solve(eo.Network(1), steps=500, time=3, **SMALL).steps == 3
    outcome = command("eo-solve --model sk --copies 2000 --steps 500 --time 3 --json")
    assert outcome.json["steps"] == 3 and "--time counts" in outcome.err
