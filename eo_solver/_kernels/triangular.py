"""Products and solves with packed triangular matrices, in one fixed order of operations.

The dynamics is chaotic, so a last-bit difference would grow into another run. BLAS changes its
order with the processor and the thread count; these loops do not. A zero on a diagonal marks a
dead column, which the solves skip.
"""

import math
from typing import Any

import numpy as np

from .jit import inlined, jit
from .simd import load, splat, store, total

LANES = 8
VANISHING_PIVOT = 1e-10


@inlined
def dot(matrix: Any, start: int, x: Any, at: int, count: int) -> float:
    """Of `count` entries of the matrix from `start` on, and of x from `at` on."""
    whole = count - count % LANES
    lanes = splat(0.0, LANES)
    for k in range(0, whole, LANES):
        lanes += load(matrix, start + k, LANES) * load(x, at + k, LANES)
    rest = 0.0
    for k in range(whole, count):
        rest += matrix[np.uint64(start + k)] * x[np.uint64(at + k)]
    return total(lanes) + rest


@inlined
def add_multiple(factor: float, matrix: Any, start: int, x: Any, at: int, count: int) -> None:
    """x += factor·matrix, over the same entries as in `dot`."""
    whole = count - count % LANES
    for k in range(0, whole, LANES):
        added = splat(factor, LANES) * load(matrix, start + k, LANES)
        store(x, at + k, load(x, at + k, LANES) + added)
    for k in range(whole, count):
        x[np.uint64(at + k)] += factor * matrix[np.uint64(start + k)]


@jit
def times_column(matrix: Any, x: Any) -> Any:
    """M·x, with as many rows of M as x has entries."""
    out = np.empty(len(x))
    for r in range(len(x)):
        out[r] = dot(matrix, r * (r + 1) // 2, x, 0, r + 1)
    return out


@jit
def row_times(x: Any, matrix: Any) -> Any:
    """x·M."""
    out = np.zeros(len(x))
    for r in range(len(x)):
        add_multiple(x[r], matrix, r * (r + 1) // 2, out, 0, r + 1)
    return out


@jit
def solve_column(matrix: Any, x: Any) -> Any:
    """M⁻¹·x."""
    out = np.zeros(len(x))
    for r in range(len(x)):
        start = r * (r + 1) // 2
        if matrix[start + r] != 0:
            out[r] = (x[r] - dot(matrix, start, out, 0, r)) / matrix[start + r]
    return out


@jit
def solve_row(x: Any, matrix: Any) -> Any:
    """x·M⁻¹."""
    out = x.copy()
    for r in range(len(x) - 1, -1, -1):
        start = r * (r + 1) // 2
        if matrix[start + r] == 0:
            out[r] = 0.0
        else:
            out[r] /= matrix[start + r]
            add_multiple(-out[r], matrix, start, out, 0, r)
    return out


@jit
def grow_cholesky(factor: Any, gram_row: Any) -> Any:
    """Append to a Cholesky factor the row for one more row of its matrix, and return it."""
    t = len(gram_row) - 1
    new = factor[t * (t + 1) // 2 :][: t + 1]
    for r, value in enumerate(solve_column(factor, gram_row[:t])):
        new[r] = value
    pivot = gram_row[t] - dot(new, 0, new, 0, t)
    new[t] = math.sqrt(pivot) if pivot > VANISHING_PIVOT else 0.0
    return new


@jit
def inner(x: Any, y: Any) -> float:
    """x·y."""
    return dot(x, 0, y, 0, len(x))
