"""NumPy arrays, and compiled loops over them. No BLAS is used: its sums depend on its threads."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..._core.arrays import Values, aligned_zeros, size_of
from ..._kernels.quantiles import QUANTILES, UNIT
from ..._machine import resources
from . import vectors

T = TypeVar("T")
_SAFE_SUM = 1e200
"""A sum of squares within this factor of 1 has lost nothing to the range of float64."""


def padded_length(length: int) -> int:
    return -(-length // vectors.LANES) * vectors.LANES


def outlying_size(values: Values, limit: float) -> float:
    """The largest size in a flat array, if that is beyond `limit` or below its inverse; or 1.

    The first entry seldom leaves a doubt, which saves a pass over the rest.
    """
    if 1 / limit < abs(float(values[0])) < limit:
        return 1.0
    size = size_of(values)
    return size if 1e-300 < size < 1 / limit or limit < size < np.inf else 1.0


class Processor:
    """The CPU, for one replica. The GPU has the same methods."""

    name = "cpu"
    arrays: ModuleType = np
    """The module that makes its arrays."""

    real: type = np.float64
    """The type in which the rule computes."""
    products: type = np.float32
    """The type in which a random matrix is applied."""

    def working(self) -> AbstractContextManager[object]:
        """A context, in which every use of its arrays belongs."""
        return nullcontext()

    def put(self, values: T) -> T:
        """Moves a NumPy array to this processor. Anything else stays as it is."""
        return values

    def get(self, values: T) -> T:
        """Moves an array of this processor to the host. Anything else stays as it is."""
        return values

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Values:
        return aligned_zeros(shape, dtype)

    def generator(self, random: np.random.Generator) -> object:
        """Returns a generator that gives the same numbers, in this processor's arrays."""
        return random

    def available_memory(self) -> float:
        return resources.available_memory()

    def close(self) -> None:
        """Give back the memory of the arrays that have been dropped."""

    def padded(self, values: Values) -> Values:
        """Appends zeros, up to a length that `narrowed`, `scaled` and the sums of rows can take."""
        if (length := padded_length(len(values))) == len(values):
            return values
        longer = self.zeros((length,), values.dtype)
        longer[: len(values)] = values
        return longer

    def narrowed(self, values: Values, scale: float) -> Values:
        """scale·values, in float32."""
        out = np.empty(len(values), np.float32)
        vectors.narrow(values, scale, out)
        return out

    def scaled(self, values: Values) -> tuple[Values, float]:
        """Returns the values in the type of `products`, scaled to at most 1, and their unit."""
        unit = max(size_of(values), 1e-300)
        if self.products is np.float64:
            return values.astype(float) / unit, unit
        return self.narrowed(values, 1 / unit), unit

    def combined(
        self, base: Values | None, rates: Sequence[Values], weights: Values, floor: float
    ) -> Values:
        """As `vectors.combine`, in a new array."""
        out = np.empty_like(rates[0])
        vectors.combine(out, base, (*rates, *[out] * (6 - len(rates))), weights, floor)
        return out

    def added_up(
        self, x: Values, change: Values, rate: Values, weight: float, floor: float
    ) -> tuple[Values, Values]:
        """As `vectors.add_up`: new arrays, in float64 and in float32."""
        wide, narrow = np.empty_like(x), np.empty_like(change)
        vectors.add_up(x, change, rate, weight, floor, wide, narrow)
        return wide, narrow

    def gaussians(self, key: int, count: int, spread: float, dtype: DTypeLike) -> Values:
        """One key of 64 bits gives the same numbers on any processor."""
        out = np.empty(count, dtype)
        vectors.gaussians(out, QUANTILES, np.uint64(key), spread * UNIT)
        return out

    def rms_and_distance(self, first: Values, second: Values) -> tuple[float, float]:
        """The root mean squares of `first`, and of `second - first`."""
        first, second, unit = first.reshape(-1), second.reshape(-1), 1.0
        own, apart = self.squares(first, second)
        if not _SAFE_SUM > own + apart > 1 / _SAFE_SUM:
            unit = max(size_of(first), size_of(second)) or 1.0
            own, apart = self.squares(first / unit, second / unit)
        return unit * math.sqrt(own / first.size), unit * math.sqrt(apart / first.size)

    def rms(self, values: Values) -> float:
        return self.rms_and_distance(values, values)[0]

    def kept(self, values: Values, overwritten: Values | None) -> Values:
        """Returns the values, or a copy if they may lie in an array that will be overwritten."""
        shared = overwritten is not None and np.may_share_memory(values, overwritten)
        return values.copy() if shared or not values.flags.writeable else values

    # Sums, and weights of rows, are on the host on either processor.
    dot = staticmethod(vectors.dot)
    project = staticmethod(vectors.project)
    add_rows = staticmethod(vectors.add_rows)
    squares = staticmethod(vectors.squares)
    between = staticmethod(vectors.between)
    stage = staticmethod(vectors.stage)
    last_stage = staticmethod(vectors.last_stage)
    step_errors = staticmethod(vectors.step_errors)
