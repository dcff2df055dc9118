"""The spectral method's step, its scaling, its lead over the other method, and its bias."""

import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numpy as np

import eo_solver as eo
from eo_solver._spectral.systems import Game
from eo_solver._statistics.estimates import estimate
from tests.benchmarks.measure import in_turns, ours, timed

JOB = "--ns 4 --lambda 0.01 --backend cpu"
MODEL = eo.GCMG(4, lam=0.01)


def bare_transform():
    """fht-cpu's. It is no dependency, so it is installed into a scratch folder if need be."""
    try:
        import fht_cpu
    except ImportError:
        with tempfile.TemporaryDirectory() as folder:
            install = ["-m", "pip", "install", "-q", "--no-deps", "--target", folder, "fht-cpu"]
            subprocess.run([sys.executable, *install], check=True)
            sys.path.append(folder)
            import fht_cpu
    return partial(fht_cpu.fht, num_threads=1)


def _solving(copies, steps, replicas, threads):
    size = {"copies": copies, "steps": steps, "replicas": replicas, "threads": threads}
    return timed(eo.solve, MODEL, method="spectral", backend="cpu", **size)[1]


def spectral():
    fht = bare_transform()
    _solving(256, 9, 1, 1)
    for power in (15, 16, 18, 20):
        copies, steps = 2**power, 2 ** (28 - power) + 1000
        x = np.zeros(copies, np.float32)  # Zeros cannot overflow, and take as long as any others.

        def bare(x=x, rounds=2 ** (26 - power)):
            return timed(lambda: [fht(x) for _ in range(4 * rounds)])[1] / rounds

        theirs, run = in_turns(bare, partial(_solving, copies, steps, 1, 1), repeats=5)
        print(
            f"2^{power} copies, for a copy and step: four bare transforms "
            f"{theirs / copies * 1e9:.2f} ns; ours {run / steps / copies * 1e9:.2f} ns; "
            f"{run / steps / theirs:.2f}x"
        )
    one, two = in_turns(*(partial(_solving, 2**16, 2000, 16, n) for n in (1, 2)))
    print(f"16 x 2^16 copies, 2000 steps: {one:.2f} s, two threads {two:.2f} s; {one / two:.2f}x")
    flags = f"{JOB} --method spectral --copies 65536"
    short, long = (ours("eo_solver", f"{flags} --steps {n}") for n in (2000, 20_000))
    print(f"2000 steps: {short}; 20,000: {long}; {long.seconds / short.seconds:.1f}x the time")
    paper = "--method spectral --ns 20 --epsilon 0.01 --lambda 0.001 --until-stationary"
    paper += " --backend cpu"
    print("the paper's regime, until stationary:", ours("eo_solver", paper))


def methods():
    """Whole processes at 2^20 copies in all, which each method splits as it does by default."""
    for method in ("eo", "spectral"):
        ours("eo_solver", f"{JOB} --method {method} --copies 999 --steps 9")
    for steps in (500, 2000):
        slow = ours("eo_solver", f"{JOB} --copies {2**18} --steps {steps}")
        flags = f"{JOB} --method spectral --copies {2**16} --steps {steps}"
        fast = ours("eo_solver", flags, repeats=3)
        print(f"{steps} steps: eo {slow}; spectral {fast}; {slow.seconds / fast.seconds:.1f}x")


def bias():
    """The relative bias of sigma2, times P, against runs of 64 times the copies."""
    cases = [
        (eo.GCMG(0.5, lam=0.01), 1024, 500),
        (eo.GCMG(4, lam=0.01), 2048, 500),
        (eo.GCMG(4, lam=0.01), 2048, 4000),
        (eo.GCMG(8, lam=0.01), 4096, 500),
        (eo.GCMG(8, lam=0.1), 4096, 500),
        (eo.GCMG(20, epsilon=0.01, lam=0.001), 8192, 12_000),
        (eo.MG(0.5, 0.01), 1024, 500),
    ]
    for model, copies, steps in cases:
        total = 2**22
        small, large = (
            eo.solve(model, method="spectral", copies=m, replicas=total // m, steps=steps).summary()
            for m in (copies, 64 * copies)
        )
        (mean, error), (truth, truth_error) = small["sigma2"], large["sigma2"]
        patterns = round(model.patterns(copies))
        scale = patterns / truth * 64 / 63
        print(
            f"{model}, {steps} steps: {large['sigma2']}; at P = {patterns} {small['sigma2']}; "
            f"({(mean - truth) * scale:+.1f} +/- {np.hypot(error, truth_error) * scale:.1f})/P"
        )


def limit():
    """What the on-line limit leaves. It goes as θ², so it is measured at four times the θ."""
    cases = [eo.GCMG(4, lam=0.1), eo.GCMG(4, lam=1), eo.GCMG(8, lam=0.01), eo.GCMG(8, lam=0.1)]
    for model in (*cases, eo.GCMG(8, epsilon=0.05, lam=0.03), eo.MG(0.3, 0.1)):
        size = {"mode": "online", "copies": 2**14, "steps": 512, "window": (257, 512)}
        interval = Game(model, 2**14).intervals(0)[0]
        runs = (eo.solve(model, interval=k * interval, **size) for k in (4, 2, 1, 0.5))
        v = np.array([[e.series_means(257, 512)["sigma2"] for e in run._replicas] for run in runs])
        coarse, fine = 2 * v[1] - v[0], 2 * v[3] - v[2]
        change, left = (v[2] - v[3]).mean() / fine.mean(), (coarse - fine) / 15 / fine.mean()
        print(
            f"{model}: interval {interval:.3g}, sigma2 {estimate(fine)}, d = {change:.2%}, "
            f"left {estimate(100 * left)}% = {left.mean() / change**2:.2f} d^2"
        )


def matched():
    """The relative bias of that estimator in sigma2 at P_eff = 1000, beside the spectral method."""
    warnings.simplefilter("ignore", UserWarning)
    for ns in (4, 8):
        model, steps = eo.GCMG(ns, lam=0.01), 512
        found = eo.solve(model, copies=1000 * ns, steps=steps, replicas=256)
        truth = eo.solve(model, method="spectral", copies=2**19, steps=steps)
        for window in ((65, 128), (193, 256), (449, 512)):
            (mean, error), exact = (each.summary(window)["sigma2"] for each in (found, truth))
            bias = np.array([mean - exact.mean, np.hypot(error, exact.stderr)]) / exact.mean
            print(f"{model}, t = {window}: {eo.Estimate(*100 * bias)}%")
