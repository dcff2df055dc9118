"""Benchmarks, each against a baseline in the same run: python -m tests.benchmarks [NAME...]

Without a name it runs those of docs/performance.md.
"""

import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import eo_solver as eo
from eo_solver._eo.backends.choice import choose
from tests.benchmarks import baselines
from tests.benchmarks.continuous import (
    adaptive,
    continuous,
    continuous_bias,
    controls,
    exponent_bias,
    keeping,
    stages,
    whole,
)
from tests.benchmarks.measure import bandwidth, baseline, in_turns, ours, timed
from tests.benchmarks.memory import memory
from tests.benchmarks.spectral import bias, limit, matched, methods, spectral
from tests.benchmarks.systems import systems
from tests.benchmarks.tensors import tensor_bias, tensors

JOB = "--ns 4 --lambda 0.01"
LONG = f"{JOB} --copies 250000 --steps 1000 --replicas 1"
PAIRS = 250_000 * 1000 * 1001 / 2


def speed():
    ours("eo_solver", f"{JOB} --copies 999 --steps 9 --backend cpu")  # Warms the compile cache.
    print("main job:", ours("eo_solver", f"{JOB} --backend cpu", repeats=3))
    slow, reads = baseline("solver", 4, 250_000, 1000), bandwidth()
    fast = ours("eo_solver", f"{LONG} --backend cpu", repeats=3)
    roof = (reads + bandwidth()) / 2 / 2.125
    print(
        f"250,000 copies, 1000 steps: NumPy {slow}; ours {fast}; {slow.seconds / fast.seconds:.1f}x"
    )
    print(f"memory roof: {roof / 1e9:.1f}e9 pairs/s, or {slow.seconds * roof / PAIRS:.1f}x NumPy")
    print(f"reached, whole process: {PAIRS / fast.seconds / roof:.0%}")
    large = ours("eo_solver", f"{LONG} --backend cpu --copies 1e6")
    print(f"four times the copies: {large}; {large.seconds / fast.seconds:.1f}x the time")


_STEP = """
import time, eo_solver as eo
size = dict(method="spectral", copies=2**16, replicas=1, threads=1, backend="cpu")
eo.solve(eo.GCMG(4, lam=0.01), steps=9, **size)
start = time.perf_counter()
eo.solve(eo.GCMG(4, lam=0.01), steps=4000, **size)
print(time.perf_counter() - start)
"""


def revision():
    """The main job and a spectral step, against the git revision in REVISION, or the first one."""
    name = os.environ.get("REVISION", "00742f4")

    def main_job(env):
        return ours("eo_solver", f"{JOB} --backend cpu", env=env).seconds

    def steps(env):
        line = [sys.executable, "-c", _STEP]
        return float(subprocess.check_output(line, cwd=folder, env=os.environ | env))

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", name], cwd=Path(__file__).parents[2])
        (old := Path(folder, "old")).mkdir()
        subprocess.run(["tar", "-xC", old], input=archive, check=True)
        builds, runs = [{"PYTHONPATH": str(old)}, {}], {"main job": main_job}
        if (old / "eo_solver" / "_spectral").exists():
            runs["4000 spectral steps"] = steps
        for env in builds:
            ours("eo_solver", f"{JOB} --copies 999 --steps 9 --backend cpu", env=env)
        for label, run in runs.items():
            then, now = in_turns(*(partial(run, env) for env in builds), repeats=5)
            print(f"{label}: {then:.2f} s at {name}, {now:.2f} s now: {now / then:.2f}x the time")


def temperature():
    """What decision noise costs."""
    step = {"method": "spectral", "copies": 2**16, "steps": 4000, "replicas": 1, "backend": "cpu"}
    for label, run in (
        (
            "a spectral step",
            lambda T: timed(eo.solve, eo.GCMG(4, lam=0.01, temperature=T), **step)[1],
        ),
        (
            "a replica by Eissfeller-Opper",
            lambda T: (
                ours("eo_solver", f"{JOB} --backend cpu --replicas 1 --temperature {T}").seconds
            ),
        ),
    ):
        cold, warm = in_turns(partial(run, 0), partial(run, 0.5))
        print(f"{label}: {cold:.2f} s, at T = 0.5 {warm:.2f} s; {warm / cold:.2f}x")


def replicas():
    """Many small replicas, in which the algebra takes nearly half of the time."""
    warnings.simplefilter("ignore", UserWarning)
    model, size = eo.GCMG(4, lam=0.01), {"copies": 5000, "replicas": 16, "backend": "cpu"}
    eo.solve(model, **size, steps=9)
    flags = f"{JOB} --copies 5000 --replicas 16 --backend cpu --threads"
    hushed = {"stderr": subprocess.DEVNULL}  # So few copies draw a warning.
    for label, run in (
        ("solving", lambda n: timed(eo.solve, model, **size, threads=n)[1]),
        (
            "whole process, with saving",
            lambda n: ours("eo_solver", f"{flags} {n}", **hushed).seconds,
        ),
    ):
        one, two = in_turns(partial(run, 1), partial(run, 2))
        print(f"16 x 5000 copies, {label}: {one:.2f} s, two threads {two:.2f} s; {one / two:.2f}x")


def _volatilities(ns, copies, seeds, **options):
    model, size = eo.GCMG(ns, lam=0.01), {"copies": copies, "replicas": 1, "backend": "cpu"}
    runs = [timed(eo.solve, model, seed=seed, **size, **options) for seed in seeds]
    values = np.array([run.sigma2[376:].mean() for run, _ in runs])
    return values, statistics.median(seconds for _, seconds in runs)


def accuracy():
    """The time to the baseline's root-mean-square error at the paper's 250,000 copies."""
    warnings.simplefilter("ignore", UserWarning)
    for ns in (4, 8):
        large = eo.solve(eo.GCMG(ns, lam=0.01), method="spectral", copies=2**20, replicas=8)
        truth = large.sigma2[376:].mean()
        print(f"ns = {ns}: true sigma2 = {truth:.4f} +/- {large.summary()['sigma2'].stderr:.4f}")
        # `plain` is the baseline's estimator, so it gives the baseline's errors, and affordably.
        plain, _ = _volatilities(ns, 250_000, range(16), estimator="plain")
        own, slow = timed(baselines.solver, ns, 250_000, 500)
        target = np.sqrt(np.mean((plain - truth) ** 2))
        print(
            f"  plain: bias {plain.mean() - truth:+.4f}, spread {plain.std(ddof=1):.4f}, "
            f"rms {target:.4f}"
        )
        print(f"  NumPy baseline: {slow:.1f} s, error of its one run {own - truth:+.4f}")
        ladders = {
            "eo": (2500, 3500, 5000, 7000, 10_000, 14_000, 20_000, 28_000, 40_000),
            "spectral": [2**power for power in range(10, 17)],
        }
        for method, ladder in ladders.items():
            for copies in (each for each in ladder if method != "eo" or each > 500 * ns):
                values, fast = _volatilities(ns, copies, range(48), method=method)
                error = np.sqrt(np.mean((values - truth) ** 2))
                print(f"  {method}, {copies} copies: rms {error:.4f}, {fast:.4f} s")
                if error <= target:
                    print(f"  to equal error: {slow / fast:.0f}x")
                    break


def simulator():
    online = "--ns 40 --epsilon 0.01 --lambda 0.001 --patterns 20 --samples 1 --threads 1"
    batch = f"{JOB} --mode batch --samples 2"
    ours("gcmg_sim", f"{online} --steps 100")
    ours("gcmg_sim", f"{batch} --patterns 10")
    # The loop's cost is linear in the steps. Its start-up is left out, and ours is not.
    one_thread = {"env": {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}, "repeats": 3}
    idle, slow = (baseline("online", 40, 20, steps, **one_thread) for steps in (1, 500_000))
    per_step = (slow.seconds - idle.seconds) / 500_000
    fast = ours("gcmg_sim", f"{online} --steps 1e8")
    ratio = per_step * 1e8 / fast.seconds
    print(f"on-line: NumPy {per_step * 1e6:.2f} us a step; ours, 1e8 steps, {fast}; {ratio:.1f}x")
    slow = baseline("batch", 4, 4000, 1000, 2)
    fast = ours("gcmg_sim", f"{batch} --patterns 4000 --steps 1000", repeats=3)
    print(f"batch: NumPy {slow}; ours {fast}; {slow.seconds / fast.seconds:.1f}x")
    print(
        "batch, P = 10,000, ns = 8:", ours("gcmg_sim", f"{batch} --ns 8 --patterns 1e4 --steps 100")
    )


def ranks():
    """MPIEXEC replaces the launcher, which by default is that of the mpich wheel."""
    local = f"{Path(sys.executable).with_name('mpiexec')} -launcher fork -hosts 127.0.0.1 -iface lo"
    launcher = [*shlex.split(os.environ.get("MPIEXEC", local)), "-n", "2"]
    flags, options = f"{LONG} --steps 700 --backend cpu --threads", {"env": {"UCX_TLS": "self,sm"}}
    threads, shared = in_turns(
        lambda: ours("eo_solver", f"{flags} 2").seconds,
        lambda: ours("eo_solver", f"{flags} 1", launcher=launcher, **options).seconds,
    )
    print(f"two threads {threads:.1f} s; two ranks {shared:.1f} s: {threads / shared:.0%} as fast")


def gpu():
    try:
        choose("gpu", 2_500_000, 1000)
    except eo.InputError as reason:
        print("not measured:", reason)
        return
    import cupy

    print(cupy.cuda.runtime.getDeviceProperties(0)["name"].decode(), "with CuPy", cupy.__version__)
    slow = baseline("solver", 4, 250_000, 1000)
    for copies in (250_000, 2_500_000):
        fast = ours("eo_solver", f"{LONG} --backend gpu --copies {copies}", repeats=3)
        ratio = slow.seconds * copies / 250_000 / fast.seconds
        print(f"{copies:,} copies, 1000 steps: {fast}; {ratio:.1f}x NumPy, scaled to the copies")
    flags = f"{JOB} --method spectral --copies {2**18} --steps 12000 --backend"
    slow, fast = ours("eo_solver", f"{flags} cpu"), ours("eo_solver", f"{flags} gpu", repeats=3)
    print(f"spectral, 16 x 2^18, 12,000 steps: {fast}; {slow.seconds / fast.seconds:.1f}x the CPU")


TIMINGS = (speed, accuracy, spectral, methods, stages, keeping, continuous, adaptive, systems)
TIMINGS += (controls, whole, tensors, memory, simulator, replicas, ranks, temperature)
BIASES = (bias, limit, matched, continuous_bias, exponent_bias, tensor_bias)
BENCHMARKS = {each.__name__: each for each in (*TIMINGS, gpu, revision, *BIASES)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"usage: python -m tests.benchmarks [{' '.join(BENCHMARKS)}]")
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:] or [each.__name__ for each in TIMINGS]:
        print(f"== {name}")
        BENCHMARKS[name]()
