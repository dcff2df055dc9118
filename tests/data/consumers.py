from dataclasses import dataclass

import numpy as np

import eo_solver as eo


@dataclass(frozen=True)
class Consumers(eo.System):
    sigma: float

    def start(self, random, n):
        c = 2 / n + self.sigma * random.matrix(2 * n, n) / n**0.5
        return {"c": c, "N": np.full(2 * n, 0.1), "R": np.full(n, 0.1)}

    def drift(self, c, N, R):
        return {"N": N * (c @ R - 0.5) + 1e-3, "R": R * (1 - R - c.T @ N) + 1e-3}

    def observe(self, N, R):
        return {"species": N.mean(), "resources": R.mean()}
