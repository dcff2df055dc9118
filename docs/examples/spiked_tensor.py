r"""
A signal in a noisy matrix and a noisy tensor
=============================================

In the spiked matrix-tensor model, a signal :math:`s` with :math:`\langle s^2 \rangle = 1` is seen
through two noisy channels, with symmetric unit Gaussians :math:`\xi`:

.. math::

    Y_{ij} = \frac{s_i s_j}{\sqrt{n}} + \sqrt{\Delta_2}\, \xi_{ij}, \qquad
    T_{ijk} = \frac{\sqrt{2}\, s_i s_j s_k}{n} + \sqrt{\Delta_3}\, \xi_{ijk} .

An estimate :math:`x` climbs the likelihood on the sphere, from a small overlap
:math:`\langle s x \rangle = 0.1`. The signal's part of each channel has the rank 1, so it is
written out beside the random part. The crosses are the closed equations of Sarao Mannelli and
others, by the program in the repository sphinxteam/spiked_matrix-tensor_T0.

The file draws the figure below. To solve its rule alone, from the shell:

.. code-block:: sh

    eo-solve --model docs/examples/spiked_tensor.py:Spiked \
        --delta2 0.5 --delta3 1 --time 8
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import eo_solver as eo


@dataclass(frozen=True)
class Spiked(eo.System):
    delta2: float
    delta3: float

    def start(self, random, n):
        s, other = random.choice([-1.0, 1.0], n), random.standard_normal(n)
        other -= np.mean(other * s) * s
        return {
            "Y": random.matrix(n, n, symmetry=1) / (n * self.delta2) ** 0.5,
            "T": random.tensor(n, n, n, symmetric=True) / (n * (2 * self.delta3) ** 0.5),
            "s": s,
            "x": 0.1 * s + other * (0.99 / np.mean(other**2)) ** 0.5,
        }

    def drift(self, Y, T, s, x):
        m = np.mean(s * x)
        h = Y @ x + T @ x @ x + (m / self.delta2 + m**2 / self.delta3) * s
        return {"x": h - np.mean(x * h) * x}

    def observe(self, s, x):
        return {"overlap": np.mean(s * x)}


if __name__ == "__main__":
    fig, ax = plt.subplots(figsize=(4.6, 3.4), layout="constrained")
    for delta2 in (1.2, 0.8, 0.5):
        size = {"time": 8, "every": 0.5, "copies": 8192, "controls": False}
        result = eo.solve(Spiked(delta2, delta3=1), **size)
        label = rf"$\Delta_2$ = {delta2}"
        ax.errorbar(result.t, result.overlap, result.overlap_err, fmt="o", ms=3, label=label)
    print(f"Overlap at t = 8: {result.summary(window=(8, 8))['overlap']}, theory 0.7799")

    ax.plot([2, 8], [0.4253, 0.7799], "kx", ms=9, label=r"closed equations, $\Delta_2$ = 0.5")
    ax.set(xlabel="time $t$", ylabel="overlap with the signal")
    ax.set_title("Gradient flow finds a signal if the matrix is clear")
    ax.legend(fontsize="small")
    plt.show()
