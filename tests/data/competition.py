from dataclasses import dataclass

import eo_solver as eo


@dataclass(frozen=True)
class Competition(eo.Flow):
    mu: float
    sigma: float

    def couplings(self):
        return eo.Gaussian(self.sigma, mean=-self.mu)

    def start(self, random, copies):
        return random.uniform(size=copies)

    def drift(self, x, h):
        return x * (1 - x + h) + 1e-6

    def observe(self, x, h):
        return {"abundance": x.mean()}
