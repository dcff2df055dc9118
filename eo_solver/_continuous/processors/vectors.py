"""Compiled loops over flat arrays. Each sum has one fixed order.

`narrow`, `dot` and `project` take lengths that are multiples of `LANES`.
"""

import math

import numpy as np

from ..._core.arrays import Values
from ..._kernels.coin_kernels import output as random_word
from ..._kernels.jit import inlined, jit
from ..._kernels.simd import as_float32, as_float64, load, splat, store, total

LANES = 64
AHEAD = 256
"""The entries by which a kernel's fetching runs ahead of its reading."""
_PIECE = 2048
_GRAIN = 1e-14
"""To add and subtract this rounds a number to a multiple of 10⁻³⁰."""


@inlined
def narrowed(values: Values) -> Values:
    """16 float64 as float32. Subnormal numbers are many times slower, so those become 0."""
    return as_float32(values + splat(_GRAIN, 16) - splat(_GRAIN, 16))


@jit
def narrow(values: Values, scale: float, out: Values) -> None:
    for at in range(0, len(values), 16):
        store(out, at, narrowed(as_float64(load(values, at, 16)) * splat(scale, 16)))


@jit
def dot(first: Values, second: Values) -> float:
    found = 0.0
    for start in range(0, len(first), 64 * LANES):  # Short sums, so that float32 is enough.
        lanes = splat(first.dtype.type(0), LANES)
        for at in range(start, min(start + 64 * LANES, len(first)), LANES):
            lanes += load(first, at, LANES) * load(second, at, LANES)
        found += total(lanes)
    return found


@jit
def project(rows: Values, values: Values) -> Values:
    """rows·values."""
    out = np.empty(len(rows))
    for k in range(len(rows)):
        out[k] = dot(rows[k], values)
    return out


@jit
def add_multiple(out: Values, weight: float, row: Values) -> None:
    factor = out.dtype.type(weight)
    for i in range(len(out)):
        out[i] += factor * row[i]


@jit
def add_rows(out: Values, weights: Values, rows: Values) -> None:
    """out += weights·rows."""
    for k in range(len(rows)):
        add_multiple(out, weights[k], rows[k])


@jit
def stage(
    x: Values,
    so_far: Values | None,
    rate: Values,
    weight: float,
    reach: float,
    total: Values,
    ahead: Values,
) -> None:
    """total ← so_far + weight·rate, and ahead ← x + reach·rate. `so_far` may be None, for 0.

    It goes from the end, which the rule has just left in the cache, to the beginning, at which the
    next pass starts.
    """
    for stop in range(len(x), 0, -_PIECE):
        piece = slice(max(stop - _PIECE, 0), stop)
        if so_far is None:
            np.multiply(rate[piece], total.dtype.type(weight), total[piece])
        else:
            _combine(total[piece], so_far[piece], weight, rate[piece])
        _combine(ahead[piece], x[piece], reach, rate[piece])


@inlined
def _combine(out: Values, base: Values, weight: float, rate: Values) -> None:
    scale = splat(out.dtype.type(weight), 16)
    for at in range(0, len(out) - 15, 16):
        store(out, at, load(base, at, 16) + scale * load(rate, at, 16))
    for at in range(len(out) // 16 * 16, len(out)):
        out[at] = base[at] + out.dtype.type(weight) * rate[at]


@jit
def last_stage(total: Values, rate: Values, weight: float, floor: float) -> None:
    """total += weight·rate, and a size below `floor`, other than 0, is raised to that."""
    for stop in range(len(total), 0, -_PIECE):
        piece = slice(max(stop - _PIECE, 0), stop)
        own, slopes = total[piece], rate[piece]
        for i in range(len(own)):
            value = own[i] + weight * slopes[i]
            own[i] = math.copysign(floor, value) if 0 < abs(value) < floor else value


@jit
def add_up(
    x: Values,
    change: Values,
    rate: Values,
    weight: float,
    floor: float,
    wide: Values,
    narrow: Values,
) -> None:
    """wide ← x + change + weight·rate, with a `floor` as in `last_stage`; narrow ← that too.

    Only x and `wide` are float64.
    """
    for stop in range(len(x), 0, -_PIECE):
        piece = slice(max(stop - _PIECE, 0), stop)
        old, moves, slopes = x[piece], change[piece], rate[piece]
        new, rounded, is_tiny = wide[piece], narrow[piece], False
        for i in range(len(old)):
            new[i] = old[i] + (moves[i] + np.float32(weight) * slopes[i])
            rounded[i] = new[i]
            is_tiny |= abs(rounded[i]) <= np.float32(floor)
        for i in range(len(old) if is_tiny else 0):
            new[i] = math.copysign(floor, new[i]) if 0 < abs(new[i]) < floor else new[i]
            rounded[i] = new[i]


@jit
def gaussians(out: Values, quantiles: Values, key: np.uint64, scale: float) -> None:
    """out ← scale·quantiles[indices]. Each output of SplitMix64 from the key has four indices."""
    mask, whole = np.uint64(0xFFFF), len(out) // 4
    for k in range(whole):
        word = random_word(key, k)
        for j in range(4):
            out[np.uint64(4 * k + j)] = scale * quantiles[(word >> np.uint64(16 * j)) & mask]
    word = random_word(key, whole)
    for j in range(len(out) % 4):
        out[4 * whole + j] = scale * quantiles[(word >> np.uint64(16 * j)) & mask]


@jit
def combine(out: Values, base: Values | None, rates: Values, weights: Values, floor: float) -> None:
    """out ← base + weights·rates, with a `floor` as in `last_stage`.

    `base` may be None. `rates` is a tuple of six, of which `weights` may need only the first few.
    """
    a, b, c, d, e, f = rates
    count, whole = len(weights), len(out) // 16 * 16
    for at in range(whole - 16, -1, -16):  # As in `stage`, from the end.
        value = _weighted(weights, 0, a, at)
        value = value + _weighted(weights, 1, b, at) if count > 1 else value
        value = value + _weighted(weights, 2, c, at) if count > 2 else value
        value = value + _weighted(weights, 3, d, at) if count > 3 else value
        value = value + _weighted(weights, 4, e, at) if count > 4 else value
        value = value + _weighted(weights, 5, f, at) if count > 5 else value
        if base is not None:
            value = value + load(base, at, 16)
        store(out, at, value)
    for at in range(whole, len(out)):
        change = 0.0
        for k in range(count):
            change += weights[k] * rates[k][at]
        out[at] = change if base is None else base[at] + change
    if floor:
        for at in range(len(out)):
            out[at] = math.copysign(floor, out[at]) if 0 < abs(out[at]) < floor else out[at]


@inlined
def _weighted(weights: Values, k: int, rate: Values, at: int) -> Values:
    return splat(rate.dtype.type(weights[k]), 16) * load(rate, at, 16)


@jit
def step_errors(
    start: Values, end: Values, estimate: Values, peak: float, tiny: float
) -> tuple[float, float, float, float]:
    """With size = max(|start|, |end|): the means of |estimate|/(size + tiny), of |estimate| and
    of size, and the largest |estimate|/(size + peak)."""
    shares, errors, sizes, worst = np.zeros((4, LANES))
    for at in range(0, len(start), LANES):
        piece = slice(at, at + LANES)
        first, second, third = start[piece], end[piece], estimate[piece]
        for i in range(len(first)):
            a, b, error = abs(first[i]), abs(second[i]), abs(third[i])
            size = a if a > b else b
            shares[i] += error / (size + tiny)
            errors[i] += error
            sizes[i] += size
            share = error / (size + peak + 1e-300)
            worst[i] = share if share > worst[i] else worst[i]
    count = len(start)
    return shares.sum() / count, errors.sum() / count, sizes.sum() / count, worst.max()


@jit
def squares(first: Values, second: Values) -> tuple[float, float]:
    """Σ first² and Σ (second - first)², in float64."""
    own, apart = splat(0.0, 16), splat(0.0, 16)
    for at in range(0, len(first) - 15, 16):
        value = as_float64(load(first, at, 16))
        difference = as_float64(load(second, at, 16)) - value
        own += value * value
        apart += difference * difference
    own_sum, apart_sum = total(own), total(apart)
    for at in range(len(first) // 16 * 16, len(first)):
        own_sum += first[at] ** 2
        apart_sum += (second[at] - first[at]) ** 2
    return own_sum, apart_sum


@jit
def between(first: Values, second: Values, share: float) -> Values:
    out = np.empty_like(first)
    for i in range(len(out)):
        out[i] = first[i] + share * (second[i] - first[i])
    return out


@jit
def transform(x: Values) -> None:
    """x ← H·x in float64, for the Walsh-Hadamard matrix H of a size from 4 on."""
    for at in range(0, len(x), 4):
        a, b, c, d = x[at], x[at + 1], x[at + 2], x[at + 3]
        x[at], x[at + 1] = (a + b) + (c + d), (a - b) + (c - d)
        x[at + 2], x[at + 3] = (a + b) - (c + d), (a - b) - (c - d)
    apart = 4
    while apart < len(x):
        for first in range(0, len(x), 2 * apart):
            for at in range(first, first + apart, 4):
                low, high = load(x, at, 4), load(x, at + apart, 4)
                store(x, at, low + high)
                store(x, at + apart, low - high)
        apart *= 2


@jit
def mixed(before: Values, values: Values, within: Values) -> Values:
    """H·within·H·before·values in float64, where the other two are diagonal."""
    x = before * values
    transform(x)
    x *= within
    transform(x)
    return x
