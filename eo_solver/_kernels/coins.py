"""Noisy signs: a score y counts as not negative with the probability 1/(1 + exp(-y/T)).

Its true sign is flipped with the probability 1/(1 + exp(|y|/T)), which keeps rare flips accurate.
Time t has the key `outputs(key, t)`, and each output of the sequence from that key serves two
copies. The exponential is a polynomial, squared a few times in float32, since no library's is the
same on every machine. It is right to 10⁻⁵ for |y| < 3T, and to 0.5% where flips end, at 21.5·T.

This is the definition. coin_kernels.py and common.cu have its bits, which saved runs rely on.
"""

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from . import splitmix

SQUARINGS = 7
ONE, HALF, SIXTH, RANGE = np.array([1, 1 / 2, 1 / 6, 2**31], np.float32)


def sharpness(temperature: float) -> float:
    """What the kernels take in place of T. It is 0 if there is no noise."""
    return min(2.0**-SQUARINGS / temperature, 1e300) if temperature else 0.0


def upper(
    scores: Array, sharpness: float, key: np.uint64, t: int, first: int = 0
) -> NDArray[np.bool_]:
    """Which of the copies from number `first` on count as not negative at time t."""
    if not sharpness:
        return scores >= 0
    now = splitmix.outputs(key, range(t, t + 1))
    words = splitmix.outputs(now, range(first // 2, (first + len(scores) + 1) // 2))
    halves = words.astype("<u8").view("<u4")[first % 2 :][: len(scores)]
    uniform = (halves >> np.uint32(1) | np.uint32(1)).astype(np.float32)
    with np.errstate(over="ignore"):
        x = np.abs(scores * sharpness).astype(np.float32)
        growth = ONE + x * (ONE + x * (HALF + x * SIXTH))
        for _ in range(SQUARINGS):
            growth *= growth
        return (scores >= 0) ^ (uniform * (ONE + growth) < RANGE)
