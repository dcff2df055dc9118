"""SplitMix64 and the noisy signs of coins.py, compiled."""

from typing import Any

import numpy as np

from .coins import HALF, ONE, RANGE, SIXTH, SQUARINGS
from .jit import inlined, jit
from .simd import as_float32, load, magnitude, not_negative, splat
from .splitmix import GOLDEN, MIX_1, MIX_2

_LANES = 32
"""More would not fit the registers."""


@inlined
def output(key: Any, position: int) -> Any:
    """One of `splitmix.outputs`."""
    x = key + GOLDEN * np.uint64(position)
    x = (x ^ (x >> np.uint64(30))) * MIX_1
    x = (x ^ (x >> np.uint64(27))) * MIX_2
    return x ^ (x >> np.uint64(31))


@jit
def coins_at(sharpness: float, key: Any, t: int) -> Any:
    """What `upper` needs for one time, with room to work in."""
    words = np.empty(33, np.uint64)
    return sharpness, output(key, t), words, words.view(np.int32)


@inlined
def upper(scores: Any, at: int, coins: Any, first: int) -> int:
    """The bits of `coins.upper` for the 64 scores from `at` on, whose first copy is `first`."""
    sharpness, key, words, halves = coins
    for k in range(32):
        words[k] = output(key, (first >> 1) + k)
    if first & 1:
        words[32] = output(key, (first >> 1) + 32)
    one, lowest, bits = splat(ONE, _LANES), splat(np.int32(1), _LANES), 0
    for k in range(0, 64, _LANES):
        y = load(scores, at + k, _LANES)
        x = magnitude(as_float32(y * splat(sharpness, _LANES)))
        growth = one + x * (one + x * (splat(HALF, _LANES) + x * splat(SIXTH, _LANES)))
        for _ in range(SQUARINGS):
            growth = growth * growth
        uniform = as_float32(load(halves, (first & 1) + k, _LANES) >> lowest | lowest)
        kept = not_negative(uniform * (one + growth) - splat(RANGE, _LANES))
        bits |= (not_negative(y) ^ kept) << k
    return ~bits
