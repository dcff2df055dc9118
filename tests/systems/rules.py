"""Systems as users write them."""

from dataclasses import dataclass

import numpy as np

import eo_solver as eo

rule = dataclass(frozen=True)


def system(start, observe=lambda x: {"v": x.mean()}, **methods):
    """A model from functions."""
    methods |= {"start": start, "observe": observe}
    members = {k: staticmethod(v) if callable(v) else v for k, v in methods.items()}
    return type("Mine", (eo.System,), members)()


@rule
class Regression(eo.System):
    alpha: float

    def start(self, random, n):
        X, teacher = random.matrix(round(self.alpha * n), n) / n**0.5, random.choice([-1.0, 1.0], n)
        y = X @ teacher + 0.5 * random.standard_normal(len(X))
        return {"X": X, "y": y, "teacher": teacher, "w": np.zeros(n)}

    def drift(self, X, y, w):
        return {"w": X.T @ (y - X @ w)}

    def observe(self, X, y, w, teacher):
        return {"train": np.mean((y - X @ w) ** 2), "test": np.mean((w - teacher) ** 2) + 0.25}


class Ridge(eo.System):
    def start(self, random, n):
        teacher = random.choice([-1.0, 1.0], n)
        w = 0.2 * teacher + random.standard_normal(n)
        return {"X": random.matrix(3 * n, n) / n**0.5, "teacher": teacher, "w": w}

    def update(self, X, w, teacher):
        return {"w": w - 0.1 * (0.5 * w + X.T @ (X @ (w - teacher)))}

    def observe(self, w, teacher):
        return {"m": np.mean(w * teacher)}


class Packing(eo.System):
    """MacArthur's model, with five species to a resource."""

    def start(self, random, n):
        S = 5 * n
        return {
            "c": 1 / S + 2.02 * random.matrix(S, n) / S**0.5,
            "K": 2.01 + random.standard_normal(n),
            "m": 1 + 0.1 * random.standard_normal(S),
            "N": np.full(S, 0.2),
            "R": np.full(n, 0.6),
        }

    def drift(self, c, K, m, N, R):
        return {"N": N * (c @ R - m) + 1e-9, "R": R * (K - R - c.T @ N) + 1e-9}

    def observe(self, N, R):
        return {"species": N.mean(), "resources": R.mean()}


@rule
class Blocks(eo.System):
    correlation: float = 0.5

    def start(self, random, n):
        a, b, root = round(0.6 * n), n - round(0.6 * n), n**0.5
        across, other = random.matrix(a, b), random.matrix(b, a)
        back = self.correlation * across.T + (1 - self.correlation**2) ** 0.5 * other
        bias_s = 0.3 + 0.5 * random.standard_normal(a)
        bias_r = -0.2 + 0.3 * random.standard_normal(b)
        return {
            "A": 0.5 / n + random.matrix(a, a, symmetry=0.6) / root,
            "B": -0.3 / n + 0.6 * across / root,
            "C": 0.8 / n + 0.8 * back / root,
            "D": 0.2 / n + 1.2 * random.matrix(b, b, symmetry=-0.4) / root,
            **{"bias_s": bias_s, "bias_r": bias_r},
            **{"s": np.tanh(bias_s), "r": np.tanh(bias_r), "u": np.zeros(a)},
        }

    def update(self, A, B, C, D, bias_s, bias_r, s, r, u):
        u = (u + s) / 2
        following = np.tanh(1.2 * (A @ s + B @ r) + bias_s + 0.4 * u)
        return {"s": following, "r": np.tanh(0.9 * (C @ s + D @ r) + bias_r), "u": u}

    def observe(self, s, r):
        return {"m1": s.mean(), "q1": np.mean(s * s), "q2": np.mean(r * r)}


@rule
class Game(eo.System):
    """The batch grand-canonical minority game."""

    ns: float
    lam: float

    def start(self, random, n):
        N = round(self.ns * n)
        producers = n**0.5 * random.choice([-1.0, 1.0], n)
        return {"a": random.matrix(N, n), "producers": producers, "y": np.zeros(N)}

    def update(self, a, producers, y):
        A = a.T @ (y >= 0) + producers
        return {"y": (1 - self.lam) * y - (a @ A / len(A) - 0.1) / (self.ns + 1)}

    def observe(self, a, producers, y):
        A = a.T @ (y >= 0) + producers
        return {"sigma2": np.mean(A * A) / len(A), "phi": np.mean(y >= 0)}


@rule
class Chaos(eo.System):
    gain: float
    unit: float = 1.0

    def start(self, random, n):
        J = self.gain * random.matrix(n, n) / n**0.5
        return {"J": J, "x": self.unit * random.standard_normal(n)}

    def drift(self, J, x):
        return {"x": self.unit * (J @ np.tanh(x / self.unit)) - x}

    def observe(self, x):
        return {"q": np.mean((x / self.unit) ** 2)}


@rule
class Committee(eo.System):
    """Two hidden units learn from minibatches of data whose variances fall as a power."""

    shuffled: int = 0

    def start(self, random, n):
        scales = (0.05 + np.arange(n) / n) ** -0.5
        scales = random.permutation(scales) if self.shuffled else scales
        X = random.matrix(3 * n // 2, n) * scales / n**0.5
        teacher, W = random.choice([-1.0, 1.0], n), random.standard_normal((n, 2))
        return {"X": X, "teacher": teacher, "y": np.tanh(X @ teacher), "W": W}

    def update(self, X, y, W, random):
        hidden, batch = np.tanh(X @ W), random.random(len(y)) < 0.5
        errors = (batch * (y - hidden.mean(axis=1)))[:, None] * (1 - hidden**2)
        return {"W": W + 0.8 * X.T @ errors}

    def observe(self, X, y, W, teacher):
        loss = np.mean((y - np.tanh(X @ W).mean(axis=1)) ** 2)
        return {"loss": loss, "overlap": (teacher[:, None] * W).mean()}


class Everything(eo.System):
    """Noise, a drive, a number, a 2-D variable, whole numbers, and a new matrix after each step."""

    def start(self, random, n):
        J, W = random.matrix(n, n, symmetry=0.5) / n**0.5, random.matrix(n // 2 + 3, n) / n**0.5
        x, y = random.standard_normal(n), random.standard_normal((2, len(W)))
        return {"J": J, "W": W, "x": x, "y": y, "gain": 1, "visits": np.zeros(n, np.int8)}

    def drift(self, J, W, x, y, gain, t):
        x_rate = gain * J.T @ np.tanh(x) + (y @ W).sum(axis=0) / 4 - x + np.sin(t)
        return {"x": x_rate, "y": W @ np.tanh(x) - y, "gain": 1 - (x * x).mean()}

    def noise(self, x):
        return {"x": 0.2 + 0.1 * np.tanh(x), "gain": 0.01}

    def after_step(self, x, visits, random, dt):
        kick = random.matrix(len(x), len(x)) @ x / len(x) ** 0.5
        return {"x": x + 0.1 * dt * kick, "visits": visits + (random.random(len(x)) < 0.5)}

    def observe(self, x, y, visits, gain):
        return {"q": (x * x).mean(), "p": (y * y).mean(), "count": visits.mean(), "g": gain}
