"""Systems with tensors, and what each must give."""

from dataclasses import dataclass

import numpy as np

import eo_solver as eo

rule = dataclass(frozen=True)


def on_sphere(x):
    return x / np.mean(x * x) ** 0.5


@rule
class ThreeSpin(eo.System):
    """Gradient flow of the spherical model whose energy has the covariance n·q³."""

    def start(self, random, n):
        J = 1.5**0.5 * random.tensor(n, n, n, symmetric=True) / n
        return {"J": J, "field": np.zeros(n), "x": on_sphere(random.standard_normal(n))}

    def drift(self, J, field, x):
        h = J @ x @ x + field
        return {"x": h - np.mean(x * h) * x}

    def observe(self, J, x):
        return {"energy": -np.mean(x * (J @ x @ x)) / 3}


@rule
class WarmThreeSpin(ThreeSpin):
    temperature: float

    def drift(self, J, field, x):
        h = J @ x @ x + field
        return {"x": h - (np.mean(x * h) + self.temperature) * x}

    def noise(self):
        return {"x": (2 * self.temperature) ** 0.5}

    def after_step(self, x):
        return {"x": on_sphere(x)}


@rule
class Spiked(eo.System):
    """A signal of all ones, seen through a noisy matrix and a noisy tensor."""

    def start(self, random, n):
        z = random.standard_normal(n)
        return {
            "Y": 2 / n + (2 / n) ** 0.5 * random.matrix(n, n, symmetry=1),
            "T": 1 / n**2 + random.tensor(n, n, n, symmetric=True) / (2**0.5 * n),
            "x": 0.1 + 0.99**0.5 * on_sphere(z - z.mean()),
        }

    def drift(self, Y, T, x):
        h = Y @ x + T @ x @ x
        return {"x": h - np.mean(x * h) * x}

    def observe(self, x):
        return {"overlap": x.mean()}


@rule
class Triples(eo.System):
    """An ecosystem in which each pair of species acts on each third."""

    sigma: float

    def start(self, random, n):
        return {
            "B": -2 / n**2 + self.sigma * random.tensor(n, n, n) / n,
            "x": random.uniform(size=n),
        }

    def drift(self, B, x):
        return {"x": x * (1 - x + B @ x @ x) + 1e-8}

    def observe(self, x):
        return {"abundance": x.mean(), "square": np.mean(x * x)}


@rule
class Equations(eo.System):
    """Gradient descent on n/2 random quadratic equations."""

    def start(self, random, n):
        return {"A": random.tensor(n // 2, n, n) / n, "x": on_sphere(random.standard_normal(n))}

    def update(self, A, x):
        left, right = A @ x, A.transpose(0, 2, 1) @ x
        miss = left @ x - 1
        return {"x": on_sphere(x - 0.1 * (left.T @ miss + right.T @ miss))}

    def observe(self, A, x):
        return {"loss": np.mean((A @ x @ x - 1) ** 2)}


# A case is (model, options of solve, {(series, time): (value, its error)}). The three-spin values
# are from the repository DMFT-evolution/DYNAMITE, and the spiked ones from sphinxteam/
# spiked_matrix-tensor_T0. The triples' are the cavity solution, and the last are from a separate
# program of the method eo, with 65,536 agents.
CASES = {
    "three_spin": (
        ThreeSpin(),
        {"time": 10},
        {("energy", 1): (-1.2198, 0.0002), ("energy", 10): (-1.5518, 0.0002)},
    ),
    "warm": (
        WarmThreeSpin(0.5),
        {"time": 10, "dt": 0.025},
        {("energy", 2): (-1.1281, 0.0002), ("energy", 10): (-1.2851, 0.0002)},
    ),
    "spiked": (
        Spiked(),
        {"time": 8},
        {("overlap", 2): (0.4253, 0.001), ("overlap", 8): (0.7799, 0.001)},
    ),
    "triples": (
        Triples(0.8437),
        {"time": 60},
        {("abundance", 60): (0.501148, 0), ("square", 60): (0.319890, 0)},
    ),
    "equations": (
        Equations(),
        {"time": 20},
        {("loss", 3): (0.6131, 0.0026), ("loss", 20): (0.0592, 0.0007)},
    ),
}
