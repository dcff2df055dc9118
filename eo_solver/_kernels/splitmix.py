"""SplitMix64, whose n-th output needs no state. Saved runs draw from it again when they resume."""

import numpy as np
from numpy.typing import NDArray

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)


def mix(x: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function."""
    x = (x ^ (x >> np.uint64(30))) * MIX_1
    x = (x ^ (x >> np.uint64(27))) * MIX_2
    return x ^ (x >> np.uint64(31))


def outputs(key: np.uint64 | NDArray[np.uint64], positions: range) -> NDArray[np.uint64]:
    """Of the sequence that starts at `key`."""
    return mix(key + GOLDEN * np.arange(positions.start, positions.stop, dtype=np.uint64))
