"""The shipped kernels and host code: on a GPU where there is one, and otherwise emulated."""

import re
from contextlib import closing
from functools import partial

import numpy as np
import pytest

import eo_solver as eo
from eo_solver._continuous.method import choice as continuous_choice
from eo_solver._eo.backends import choice, gpu
from eo_solver._eo.backends.base import CopyStates, Rows
from eo_solver._eo.backends.cpu import CpuBackend
from eo_solver._eo.backends.rounding import round_row
from eo_solver._kernels import quantiles
from eo_solver._machine import cuda
from eo_solver._spectral.backends import choice as spectral_choice
from eo_solver._spectral.backends.cpu import CpuBatch
from eo_solver._spectral.backends.gpu import GpuBatch
from eo_solver._spectral.systems import system_of
from tests.cuda import emulators, stand_in
from tests.helpers import GAME, MAY_SKIP, assert_same_files, finish, start

pytestmark = pytest.mark.slow
NOISY = eo.GCMG(2, lam=0.1, temperature=0.3, impact=0.5)
SELF_TESTS = {"eo": choice.self_test, "spectral": spectral_choice.self_test}
SOURCES = {method: cuda.source(f"eo_solver._{method}.backends") for method in SELF_TESTS}
SELF_TESTS["continuous"] = continuous_choice.self_test
SOURCES["continuous"] = cuda.source("eo_solver._continuous.processors")


@pytest.mark.parametrize("method", SOURCES)
@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90"])
def test_nvrtc_compiles_the_kernels_with_no_spills_and_exact_arithmetic(method, architecture):
    if MAY_SKIP:
        pytest.importorskip("cupy", reason='needs: pip install ".[ci]"')
    from cupy.cuda import nvrtc

    assert SOURCES[method].isascii()  # CuPy writes it to a file in the locale's encoding.
    program = nvrtc.createProgram(SOURCES[method], "kernels.cu", [], [])
    options = [*cuda.OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
    nvrtc.compileProgram(program, options)
    log, code = nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    print(log)
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    assert set(re.findall(r"(\d+) bytes (?:spill|stack)", log)) == {"0"}
    assert not re.search(r"fma\.|\.ftz|(add|sub|mul)\.f(32|64)", code)
    if method == "eo":  # The second pass has eight loads of noise with no branch in between.
        loads = (len(re.findall(r"ld\.global\S*16", run)) for run in re.split(r"\bbra\b", code))
        assert max(loads) >= 8


@pytest.mark.filterwarnings("ignore:too few copies")
@pytest.mark.parametrize(
    ("model", "copies", "estimator"),
    [
        (GAME, 523, "matched"),
        (eo.GCMG(2, lam=0.01, y0=9), 256, "matched"),
        (eo.MG(1, 1.5, 1), 129, "plain"),
        (eo.SK(0.5), 257, "matched"),
        (NOISY, 300, "matched"),
    ],
    ids=str,
)
def test_a_solve_equals_the_cpus_and_moves_both_ways(device, model, copies, estimator):
    size = {"copies": copies, "replicas": 1, "estimator": estimator}
    whole = eo.solve(model, **size, steps=40, backend="cpu", out="cpu.h5")
    assert model in (GAME, NOISY) or len(whole.dead_steps)
    eo.solve(model, **size, steps=40, backend="gpu", out="gpu.h5")
    assert_same_files("gpu.h5", "cpu.h5")
    eo.solve(model, **size, steps=5, backend="gpu", out="moved.h5")
    eo.resume("moved.h5", steps=35, backend="cpu")
    eo.resume("moved.h5", steps=40, backend="gpu")
    assert_same_files("moved.h5", "cpu.h5")


def test_a_history_longer_than_the_shared_window_of_copies_beyond_32_bits(device):
    t, random = 1056, np.random.default_rng(0)
    arguments = (range(2**33 + 1, 2**33 + 301), t + 1, 5, 2, 1)
    state = CopyStates(random.normal(size=300), random.integers(0, 2**32, (33, 300), np.uint32))
    backends = gpu.GpuBackend(*arguments), CpuBackend(*arguments)
    for backend in backends:
        backend.restore(state)
    for length in (t, t + 1):
        noise_unit, noise_row = round_row(
            random.normal(size=length) * quantiles.UNIT, quantiles.LARGEST
        )
        memory_unit, memory_row = round_row(random.normal(size=length), 1)
        rows = Rows(0.7, 0.1, noise_unit, memory_unit, noise_row, memory_row, 1e-3 * (length - t))
        np.testing.assert_array_equal(*(backend.advance(rows) for backend in backends))
    np.testing.assert_array_equal(*(backend.state(t + 1).scores for backend in backends))


@pytest.mark.parametrize(
    "model", [GAME, eo.MG(2, 0.1, -1), eo.SK(0.1, 0.5), eo.GCMG(2, 1e-41, 0.5, 0.1), NOISY], ids=str
)
def test_a_spectral_solve_equals_the_cpus_and_moves_both_ways(device, model):
    size = {"method": "spectral", "copies": 512, "threads": 2}
    eo.solve(model, **size, steps=70, replicas=5, backend="cpu", out="cpu.h5")
    eo.solve(model, **size, steps=5, replicas=2, backend="gpu", out="moved.h5")
    eo.resume("moved.h5", steps=11, backend="cpu")
    eo.resume("moved.h5", steps=70, replicas=5, backend="gpu")
    assert_same_files("moved.h5", "cpu.h5")


@pytest.mark.parametrize("interval", [None, 0.3])
def test_an_online_solve_equals_the_cpus_and_moves_both_ways(device, interval):
    model = eo.MG(2, 0.1, temperature=interval or 0)
    size = {"mode": "online", "interval": interval, "copies": 512}
    eo.solve(model, **size, steps=5, replicas=3, backend="cpu", out="cpu.h5")
    eo.solve(model, **size, steps=1, replicas=2, backend="gpu", out="moved.h5")
    eo.resume("moved.h5", steps=2, backend="cpu")
    eo.resume("moved.h5", steps=5, replicas=3, backend="gpu", threads=1)
    assert_same_files("moved.h5", "cpu.h5")


@pytest.mark.parametrize("power", [8, 11, 12, 13, 16, 17, 20, 21])
def test_the_spectral_kernels_at_every_shape_of_sweep(device, power):
    copies, random = 2**power, np.random.default_rng(power)
    model, replicas = (eo.SK(0.1, 0.3, temperature=power % 2), 3) if power < 18 else (GAME, 1)
    system = system_of(model, copies)
    couplings = [system.couplings(system.spectrum(), 1, k) for k in range(replicas)]
    arguments = (couplings, system.dynamics, list(random.normal(size=(replicas, copies))))
    earlier = list(random.integers(0, 256, (replicas, 2, copies // 8), np.uint8))
    cpu = CpuBatch(*arguments)
    with closing(GpuBatch(*arguments)) as batch:
        for steps in (2, 1) if power < 18 else (1,):
            np.testing.assert_equal(batch.advance(steps, earlier), cpu.advance(steps, earlier))
        assert np.array(batch.scores()).tobytes() == np.array(cpu.scores()).tobytes()


def test_spectral_replicas_share_launches_and_the_host_does_not_wait_at_each_step(emulated):
    size = {"method": "spectral", "copies": 256, "replicas": 16, "threads": 1, "backend": "gpu"}
    eo.solve(GAME, **size, steps=1)
    emulated.log.clear()
    eo.solve(GAME, **size, steps=256)
    calls = "".join({"decide": "d", "get": " "}.get(name, "") for name, _ in emulated.log).split()
    assert list(map(len, calls)) == [1, 1, 1, 2, 4, 8, *[16] * 15]


def test_offsets_beyond_32_bits(emulated):
    ended = finish(start("-m", "tests.cuda.far"))
    assert ended.status == 0, ended.err


@pytest.mark.parametrize("sanitizers", ["thread", "address,undefined"])
@pytest.mark.parametrize("method", SELF_TESTS)
def test_the_sanitizers_find_nothing(install, method, sanitizers):
    cupy = install(stand_in.Cupy(partial(emulators.on_threads, sanitizers)))
    SELF_TESTS[method]()
    assert {name for name, _ in cupy.log} == {*emulators.signatures(SOURCES[method]), "get"}


@pytest.mark.parametrize(
    ("method", "right", "wrong", "symptom"),
    [
        ("eo", "__shfl_xor_sync(ALL, given", "__shfl_xor_sync(1, given", "mask"),
        ("spectral", "__shfl_xor_sync(ALL, count", "__shfl_xor_sync(1, count", "mask"),
        ("eo", "waiting[0][k] = waiting[1][k] = 0", "waiting[0][k] = 0", "disagrees"),
        (
            "spectral",
            "parts[threadIdx.x / 32] = count",
            "parts[threadIdx.x / 32] += count",
            "disag",
        ),
        ("eo", "atomicAdd(totals + first + k, ", "totals[first + k] += (", "data race"),
        (
            "eo",
            "atomicAdd(sums + threadIdx.x * span + t, ",
            "sums[threadIdx.x * span + t] += (",
            "race",
        ),
        ("eo", "atomicAdd(&waiting[0][k], ", "waiting[0][k] += (", "data race"),
        ("continuous", "swaps ? __shfl_xor_sync(ALL, v[k], 2) : v[k]", "v[k]", "disagrees"),
        ("continuous", "weights[k], rows[k * copies", "weights[0], rows[k * copies", "disagrees"),
        # On a busy machine this race can spoil the numbers before the sanitizer sees it.
        ("spectral", "__syncthreads();  // `finish`", "//", "data race|disagrees"),
    ],
)
def test_a_broken_kernel_is_caught(install, monkeypatch, method, right, wrong, symptom):
    assert right in SOURCES[method]
    monkeypatch.setattr(cuda, "source", lambda _: SOURCES[method].replace(right, wrong))
    racing = partial(emulators.on_threads, "thread")
    install(stand_in.Cupy(racing if "race" in symptom else emulators.on_fibers))
    with pytest.raises(eo.RunError, match=symptom):
        SELF_TESTS[method]()


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("typedef long long i64;", "typedef int i64;"),
        ("const i64 at = c", "const unsigned at = c"),
        ("  i64 at = c", "  int at = c"),
        ("base = (i64)blockIdx.x", "base = blockIdx.x"),
        ("thread = (i64)blockIdx.x", "thread = blockIdx.x"),
    ],
)
def test_an_offset_of_32_bits_is_caught(emulated, right, wrong):
    assert right in SOURCES["eo"]
    ended = finish(start("-m", "tests.cuda.far", right, wrong))
    assert ended.status < 0 or "not equal" in ended.err, ended.err
