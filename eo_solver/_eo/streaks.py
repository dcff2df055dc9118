"""How many copies keep one state throughout a window, for all windows at once."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .._kernels.jit import jit


@jit
def count_frozen(history: Any, t: int) -> Any:
    """Packed triangles: [n, last, first] counts the copies whose bit is n from first to last."""
    counts = np.zeros((2, (t + 1) * (t + 2) // 2), np.int64)
    for i in range(history.shape[1]):
        # Count each unbroken streak at [n, its last time, its first time].
        bit: Any = np.int64(history[0, i] & 1)
        first = 0
        for c in range(t // 32 + 1):
            word = np.int64(history[c, i])
            switches = (word ^ (word << 1 | bit)) & ((1 << min(32, t + 1 - 32 * c)) - 1)
            while switches:
                time = 32 * c + trailing_zeros(switches)
                counts[np.uint64(bit), np.uint64(((time - 1) * time >> 1) + first)] += 1
                bit, first = bit ^ 1, time
                switches &= switches - 1
        counts[bit, t * (t + 1) // 2 + first] += 1

    # A window lies inside every streak that begins no later and ends no sooner.
    for state in range(2):
        ending_later = np.zeros(t + 1, np.int64)
        for last in range(t, -1, -1):
            start, begun = last * (last + 1) // 2, 0
            for first in range(last + 1):
                ending_later[first] += counts[state, start + first]
                begun += ending_later[first]
                counts[state, start + first] = begun
    return counts
