"""The refreshes of an on-line game, against whole times.

Time counts P on-line steps. Refresh k fixes the states from kθ to (k + 1)θ, and is one step of a
back end. What is reported at a time t ≥ 1 is the mean from t - 1 to t.
"""

import math
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array

_EXACT = Context(prec=40)
"""Its exponential is the same on every machine, which the C library's is not."""


class Clock(NamedTuple):
    interval: float
    """θ."""

    def decay(self, rate: float) -> float:
        """exp(-rate·θ)."""
        return float(_EXACT.exp(Decimal(-rate * self.interval)))

    def span(self, rate: float) -> float:
        """The integral of exp(-rate·t) over one interval."""
        if (x := rate * self.interval) < 1e-18:
            return self.interval
        return float(_EXACT.subtract(1, _EXACT.exp(Decimal(-x)))) / rate

    def begun(self, t: int) -> int:
        """How many refreshes it takes to know the game up to time t."""
        return max(1, math.ceil(t / self.interval * (1 - 1e-14))) if t >= 0 else 0

    def mean(self, t: int, values: Array) -> float:
        """Of the values of the refreshes from `begun(t - 1) - 1` up to `begun(t)`."""
        if not t:
            return float(values[-1])
        starts = self.interval * np.arange(self.begun(t - 1), self.begun(t)) - (t - 1)
        weights = np.diff(np.clip([0.0, *starts, 1.0], 0, 1))
        return math.fsum(weights * values)

    @property
    def counts_refreshes(self) -> bool:
        """Whether a copy's counts are of refreshes. If they are too rare, they are of times."""
        return self.interval < 1 - 1e-9

    def samples(self, marks: NDArray[np.int64]) -> NDArray[np.int64]:
        """The largest count in each stretch between these marks."""
        return np.diff([self.begun(t) for t in marks] if self.counts_refreshes else marks)
