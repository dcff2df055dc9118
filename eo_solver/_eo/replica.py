"""What one replica has measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from .._core.triangles import row, size
from .._models.two_state import Model, WindowMeasures, averages
from .._solver.engine import Replica

FEW_COPIES = 16_384
"""The size of `Replica.few_copies`."""


@dataclass(frozen=True)
class Matrices(Replica):
    """Series over t, and packed triangles over (t, s)."""

    dead: NDArray[np.bool_]
    C: Array
    G: Array
    L: Array
    streaks: Array
    """[n, last, first]: the fraction of copies whose bit is n from first to last."""
    stored = ("dead", "C", "G", "L", "streaks")

    @property
    def t(self) -> int:
        return len(self.dead) - 1

    def averages(self, model: Model | None, first: int, last: int) -> dict[str, float]:
        rows, length = (row(self.L, t)[first:] for t in range(first, last + 1)), last - first + 1
        noise = max(float(sum(2 * each.sum() - each[-1] for each in rows)), 0.0) / length**2
        response = float(self.G[size(first) : size(last + 1)].sum()) / length  # The mean row sum.
        means, frozen = self.series_means(first, last), row(self.streaks, last)[:, first].tolist()
        return averages(model, WindowMeasures(means, noise, response, frozen))


def read_matrices(group: Any, series: dict[str, Array]) -> Matrices:
    return Matrices(series, *(group[name][()] for name in Matrices.stored))
