r"""
Feature learning in a deep network
==================================

A network with two hidden layers of :math:`n` units gives an input :math:`\xi` the output

.. math::

    f = \frac{1}{n} a \cdot \tanh(W \tanh(U \xi)) .

Gradient descent trains all three layers on four examples, at rates for which each unit moves by an
amount of order 1, however wide the network is. So it learns *features*: the overlap of two examples
in the second layer changes, where in a lazy network it would stay as it began. Each step adds four
outer products to the random matrix :math:`W`. The lines are a plain simulation of 64 networks of
256 units, by the same rule with stored arrays.

The file draws the figure below. To solve its rule alone, from the shell:

.. code-block:: sh

    eo-solve --model docs/examples/feature_learning.py:Deep \
        --rate 0.3 --time 30
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import eo_solver as eo

INPUTS = np.array([[1, 0, 0], [0.6, 0.8, 0], [0, 0.6, 0.8], [0.5, -0.5, 0.7]]).T
TARGETS = np.array([1, -1, 1, -0.5])


def descend(U, W, a, rate, outer):
    first = np.tanh(U @ INPUTS)
    second = np.tanh(W @ first)
    step = rate * (TARGETS - a @ second / len(a))
    back = a[:, None] * (1 - second**2) * step
    return {
        "U": U + (W.T @ back * (1 - first**2)) @ INPUTS.T,
        "W": W + outer(back, first) / len(a),
        "a": a + second @ step,
    }


@dataclass(frozen=True)
class Deep(eo.System):
    rate: float

    def start(self, random, n):
        U, W = random.standard_normal((n, 3)), random.matrix(n, n) / n**0.5
        return {"U": U, "W": W, "a": random.standard_normal(n)}

    def update(self, U, W, a):
        return descend(U, W, a, self.rate, eo.outer)

    def observe(self, U, W, a):
        second = np.tanh(W @ np.tanh(U @ INPUTS))
        loss = np.sum((TARGETS - a @ second / len(a)) ** 2) / 2
        return {"loss": loss, "overlap": np.mean(second[:, 0] * second[:, 1])}


def simulated(model, random, n=256):
    """The two series of one network, for 30 steps."""
    U, W = random.standard_normal((n, 3)), random.standard_normal((n, n)) / n**0.5
    state, series = {"U": U, "W": W, "a": random.standard_normal(n)}, []
    for _ in range(31):
        series.append(list(model.observe(**state).values()))
        state = descend(**state, rate=model.rate, outer=lambda u, v: u @ v.T)
    return series


if __name__ == "__main__":
    model, random = Deep(0.3), np.random.default_rng(0)
    result = eo.solve(model, time=30, copies=8192, controls=False)
    dense = np.array([simulated(model, random) for _ in range(64)])
    mean, error = dense.mean(axis=0), dense.std(axis=0, ddof=1) / len(dense) ** 0.5
    last = result.summary((30, 30))["overlap"]
    print(f"Overlap after 30 steps: {last}, theory {mean[-1, 1]:.4f} +/- {error[-1, 1]:.4f}")

    fig, axes = plt.subplots(1, 2, figsize=(7.5, 3.2), layout="constrained")
    found = [(result.loss, result.loss_err), (result.overlap, result.overlap_err)]
    for k, label in enumerate(("loss", "overlap of two examples")):
        axes[k].plot(result.t, mean[:, k], "k", lw=1, label="stored arrays")
        axes[k].errorbar(result.t, *found[k], fmt="o", ms=3, capsize=2, label="the solver")
        axes[k].set(xlabel="step", ylabel=label)
    axes[0].legend()
    fig.suptitle("Examples with opposite targets move apart")
    plt.show()
