r"""
Soft spins in double wells
==========================

Each spin sits in the double well :math:`V(x) = (x^2 - 1)^2 / 2`, and is coupled to all pairs of
the others by a symmetric Gaussian tensor :math:`J`:

.. math::

    dx_i = \Big( -V'(x_i) + \frac{g}{n} \sum_{jk} J_{ijk} x_j x_k \Big) dt + \sqrt{2T}\, dW_i .

Unlike the spherical model, this has no closed equations for its dynamics. But above its glass
transition it comes to equilibrium, where each spin has the density

.. math::

    p(x) \propto \exp \Big( -\frac{V(x)}{T} + \frac{g^2 q^2 x^2}{T^2} \Big), \qquad
    q = \langle x^2 \rangle .

The second term is the reaction of the others, which deepens both wells.

The file draws the figure below. To solve its rule alone, from the shell:

.. code-block:: sh

    eo-solve --model docs/examples/double_wells.py:Wells \
        --coupling 0.5 --temperature 1 --time 16
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import eo_solver as eo


@dataclass(frozen=True)
class Wells(eo.System):
    coupling: float
    temperature: float

    def start(self, random, n):
        J = self.coupling * random.tensor(n, n, n, symmetric=True) / n
        return {"J": J, "x": random.standard_normal(n)}

    def drift(self, J, x):
        return {"x": J @ x @ x - 2 * x * (x * x - 1)}

    def noise(self):
        return {"x": (2 * self.temperature) ** 0.5}

    def observe(self, x):
        return {"square": np.mean(x * x)}

    def time_step(self):
        return 0.01


def theory(coupling, temperature, x):
    """The density at equilibrium on that even grid, and its mean square."""
    q = 1.0
    for _ in range(200):
        density = np.exp((coupling * q * x / temperature) ** 2 - (x * x - 1) ** 2 / 2 / temperature)
        q = density @ x**2 / density.sum()
    return density / (density.sum() * (x[1] - x[0])), q


if __name__ == "__main__":
    fig, ax = plt.subplots(figsize=(4.6, 3.4), layout="constrained")
    grid = np.linspace(-3, 3, 601)
    for coupling in (0, 0.5):
        result = eo.solve(Wells(coupling, 1), time=16, replicas=4, controls=False)
        density, q = theory(coupling, 1, grid)
        ax.plot(grid, density, "k", lw=1)
        x, mean, error = result.distribution(window=(11, 16), bins=np.linspace(-2.4, 2.4, 33))
        ax.errorbar(x, mean, error, fmt="o", ms=3, label=f"$g$ = {coupling}")
    print(f"Mean square at g = 0.5: {result.summary((11, 16))['square']}, theory {q:.4f}")

    ax.plot([], "k", lw=1, label="equilibrium")
    ax.set(xlabel="spin $x$", ylabel="density", xlim=(-2.5, 2.5))
    ax.set_title("Coupled triples deepen both wells")
    ax.legend(fontsize="small")
    plt.show()
