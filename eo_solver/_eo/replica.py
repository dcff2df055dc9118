"""What one replica has measured."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._models.base import Array, Model, Moments
from .._runtime.errors import InputError, RunError
from .triangles import row, size, unpack

if TYPE_CHECKING:
    from .recursion import Recursion

_RESERVED = ("C", "G", "L", "t", "dead", "replicas", "steps", "copies", "model", "window", "notes")


@dataclass(frozen=True)
class Replica:
    """Series over t, and packed triangles over (t, s)."""

    series: dict[str, Array]
    dead: NDArray[np.bool_]
    C: Array
    G: Array
    L: Array
    streaks: Array
    """[n, last, first]: the fraction of copies whose bit is n from first to last."""

    @classmethod
    def measure(cls, model: Model, recursion: "Recursion", streaks: Array) -> "Replica":
        times = recursion.t + 1
        C, G, L = (each[: size(times)] for each in (recursion.C, recursion.G, recursion.L))
        low, high = model.states
        moments = Moments(
            low + (high - low) * recursion.active[:times],
            unpack(C, times, symmetric=True),
            unpack(G, times, symmetric=False),
            unpack(L, times, symmetric=True),
        )
        series = {name: np.array(each, float) for name, each in model.observe(moments).items()}
        for name, values in series.items():
            if values.shape != (times,) or not name.isidentifier() or name in _RESERVED:
                raise InputError(
                    f"model {model.name}: the series {name!r} needs one value for each time, and "
                    f"a name that is an identifier and not one of {', '.join(_RESERVED)}"
                )
            if not np.isfinite(values).all():
                raise RunError(f"model {model.name}: the series {name} is not finite")
        return cls(series, recursion.dead[:times].copy(), C, G, L, streaks)

    @property
    def t(self) -> int:
        """The last time reached."""
        return len(self.dead) - 1

    def series_means(self, first: int, last: int) -> dict[str, float]:
        return {name: float(each[first : last + 1].mean()) for name, each in self.series.items()}

    def persistent_noise(self, first: int, last: int) -> float:
        """The mean of the window's block of L."""
        rows = (row(self.L, t)[first:] for t in range(first, last + 1))
        block = sum(2 * each.sum() - each[-1] for each in rows)
        return max(float(block), 0.0) / (last - first + 1) ** 2

    def integrated_response(self, first: int, last: int) -> float:
        """The mean row sum of G."""
        return float(self.G[size(first) : size(last + 1)].sum()) / (last - first + 1)

    def frozen(self, first: int, last: int) -> tuple[float, float]:
        """The fractions of copies that are never and always in the upper state."""
        never, always = row(self.streaks, last)[:, first]
        return float(never), float(always)
