r"""
A network with plastic couplings
================================

In the network of Clark and Abbott, the couplings have a random part :math:`J` and a plastic part
:math:`A`. That follows Hebb's rule with the strength :math:`k`, and forgets in the time :math:`p`.
With the rates :math:`r = \tanh x`:

.. math::

    \dot x = -x + (J + A) r, \qquad p \dot A = -A + \frac{k}{n} r r^T .

Hebb's rule, with :math:`k > 0`, holds the cells in their states and raises the activity
:math:`\langle r^2 \rangle`. The opposite rule lowers it. No formula is known, so the lines here are
a plain simulation of 16 networks of 200 cells, with stored arrays.

The file draws the figure below. To solve its rule alone, from the shell:

.. code-block:: sh

    eo-solve --model docs/examples/plastic_network.py:Plastic \
        --k 1 --time 20
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import eo_solver as eo

GAIN, FORGETTING = 2, 2.5


@dataclass(frozen=True)
class Plastic(eo.System):
    k: float

    def start(self, random, n):
        J, A = GAIN * random.matrix(n, n) / n**0.5, eo.outer(np.zeros(n), np.zeros(n))
        return {"J": J, "A": A, "x": random.standard_normal(n)}

    def drift(self, J, A, x):
        r = np.tanh(x)
        return {"x": (J + A) @ r - x, "A": (self.k * eo.outer(r, r) / len(r) - A) / FORGETTING}

    def observe(self, x):
        return {"activity": np.mean(np.tanh(x) ** 2)}


def simulated(k, random, n=200, dt=0.125):
    """The activity of one network at each step up to t = 10, by the midpoint rule."""
    J, A = GAIN * random.standard_normal((n, n)) / n**0.5, np.zeros((n, n))
    x, activity = random.standard_normal(n), []

    def moved(step, at_x, at_A):
        r = np.tanh(at_x)
        plastic = (np.outer(k * r / n, r) - at_A) * (step / FORGETTING)
        return x + step * (J @ r + at_A @ r - at_x), A + plastic

    for _ in range(round(10 / dt) + 1):
        activity.append(np.mean(np.tanh(x) ** 2))
        x, A = moved(dt, *moved(dt / 2, x, A))
    return activity


if __name__ == "__main__":
    fig, ax = plt.subplots(figsize=(4.6, 3.4), layout="constrained")
    random = np.random.default_rng(0)
    for k, colour in ((-1, "C0"), (0, "C7"), (1, "C3")):
        result = eo.solve(Plastic(k), time=10, copies=4096, controls=False)
        dense = np.array([simulated(k, random) for _ in range(16)])
        mean, error = dense.mean(axis=0), dense.std(axis=0, ddof=1) / len(dense) ** 0.5
        t = np.linspace(0, 10, len(mean))
        ax.plot(t, mean, colour, lw=1)
        ax.fill_between(t, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        style = {"fmt": "o", "color": colour, "ms": 4, "capsize": 3, "label": f"$k = {k}$"}
        ax.errorbar(result.t, result.activity, result.activity_err, **style)
    last = result.summary((10, 10))["activity"]
    print(f"Activity at k = 1 and t = 10: {last}, theory {mean[-1]:.4f} +/- {error[-1]:.4f}")

    ax.set(xlabel="time $t$", ylabel=r"activity $\langle r^2 \rangle$")
    ax.set_title("Hebb's rule raises the activity")
    ax.legend()
    plt.show()
