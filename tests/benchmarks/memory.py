"""What a delay adds to a stage, and the cost of couplings that learn."""

import tempfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np

import eo_solver as eo
from tests.benchmarks.measure import in_turns, on_one_thread, timed
from tests.memory.rules import Hebbian
from tests.systems.rules import system

ONE = {"replicas": 1, "threads": 1}


def _network(delay):
    """It counts its stages. With several delays, each agent has one of its own."""
    stages = []

    def start(random, n):
        J, x = 2 * random.matrix(n, n) / n**0.5, random.standard_normal(n)
        return {"J": J, "x": x, "delays": random.uniform(*delay, n) if np.ndim(delay) else delay}

    def drift(J, x, delays, past):
        stages.append(len(x))
        return {"x": J @ np.tanh(x if delay is None else past("x", delays)) - x}

    return system(start, drift=drift, longest_delay=lambda: 2), stages


def _stage(delay, dt):
    model, stages = _network(delay)

    def run():
        stages.clear()
        seconds = timed(lambda: eo.solve(model, **ONE, time=100, dt=dt))[1]
        return seconds / stages.count(2**15)

    return run


def dense_hebbian(n, dt=0.5):
    """The time of one Runge-Kutta step, in float32, with no needless pass over the matrices."""
    random = np.random.default_rng(0)
    J, x = (random.standard_normal(shape, np.float32) / 32 for shape in ((n, n), n))
    A = np.zeros_like(J)

    def step():
        total_x, total_A, at_x, at_A = x.copy(), A.copy(), x, A
        for node, share in ((1 / 2, 1 / 6), (1 / 2, 1 / 3), (1, 1 / 3), (0, 1 / 6)):
            r = np.tanh(at_x)
            rate, plastic = J @ r + at_A @ r - at_x, np.outer(r / n, r)
            plastic -= at_A
            total_x += dt * share * rate
            total_A += dt * share / 2.5 * plastic
            if node:
                at_x, at_A = x + dt * node * rate, A + dt * node / 2.5 * plastic

    return min(timed(step)[1] for _ in range(3))


def _hebbian(time, **more):
    return timed(lambda: eo.solve(Hebbian(1), **ONE, copies=4096, time=time, **more))[1]


def memory():
    for dt in ("auto", 0.1):
        plain, one, each = in_turns(*(_stage(x, dt) for x in (None, 2.0, (1, 2))), repeats=5)
        print(
            f"dt = {dt}: a stage takes {plain * 1e6:.0f} us; with a delay {one / plain:.2f}x, and "
            f"with one for each agent {each / plain:.2f}x"
        )
    _hebbian(2)
    dense, ours = in_turns(
        partial(on_one_thread, dense_hebbian, 4096), lambda: _hebbian(40, dt=0.2) / 200
    )
    print(f"Hebbian: dense {dense * 1e3:.0f} ms a step, ours {ours * 1e3:.2f}; {dense / ours:.0f}x")
    short, long = in_turns(partial(_hebbian, 100), partial(_hebbian, 1000))
    print(f"to t = 100: {short:.2f} s; ten times as far: {long / short:.1f}x")
    with tempfile.TemporaryDirectory() as folder:
        for time in (100, 1000):
            _hebbian(time, out=Path(folder, "a.h5"))
            with h5py.File(Path(folder, "a.h5")) as file:
                print(f"at t = {time}: the rank is {file['replicas/0/state/matrix_rank_A'][0]}")
