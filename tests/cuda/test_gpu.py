"""The shipped kernels and host code: on a GPU where there is one, and otherwise emulated."""

import re
import shutil
import sys
import threading
from functools import cache

import numpy as np
import pytest

import eo_solver as eo
from eo_solver._eo.backends import gpu, gpu_setup, noise
from eo_solver._eo.backends.base import Rows, State
from eo_solver._eo.backends.cpu import CpuBackend
from eo_solver._eo.backends.rounding import round_row
from tests.cuda import stand_in
from tests.helpers import GAME, MAY_SKIP, assert_same_files, assert_same_results, command

QUICK = "eo-solve --ns 1 --copies 300 --steps 3 --replicas 1"


@cache
def real_gpu():
    try:
        import cupy

        return cupy if cupy.cuda.runtime.getDeviceCount() else None
    except (ImportError, RuntimeError):
        return None


shared_stand_in = cache(stand_in.cupy)


def install(module, monkeypatch):
    if module is not real_gpu() and not (sys.platform == "linux" and shutil.which("g++")):
        assert MAY_SKIP
        pytest.skip("the emulator needs Linux and g++")
    monkeypatch.setitem(sys.modules, "cupy", module)
    return module


@pytest.fixture
def device(monkeypatch):
    return install(real_gpu() or shared_stand_in(), monkeypatch)


@pytest.fixture
def faulty(monkeypatch):
    return install(stand_in.cupy(), monkeypatch)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
def test_nvrtc_compiles_the_kernels_with_no_spills_and_no_fused_arithmetic(architecture):
    if MAY_SKIP:
        pytest.importorskip("cupy", reason='needs: pip install ".[ci]"')
    from cupy.cuda import nvrtc

    assert gpu.source().isascii()  # CuPy writes it to a file in the locale's encoding.
    program = nvrtc.createProgram(gpu.source(), "kernels.cu", [], [])
    options = [*gpu.OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
    nvrtc.compileProgram(program, options)
    log = nvrtc.getProgramLog(program)
    print(log)
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    assert set(re.findall(r"(\d+) bytes (?:spill|stack)", log)) == {"0"}
    assert b"fma." not in nvrtc.getPTX(program) and b".f32" not in nvrtc.getPTX(program)


@pytest.mark.filterwarnings("ignore:too few copies")
@pytest.mark.parametrize(
    ("model", "copies", "estimator"),
    [
        (GAME, 523, "matched"),
        (eo.GCMG(2, lam=0.01, y0=9), 256, "matched"),
        (eo.MG(1, 1.5, 1), 129, "plain"),
        (eo.SK(0.5), 257, "matched"),
    ],
    ids=str,
)
def test_a_solve_equals_the_cpus_and_moves_both_ways(device, model, copies, estimator):
    size = {"copies": copies, "replicas": 1, "estimator": estimator}
    whole = eo.solve(model, **size, steps=40, backend="cpu", out="cpu.h5")
    assert model is GAME or len(whole.dead_steps)
    eo.solve(model, **size, steps=40, backend="gpu", out="gpu.h5")
    assert_same_files("gpu.h5", "cpu.h5")
    eo.solve(model, **size, steps=5, backend="gpu", out="moved.h5")
    eo.resume("moved.h5", steps=35, backend="cpu")
    eo.resume("moved.h5", steps=40, backend="gpu")
    assert_same_files("moved.h5", "cpu.h5")


def test_a_history_longer_than_the_shared_window_of_copies_beyond_32_bits(device):
    t, random = 1056, np.random.default_rng(0)
    arguments = (range(2**33, 2**33 + 300), t + 1, 5, 2, 1)
    state = State(random.normal(size=300), random.integers(0, 2**32, (33, 300), np.uint32))
    backends = gpu.GpuBackend(*arguments), CpuBackend(*arguments)
    for backend in backends:
        backend.restore(state)
    for length in (t, t + 1):
        noise_unit, noise_row = round_row(random.normal(size=length) * noise.UNIT, noise.LARGEST)
        memory_unit, memory_row = round_row(random.normal(size=length), 1)
        rows = Rows(0.7, 0.1, noise_unit, memory_unit, noise_row, memory_row)
        np.testing.assert_array_equal(*(backend.advance(rows) for backend in backends))
    np.testing.assert_array_equal(*(backend.state(t + 1).scores for backend in backends))


def test_auto_says_what_it_chose(device):
    assert "back end: gpu" in command(QUICK).err


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [("y >= 0", "y >= 0.5", "disagrees with the CPU"), ("const int lane", "oops", "GPU failed")],
)
def test_a_faulty_gpu_is_not_used(faulty, monkeypatch, right, wrong, message):
    source = gpu.source().replace(right, wrong)
    monkeypatch.setattr(gpu, "source", lambda: source)
    stopped, fallen_back = command(QUICK, "--backend", "gpu"), command(QUICK)
    assert stopped.status == 1 and message in stopped.err
    assert fallen_back.status == 0
    assert message in fallen_back.err and "back end: cpu" in fallen_back.err


def test_each_rank_takes_a_device_and_checks_its_memory(faulty):
    with pytest.raises(eo.InputError, match="GB of GPU memory"):
        gpu_setup.prepare(10**7, 500, node_rank=3)
    assert faulty.cuda.runtime.getDevice() == 1


@pytest.mark.parametrize(("free", "threads"), [(10**9, 2), (6 * 10**7, 1)])
def test_replicas_share_the_users_device_if_it_holds_them(faulty, monkeypatch, free, threads):
    runtime, advance, seen = faulty.cuda.runtime, gpu.GpuBackend.advance, set()
    runtime.setDevice(1)
    runtime.memGetInfo = lambda: (free, free)
    gpu_setup.prepare(300, 6, 0)

    def watched(backend, rows):
        seen.add((threading.get_ident(), runtime.getDevice()))
        return advance(backend, rows)

    monkeypatch.setattr(gpu.GpuBackend, "advance", watched)
    size = {"copies": 300, "steps": 6, "replicas": 3, "threads": 2}
    assert_same_results(
        eo.solve(GAME, **size, backend="gpu"), eo.solve(GAME, **size, backend="cpu")
    )
    assert [device for _, device in seen] == [1] * threads


@pytest.mark.parametrize(("status", "remedy"), [(35, "driver"), (100, "CUDA_VISIBLE_DEVICES")])
def test_no_driver_or_device_gives_the_remedy(faulty, status, remedy):
    def fail():
        raise stand_in.CUDARuntimeError(status)

    faulty.cuda.runtime.getDeviceCount = fail
    refused = command(QUICK, "--backend", "gpu")
    assert refused.status == 2 and remedy in refused.err
    assert command(QUICK).err.startswith("back end: cpu")


def test_no_cupy_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    refused = command(QUICK, "--backend", "gpu")
    assert refused.status == 2 and 'pip install ".[cuda12]"' in refused.err
