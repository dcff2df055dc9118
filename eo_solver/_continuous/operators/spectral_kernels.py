"""The passes of spectral.py, each fused with a sweep of the transform while that is in the cache.

`x`, `short` and `long` are workspaces of hadamard.py. Vectors may have any length up to theirs.
"""

import numpy as np

from ..._core.arrays import Values
from ..._kernels.butterflies import fall, look_up, rise
from ..._kernels.hadamard import BUNDLE, PAD, across, fall_within, rise_within
from ..._kernels.jit import inlined, jit
from ..._kernels.simd import as_float64, as_type_of, load, prefetch, splat, store, total
from ..processors.vectors import AHEAD, narrowed

HALF = BUNDLE // 2
"""An antisymmetric term couples the two halves of each bundle."""


@inlined
def _signs(sign_rows: Values, bits: Values, at: int) -> Values:
    return look_up(sign_rows, bits, at >> 3, 1, 8)


@jit
def send(vector: Values, x: Values, outer: Values, inner: Values, sign_rows: Values) -> float:
    """x ← mix(S·vector), but for its last sweep. Returns the sum of the vector's squares."""
    size, whole = x.shape[1] - PAD, len(vector) // BUNDLE * BUNDLE
    tail, squares = np.zeros(BUNDLE, vector.dtype), splat(0.0, 16)
    for k in range(whole, len(vector)):
        tail[k - whole] = vector[k]
    for b in range(len(x)):
        block = x[b]
        for k in range(0, size, BUNDLE):
            at = b * size + k
            if at > whole:
                store(block, k, splat(np.float32(0), BUNDLE))
                continue
            for part in range(0, BUNDLE, 16):
                prefetch(vector, at + part + AHEAD)
                prefetch(vector, at + part + AHEAD + 8)
                given = load(vector, at + part, 16) if at < whole else load(tail, part, 16)
                wide = as_float64(given)
                squares += wide * wide
                store(block, k + part, narrowed(wide))
            store(block, k, rise(_signs(sign_rows, outer, at) * load(block, k, BUNDLE), 1))
        if b * size <= whole:
            rise_within(block)
    across(x, inner, sign_rows)
    return total(squares)


@jit
def spread(short: Values, long: Values, gains: Values, bits: Values, sign_rows: Values) -> None:
    """Finish the mix in `short`, and begin that of G times it in `long`."""
    few, size = short.shape[1] - PAD, long.shape[1] - PAD
    for b in range(len(short)):
        block = short[b]
        fall_within(block)
        for k in range(0, few, BUNDLE):
            store(block, k, load(gains, b * few + k, BUNDLE) * fall(load(block, k, BUNDLE), 1))
    row = column = 0
    for b in range(len(long)):
        block = long[b]
        for k in range(0, size, BUNDLE):
            values = load(short, row * (few + PAD) + column, BUNDLE)
            store(block, k, rise(_signs(sign_rows, bits, b * size + k) * values, 1))
            column = (column + BUNDLE) & (few - 1)
            row = row if column else (row + 1) & (len(short) - 1)
        rise_within(block)


@jit
def gather(long: Values, short: Values, gains: Values, bits: Values, sign_rows: Values) -> None:
    """Finish the mix in `long`, and begin that of Gᵀ times it in `short`."""
    few, size = short.shape[1] - PAD, long.shape[1] - PAD
    row = column = 0
    for b in range(len(long)):
        block = long[b]
        fall_within(block)
        for k in range(0, size, BUNDLE):
            values = _signs(sign_rows, bits, b * size + k) * fall(load(block, k, BUNDLE), 1)
            place = row * (few + PAD) + column
            if b * size + k >= len(gains):
                values += load(short, place, BUNDLE)
            store(short, place, values)
            column = (column + BUNDLE) & (few - 1)
            row = row if column else (row + 1) & (len(short) - 1)
    for b in range(len(short)):
        block = short[b]
        for k in range(0, few, BUNDLE):
            store(block, k, rise(load(gains, b * few + k, BUNDLE) * load(block, k, BUNDLE), 1))
        rise_within(block)


@jit
def receive(
    x: Values, image: Values, scale: float, outer: Values, inner: Values, sign_rows: Values
) -> None:
    """Finish the mix in x, and set image ← scale·S·x."""
    across(x, inner, sign_rows)
    size, factor = x.shape[1] - PAD, splat(scale, 16)
    for b in range((len(image) - 1) // size, -1, -1):  # The rule starts where this ends.
        block = x[b]
        fall_within(block)
        for k in range(0, min(size, len(image) - b * size), BUNDLE):
            at = b * size + k
            store(block, k, _signs(sign_rows, outer, at) * fall(load(block, k, BUNDLE), 1))
            if at + BUNDLE > len(image):
                for j in range(len(image) - at):
                    image[at + j] = scale * np.float64(block[k + j])
                continue
            for part in range(0, BUNDLE, 16):
                prefetch(image, at + part - size)
                prefetch(image, at + part - size + 8)
                wide = factor * as_float64(load(block, k + part, 16))
                store(image, at + part, as_type_of(image, wide))


@jit
def term(
    output: Values,
    field: Values,
    known_output: Values | None,
    known_field: Values | None,
    x: Values,
    sign_rows: Values,
    gains: Values,
    signs: Values,
    swaps: bool,
    mean: float,
    adds: bool,
) -> None:
    """field ← mean·⟨output⟩ + S mix(gains∘mix(S·output)), with four `signs`; or it `adds` that.

    The two known ones may be None. If not, they are as in `Coupler.apply_near`.
    """
    before, first, second, after = signs[0], signs[1], signs[2], signs[3]
    size, output_sum = x.shape[1] - PAD, 0.0
    for b in range(len(x)):
        block, sums = x[b], splat(0.0, 16)
        for k in range(0, size, BUNDLE):
            copy = b * size + k
            for part in range(0, BUNDLE, 16):
                prefetch(output, copy + part + AHEAD)
                prefetch(output, copy + part + AHEAD + 8)
                wide = as_float64(load(output, copy + part, 16))
                if known_output is not None:
                    wide = wide - as_float64(load(known_output, copy + part, 16))
                sums += wide
                store(block, k + part, narrowed(wide))
            flips = look_up(sign_rows, before, copy >> 3, 1, 8)
            store(block, k, rise(flips * load(block, k, BUNDLE), 1))
        output_sum += total(sums)
        rise_within(block)
    across(x, first, sign_rows)
    for b in range(len(x)):
        block = x[b]
        fall_within(block)
        for k in range(0, size, BUNDLE):
            values = fall(load(block, k, BUNDLE), 1)
            if swaps:
                store(block, k, values)
                low, high = load(block, k, HALF), load(block, k + HALF, HALF)
                store(block, k, high)
                store(block, k + HALF, low)
                values = load(block, k, BUNDLE)
            store(block, k, rise(load(gains, b * size + k, BUNDLE) * values, 1))
        rise_within(block)
    across(x, second, sign_rows)
    uniform = splat(mean * output_sum / len(output), 16)
    for b in range(len(x) - 1, -1, -1):  # The rule starts where this ends, in the cache.
        block = x[b]
        fall_within(block)
        for k in range(0, size, BUNDLE):
            copy = b * size + k
            flips = look_up(sign_rows, after, copy >> 3, 1, 8)
            store(block, k, flips * fall(load(block, k, BUNDLE), 1))
            for part in range(0, BUNDLE, 16):
                prefetch(field, copy + part - size)
                prefetch(field, copy + part - size + 8)
                base = as_float64(load(field, copy + part, 16)) if adds else uniform
                wide = base + as_float64(load(block, k + part, 16))
                if known_field is not None:  # noqa: SIM102 (numba prunes this test only by itself)
                    if not adds:
                        wide = wide + as_float64(load(known_field, copy + part, 16))
                store(field, copy + part, as_type_of(field, wide))
