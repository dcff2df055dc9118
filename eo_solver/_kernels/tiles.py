"""How the host drives the GPU's transform, which is in hadamard.cu."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

TILE = 4096
MOST_COPIES = 2**30
"""The kernels' offsets have 32 bits."""
_TILE_BITS, _ROW_BITS = 12, 8
"""A sweep across the tiles takes at most 2^8 rows, so that each is 64 adjacent bytes or more."""


def sweeps(copies: int) -> list[tuple[np.int32, ...]]:
    """The arguments of `across` that take a mix from its first sweep to its last."""
    bits, levels = max(copies.bit_length() - 1, _TILE_BITS), []
    for apart in range(_TILE_BITS, bits, _ROW_BITS) or [_TILE_BITS]:
        columns = _TILE_BITS - min(bits - apart, _ROW_BITS)
        levels.append((columns, apart, TILE - 2**columns))
    *outer, middle = levels
    rising = [(columns, apart, stages, 0) for columns, apart, stages in outer]
    falling = [(columns, apart, 0, stages) for columns, apart, stages in reversed(outer)]
    return [tuple(map(np.int32, each)) for each in (*rising, (*middle, middle[2]), *falling)]


def regrouped(values: NDArray[Any], rows: int) -> NDArray[Any]:
    """Each tile's transpose, as a matrix of that many rows."""
    return values.reshape(-1, rows, TILE // rows).swapaxes(1, 2).ravel()
