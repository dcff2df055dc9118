"""Models whose correlation and response are known."""

from dataclasses import dataclass

import numpy as np

import eo_solver as eo

rule = dataclass(frozen=True)


@rule
class Spherical(eo.System):
    """The spherical glass whose energy has the covariance n·q²."""

    temperature: float

    def start(self, random, n):
        J, x = (2 / n) ** 0.5 * random.matrix(n, n, symmetry=1), random.standard_normal(n)
        return {"J": J, "field": np.zeros(n), "x": x / np.mean(x * x) ** 0.5}

    def drift(self, J, field, x):
        h = J @ x + field
        return {"x": h - (np.mean(x * h) + self.temperature) * x}

    def noise(self):
        return {"x": (2 * self.temperature) ** 0.5}

    def after_step(self, x):
        return {"x": x / np.mean(x * x) ** 0.5}

    def observe(self, J, x):
        return {"energy": -np.mean(x * (J @ x)) / 2}


class Leaky(eo.System):
    def start(self, random, n):
        J = 0.3 * random.matrix(n, n, symmetry=0.5) / n**0.5
        return {"J": J, "field": np.zeros(n), "x": random.standard_normal(n)}

    def update(self, J, field, x):
        return {"x": 0.8 * x + J @ np.tanh(x) + field}

    def observe(self, x):
        return {"square": np.mean(x * x)}


@rule
class Chaotic(eo.System):
    gain: float = 3

    def start(self, random, n):
        J = self.gain * random.matrix(n, n, symmetry=0.3) / n**0.5
        return {"J": J, "field": np.zeros(n), "x": random.standard_normal(n)}

    def update(self, J, field, x):
        return {"x": (x + J @ np.tanh(x)) / 2 + field}

    def observe(self, x):
        return {"square": np.mean(x * x)}


@rule
class Noisy(eo.Map):
    """x ← x/2 + h + a unit noise, from unit Gaussians, with symmetric couplings."""

    spread: float = 0.2

    def couplings(self):
        return eo.Gaussian(self.spread, 1)

    def start(self, random, copies):
        return random.standard_normal(copies)

    def update(self, x, h, random):
        return x / 2 + h + random.standard_normal(len(x))

    def observe(self, x, h):
        return {"square": np.mean(x * x)}

    def exact(self, last):
        """C and G, as means over the semicircle."""
        angles = np.pi * np.arange(1, 200) / 200
        rates, weights = 0.5 + 2 * self.spread * np.cos(angles), np.sin(angles) ** 2 / 100
        t, s = np.indices((last + 1, last + 1))[..., None]
        early, lag = np.minimum(t, s), abs(t - s)
        variance = rates ** (2 * early) + (1 - rates ** (2 * early)) / (1 - rates**2)
        G = (t > s) * rates ** np.maximum(lag - 1, 0)
        return rates**lag * variance @ weights, G @ weights


@rule
class Game(eo.System):
    """The grand-canonical game, with a field on the scores."""

    ns: float
    lam: float

    def start(self, random, n):
        agents = round(self.ns * n)
        a, producers = random.matrix(agents, n), n**0.5 * random.standard_normal(n)
        y, field, active = np.zeros(agents), np.zeros(agents), np.ones(agents, bool)
        return {"a": a, "producers": producers, "field": field, "y": y, "active": active}

    def update(self, a, producers, field, y, active):
        A = producers + a.T @ active
        y = (1 - self.lam) * y - (a @ A / len(A) - 0.1) / (self.ns + 1) + field
        return {"y": y, "active": y >= 0}

    def observe(self, active):
        return {"phi": active.mean()}
