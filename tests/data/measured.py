import numpy as np

import eo_solver as eo


class Measured(eo.System):
    def start(self, random, n):
        return {"J": random.matrix(n, n) / n**0.5, "field": np.zeros(n), "x": np.ones(n)}

    def drift(self, J, field, x):
        return {"x": J @ np.tanh(x) - x + field}

    def noise(self):
        return {"x": 0.3}

    def observe(self, x):
        return {"mean": x.mean(), "moments": [np.mean(x**2), np.mean(x**4)]}
