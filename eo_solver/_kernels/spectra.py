"""The spectra of large random matrices, as the means of cells of equal probability.

Cell means give the law's mean exactly, and leave out the noise of drawing the eigenvalues.
"""

import math

import numpy as np

from .._core.arrays import Array


def _edges(count: int, ratio: float) -> Array:
    """The angles θ that cut the law of x = 1 + r - 2√r·cos θ into cells of equal probability.

    Their density is (2/π)·sin²θ/x, which is the semicircle's at r = 0.
    """
    root = math.sqrt(ratio)

    def below(angle: Array) -> Array:
        sine, cosine = np.sin(angle), np.cos(angle)
        if not ratio:
            return (angle - sine * cosine) / math.pi
        turn = np.arctan2(root * sine, 1 - root * cosine)
        return (angle + (root * sine - (1 - ratio) * turn) / ratio) / math.pi

    grid = np.linspace(0, math.pi, 4 * math.isqrt(count) + 200)
    shares = np.arange(1, count) / count
    angles = np.interp(shares, below(grid), grid)
    for _ in range(3):  # Newton's method
        x = (1 - root) ** 2 + 4 * root * np.sin(angles / 2) ** 2
        angles -= (below(angles) - shares) * math.pi * x / (2 * np.sin(angles) ** 2)
    return np.concatenate(([0.0], angles, [math.pi]))


def marchenko_pastur(count: int, ratio: float) -> Array:
    """With mean 1 and variance `ratio` ≤ 1, in rising order."""
    if ratio < 1e-6:  # So narrow that the differences below would be mostly rounding.
        return 1 + math.sqrt(ratio) * semicircle(count)
    angles = _edges(count, ratio)
    return count * np.diff(angles - np.sin(angles) * np.cos(angles)) / math.pi


def semicircle(count: int) -> Array:
    """On [-2, 2], in rising order."""
    return -count * 4 / (3 * math.pi) * np.diff(np.sin(_edges(count, 0.0)) ** 3)


def cell_means(sample: Array, count: int) -> Array:
    """Of the law that gives each value of a sorted sample the same weight."""
    sums = np.append(0, np.cumsum(sample)) / len(sample)
    return count * np.diff(
        np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(sums)), sums)
    )
