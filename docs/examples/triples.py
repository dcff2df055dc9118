r"""
An ecosystem of triples
=======================

In many communities one species changes the way in which a second acts on a third. Here all the
interactions are of that kind, with a mean competition :math:`\mu` and unit Gaussians :math:`B`:

.. math::

    \dot x_i = x_i \Big( 1 - x_i + \sum_{jk} \big( \frac{\sigma B_{ijk}}{n} - \frac{\mu}{n^2} \big)
        x_j x_k \Big) .

At a fixed point, the cavity method gives a species with the Gaussian number :math:`z` the abundance

.. math::

    x = \max(0,\, 1 - \mu m^2 + \sigma q z), \qquad
    m = \langle x \rangle, \quad q = \langle x^2 \rangle .

The file draws the figure below. To solve its rule alone, from the shell:

.. code-block:: sh

    eo-solve --model docs/examples/triples.py:Triples \
        --mu 2 --sigma 0.8 --time 60
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import fsolve
from scipy.stats import norm

import eo_solver as eo


@dataclass(frozen=True)
class Triples(eo.System):
    mu: float
    sigma: float

    def start(self, random, n):
        B = self.sigma * random.tensor(n, n, n) / n - self.mu / n**2
        return {"B": B, "x": random.uniform(size=n)}

    def drift(self, B, x):
        return {"x": x * (1 - x + B @ x @ x) + 1e-8}

    def observe(self, x):
        return {"square": np.mean(x * x)}


def theory(mu, sigma):
    """The mean square q at the fixed point."""

    def mismatch(moments):
        m, q = moments
        width = sigma * q
        d = (1 - mu * m * m) / width
        first = d * norm.cdf(d) + norm.pdf(d)
        return [width * first - m, width**2 * (d * first + norm.cdf(d)) - q]

    return fsolve(mismatch, [0.5, 0.27])[1]


if __name__ == "__main__":
    sigmas, found = (0.2, 0.4, 0.6, 0.8437, 1.0), {}
    for sigma in sigmas:
        result = eo.solve(Triples(2, sigma), time=60, every=2, controls=False)
        found[sigma] = result.summary()["square"]
    print(f"Mean square at sigma = 0.8437: {found[0.8437]}, theory {theory(2, 0.8437):.4f}")

    fig, ax = plt.subplots(figsize=(4.6, 3.4), layout="constrained")
    grid = np.linspace(0.05, 1.03, 50)
    ax.plot(grid, [theory(2, sigma) for sigma in grid], "k", lw=1, label="cavity theory")
    mean, error = np.transpose(list(found.values()))
    ax.errorbar(sigmas, mean, error, fmt="o", ms=4, capsize=3, label="the solver")
    ax.set(xlabel=r"spread of the interactions, $\sigma$", ylabel=r"$\langle x^2 \rangle$")
    ax.set_title("Random triples make abundances uneven")
    ax.legend()
    plt.show()
