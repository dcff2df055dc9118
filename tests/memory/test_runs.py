"""Runs with a memory: known numbers, resumes, controls, the commands, and a full machine."""

import shutil

import h5py
import numpy as np
import pytest

import eo_solver as eo
from eo_solver._continuous.memory import matrices, track
from tests.helpers import DATA, ROOT, agrees, assert_same_files, command
from tests.memory.rules import CASES, Deep, DelayedNetwork, Hebbian, Late

SMALL = {"copies": 40, "replicas": 2, "controls": False}
WHOLE = {"response_from": "all", "response_to": "field"}
slow = pytest.mark.slow


@slow
@pytest.mark.parametrize(("method", "copies"), [("spectral", 4096), ("eo", 2048), ("direct", 512)])
@pytest.mark.parametrize("name", CASES)
def test_known_numbers(name, method, copies):
    model, expected = CASES[name]
    size = {"copies": copies, "time": max(t for _, t in expected), "controls": False}
    result = eo.solve(model, method=method, **size)
    for (series, t), (value, error) in expected.items():
        assert agrees(result.summary((t, t))[series], value, error)


@slow
@pytest.mark.parametrize(
    ("name", "wrong"), [("network", DelayedNetwork(1)), ("hebbian", Hebbian(0))]
)
def test_those_numbers_refute_a_wrong_rule(name, wrong):
    (series, t), (value, error) = list(CASES[name][1].items())[-1]
    result = eo.solve(wrong, time=t, copies=4096, controls=False)
    assert not agrees(result.summary((t, t))[series], value, error)


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (DelayedNetwork(0.7), {"lyapunov": True}),
        (Deep(), {"lyapunov": True}),
        pytest.param(DelayedNetwork(1.5), WHOLE | {"dt": 0.2, "method": "eo"}, marks=slow),
        pytest.param(DelayedNetwork(1), {"precision": "single", "controls": True}, marks=slow),
        pytest.param(Hebbian(1), WHOLE | {"lyapunov": True}, marks=slow),
        pytest.param(Hebbian(1), WHOLE | {"push": 0.1, "dt": 0.5, "method": "direct"}, marks=slow),
        pytest.param(Hebbian(-1), {"controls": True, "method": "eo"}, marks=slow),
        pytest.param(Hebbian(1), {"precision": "single", "dt": 0.5}, marks=slow),
    ],
)
def test_an_extension_has_the_same_bits(model, more):
    eo.solve(model, **SMALL | more, time=5, out="whole.h5")
    eo.solve(model, **SMALL | more, time=2, out="parts.h5", threads=1)
    eo.resume("parts.h5", time=5)
    assert_same_files("whole.h5", "parts.h5")
    with h5py.File("whole.h5") as file:
        assert file.attrs["format_version"] == 6


@slow
def test_a_twin_changes_no_other_series():
    for model in (DelayedNetwork(0.7), Hebbian(1)):
        plain, twinned = (
            eo.solve(model, **SMALL, time=4, dt=0.25, **more).states["x"]
            for more in ({}, WHOLE | {"lyapunov": True})
        )
        np.testing.assert_array_equal(plain, twinned)


@slow
def test_the_factors_stop_growing():
    ranks = []
    for time in (60, 240):
        eo.solve(Hebbian(1), copies=1024, replicas=1, time=time, out="a.h5")
        with h5py.File("a.h5") as file:
            ranks.append(file["replicas/0/state/matrix_rank_A"][0])
    assert 10 < ranks[1] < 1.5 * ranks[0] < 100


@slow
def test_the_controls_judge_the_step_and_leave_the_delay_alone():
    assert "step" not in eo.solve(DelayedNetwork(2), time=12, copies=1024, dt=0.1).summary().doubts
    assert "step" not in eo.solve(Late(), time=70, copies=64, lyapunov=True).summary().doubts
    assert "step" in eo.solve(Late(0.7), time=3, copies=1024, dt=0.5).summary().doubts


@pytest.mark.parametrize(
    ("model", "message"), [(Deep(), "outer products"), (Late(20), "the past holds")]
)
def test_a_full_memory_ends_the_run_with_its_work_saved(model, message, monkeypatch):
    size, looks = SMALL | {"time": 30, "replicas": 1}, []
    whole = eo.solve(model, **size, out="whole.h5")

    def available():
        looks.append(1)
        return 10**10 * (len(looks) < 4)

    with monkeypatch.context() as patch, pytest.raises(eo.RunError, match=message):
        patch.setattr(track, "_WORTH_A_LOOK", 0)
        for module in (track, matrices):
            patch.setattr(module, "resources", type("Full", (), {"available_memory": available}))
        eo.solve(model, **size, out="a.h5")
    assert 0 < eo.load("a.h5").steps < whole.steps
    eo.resume("a.h5")
    assert_same_files("whole.h5", "a.h5")


def test_a_gpu_is_refused():
    with pytest.raises(eo.InputError, match="CPU only"):
        eo.solve(Late(), backend="gpu")


@slow
@pytest.mark.parametrize("flags", ["DelayedNetwork --delay 1.3", "Hebbian --strength 1"])
def test_validation(flags):
    model = f"{ROOT}/tests/memory/rules.py:{flags}"
    outcome = command(f"eo-validate --model {model} --copies 2048 --time 3 --replicas 8")
    assert outcome.status == 0 and " direct " in outcome.out, outcome.out + outcome.err


def test_a_file_of_format_6_goes_on():
    shutil.copy(DATA / "memory_v6.h5", "old.h5")
    model = f"--model {DATA / 'remembering.py'} --time 3"
    assert command(f"eo-solve --resume old.h5 {model}").status == 0
    command(f"eo-solve {model} --copies 8 --replicas 1 --dt 0.5 --lyapunov --out new.h5")
    old, new = eo.load("old.h5"), eo.load("new.h5")
    np.testing.assert_allclose([old.square, old.lyapunov], [new.square, new.lyapunov], atol=1e-5)
