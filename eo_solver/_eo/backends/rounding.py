"""Coefficient rows in 16 bits."""

from typing import Any

import numpy as np

from ..._kernels.jit import jit


@jit
def round_row(row: Any, largest: int) -> tuple[float, Any]:
    """Round a row to (unit, int16 entries) whose dot product fits an int32, in any order.

    `largest` bounds the values that the row multiplies. Rounding adds at most 1/2 to an entry, so
    Σ|entry|·largest ≤ (Σ|row|/unit + t/2)·largest, which the choice of unit keeps below 2³¹.
    """
    peak = total = 0.0
    for value in row:
        peak, total = max(peak, abs(value)), total + abs(value)
    room = (2**31 - 1) // largest - len(row) / 2 - 1
    unit = max(peak / 32767, total / room)
    entries = np.zeros(len(row), np.int16)
    for k in range(len(row) if unit else 0):
        entries[k] = np.rint(row[k] / unit)
    return unit, entries
