"""NumPy arrays, and compiled loops over them. No BLAS is used: its sums depend on its threads."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from ..._core.arrays import aligned_zeros
from ..._kernels.quantiles import QUANTILES, UNIT
from ..._machine import resources
from . import vectors
from .stopwatch import Stopwatch


def padded_length(length: int) -> int:
    return -(-length // vectors.LANES) * vectors.LANES


def size_of(values: Any) -> float:
    """The largest, or NaN if there is one. It makes no new array."""
    return max(float(values.max()), -float(values.min()))


def outlying_size(values: Any, limit: float) -> float:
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
    arrays: Any = np
    """The module that makes its arrays."""

    real: type = np.float64
    """The type in which the rule computes."""

    def __init__(self) -> None:
        self.stopwatch = Stopwatch()

    def working(self) -> Any:
        """A context, in which every use of its arrays belongs."""
        return nullcontext()

    def put(self, values: Any) -> Any:
        """A NumPy array as one of its own. Anything else stays as it is."""
        return values

    def get(self, values: Any) -> Any:
        """The reverse."""
        return values

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Any:
        return aligned_zeros(shape, dtype)

    def generator(self, random: np.random.Generator) -> Any:
        """One that gives the same numbers, in its own arrays."""
        return random

    def available_memory(self) -> float:
        return resources.available_memory()

    def close(self) -> None:
        """Give back the memory of the arrays that have been dropped."""

    def padded(self, values: Any) -> Any:
        """With zeros up to a length that `narrowed`, `scaled` and the sums of rows can take."""
        if (length := padded_length(len(values))) == len(values):
            return values
        longer = self.zeros((length,), values.dtype)
        longer[: len(values)] = values
        return longer

    def narrowed(self, values: Any, scale: float) -> Any:
        """scale·values, in float32."""
        out = np.empty(len(values), np.float32)
        vectors.narrow(values, scale, out)
        return out

    def scaled(self, values: Any) -> tuple[Any, float]:
        """In float32 and at most 1 in size, and the unit of that."""
        unit = max(size_of(values), 1e-300)
        return self.narrowed(values, 1 / unit), unit

    def combined(self, base: Any, rates: Any, weights: Any, floor: float) -> Any:
        """As `vectors.combine`, in a new array."""
        out = np.empty_like(rates[0])
        vectors.combine(out, base, (*rates, *[out] * (6 - len(rates))), weights, floor)
        return out

    def added_up(
        self, x: Any, change: Any, rate: Any, weight: float, floor: float
    ) -> tuple[Any, Any]:
        """As `vectors.add_up`: new arrays, in float64 and in float32."""
        wide, narrow = np.empty_like(x), np.empty_like(change)
        vectors.add_up(x, change, rate, weight, floor, wide, narrow)
        return wide, narrow

    def gaussians(self, key: int, count: int, spread: float, dtype: Any) -> Any:
        """The same on any processor, for one key of 64 bits."""
        out = np.empty(count, dtype)
        vectors.gaussians(out, QUANTILES, np.uint64(key), spread * UNIT)
        return out

    def kept(self, values: Any, overwritten: Any) -> Any:
        """It, or a copy if it may be a part of an array that will be overwritten."""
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
