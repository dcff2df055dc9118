r"""
Oscillations from a delay
=========================

Each cell of a network feels the others as they were a time :math:`\tau` ago:

.. math::

    \dot x_i(t) = -x_i(t) + \frac{g}{\sqrt{n}} \sum_j J_{ij} \tanh x_j(t - \tau) .

With the symmetry :math:`\gamma`, the eigenvalues :math:`\mu` of the couplings fill an ellipse with
the half axes :math:`g(1 + \gamma)` and :math:`g(1 - \gamma)`. Near rest, each has a mode that grows
as :math:`e^{st}`, with

.. math::

    s = -1 + \mu e^{-s\tau}, \qquad \text{so} \quad s = W(\mu \tau e^{\tau})/\tau - 1 ,

where :math:`W` is Lambert's function. A tiny state grows or decays at the largest real part of
:math:`s`. Here :math:`g = 1` and :math:`\gamma = -0.7`, so the rest is stable without a delay, and
oscillations set in at :math:`\tau = 0.45`. A run of a finite length finds a slightly lower rate,
since few modes lie near the edge of the ellipse.

The file draws the figure below. To solve its rule alone, from the shell:

.. code-block:: sh

    eo-solve --model docs/examples/delayed_network.py:Delayed \
        --delay 1 --time 100
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import lambertw

import eo_solver as eo

GAIN, SYMMETRY = 1.0, -0.7


@dataclass(frozen=True)
class Delayed(eo.System):
    delay: float
    first: float = 1.0  # The size of the first state.

    def longest_delay(self):
        return self.delay

    def start(self, random, n):
        J = GAIN * random.matrix(n, n, symmetry=SYMMETRY) / n**0.5
        return {"J": J, "x": self.first * random.standard_normal(n)}

    def drift(self, J, x, past):
        return {"x": J @ np.tanh(past("x", self.delay)) - x}

    def observe(self, x):
        return {"log_size": np.log(np.mean(x * x)) / 2}


def theory(delay):
    """The fastest growth near rest, over the edge of the ellipse."""
    turn = np.exp(1j * np.linspace(0, np.pi, 2000))
    edge = GAIN * (turn + SYMMETRY / turn)
    return lambertw(edge * delay * np.exp(delay)).real.max() / delay - 1


if __name__ == "__main__":
    delays, found = (0.2, 0.4, 0.6, 1.0, 1.4), {}
    for delay in delays:
        size = {"time": 100, "every": 2, "dt": 0.2, "copies": 4096, "replicas": 4}
        result = eo.solve(Delayed(delay, first=1e-20), **size, controls=False)
        half, end = (result.summary((t, t)).by_replica["log_size"] for t in (50, 100))
        rates = (end - half) / 50
        found[delay] = eo.Estimate(rates.mean(), rates.std(ddof=1) / len(rates) ** 0.5)
    print(f"Growth at a delay of 1: {found[1.0]}, theory {theory(1.0):.4f}")

    fig, ax = plt.subplots(figsize=(4.6, 3.4), layout="constrained")
    grid = np.linspace(0.05, 1.6, 80)
    ax.axhline(0, color="0.8", lw=1)
    ax.plot(grid, [theory(delay) for delay in grid], "k", lw=1, label="linear theory")
    mean, error = np.transpose(list(found.values()))
    ax.errorbar(delays, mean, error, fmt="o", ms=4, capsize=3, label="the solver")
    ax.set(xlabel=r"delay $\tau$", ylabel="rate of growth near rest")
    ax.set_title("A delay sets off oscillations")
    ax.legend()
    plt.show()
