"""Timing whole processes, and the machine's memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from eo_solver._machine.resources import allotted_cpus


class Cost(NamedTuple):
    seconds: float
    gigabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


# A child starts with its parent's peak memory, so a small process in between does the measuring.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*arguments, launcher=(), repeats=1, env=None, stderr=None):
    """The median time and the peak memory of a Python process, in a scratch folder."""
    line = [sys.executable, "-c", _METER, *launcher, sys.executable, *map(str, arguments)]
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            out = subprocess.check_output(
                line, cwd=folder, env=os.environ | (env or {}), stderr=stderr
            )
        runs.append([float(word) for word in out.split()])
    seconds, peaks = zip(*runs, strict=True)
    return Cost(
        statistics.median(seconds), max(peaks) * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def ours(package, flags, **options):
    return process("-m", package, "--quiet", *flags.split(), **options)


def baseline(*arguments, **options):
    return process(Path(__file__).with_name("baselines.py").resolve(), *arguments, **options)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def on_one_thread(timing, n):
    """timing(n), in a process of its own, since BLAS takes its threads as it is loaded."""
    code = f"from {timing.__module__} import {timing.__name__} as f; print(f({n}))"
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | limits))


def in_turns(*timings, repeats=3):
    """The median of each. Taking turns spreads the host's slow spells over all of them."""
    rounds = [[each() for each in timings] for _ in range(repeats)]
    return [statistics.median(each) for each in zip(*rounds, strict=True)]


@numba.njit(nogil=True)
def _read(words):
    total = 0
    for k in range(len(words)):
        total += words[k]
    return total


def bandwidth():
    """Bytes a second that all the cores together read from 500 MB of memory."""
    threads, words = len(allotted_cpus()), np.ones(62_500_000, np.int64)
    parts = np.array_split(words, threads)
    with ThreadPoolExecutor(threads) as pool:
        times = [timed(lambda: list(pool.map(_read, parts)))[1] for _ in range(41)]
    return words.nbytes / statistics.median(times)
