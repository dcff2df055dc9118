"""What every window between two marks has shown, from the counts of its stretches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from .._kernels.jit import jit
from .._kernels.simd import as_float64, load, popcount, splat, total
from .backends.base import LEAST_COPIES, Bits, Dynamics, Floats
from .backends.cpu_kernels import common


@jit
def _products(rows: Any) -> Any:
    """rows·rowsᵀ in float64, in one fixed order, which BLAS does not keep."""
    count, length = rows.shape
    products = np.zeros((count, count))
    for start in range(0, length, LEAST_COPIES):
        for j in range(count):
            for k in range(j + 1):
                lanes = splat(0.0, 16)
                for at in range(start, start + LEAST_COPIES, 16):
                    left, right = load(rows, j * length + at, 16), load(rows, k * length + at, 16)
                    lanes += as_float64(left) * as_float64(right)
                products[k, j] = products[j, k] = products[j, k] + total(lanes)
    return products


@jit
def _window_squares(rows: Any, lengths: Any) -> Any:
    """[j, k]: Σ x² over the copies, where x is the mean of the rows j to k, weighted by length."""
    products, squares = _products(rows), np.zeros((len(rows), len(rows)))
    for first in range(len(rows)):
        square = length = 0.0
        for last in range(first, len(rows)):
            for k in range(first, last + 1):
                square += (1 + (k < last)) * lengths[k] * lengths[last] * products[k, last]
            length += lengths[last]
            squares[first, last] = max(square, 0.0) / (length * length)
    return squares


@jit
def _throughout(holds: Any) -> Any:
    """[j, k]: the fraction of the copies whose packed bit is set in all the stretches j to k."""
    shares = np.zeros((len(holds), len(holds)))
    for first in range(len(holds)):
        still = holds[first].copy()
        for last in range(first, len(holds)):
            count = 0
            for k in range(len(still)):
                still[k] &= holds[last, k]
                count += popcount(still[k])
            shares[first, last] = count / (64 * len(still))
    return shares


def tally(
    counts: NDArray[Any],
    lengths: NDArray[np.int64],
    bids: Callable[[Floats], Floats],
    dynamics: Dynamics,
) -> tuple[Array, Array, Array, Array]:
    """For the copies' mean states m: Σ A(m)², ⟨m²⟩, and the fractions never and always active."""
    low, gap = np.float32(dynamics.low), np.float32(dynamics.high - dynamics.low)
    rows, spans = np.empty(counts.shape, np.float32), lengths.astype(np.float64)
    for k, length in enumerate(lengths):
        rows[k] = low + gap * (counts[k].astype(np.float32) / np.float32(length))
    states = _window_squares(rows, spans) / counts.shape[1]
    for k in range(len(rows)):
        rows[k] = bids(rows[k])
    never, always = (
        _throughout(np.packbits(counts == value, axis=1).view(np.uint64))
        for value in (0, lengths.astype(counts.dtype)[:, None])
    )
    return _window_squares(rows, spans), states, never, always


def overlaps(earlier: Bits, states: Bits) -> NDArray[np.int64]:
    """How many bits each row has in common with the states."""
    rows = earlier.view(np.uint64)
    return np.array([common(row, states.view(np.uint64)) for row in rows], np.int64)
