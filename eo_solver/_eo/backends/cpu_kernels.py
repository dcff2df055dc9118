"""The CPU's pass over the copies, one tile at a time.

`xi` is int16 of shape (tiles, chunks, TILE, 32) and `history` is uint32 of shape (tiles, chunks,
TILE). A *line* is 32 steps of one copy: one vector of ξ, and one word of n. The copies that pad the
last tile have no noise and are never active, so they add nothing to any sum.

No sum overflows: an int16 holds at most GROUP values of ξ (see `noise.QUANTILES`), an int32 at
most BATCH tiles' worth or one dot product (see `round_row`), and the totals are int64.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import jit
from ..._runtime.simd import (
    BIT_OF_LANE,
    bit_mask,
    load,
    load_pair,
    multiply_add,
    prefetch,
    splat,
    store,
    total,
    widen,
)
from .base import CHUNK
from .noise import GOLDEN, LARGEST, MIX_1, MIX_2

TILE = 32
GROUP = 8
BATCH = (2**31 - 1) // (LARGEST * TILE)


@jit
def draw(
    xi: Any, c: int, keys: Any, table: Any, first: int, copies: int, start: int, stop: int
) -> None:
    """Fill chunk c of ξ in the tiles from `start` to `stop`, as `noise.draw` defines it."""
    for i in range(start * TILE, min(stop * TILE, copies)):
        line = xi[i // TILE, c, i % TILE]
        counter = GOLDEN * np.uint64(first + i)
        for k in range(CHUNK // 4):
            x = keys[np.uint64(c * CHUNK // 4 + k)] + counter
            x = (x ^ (x >> np.uint64(30))) * MIX_1
            x = (x ^ (x >> np.uint64(27))) * MIX_2
            x ^= x >> np.uint64(31)
            for j in range(4):
                line[4 * k + j] = table[np.uint16(x >> np.uint64(16 * j))]


@jit
def advance(
    t: int, xi: Any, history: Any, scores: Any, rows: Any, scalars: Any, start: int, stop: int
) -> Any:
    """`Backend.advance` for the tiles from `start` to `stop`."""
    span = rows.shape[1]
    # Whatever meets a `bit_mask` is in its order of lanes.
    in_lanes, partial = rows.copy(), np.zeros((3, span), np.int32)
    sums = np.zeros((3, span), np.int64)
    for k in range(span):
        in_lanes[1, k] = rows[1, k - k % CHUNK + BIT_OF_LANE[k % CHUNK]]
    for first in range(start, stop, BATCH):
        partial[:] = 0
        last = min(first + BATCH, stop)
        newest = _sweep(t, xi, history, scores, in_lanes, scalars, first, last, partial)
        for k in range(span):
            step = k - k % CHUNK + BIT_OF_LANE[k % CHUNK]
            if k < t:
                sums[0, k] += partial[0, k]
            if step < t:
                sums[1, step] += partial[1, k]
                sums[2, step] += partial[2, k]
        for k in range(3):
            sums[k, t] += newest[k]
    return sums


@jit
def _sweep(
    t: int,
    xi: Any,
    history: Any,
    scores: Any,
    rows: Any,
    scalars: Any,
    start: int,
    stop: int,
    sums: Any,
) -> tuple[int, int, int]:
    """Add the columns s < t to `sums`, and return column t."""
    decay, constant, noise_unit, memory_unit = scalars
    words, noise = history.reshape(-1), xi.reshape(-1)
    lines, span = xi.shape[1] * TILE, rows.shape[1]
    past = (t + CHUNK - 1) // CHUNK
    now, bit = t // CHUNK * TILE, t % CHUNK
    before, bit_before = max(t - 1, 0) // CHUNK * TILE, max(t - 1, 0) % CHUNK

    dots = np.zeros((TILE, 2, 8), np.int32)
    fresh = np.empty(TILE, np.int32)  # ξ(t), in both halves of each word
    switched = np.empty(TILE + 1, np.int64)
    signs = np.empty(TILE + 1, np.int32)  # likewise
    zero = splat(np.int16(0), CHUNK)
    fresh_sum = active_sum = fresh_active_sum = 0

    # Every other step runs backwards, and so begins with what the last one left in the cache.
    for k in range(stop - start):
        tile = stop - 1 - k if t % 2 else start + k
        base = tile * lines
        # The next tile is fetched at an even pace through all three phases, or memory would idle.
        following = base - lines if t % 2 else base + lines
        ahead, end = following, following + now + TILE
        for i in range(TILE):
            fresh[i] = np.uint16(noise[np.uint64((base + now + i) * CHUNK + bit)]) * 0x10001

        # The whole history, once: both dot products of each copy, and Σ ξ(t)·n(s).
        for c in range(past):
            noise_row = load(rows, c * CHUNK, CHUNK)
            memory_row = load(rows, span + c * CHUNK, CHUNK)
            overlap = load(sums, 2 * span + c * CHUNK, CHUNK)
            for group in range(0, TILE, GROUP):
                prefetch(words, following + c * TILE + group)
                for j in range(GROUP - 2):
                    prefetch(noise, (ahead + j) * CHUNK)
                ahead += GROUP - 2
                part = zero
                for j in range(GROUP):
                    i = group + j
                    line = base + c * TILE + i
                    active = bit_mask(load_pair(words, line))
                    with_noise = multiply_add(load(noise, line * CHUNK, CHUNK), noise_row)
                    with_state = multiply_add(active, memory_row)
                    store(dots, 16 * i, load(dots, 16 * i, 8) + with_noise)
                    store(dots, 16 * i + 8, load(dots, 16 * i + 8, 8) - with_state)
                    part += active & load_pair(fresh, i)
                overlap += widen(part)
            store(sums, 2 * span + c * CHUNK, overlap)

        # The new scores, and a list of the copies that switched.
        count = 0
        for i in range(min(TILE, len(scores) - tile * TILE)):
            prefetch(noise, min(ahead + i, end - 1) * CHUNK)
            copy = np.uint64(tile * TILE + i)
            y = decay * scores[copy] + constant
            y += noise_unit * total(load(dots, 16 * i, 8))
            y += memory_unit * total(load(dots, 16 * i + 8, 8))
            store(dots, 16 * i, splat(np.int32(0), 16))
            scores[copy] = y
            new: Any = np.int64(y >= 0)
            change = new - ((words[np.uint64(base + before + i)] >> bit_before) & 1)
            words[np.uint64(base + now + i)] |= new << bit
            switched[np.uint64(count)], signs[np.uint64(count)] = base + i, change | 0x10001
            count += change & 1
            fresh_sum += fresh[i] >> 16
            active_sum += new
            fresh_active_sum += new * (fresh[i] >> 16)
        ahead += TILE

        # Their history again, from the cache: the changes in Σ n·ξ(s) and Σ n·n(s).
        for c in range(past):
            for line in range(ahead, min(ahead + GROUP, end)):
                prefetch(noise, line * CHUNK)
            ahead += GROUP
            for group in range(0, count, GROUP):
                noise_part = state_part = zero
                for j in range(group, min(group + GROUP, count)):
                    line, sign = switched[np.uint64(j)] + c * TILE, load_pair(signs, j)
                    noise_part += sign * load(noise, line * CHUNK, CHUNK)
                    state_part += sign & bit_mask(load_pair(words, line))
                at = c * CHUNK
                store(sums, at, load(sums, at, CHUNK) + widen(noise_part))
                store(sums, span + at, load(sums, span + at, CHUNK) + widen(state_part))

    return fresh_sum, active_sum, fresh_active_sum
