from dataclasses import dataclass

import numpy as np

import eo_solver as eo

STRONG = 2.0


@dataclass(frozen=True)
class TwoKinds(eo.Flow):
    gamma: float

    def couplings(self):
        return eo.Gaussian(2, self.gamma)

    def start(self, random, copies):
        gains = np.where(np.arange(copies) < copies / 2, STRONG, 0.2)
        return np.stack([random.normal(size=copies), gains])

    def output(self, x):
        return x[1] * np.tanh(x[0])

    def drift(self, x, h):
        return np.stack([h - x[0], 0 * h])

    def observe(self, x, h):
        return {"square": (x[0] ** 2).mean()}
