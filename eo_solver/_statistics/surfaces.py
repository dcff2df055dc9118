"""Functions of two times, from the replicas' packed triangles or from their paths."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.triangles import row
from .estimates import Curve, Estimate, mean_and_error, unit_of

_NUMBERS_AT_ONCE = 2**22


class Surface(NamedTuple):
    """A function of two times, such as C(t, s), that has been measured in several replicas.

    Args:
        t: The times, along either axis.
        mean: The means over the replicas, as [t, s].
        stderr: Their standard errors, or None if there is only one replica.

    Example:
        >>> result = eo.solve(eo.Network(gain=0, temperature=1), time=4, copies=4096)
        >>> correlation = result.two_time_correlation()
        >>> correlation.mean.shape, round(correlation.at(3, 2).mean, 1)
        ((5, 5), 0.4)
    """

    t: NDArray[Any]
    mean: Array
    stderr: Array | None

    def at(self, t: float, s: float) -> Estimate:
        """The value at two of its times."""
        place = record_at(self.t, t), record_at(self.t, s)
        error = None if self.stderr is None else float(self.stderr[place])
        return Estimate(float(self.mean[place]), error)


def record_at(times: NDArray[Any], time: Any) -> int:
    time = checks.in_any_unit("a time", time)
    nearest, spacing = int(np.abs(times - time).argmin()), times[-1] / max(len(times) - 1, 1)
    if abs(times[nearest] - time) > 1e-6 * spacing:
        raise InputError(
            f"there is no record at t = {time:g}: they are {spacing:g} apart, up to {times[-1]:g}"
        )
    return nearest


def _surface(
    t: NDArray[Any], rows: Callable[[int, int], Array], at_once: int, symmetric: bool
) -> Surface:
    """`rows` gives each replica's rows from one record up to another, as far as the diagonal."""
    mean, stderr, has_errors = np.zeros((len(t), len(t))), np.zeros((len(t), len(t))), False
    for first in range(0, len(t), at_once):
        stop = min(first + at_once, len(t))
        for square, block in zip((mean, stderr), mean_and_error(rows(first, stop)), strict=True):
            if has_errors := block is not None:
                square[first:stop, :stop] = block
    for k in range(len(t) if symmetric else 0):
        mean[:k, k], stderr[:k, k] = mean[k, :k], stderr[k, :k]
    return Surface(t, mean, stderr if has_errors else None)


def of_triangles(
    t: NDArray[Any], packed: Sequence[Array], symmetric: bool = False, summed: bool = False
) -> Surface:
    """If `summed`, each entry is the sum of its row from there on."""

    def rows(first: int, stop: int) -> Array:
        found = np.array([row(each, first) for each in packed])[:, None]
        return found[..., ::-1].cumsum(axis=-1)[..., ::-1] if summed else found

    return _surface(t, rows, 1, symmetric)


def of_factors(t: NDArray[Any], factors: Sequence[Array], weight: float = 1.0) -> Surface:
    """weight·F·Fᵀ, from each replica's F of the shape (records, any)."""
    unit = float(max(map(unit_of, factors)))
    scaled = [each / unit for each in factors]

    def rows(first: int, stop: int) -> Array:
        found = np.array([each[first:stop] @ each[:stop].T for each in scaled])
        with np.errstate(over="ignore"):
            found = found * weight * unit * unit
        if not np.isfinite(found).all():
            raise InputError("these values are too large to be squared: scale them with through")
        return found

    return _surface(t, rows, max(_NUMBERS_AT_ONCE // (len(t) * len(factors)), 1), True)


def along_diagonals(t: NDArray[Any], packed: Sequence[Array], first: int, last: int) -> Curve:
    """The mean over all pairs of those records, for each lag up to half of their span."""
    count = last + 1 - first
    sums = np.zeros((len(packed), count // 2 + 1))
    for record in range(first, last + 1):
        lags = min(record + 1 - first, sums.shape[1])
        sums[:, :lags] += [row(each, record)[::-1][:lags] for each in packed]
    return Curve(t[: sums.shape[1]], *mean_and_error(sums / (count - np.arange(sums.shape[1]))))
