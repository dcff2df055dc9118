"""What a rule will keep in memory at its full size, from two small sizes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Values
from ..._core.errors import NoRoom
from ..._models.base import ModelBase
from ..replica import PATHS, agents_axis

_MAKING = 3
"""NumPy's temporary arrays make the peak about this many times the array that is being made."""
LESS_MEMORY = (
    "Draw a random matrix with random.matrix and a tensor with random.tensor, write an outer "
    "product as eo.outer(u, v), make it a sparse matrix, or use fewer «copies»"
)


class Footprint(NamedTuple):
    state: float
    """The numbers in all the variables."""
    outputs: float
    """The numbers whose correlation is measured."""
    paths: float
    """The numbers that are kept at each record."""
    matrices: list[tuple[float, ...]]
    """The shapes of the random matrices and tensors."""
    named: dict[str, float]
    """The bytes of each thing that a system's `start` returns."""

    def refuse_large_arrays(self, model: ModelBase, copies: int, available: float) -> None:
        for name, size in self.named.items():
            if _MAKING * size > available:
                raise NoRoom(
                    f"model {model.name}: at n = {copies:,}, {name} would take {size / 1e9:.3g} "
                    f"GB. To make it takes about {_MAKING * size / 1e9:.3g} GB, but only "
                    f"{available / 1e9:.3g} GB are free. {LESS_MEMORY}"
                )

    def grown(self, smaller: "Footprint", ratio: float, factor: float) -> "Footprint":
        """At `factor` times its size. Each number follows a power of the size, which shows in the
        footprint of a system that is smaller by that `ratio`."""

        def grown(now: float, before: float | None) -> float:
            power = round(4 * math.log(now / before, ratio)) / 4 if now and before else 1
            return now * factor ** max(power, 0)

        alike = list(map(len, smaller.matrices)) == list(map(len, self.matrices))
        before = smaller.matrices if alike else [(0.0,) * len(each) for each in self.matrices]
        matrices = [tuple(map(grown, *pair)) for pair in zip(self.matrices, before, strict=True)]
        named = {name: grown(size, smaller.named.get(name)) for name, size in self.named.items()}
        state, outputs, paths = map(grown, self[:3], smaller[:3])
        return Footprint(state, outputs, paths, matrices, named)


def _bytes_of(value: object, depth: int = 0) -> float:
    """Counts the arrays in it. A sparse matrix has its own among its attributes."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if type(value).__module__.startswith("eo_solver") or depth > 3:
        return 0
    if not isinstance(value, Mapping | list | tuple):
        value = getattr(value, "__dict__", ())
    parts = value.values() if isinstance(value, Mapping) else value
    return sum(8 + _bytes_of(each, depth + 1) for each in parts)


def of_system(
    named: Mapping[str, object], state: Sequence[Values], matrices: Sequence[tuple[int, ...]]
) -> Footprint:
    entries = sum(each.size for each in state)
    paths = sum(PATHS * x.size / x.shape[agents_axis(x.shape)] if x.ndim else 1 for x in state)
    sizes = {name: _bytes_of(value) for name, value in named.items()}
    return Footprint(entries, entries, paths, list(matrices), sizes)
