"""Systems with delays and with couplings that learn, and what they must give."""

import math

import numpy as np

import eo_solver as eo
from tests.systems.rules import rule


@rule
class Late(eo.System):
    """dx/dt = field - x(t - delay), in any units of the time and of the state."""

    delay: float = 1
    tick: float = 1
    unit: float = 1

    def longest_delay(self):
        return self.delay * self.tick

    def start(self, random, n):
        return {"x": np.full(n, self.unit), "field": np.zeros(n)}

    def drift(self, past, field):
        return {"x": (field - past("x", self.delay * self.tick)) / self.tick}

    def observe(self, x):
        return {"level": x.mean() / self.unit}


def late(t, delay):
    """The exact solution of `Late`, by the method of steps."""
    if delay == 0:
        return math.exp(-t)
    terms = range(min(int(t / delay) + 2, 60))
    return sum((-max(t - (k - 1) * delay, 0)) ** k / math.factorial(k) for k in terms)


@rule
class DelayedNetwork(eo.System):
    delay: float

    def longest_delay(self):
        return self.delay

    def start(self, random, n):
        J = 1.5 * random.matrix(n, n, symmetry=-0.7) / n**0.5
        return {"J": J, "field": np.zeros(n), "x": random.standard_normal(n)}

    def drift(self, J, field, x, past):
        return {"x": J @ np.tanh(past("x", self.delay)) + field - x}

    def observe(self, x):
        return {"q": np.mean(x * x)}


@rule
class Hebbian(eo.System):
    """Clark and Abbott's network, whose couplings have a plastic part A."""

    strength: float

    def start(self, random, n):
        J, A = 2 * random.matrix(n, n) / n**0.5, eo.outer(np.zeros(n), np.zeros(n))
        return {"J": J, "A": A, "field": np.zeros(n), "x": random.standard_normal(n)}

    def drift(self, J, A, field, x):
        r = np.tanh(x)
        plastic = (self.strength * eo.outer(r, r) / len(r) - A) / 2.5
        return {"x": (J + A) @ r + field - x, "A": plastic}

    def observe(self, x):
        return {"activity": np.mean(np.tanh(x) ** 2)}


INPUTS = np.array([[1, 0, 0], [0.6, 0.8, 0], [0, 0.6, 0.8], [0.5, -0.5, 0.7]]).T
TARGETS = np.array([1, -1, 1, -0.5])


@rule
class Deep(eo.System):
    """Gradient descent on all three layers of a wide network, with four examples."""

    def start(self, random, n):
        U, W = random.standard_normal((n, 3)), random.matrix(n, n) / n**0.5
        return {"U": U, "W": W, "a": random.standard_normal(n)}

    def update(self, U, W, a):
        first = np.tanh(U @ INPUTS)
        second = np.tanh(W @ first)
        step = 0.3 * (TARGETS - a @ second / len(a))
        back = a[:, None] * (1 - second**2) * step
        return {
            "U": U + (W.T @ back * (1 - first**2)) @ INPUTS.T,
            "W": W + eo.outer(back, first) / len(a),
            "a": a + second @ step,
        }

    def observe(self, U, W, a):
        second = np.tanh(W @ np.tanh(U @ INPUTS))
        loss = np.sum((TARGETS - a @ second / len(a)) ** 2) / 2
        return {"loss": loss, "kernel": np.mean(second[:, 0] * second[:, 1])}


# Each is (series, time): (value, its error), from a NumPy prototype that is independent of this
# code, at n = 32,768 for the network and 16,384 for the others. Dense arrays of n = 512 gave
# 0.643(6) for the last activity, and 0.214(6) for the loss.
CASES = {
    "network": (DelayedNetwork(2), {("q", 4): (0.6714, 0.0012), ("q", 12): (1.6725, 0.0031)}),
    "hebbian": (
        Hebbian(1),
        {("activity", 3): (0.4584, 0.0012), ("activity", 10): (0.6385, 0.0012)},
    ),
    "deep": (Deep(), {("loss", 10): (0.2064, 0.0009), ("kernel", 30): (-0.0671, 0.0005)}),
}
