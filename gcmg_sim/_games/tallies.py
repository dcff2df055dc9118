"""Integer sums over blocks of returns. They do not depend on where the blocks end."""

from typing import Any

import numpy as np

from eo_solver._kernels.jit import jit
from eo_solver._kernels.simd import popcount


@jit
def add_to_bins(bins: Any, width: int, start: int, returns: Any, active: Any) -> None:
    """bins[0] sums A², and bins[1] the number active, over each `width` steps."""
    index, left = start // width, width - start % width
    for step in range(len(returns)):
        squares = 0
        for k in range(returns.shape[1]):
            squares += np.int64(returns[step, k]) * returns[step, k]
        bins[0, index] += squares
        bins[1, index] += active[step]
        left -= 1
        if left == 0:
            index, left = index + 1, width


@jit
def add_returns(histogram: Any, by_pattern: Any, returns: Any, patterns: Any) -> None:
    """Count each A, and add to each pattern its A and a visit. A row starts at its `patterns`."""
    middle = len(histogram) // 2
    for step in range(len(returns)):
        for k in range(returns.shape[1]):
            mu = np.uint64(patterns[step] + k)
            histogram[np.uint64(middle + returns[step, k])] += 1
            by_pattern[0, mu] += returns[step, k]
            by_pattern[1, mu] += 1


@jit
def add_lagged(products: Any, lags: Any, sizes: Any, old: int) -> None:
    """Σ |A(t)|·|A(t - lag)| over the entries of `sizes` after the first `old`."""
    for start in range(old, len(sizes), 4096):
        new = sizes[start : start + 4096]
        for k, lag in enumerate(lags):
            earlier, total = sizes[start - lag :], 0
            for i in range(len(new)):
                total += np.int64(new[i]) * earlier[i]
            products[k] += total


@jit
def add_agreements(counts: Any, states: Any) -> None:
    """counts[t, s] gains the agents who play the same strategy at times t and s ≤ t."""
    for t in range(len(counts)):
        for s in range(t + 1):
            total = 0
            for k in range(states.shape[1]):
                total += popcount(states[t, k] & states[s, k])
            counts[t, s] += total


@jit
def add_ones(counts: Any, words: Any) -> None:
    for k in range(len(words)):
        counts[k] += popcount(words[k])
