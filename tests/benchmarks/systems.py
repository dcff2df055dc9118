"""Systems: the cost of a drift with a rectangular matrix and its transpose, and how that grows."""

import math
from functools import partial

import numpy as np

import eo_solver as eo
from eo_solver._continuous.processors.cpu import Processor
from eo_solver._continuous.replica import Streams
from eo_solver._continuous.rules.trial import trial
from tests.benchmarks.measure import in_turns, on_one_thread, ours, timed
from tests.benchmarks.spectral import bare_transform
from tests.helpers import ROOT
from tests.systems.rules import Regression

MODEL = Regression(2)


def _drift(n):
    """A timer of one drift, called as the integrator does, with the guard and its checks."""
    rule = trial(MODEL, n).rule_for("spectral", n, Streams(0, 0), Processor())
    x, count = rule.first.having([np.random.default_rng(0).standard_normal(n)]), max(2**24 // n, 20)

    def calls():
        for _ in range(count):
            rule.drift(x, None, 0.0, 0)

    return lambda: timed(calls)[1] / count


def _transforms(n):
    """Two products, each of two transforms of either side's size."""
    fht, sides = bare_transform(), [np.zeros(size, np.float32) for size in (n, 2 * n)]

    def calls():
        for _ in range(4 * 500):
            for each in sides:
                fht(each)

    return timed(calls)[1] / 500


def dense_drift(n):
    random = np.random.default_rng(0)
    X, y, w = (random.standard_normal(shape, np.float32) for shape in ((2 * n, n), 2 * n, n))
    return timed(lambda: [X.T @ (y - X @ w) for _ in range(4)])[1] / 4


def systems():
    eo.solve(MODEL, copies=256, replicas=1, time=1)
    bare, drift = in_turns(partial(_transforms, 2**15), _drift(2**15), repeats=9)
    print(f"n = 32,768: bare {bare * 1e6:.0f} us, ours {drift * 1e6:.0f}; {drift / bare:.2f}x")
    dense, drift = in_turns(partial(on_one_thread, dense_drift, 2**14), _drift(2**14))
    print(f"n = 16,384: dense {dense * 1e6:.0f} us, ours {drift * 1e6:.0f}; {dense / drift:.0f}x")

    sizes = (2**15, 2**16, 2**17, 2**18, 10 * 2**15)
    times = in_turns(*map(_drift, sizes), repeats=5)
    flags = f"--model {ROOT}/tests/systems/rules.py:Regression --alpha 2 --replicas 1 --time 2"
    for n, seconds in zip(sizes, times, strict=True):
        ideal = n * math.log(n) / (sizes[0] * math.log(sizes[0]))
        whole = ours("eo_solver", f"{flags} --backend cpu --copies {n}")
        print(f"n = {n:,}: a drift takes {seconds / times[0] / ideal:.2f}x n log n; a run {whole}")
