"""Continuous agents on a GPU where there is one, and otherwise emulated, beside the CPU."""

import numpy as np
import pytest

import eo_solver as eo
from eo_solver._continuous.method import choice
from tests.continuous.rules import Hopfield, TwoRows, flow, noisy_map
from tests.cuda import device_array
from tests.helpers import MAY_SKIP, command
from tests.systems.rules import Committee, Everything, Packing
from tests.tensors.rules import Equations

pytestmark = pytest.mark.slow
TWINS = {"lyapunov": True, "response_from": 0.5}
BRIEF = {"copies": 256, "replicas": 1, "time": 1, "every": 0.5, "dt": 0.5}
BY_ROW = flow(
    start=lambda _, random, n: random.random((2, n)),
    drift=lambda _, x, h: h - np.asarray([[1], [2]], x.dtype, like=x) * x + np.zeros_like(x),
    observe=lambda _, x, h: {"s": x.std() + np.var(x) + x.min(), "rows": x.mean(axis=1)},
)


@pytest.fixture(autouse=True)
def any_size_takes_the_gpu(monkeypatch):
    monkeypatch.setattr(choice, "GPU_FROM", 0)


def assert_close(found, expected):
    for name in ("states", "paths", "C_waiting", *expected.summary()):
        both = (getattr(each, name) for each in (found, expected))
        ours, theirs = (x if isinstance(x, dict) else {"": x} for x in both)
        for key, values in theirs.items():
            np.testing.assert_allclose(ours[key], values, rtol=2e-4, atol=2e-4, err_msg=name + key)
    if getattr(expected, "response_from", None) == "all":
        ours, theirs = (each.two_time_response().mean for each in (found, expected))
        np.testing.assert_allclose(ours, theirs, atol=2e-4)


@pytest.mark.parametrize(
    ("method", "model", "options"),
    [
        ("spectral", eo.Network(2, 0.5), TWINS),
        ("spectral", eo.LotkaVolterra(1, 1), {"copies": 8192, "replicas": 2, "threads": 2}),
        ("spectral", eo.Kuramoto(1, 0.5), {}),
        ("spectral", Hopfield(), {"every": 1, "dt": None}),
        ("spectral", flow(start=lambda _, random, n: random.random(n, np.float32)), {}),
        ("eo", TwoRows(), TWINS | {"copies": 320}),
        ("eo", noisy_map(), {"every": 1, "dt": None, "time": 70, "copies": 128}),
        ("direct", noisy_map(), {"every": 1, "dt": None, "time": 2, "lyapunov": True}),
        ("direct", Hopfield(), {"every": 1, "dt": None}),
        ("spectral", Everything(), {"copies": 70, "lyapunov": True}),
        ("spectral", Packing(), {"copies": 1000, "dt": 0.25}),
        ("spectral", Packing(), {"copies": 200, "dt": "auto", "step_tolerance": 1e-6}),
        (
            "direct",
            eo.Kuramoto(1, 0.5),
            TWINS | {"dt": "auto", "copies": 64, "step_tolerance": 1e-5},
        ),
        ("direct", flow(noise=lambda _, x: 1, constrain=lambda _, x: x % 6), TWINS),
        ("eo", Everything(), {"copies": 70}),
        ("spectral", Everything(), {"copies": 70, "precision": "single"}),
        ("spectral", eo.Network(2, temperature=0.5), {"precision": "single"}),
        ("direct", eo.Kuramoto(1), {"precision": "single", "dt": "auto", "copies": 64}),
        ("direct", Packing(), {"copies": 20, "response_to": "K", "response_from": 0.5}),
        ("spectral", eo.Kuramoto(1, 0.5), {"response_from": "all"}),
        ("eo", Packing(), {"copies": 20, "response_to": "K", "response_from": "all", "push": 0.1}),
        ("spectral", eo.PSpin(a2=0.1, a3=0.1, a4=0.02), {"copies": 200, "dt": 0.25}),
        ("spectral", Equations(), {"every": 1, "dt": None, "copies": 300, "lyapunov": True}),
        ("eo", eo.PSpin(a3=0.1, temperature=0.1), {"copies": 100, "dt": 0.25}),
        ("direct", Equations(), {"every": 1, "dt": None, "copies": 20}),
        ("direct", BY_ROW, {"copies": 64}),
        ("direct", Committee(), {"every": 1, "dt": None, "copies": 70, "lyapunov": True}),
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_a_run_follows_the_cpus_and_moves_both_ways(device, method, model, options):
    size = BRIEF | {"method": method} | options
    last, every = size.pop("time"), size["every"]
    for k, backend in enumerate(("gpu", "cpu", "gpu")):
        moved = eo.solve(model, **size, time=last + k * every, backend=backend, out="moved.h5")
    assert_close(moved, eo.solve(model, **size, time=last + 2 * every, backend="cpu"))


@pytest.mark.parametrize(
    ("methods", "reason"),
    [
        ({"output": lambda self, x: np.array([x, x])[0]}, "line .*: TypeError: Implicit conver"),
        ({"drift": lambda self, x, h: h - x + np.ones(len(x))}, "Unsupported type"),
        ({"observe": lambda self, x, h: {"m": np.asarray(x).mean()}}, "Implicit conversion"),
        ({"drift": lambda self, x, h: h - x + isinstance(x, np.ndarray)}, "other numbers"),
        ({"observe": lambda self, x, h: {"m": 1e-9 * isinstance(x, np.ndarray)}}, "its observe"),
        ({"drift": lambda self, x, h: h - x * [2.0]}, "Unsupported type"),
        ({"output": lambda self, x: np.clip(x, a_min=0, a_max=None) + x.max(initial=0)}, "initial"),
        ({"output": lambda self, x: np.add(x, 1, where=True)}, "where"),
    ],
)
def test_a_rule_that_cupy_cannot_run_falls_back_with_the_reason(emulated, methods, reason):
    model = flow(**methods)
    with pytest.warns(UserWarning, match=f"using the CPU, because CuPy cannot run .*{reason}"):
        found = eo.solve(model, **BRIEF)
    np.testing.assert_array_equal(found.states, eo.solve(model, **BRIEF, backend="cpu").states)
    with pytest.raises(eo.InputError, match=reason):
        eo.solve(model, **BRIEF, backend="gpu")


def test_auto_keeps_a_small_run_on_the_cpu(emulated, monkeypatch):
    monkeypatch.setattr(choice, "GPU_FROM", 512)
    eo.solve(eo.Network(2), **BRIEF)
    assert not emulated.log
    eo.solve(eo.Network(2), **BRIEF | {"copies": 512})
    assert emulated.log


def test_a_late_write_is_refused_although_cupy_has_no_read_only_arrays(emulated):
    def drift(self, x, h, t):
        if 0.7 < t < 0.8:
            h *= 2
        return h - x

    with pytest.raises(eo.InputError, match="drift changes its arguments"):
        eo.solve(flow(drift=drift), **BRIEF, backend="gpu")


def test_auto_takes_the_gpu_and_a_full_one_saves_before_it_stops(emulated):
    def drift(self, x, h):
        calls.append(1)
        emulated.taken = emulated.free * (len(calls) > 150)
        return h - x

    calls, size = [], BRIEF | {"time": 8}
    with pytest.raises(eo.RunError, match="GPU ran out of memory"):
        eo.solve(flow(drift=drift), **size, out="a.h5")
    assert 0 < eo.load("a.h5").steps < 8
    assert_close(eo.resume("a.h5", backend="cpu"), eo.solve(eo.Network(2), **size, backend="cpu"))


def test_validation_compares_the_gpu_with_the_cpu(emulated, monkeypatch):
    solve = eo.solve
    monkeypatch.setattr(eo, "solve", lambda *a, **named: solve(*a, **{"backend": "cpu"} | named))
    line = "eo-validate --model network --gain 1 --copies 256 --replicas 8 --time 1 --json"
    assert command(line).json["backends"] == {"gpu": True}


def test_cupy_has_what_the_stand_in_offers():
    if MAY_SKIP:
        pytest.importorskip("cupy", reason='needs: pip install ".[ci]"')
    import cupy

    assert set(dir(cupy)) >= device_array.FUNCTIONS
    assert set(dir(cupy.ndarray)) >= device_array.METHODS
