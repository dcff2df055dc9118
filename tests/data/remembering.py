import numpy as np

import eo_solver as eo


class Remembering(eo.System):
    """Couplings that learn which cell follows which."""

    def longest_delay(self):
        return 0.6

    def start(self, random, n):
        W = random.matrix(n, n) * random.uniform(1, 2, n) / n**0.5
        return {"W": W, "x": random.standard_normal(n)}

    def drift(self, W, x, past):
        r = np.tanh(x)
        return {"x": W @ r - x, "W": eo.outer(r, past("x", 0.6)) / len(x) - W / 5}

    def observe(self, x):
        return {"square": np.mean(x * x)}
