"""Compiled sums over rows of float32, each in one fixed order. Lengths are multiples of 64."""

from typing import Any

import numpy as np

from .._kernels.jit import inlined, jit
from .._kernels.simd import as_float32, as_float64, load, splat, store, total

LANES = 64
_GRAIN = 1e-14
"""To add and subtract this rounds a number to a multiple of 10⁻³⁰."""


@inlined
def narrowed(values: Any) -> Any:
    """16 float64 as float32. Subnormal numbers are many times slower, so those become 0."""
    return as_float32(values + splat(_GRAIN, 16) - splat(_GRAIN, 16))


@jit
def narrow(values: Any, scale: float, out: Any) -> None:
    for at in range(0, len(values), 16):
        store(out, at, narrowed(as_float64(load(values, at, 16)) * splat(scale, 16)))


@jit
def dot(first: Any, second: Any) -> float:
    found = 0.0
    for start in range(0, len(first), 64 * LANES):  # Short sums, so that float32 is enough.
        lanes = splat(np.float32(0), LANES)
        for at in range(start, min(start + 64 * LANES, len(first)), LANES):
            lanes += load(first, at, LANES) * load(second, at, LANES)
        found += total(lanes)
    return found


@jit
def project(rows: Any, values: Any) -> Any:
    """rows·values."""
    out = np.empty(len(rows))
    for k in range(len(rows)):
        out[k] = dot(rows[k], values)
    return out


@jit
def add_multiple(out: Any, weight: float, row: Any) -> None:
    factor = np.float32(weight)
    for i in range(len(out)):
        out[i] += factor * row[i]


@jit
def add_rows(out: Any, weights: Any, rows: Any) -> None:
    """out += weights·rows."""
    for k in range(len(rows)):
        add_multiple(out, weights[k], rows[k])


def scaled(values: Any) -> tuple[Any, float]:
    """In float32 and at most 1 in size, and the unit of that."""
    unit, out = max(float(np.abs(values).max()), 1e-300), np.empty(len(values), np.float32)
    narrow(values, 1 / unit, out)
    return out, unit
