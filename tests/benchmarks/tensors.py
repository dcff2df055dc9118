"""Tensors: the cost of a field, and the bias of the methods against the closed equations."""

from functools import partial

import numpy as np

import eo_solver as eo
from eo_solver._continuous.processors.cpu import Processor
from eo_solver._continuous.replica import Streams
from eo_solver._continuous.rules.trial import trial
from tests.benchmarks.measure import in_turns, on_one_thread, timed
from tests.benchmarks.spectral import bare_transform
from tests.tensors.rules import ThreeSpin


def _drift(model, n):
    """A timer of one drift, called as the integrator does."""
    rule = trial(model, n).rule_for("spectral", n, Streams(0, 0), Processor())
    count = max(2**21 // n, 20)
    rule.drift(rule.first, None, 0.0, 0)
    return lambda: (
        timed(lambda: [rule.drift(rule.first, None, 0.0, 0) for _ in range(count)])[1] / count
    )


def dense_field(n):
    entries, x = np.ones((n * n, n), np.float32), np.ones(n, np.float32)
    return min(timed(lambda: (entries @ x).reshape(n, n) @ x)[1] for _ in range(3))


def tensors():
    fht, zeros = bare_transform(), np.zeros(2**15, np.float32)
    np.empty(30 * 2**20, np.uint8)  # As `ContinuousEngine.begin` does.

    def bare():
        return timed(lambda: [fht(zeros) for _ in range(4000)])[1] / 1000

    for name, model in (("3", ThreeSpin()), ("4", eo.PSpin(a4=1))):
        theirs, ours = in_turns(bare, _drift(model, 2**15), repeats=5)
        print(
            f"order {name}, n = 32,768: {ours * 1e3:.2f} ms; {ours / theirs:.1f}x four transforms"
        )
    dense, ours = in_turns(partial(on_one_thread, dense_field, 1024), _drift(ThreeSpin(), 1024))
    print(
        f"order 3, n = 1024: dense {dense * 1e3:.0f} ms, ours {ours * 1e3:.3f}; {dense / ours:.0f}x"
    )


def tensor_bias():
    """Of the energy at t = 10, after a quench."""
    cases = [("spectral", 3, 0), ("spectral", 4, 0), ("eo", 3, 0), ("eo", 3, 0.5), ("eo", 6, 0)]
    for method, order, temperature in cases:
        model = eo.PSpin(**{f"a{order}": 0.5}, temperature=temperature)
        exact, found = eo.theory.quench(model, 10).energy[-1], []
        dt = 0.02 if temperature else None
        for n in (256, 1024, 4096, 16_384) if method == "spectral" else (1024, 4096):
            size = {"copies": n, "replicas": min(2**18 // n, 128) // (4 if temperature else 1)}
            result = eo.solve(model, method=method, time=10, dt=dt, controls=False, keep=0, **size)
            mean, error = (100 * each[-1] / exact for each in (result.energy, result.energy_err))
            found.append(f"{n}: {mean - 100:+.2f} +/- {abs(error):.2f} %")
        print(f"{method}, order {order}, T = {temperature}:", "; ".join(found))
