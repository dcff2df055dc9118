"""Continuous agents: the cost of a stage, the lead over a dense matrix, and the biases."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from unittest import mock

import numpy as np

import eo_solver as eo
from eo_solver._solver.job import SolverJob
from tests.benchmarks.measure import in_turns, ours, timed
from tests.benchmarks.spectral import bare_transform
from tests.systems.rules import Blocks, Regression
from tests.two_times.rules import Leaky, Noisy, Spherical

CHAOS = eo.LotkaVolterra(10, 2, immigration=1e-4)
DT = 1 / 16


def _solving(copies, time, model=CHAOS, replicas=1, threads=1, **more):
    size = {"copies": copies, "replicas": replicas, "threads": threads, "controls": False}
    return timed(eo.solve, model, time=time, dt=DT, **size, **more)[1]


def dense_stage(agents):
    """The seconds for a product with the matrix in float32 NumPy. A rule would add to that."""
    random = np.random.default_rng(0)
    couplings, x = (random.random(shape, np.float32) for shape in ((agents, agents), agents))
    return timed(lambda: [couplings @ x for _ in range(16)])[1] / 16


def _dense_on(threads, agents):
    """In a process of its own, since BLAS takes its threads as it is loaded."""
    code = f"from {__name__} import dense_stage; print(dense_stage({agents}))"
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | limits))


STAGED = {
    "Lotka-Volterra": (CHAOS, 4),
    "network": (eo.Network(3), 4),
    "network with noise": (eo.Network(3, temperature=0.1), 2),
    "Kuramoto": (eo.Kuramoto(2), 4),
}
"""Each with the stages of its step."""


def _stage(model, stages, precision, copies=2**15, time=64):
    """The seconds for each stage of a whole solve. Its records and its checks count as overhead."""
    return _solving(copies, time, model, precision=precision) / (stages * time / DT)


def stages():
    fht, zeros = bare_transform(), np.zeros(2**15, np.float32)

    def bare():
        return timed(lambda: [fht(zeros) for _ in range(4000)])[1] / 1000

    for name, (model, count) in STAGED.items():
        runs = [partial(_stage, model, count, each) for each in ("double", "single")]
        for each in runs:
            each(256, 1)  # Compiles.
        theirs, double, single = in_turns(bare, *runs, repeats=5)
        print(
            f"{name}: four transforms {theirs * 1e6:.0f} us; a stage takes "
            f"{double / theirs:.2f}x in double, and {single / theirs:.2f}x in single precision"
        )
        dense, double, single = in_turns(
            partial(_dense_on, 1, 16_384), *(partial(each, 16_384) for each in runs)
        )
        print(f"  16,384 agents: {dense / double:.0f}x and {dense / single:.0f}x the dense matrix")


def keeping():
    """The cost of the kept paths in a default run, and their room in its file."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.h5") for k in (0, 1)]
        for model in (eo.Network(2), Blocks()):
            eo.solve(model, time=1, copies=256)
            solve = partial(timed, eo.solve, model, overwrite=True, backend="cpu")
            none, default = in_turns(
                lambda solve=solve: solve(out=files[0], keep=0)[1],
                lambda solve=solve: solve(out=files[1])[1],
                repeats=3,
            )
            added = (files[1].stat().st_size - files[0].stat().st_size) / 1e6
            print(f"{model.name}: {none:.1f} s; {default / none:.3f}x with {added:.1f} MB of paths")


def continuous():
    _solving(256, 1)
    one, two = in_turns(*(partial(_solving, 2**16, 20, CHAOS, 4, n) for n in (1, 2)))
    print(f"4 x 2^16 copies: {one:.2f} s, two threads {two:.2f} s; {one / two:.2f}x")

    for model in (eo.Network(3), CHAOS):
        size = {"copies": 2**15, "replicas": 1, "threads": 1, "time": 40}
        asked = ({}, {"lyapunov": True}, {"response_from": 0})
        runs = (
            lambda more=more, m=model, size=size: timed(eo.solve, m, **size, **more)[1]
            for more in asked
        )
        plain, *twins = in_turns(*runs, repeats=7)
        print(f"{model.name} with a twin:", *(f"{each / plain:.2f}x" for each in twins))

    flags = "--model lotka-volterra --mu 10 --sigma 1 --copies 4096 --replicas 2 --time"
    short, long = (ours("eo_solver", f"{flags} {n}") for n in (100, 1000))
    print(f"time 100: {short}; time 1000: {long}")
    dying, living = in_turns(
        *(partial(_solving, 4096, 1000, eo.LotkaVolterra(10, 1, immigration=x)) for x in (0, 1e-4)),
        repeats=1,
    )
    print(f"species that die out: {dying:.2f} s; with immigration {living:.2f} s")
    flags = "--model network --gain 3 --lyapunov --until-stationary"
    print(flags, ours("eo_solver", flags))


def whole():
    """The whole response over a plain run, for one replica of the default size and length."""
    field = {"response_to": "field"}
    cases = [(eo.Network(0.7, 0.5, 0.5), {}), (eo.LotkaVolterra(10, 1, -0.5), {})]
    cases += [(Spherical(0.5), field), (Leaky(), field), (Noisy(), {})]
    for model, more in cases:
        size = {"replicas": 1, "threads": 1}
        more = more | {"response_from": "all"}
        eo.solve(model, **size, **more, time=2)  # Compiles.
        runs = (partial(timed, eo.solve, model, **size, **each) for each in ({}, more))
        plain, twin = in_turns(*(lambda run=run: run()[1] for run in runs))
        print(f"{model.name}: {plain:.2f} s, and {twin / plain:.2f}x with the whole response")


def adaptive():
    """Chaotic Lotka-Volterra by `--dt auto`, against its default step."""
    _solving(256, 1)
    for mu, time in ((10, 600), (200, 100)):
        model = eo.LotkaVolterra(mu, 2, immigration=1e-4)
        eo.solve(model, copies=256, replicas=1, time=20, dt="auto")  # Compiles.
        size = {"time": time, "replicas": 4, "backend": "cpu", "controls": False}
        (fixed, slow), (auto, fast) = (
            timed(eo.solve, model, **size, dt=dt) for dt in (None, "auto")
        )
        means = (each.summary()["abundance"] for each in (fixed, auto))
        print(f"mu = {mu}: {slow:.1f} s, auto {fast:.1f} s; {slow / fast:.1f}x;", *means)


def continuous_bias():
    """Of ⟨x²⟩ in the network, against the values of the repository davidclark1/rnn-lyapunov."""

    def off(label, model, exact, copies, work, **more):
        size = {"copies": copies, "replicas": work // copies, "time": 160, "window": (41, 160)}
        mean, error = (summary := eo.solve(model, **size, **more).summary())["second_moment"]
        print(
            f"{label}: {100 * (mean / exact - 1):+.2f} +/- {100 * error / exact:.2f} %",
            *summary.notes,
        )

    for copies in (256, 1024, 4096, 32_768):
        off(f"gain 2, {copies} copies", eo.Network(2), 1.924805, copies, min(2**18, 128 * copies))
    for name, temperature in (("Runge-Kutta", 0), ("Heun", 1e-20)):
        for dt in (0.5, 0.25, 0.125):
            model = eo.Network(3, temperature=temperature)
            off(f"gain 3, {name}, dt = {dt}", model, 5.446321, 2**15, 2**18, dt=dt)


def exponent_bias():
    """Of the network's Lyapunov exponent, against the values of the same repository."""
    for gain, exact in ((2, 0.112458), (3, 0.235461)):
        for copies, replicas in ((1024, 32), (4096, 16), (16_384, 8)):
            size = {"copies": copies, "replicas": replicas, "time": 300, "window": (121, 300)}
            mean, error = eo.solve(eo.Network(gain), **size, lyapunov=True).summary()["lyapunov"]
            off = f"{100 * (mean / exact - 1):+.1f} +/- {100 * error / exact:.1f} %"
            print(f"gain {gain}, {copies} copies: {off}")


def _phases(model, **options):
    """The seconds until the control runs are first planned, and from then on."""
    marks, plan = [perf_counter()], SolverJob._queue_controls

    def marked(job):
        marks.append(perf_counter())
        return plan(job)

    with mock.patch.object(SolverJob, "_queue_controls", marked):
        eo.solve(model, **options)
    return marks[1] - marks[0], perf_counter() - marks[1]


def controls():
    """Default runs: the time of their controls, over that of all before."""
    models = [eo.Network(2), eo.Network(2, temperature=0.1), eo.LotkaVolterra(10, 2, 0, 1e-4)]
    models += [eo.Kuramoto(1), Regression(2), Blocks()]
    ratios = []
    for model in models:
        eo.solve(model, time=1, copies=1024)  # Compiles.
        plain, extra = np.mean([_phases(model, seed=seed) for seed in range(2)], axis=0)
        ratios.append(extra / plain)
        print(f"{model}: {plain:.1f} s without, and {ratios[-1]:.0%} more with")
    print(f"on average {np.mean(ratios):.0%} more")
