"""Means over independent replicas, with their standard errors."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array


class Estimate(NamedTuple):
    """A measured number.

    Args:
        mean: The mean over the replicas.
        stderr: Its standard error, or None where there is no estimate, as with one replica.

    Example:
        >>> print(eo.Estimate(0.36721, 0.0012))
        0.3672 +/- 0.0012
    """

    mean: float
    stderr: float | None

    def __str__(self) -> str:
        if (decimals := decimals_of(self)) is None:
            return f"{self.mean:.6g}"
        return f"{self.mean:.{decimals}f} +/- {self.stderr:.{decimals}f}"


def decimals_of(value: Estimate) -> int | None:
    """For two digits of the error, if it is more than rounding."""
    if value.stderr is None or value.stderr <= 1e-12 * max(abs(value.mean), 1e-12):
        return None
    return max(0, 1 - math.floor(math.log10(value.stderr)))


def mean_and_error(values: Any) -> tuple[Array, Array | None]:
    """Over the first axis, which counts independent replicas or samples."""
    values = np.asarray(values, float)
    count = len(values)
    error = values.std(axis=0, ddof=1) / math.sqrt(count) if count > 1 else None
    return values.mean(axis=0), error


def estimate(values: Any) -> Estimate:
    mean, error = mean_and_error(values)
    return Estimate(float(mean), None if error is None else float(error))


def student(freedom: float, chance: float) -> float:
    """The standard errors that noise exceeds, either way, with that chance."""
    from scipy.special import stdtrit  # Slow to import, and --help needs this module.

    return -float(stdtrit(freedom, chance / 2))
