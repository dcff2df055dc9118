"""The couplings as fast random rotations around their spectrum. With mix_k(x) = H·S_k·H·x,

    J·o = [√((1 + γ)/2)·S₁ mix₂(e∘mix₂(S₁o)) + √((1 - γ)/2)·S₃ mix₄(K mix₄(S₃o))] / M²

e is the semicircle, and K is antisymmetric with the same sizes. A given spectrum is the first term
alone. At γ = 0 one term does too, with other rotations on its two sides: S₃ mix₄(e∘mix₂(S₁o))/M².
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .._core.arrays import aligned
from .._kernels import spectra
from .._kernels.butterflies import fall, look_up, rise
from .._kernels.hadamard import GROUP, PAD, SIGN_ROWS, across, fall_within, rise_within, workspace
from .._kernels.jit import jit
from .._kernels.simd import as_float64, as_type_of, load, prefetch, splat, store, total
from .._models.continuous import Gaussian, Spectrum
from .coupler import COUPLINGS, Coupler, Streams
from .vectors import narrowed

_HALF = GROUP // 2
"""K couples the two halves of each group."""
_AHEAD = 256
"""The copies by which fetching runs ahead of reading."""
_semicircle = lru_cache(1)(spectra.semicircle)


@jit
def _term(
    output: Any,
    field: Any,
    x: Any,
    sign_rows: Any,
    gains: Any,
    signs: Any,
    swaps: bool,
    mean: float,
    adds: bool,
) -> None:
    """field ← mean·⟨output⟩ + S mix(gains∘mix(S·output)), with four `signs`; or it `adds` that."""
    before, first, second, after = signs[0], signs[1], signs[2], signs[3]
    size, output_sum = x.shape[1] - PAD, 0.0
    for b in range(len(x)):
        block, sums = x[b], splat(0.0, 16)
        for k in range(0, size, GROUP):
            copy = b * size + k
            for part in range(0, GROUP, 16):
                prefetch(output, copy + part + _AHEAD)
                prefetch(output, copy + part + _AHEAD + 8)
                wide = as_float64(load(output, copy + part, 16))
                sums += wide
                store(block, k + part, narrowed(wide))
            flips = look_up(sign_rows, before, copy >> 3, 1, 8)
            store(block, k, rise(flips * load(block, k, GROUP), 1))
        output_sum += total(sums)
        rise_within(block)
    across(x, first, sign_rows)
    for b in range(len(x)):
        block = x[b]
        fall_within(block)
        for k in range(0, size, GROUP):
            values = fall(load(block, k, GROUP), 1)
            if swaps:
                store(block, k, values)
                low, high = load(block, k, _HALF), load(block, k + _HALF, _HALF)
                store(block, k, high)
                store(block, k + _HALF, low)
                values = load(block, k, GROUP)
            store(block, k, rise(load(gains, b * size + k, GROUP) * values, 1))
        rise_within(block)
    across(x, second, sign_rows)
    uniform = splat(mean * output_sum / len(output), 16)
    for b in range(len(x) - 1, -1, -1):  # The rule starts where this ends, in the cache.
        block = x[b]
        fall_within(block)
        for k in range(0, size, GROUP):
            copy = b * size + k
            flips = look_up(sign_rows, after, copy >> 3, 1, 8)
            store(block, k, flips * fall(load(block, k, GROUP), 1))
            for part in range(0, GROUP, 16):
                prefetch(field, copy + part - size)
                prefetch(field, copy + part - size + 8)
                base = as_float64(load(field, copy + part, 16)) if adds else uniform
                wide = base + as_float64(load(block, k + part, 16))
                store(field, copy + part, as_type_of(field, wide))


class SpectralCoupler(Coupler):
    def __init__(self, couplings: Gaussian | Spectrum, copies: int, streams: Streams) -> None:
        random = streams.of(COUPLINGS)
        S1, S2, S3, S4 = random.integers(0, 256, (4, copies // 8), np.uint8)
        self._work = workspace(copies)
        self._terms: list[tuple[Any, ...]] = []

        def add(gains: Any, swaps: bool, *signs: Any) -> None:
            gains = aligned((gains / copies**2).astype(np.float32))
            self._terms.append((gains, np.array(signs), swaps, couplings.mean, bool(self._terms)))

        if isinstance(couplings, Spectrum):
            values = spectra.cell_means(couplings.eigenvalues, copies)
            add(random.permutation(values), False, S1, S2, S2, S1)
            return
        values, gamma = couplings.spread * _semicircle(copies), couplings.symmetry
        if gamma == 0:
            add(random.permutation(values), False, S1, S2, S4, S3)
        if gamma not in (0, -1):
            add(math.sqrt((1 + gamma) / 2) * random.permutation(values), False, S1, S2, S2, S1)
        if gamma not in (0, 1):
            sizes = random.permutation(values[copies // 2 :]).reshape(-1, _HALF)
            twist = math.sqrt((1 - gamma) / 2) * np.hstack([sizes, -sizes]).ravel()
            add(twist, True, S3, S4, S4, S3)

    def apply(self, output: Any, field: Any) -> None:
        for term in self._terms:
            _term(output, field, self._work, SIGN_ROWS, *term)
