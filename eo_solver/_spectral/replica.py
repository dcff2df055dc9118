"""What one replica has measured, and what it resumes from. docs/file-format.md has the layout."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from .._models.two_state import Model, WindowMeasures, averages
from .._solver.engine import Replica
from . import marks
from .backends.base import Bits, Floats

FEW_COPIES = 4096
"""The size of `Replica.few_copies`."""


class SpectralSnapshot(NamedTuple):
    """The copies, after a replica has measured time t."""

    scores: Array
    """y(t + 1)."""
    counts: NDArray[Any]
    """(stretches, copies): the times in the upper state."""
    waiting: Bits
    """The states at each waiting time."""

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self)


@dataclass(frozen=True)
class Trace(Replica):
    """The little that the method keeps of one replica's past."""

    C_waiting: Floats
    windows: Array
    """[what, first stretch, last stretch]: the means of L and of C over the window's block, and
    the fractions never and always active. Empty for a model that reports none of these."""
    stored = ("C_waiting", "windows")

    def window(self, first: int, last: int, period: int) -> tuple[int, int]:
        """Between two marks, unless no pair near it holds whole cycles."""
        if not (self.windows.size and (ends := marks.snap(self.t, first, last, period))):
            return super().window(first, last, period)
        start, stop = marks.marks(self.t)[list(ends)]
        return int(start) + 1, int(stop)

    def averages(self, model: Model | None, first: int, last: int) -> dict[str, float]:
        means = self.series_means(first, last)
        if not (self.windows.size and (ends := marks.snap(self.t, first, last))):
            return means
        return averages(model, self.between(*ends, means))

    def unmeasured(self, model: Model | None) -> Sequence[str]:
        return list(self.averages(model, 1, self.t)) if self.t else ()

    def between(self, start: int, stop: int, means: dict[str, float]) -> WindowMeasures:
        """The window from one mark to another."""
        noise, correlation = self._lasting(start, stop).tolist()
        # In a stationary, ergodic state the persistent parts obey L = C/(1 + χ)².
        response = math.sqrt(correlation / noise) - 1 if noise else 0.0
        return WindowMeasures(means, noise, response, self.windows[2:, start, stop - 1].tolist())

    def _lasting(self, start: int, stop: int) -> Array:
        return self.windows[:2, start, stop - 1]


@dataclass(frozen=True)
class OnlineTrace(Trace):
    intervals: Array
    parts: Sequence[Trace]
    """If it is a limit, what each interval gave."""

    def _lasting(self, start: int, stop: int) -> Array:
        """The lasting parts of L and C come from the product of the two halves' means.

        The square of the whole mean would keep the patterns' noise, as σ²/length more in H.
        """
        if (middle := (start + stop) // 2) == start:
            return super()._lasting(start, stop)
        early, late = np.diff(marks.marks(self.t)[[start, middle, stop]]).astype(float)
        squares = self.windows[:2, [start, start, middle], [stop - 1, middle - 1, stop - 1]]
        products = (squares * [(early + late) ** 2, -(early**2), -(late**2)]).sum(axis=1)
        # Where nothing lasts, noise may make a product negative, and χ needs its root.
        return np.maximum(products / (2 * early * late), 1e-3 * squares[:, 0])

    def arrays(self) -> dict[str, Any]:
        found = super().arrays() | {"intervals": self.intervals}
        for k, part in enumerate(self.parts):
            own = part.arrays() | {f"series/{name}": each for name, each in part.series.items()}
            found |= {f"parts/{k}/{path}": values for path, values in own.items()}
        return found


def read_trace(group: Any, series: dict[str, Array]) -> Trace:
    arrays = [group[name][()] for name in Trace.stored]
    if "intervals" not in group:
        return Trace(series, *arrays)
    intervals = group["intervals"][()]
    groups = [group[f"parts/{k}"] for k in range(2 * (len(intervals) > 1))]
    parts = [read_trace(g, {name: g["series"][name][()] for name in series}) for g in groups]
    return OnlineTrace(series, arrays[0], arrays[1], intervals, parts)


def combined(intervals: Array, traces: Sequence[Trace]) -> OnlineTrace:
    """Of one interval; or from θ and θ/2, the limit θ → 0, on a straight line."""
    long, short = traces[0], traces[-1]
    made = partial(OnlineTrace, intervals=intervals, few_copies=short.few_copies)
    if len(traces) == 1:
        return made(short.series, short.C_waiting, short.windows, parts=())
    series = {
        name: np.clip(2 * short.series[name] - long.series[name], 0, most)
        for name, most in (("sigma2", np.inf), ("phi", 1))
    }
    averages = np.clip(2 * short.windows - long.windows, 0, 1)
    # χ is a ratio of these two, so they take the line in their logarithms, and stay positive.
    averages[:2] = short.windows[:2] ** 2 / np.where(long.windows[:2], long.windows[:2], np.inf)
    return made(series, 2 * short.C_waiting - long.C_waiting, averages, parts=traces)
