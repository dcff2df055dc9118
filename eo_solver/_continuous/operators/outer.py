"""Sums of outer products, which are kept as their factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Values
from ..._kernels.jit import jit
from ..._kernels.simd import load, splat, store, total
from ..processors.cpu import Processor, padded_length
from ..processors.vectors import add_multiple, add_rows, dot, project
from .algebra import Matrix, MatrixMisused, MatrixTerm

_CPU = Processor()
_ROUNDING = 1e-14
"""What is left of terms that cancel, as a share of the largest."""
_PIECE = 1024
"""The entries of each row that are mixed at a time, within the cache."""


@jit
def _take_off(row: Array, share: float, direction: Array) -> float:
    """row -= share·direction. Returns the square of its new length."""
    squares = splat(0.0, 16)
    for at in range(0, len(row), 16):
        left = load(row, at, 16) - splat(share, 16) * load(direction, at, 16)
        store(row, at, left)
        squares += left * left
    return total(squares)


@jit
def _orthonormalise(rows: Array, cut: float, least: float) -> tuple[Array, Values]:
    """Gram-Schmidt in place, with the longest remainder first. Returns S and the numbers K of the
    rows that became orthonormal, such that the old rows are Sᵀ·rows[K].

    It leaves out the remainders that are below `least`, or below the share `cut` of the longest.
    """
    count, rank = len(rows), 0
    shares, chosen, squares = np.zeros((count, count)), np.zeros(count, np.int64), np.zeros(count)
    for k in range(count):
        squares[k] = dot(rows[k], rows[k])
    while rank < count:
        pivot = 0
        for k in range(count):
            pivot = k if squares[k] > squares[pivot] else pivot
        direction, length = rows[pivot], math.sqrt(squares[pivot])
        least = max(least, cut * length)
        if length <= least:
            break
        for i in range(len(direction)):
            direction[i] /= length
        shares[rank, pivot], chosen[rank], squares[pivot] = length, pivot, 0.0
        for k in range(count):
            if squares[k]:
                shares[rank, k] = dot(rows[k], direction)
                squares[k] = _take_off(rows[k], shares[rank, k], direction)
        rank += 1
    return shares[:rank], chosen[:rank]


@jit
def _mixed(shares: Array, rows: Array) -> Array:
    """shares·rows."""
    out = np.zeros((len(shares), rows.shape[1]))
    for at in range(0, rows.shape[1], _PIECE):
        for j in range(len(shares)):
            for k in range(len(rows)):
                if shares[j, k]:
                    add_multiple(out[j, at : at + _PIECE], shares[j, k], rows[k, at : at + _PIECE])
    return out


def _unit_rows(rows: Sequence[Values] | Values, length: int) -> tuple[Array, Array]:
    """Padded copies of the length 1, and the lengths that they had."""
    units, lengths = np.zeros((len(rows), padded_length(length))), np.zeros(len(rows))
    for k, row in enumerate(rows):
        units[k, :length] = row
        lengths[k] = _CPU.rms(units[k]) * math.sqrt(units.shape[1])
        units[k] /= lengths[k] or 1
    return units, lengths


@dataclass(frozen=True, eq=False)
class Factors:
    """Σ_k weights[k]·left[k]·right[k]ᵀ. Each row has the length 1, and is padded with zeros."""

    shape: tuple[int, int]
    weights: Array
    left: Array
    right: Array
    rank: int | None = None
    """How many terms the last compression left. It is None for those that a rule has just made."""

    @classmethod
    def of(cls, shape: tuple[int, int], left: Any, right: Any, weights: Any = 1.0) -> "Factors":
        """From rows of any lengths."""
        (left, first), (right, second) = map(_unit_rows, (left, right), shape)
        return cls(shape, weights * first * second, left, right)

    @classmethod
    def joined(cls, parts: Sequence["Factors"]) -> "Factors":
        rank = max(each.rank or 0 for each in parts)
        arrays = zip(*((each.weights, each.left, each.right) for each in parts), strict=True)
        weights, left, right = (np.concatenate(x) if len(x) > 1 else x[0] for x in arrays)
        return cls(parts[0].shape, weights, left, right, rank)

    def norm(self) -> float:
        """Frobenius's. Where terms cancel, it is good to 10⁻⁸ of the largest."""
        if not (unit := float(np.abs(self.weights).max(initial=0))):
            return 0.0
        weights, pairs = self.weights / unit, zip(self.left, self.right, strict=True)
        overlaps = np.array([project(self.left, u) * project(self.right, v) for u, v in pairs])
        return unit * math.sqrt(abs((weights[:, None] * overlaps * weights).sum()))

    def compressed(self, cut: float) -> "Factors":
        """The same with fewer terms, but for directions below the share `cut` of the largest.

        The new terms are orthogonal, so their weights give its norm. This is a QR decomposition of
        each side, and not LAPACK's, whose sums depend on its threads.
        """
        if not 0 < (unit := float(np.abs(self.weights).max(initial=0))) < math.inf:
            return self
        right = self.right * (self.weights / unit)[:, None]
        shares, columns = _orthonormalise(right, 0.0, _ROUNDING)
        left = _mixed(shares, self.left)
        shares, rows = _orthonormalise(left, cut, _ROUNDING)
        weights = np.sqrt((shares**2).sum(axis=1))
        right = _mixed(shares / weights[:, None], right[columns])
        return Factors(self.shape, unit * weights, left[rows], right, len(rows))


class Outer(NamedTuple):
    """Such a sum or its transpose, as a factor of a `Matrix`."""

    factors: Factors
    transposed: bool = False

    @property
    def T(self) -> "Outer":
        return Outer(self.factors, not self.transposed)

    def scaled(self, scale: float = 1.0) -> Factors:
        """Its own factors, which are transposed if it is."""
        own = self.factors
        if self.transposed:
            return Factors(own.shape[::-1], scale * own.weights, own.right, own.left, own.rank)
        return Factors(own.shape, scale * own.weights, own.left, own.right, own.rank)

    def times(self, vector: Values, scale: float) -> Values:
        own, vector = self.scaled(scale), _CPU.padded(np.asarray(vector, float))
        image = np.zeros(own.left.shape[1])
        add_rows(image, own.weights * project(own.right, vector), own.left)
        return image[: own.shape[0]]

    def content(self) -> list[object]:
        return [self.factors.weights, self.factors.left, self.factors.right, self.transposed]


def factors_of(term: MatrixTerm) -> Factors:
    """Of a term whose factor is an `Outer`, with all its scalings."""
    assert isinstance(term.factor, Outer)
    own = term.factor.scaled(term.scale)
    if term.left is None and term.right is None:
        return own
    sides = zip((own.left, own.right), own.shape, (term.left, term.right), strict=True)
    left, right = (rows[:, :n] * (1 if by is None else by) for rows, n, by in sides)
    new = Factors.of(own.shape, left, right, own.weights)
    return Factors(own.shape, new.weights, new.left, new.right, own.rank)


def _columns(name: str, given: Any) -> Values:
    values = np.asarray(given) if isinstance(given, np.ndarray | list | tuple) else None
    if values is None or values.dtype.kind not in "biuf" or values.ndim not in (1, 2):
        what = type(given).__name__ if values is None else f"{values.dtype} of {values.shape}"
        raise MatrixMisused(
            f"eo.outer(u, v) takes real NumPy arrays with one or two axes, and {name} is {what}"
        )
    return values[:, None] if values.ndim == 1 else values


def outer(u: Any, v: Any) -> Matrix:
    """An outer product for a `System`, which is kept as its factors and never as an array.

    It is a matrix as those of `random.matrix` are, and can be added to them. Such a sum can be a
    variable, for couplings that learn.

    Args:
        u: A vector, or an array whose columns are a batch of vectors.
        v: The same, with as many columns.

    Returns:
        What stands for `np.outer(u, v)`, or for a batch `u @ v.T`.

    Example:
        >>> (2 * eo.outer([1, 2], [0, 3, 0])) @ [1, 1, 1]
        array([ 6., 12.])
    """
    left, right = _columns("u", u), _columns("v", v)
    if left.shape[1] != right.shape[1] or not (len(left) and len(right)):
        raise MatrixMisused(
            "eo.outer(u, v) stands for u @ v.T, so it takes two vectors, or two batches with the "
            f"same number of columns, and not the shapes {np.shape(u)} and {np.shape(v)}"
        )
    factors = Factors.of((len(left), len(right)), left.T, right.T)
    return Matrix(factors.shape, [MatrixTerm(Outer(factors))] * bool(factors.weights.any()), _CPU)
