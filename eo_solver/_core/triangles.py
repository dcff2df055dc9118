"""Lower-triangular matrices packed row after row, so that growing by a row is appending."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def size(rows: Any) -> Any:
    """The entries in that many rows. It takes an array of them too."""
    return rows * (rows + 1) // 2


def row(packed: NDArray[Any], t: int) -> NDArray[Any]:
    """A view of the t + 1 entries of row t. Leading axes stack several matrices."""
    start = size(t)
    return packed[..., start : start + t + 1]


def unpack(packed: NDArray[np.float64], rows: int, symmetric: bool) -> NDArray[np.float64]:
    square = np.zeros((rows, rows))
    lower = np.tri(rows, dtype=bool)
    square[lower] = packed
    if symmetric:
        square.T[lower] = packed
    return square
