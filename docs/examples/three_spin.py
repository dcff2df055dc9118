r"""
A quench of the three-spin glass
================================

The spherical three-spin model is the reference of glassy dynamics. Its :math:`n` spins keep to
:math:`\langle x^2 \rangle = 1`, and are coupled in triples by a symmetric Gaussian tensor
:math:`J`. After a quench from a random state to the temperature :math:`T`, they follow

.. math::

    dx_i = \Big( \frac{\sqrt{3/2}}{n} \sum_{jk} J_{ijk} x_j x_k - \mu x_i \Big) dt
        + \sqrt{2T}\, dW_i ,

where :math:`\mu` holds them on the sphere. The figure sets the response :math:`\chi(t,s)` against
the correlation :math:`C(t,s)`. In equilibrium that would be a line of the slope :math:`-1/T`. An
ageing glass leaves it for a flatter one, as if it were hotter. The lines are the closed equations
of Cugliandolo and Kurchan (1993). The built-in ``PSpin`` is the same model.

The file draws the figure below. To solve its rule alone, from the shell:

.. code-block:: sh

    eo-solve --model docs/examples/three_spin.py:ThreeSpin \
        --temperature 0.5 --time 10
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import eo_solver as eo


def on_the_sphere(x):
    return x / np.mean(x * x) ** 0.5


@dataclass(frozen=True)
class ThreeSpin(eo.System):
    temperature: float

    def start(self, random, n):
        J = 1.5**0.5 * random.tensor(n, n, n, symmetric=True) / n
        return {"J": J, "field": np.zeros(n), "x": on_the_sphere(random.standard_normal(n))}

    def drift(self, J, field, x):
        h = J @ x @ x + field
        return {"x": h - (np.mean(x * h) + self.temperature) * x}

    def noise(self):
        return {"x": (2 * self.temperature) ** 0.5}

    def after_step(self, x):
        return {"x": on_the_sphere(x)}

    def observe(self, J, x):
        return {"energy": -np.mean(x * (J @ x @ x)) / 3}

    def time_step(self):
        return 0.025


if __name__ == "__main__":
    times, waits = {"time": 10, "every": 0.125}, (0.5, 2, 5)
    whole = {"response_from": "all", "response_to": "field"}
    result = eo.solve(ThreeSpin(0.5), **times, **whole, controls=False)
    theory = eo.theory.quench(eo.PSpin(a3=1, temperature=0.5), **times)
    energy = result.summary(window=(10, 10))["energy"]
    print(f"Energy at t = 10: {energy}, theory {theory.energy[-1]:.4f}")

    fig, ax = plt.subplots(figsize=(4.6, 3.4), layout="constrained")
    eo.plots.fluctuation_dissipation(ax, result, waits, temperature=0.5)
    for s in np.searchsorted(theory.t, waits):
        ax.plot(theory.C[s:, s], theory.chi[s:, s], "0.4", lw=1, zorder=0)
    ax.plot([], "0.4", lw=1, label="closed equations")
    ax.set_title("An ageing glass responds as if it were hotter")
    ax.legend(fontsize="small")
    plt.show()
