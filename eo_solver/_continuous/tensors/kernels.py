"""The inner loops of spectral.py. kernels.cu has the same sums, in the same order."""

import numpy as np

from ..._core.arrays import Values
from ..._kernels.jit import inlined, jit
from ..._kernels.simd import load, splat, store

GROUP = 4
"""The terms that are added up in registers."""
_TILE, _LANES = 1024, 32


@jit
def cyclic(values: Values, limit: float) -> Values:
    """They are clipped at ±limit, and a tile of their first ones comes again at the end."""
    length, high = len(values), values.dtype.type(limit)
    out = np.empty(length + min(_TILE, length), values.dtype)
    for i in range(length):
        out[i] = high if values[i] > high else -high if values[i] < -high else values[i]
    for i in range(len(out) - length):
        out[np.uint64(length + i)] = out[i]
    return out


@inlined
def _places(shifts: Values, k: int, begin: int, last: int) -> tuple[int, int, int, int]:
    a, b, c, s = shifts[k, 0], shifts[k, 1], shifts[k, 2], shifts[k, 3]
    return (begin + a) & last, (begin + b) & last, (begin + c) & last, (begin + s) & last


@inlined
def _term(
    first: Values, second: Values, third: Values | None, signs: Values, at: Values, j: int
) -> Values:
    found = load(signs, at[3] + j, _LANES) * load(first, at[0] + j, _LANES)
    found = found * load(second, at[1] + j, _LANES)
    if third is not None:
        found = found * load(third, at[2] + j, _LANES)
    return found


@jit
def add_terms(
    out: Values,
    weight: float,
    first: Values,
    second: Values,
    third: Values | None,
    signs: Values,
    shifts: Values,
) -> None:
    """out[j] += weight·Σ_k signs[j + shifts[k, 3]]·Π_b y_b[j + shifts[k, b]].

    The y are two or three factors. They and the signs are `cyclic`.
    """
    tile, last, scale = min(_TILE, len(out)), len(out) - 1, splat(out.dtype.type(weight), _LANES)
    for begin in range(0, len(out), tile):
        for k in range(0, len(shifts), GROUP):
            a, b = _places(shifts, k, begin, last), _places(shifts, k + 1, begin, last)
            c, d = _places(shifts, k + 2, begin, last), _places(shifts, k + 3, begin, last)
            for j in range(0, tile, _LANES):
                total = _term(first, second, third, signs, a, j)
                total = total + _term(first, second, third, signs, b, j)
                total = total + _term(first, second, third, signs, c, j)
                total = total + _term(first, second, third, signs, d, j)
                store(out, begin + j, load(out, begin + j, _LANES) + scale * total)
