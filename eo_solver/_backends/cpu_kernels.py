"""The CPU's pass over the copies, one tile at a time.

`xi` is int16 of shape (chunks, width, 32) and `history` is uint32 of shape (chunks, width), so a
vector holds 32 steps of one copy. `width` is a whole number of tiles. The copies that pad it have
no noise and are never active, so they add nothing to any sum.

No sum overflows: an int16 holds at most GROUP values of ξ (see `noise.QUANTILES`), an int32 one
tile's worth or one dot product (see `round_row`), and the totals are int64.
"""

from typing import Any

import numpy as np

from .._jit import jit
from .._simd import load, load_mask, multiply_add, prefetch, splat, store, total, widen
from .base import CHUNK
from .noise import GOLDEN, MIX_1, MIX_2

TILE = 64
GROUP = 8


@jit
def draw(xi: Any, keys: Any, quantiles: Any, first_copy: int, start: int, stop: int) -> None:
    """Fill one chunk of ξ for the copies from `start` to `stop`, as `noise.draw` defines it."""
    for i in range(start, stop):
        counter = GOLDEN * np.uint64(first_copy + i)
        for k in range(CHUNK // 4):
            x = keys[k] + counter
            x = (x ^ (x >> np.uint64(30))) * MIX_1
            x = (x ^ (x >> np.uint64(27))) * MIX_2
            x ^= x >> np.uint64(31)
            for j in range(4):
                xi[np.uint64(i), 4 * k + j] = quantiles[np.uint16(x >> np.uint64(16 * j))]


@jit
def advance(
    t: int, xi: Any, history: Any, scores: Any, rows: Any, scalars: Any, start: int, stop: int
) -> Any:
    """`Backend.advance` for the tiles from `start` to `stop`."""
    decay, constant, noise_unit, memory_unit = scalars
    width = xi.shape[1]
    words, noise = history.reshape(-1), xi.reshape(-1)
    past = (t + CHUNK - 1) // CHUNK
    now, bit = t // CHUNK, t % CHUNK
    before, bit_before = max(t - 1, 0) // CHUNK, max(t - 1, 0) % CHUNK
    span = rows.shape[1]

    sums = np.zeros((3, span), np.int64)
    dots = np.zeros((TILE, 2, 8), np.int32)
    fresh = np.empty(TILE, np.int16)
    switched = np.empty(TILE + 1, np.uint64)
    signs = np.empty(TILE + 1, np.int16)
    zero16, zero32 = splat(np.int16(0), CHUNK), splat(np.int32(0), CHUNK)
    fresh_sum = active_sum = fresh_active_sum = 0

    # Every other step runs backwards, and so begins with what the last one left in the cache.
    heading = -1 if t % 2 else 1
    for tile in range(stop - start):
        base = (stop - 1 - tile if t % 2 else start + tile) * TILE
        for i in range(TILE):
            fresh[i] = noise[np.uint64((now * width + base + i) * CHUNK + bit)]

        # The whole history, once: both dot products of each copy, and Σ ξ(t)·n(s).
        for c in range(past - 1, -1, -1):
            noise_row = load(rows, c * CHUNK, CHUNK)
            memory_row = load(rows, span + c * CHUNK, CHUNK)
            here = c * width + base
            ahead = here - width if c else now * width + base + heading * TILE
            overlap = zero32
            for group in range(0, TILE, GROUP):
                part = zero16
                prefetch(words, ahead + group)
                for k in range(GROUP):
                    i = group + k
                    prefetch(noise, (ahead + i) * CHUNK)
                    x = load(noise, (here + i) * CHUNK, CHUNK)
                    active = load_mask(words, here + i)
                    store(dots, 16 * i, load(dots, 16 * i, 8) + multiply_add(x, noise_row))
                    store(
                        dots,
                        16 * i + 8,
                        load(dots, 16 * i + 8, 8) - multiply_add(active, memory_row),
                    )
                    part += active & splat(fresh[np.uint64(i)], CHUNK)
                overlap += widen(part)
            at = 2 * span + c * CHUNK
            store(sums, at, load(sums, at, CHUNK) + widen(overlap))

        # The new scores, and a list of the copies that switched.
        count = 0
        for i in range(min(TILE, len(scores) - base)):
            copy = np.uint64(base + i)
            y = decay * scores[copy] + constant
            y += noise_unit * total(load(dots, 16 * i, 8))
            y += memory_unit * total(load(dots, 16 * i + 8, 8))
            store(dots, 16 * i, splat(np.int32(0), 16))
            scores[copy] = y
            new = np.int64(y >= 0)
            change = new - ((history[before, copy] >> bit_before) & 1)
            history[now, copy] |= new << bit
            switched[np.uint64(count)], signs[np.uint64(count)] = copy, change
            count += change & 1
            fresh_sum += fresh[i]
            active_sum += new
            fresh_active_sum += new * fresh[i]

        # Their history again, from the cache: the changes in Σ n·ξ(s) and Σ n·n(s).
        for c in range(past if count else 0):
            with_noise, with_state = zero32, zero16
            for group in range(0, count, GROUP):
                part = zero16
                for j in range(group, min(group + GROUP, count)):
                    at = c * width + np.int64(switched[np.uint64(j)])
                    sign = splat(signs[np.uint64(j)], CHUNK)
                    part += sign * load(noise, at * CHUNK, CHUNK)
                    with_state += sign & load_mask(words, at)
                with_noise += widen(part)
            at = c * CHUNK
            store(sums, at, load(sums, at, CHUNK) + widen(with_noise))
            store(sums, span + at, load(sums, span + at, CHUNK) + widen(widen(with_state)))

    sums[0, t], sums[1, t], sums[2, t] = fresh_sum, active_sum, fresh_active_sum
    return sums
