"""Checks on single values, shared by the Python API and the commands."""

import numbers
from collections.abc import Collection
from typing import Any

from .errors import InputError

LARGEST = 1e15
LARGEST_IN_ANY_UNIT = 1e300
"""The limit of a number whose unit is the user's own."""
_YES = {"yes", "y", "true", "t", "on", "1"}


def _scalar(value: Any) -> Any:
    """The content of a 0-d array, NumPy's or xarray's."""
    if getattr(value, "ndim", None) != 0:
        return value
    return getattr(value, "values", value).tolist()  # Unlike `item`, None if it is masked.


def real(
    name: str,
    value: Any,
    minimum: float | None = None,
    above: float | None = None,
    largest: float = LARGEST,
) -> float:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not abs(value) <= largest:  # type: ignore[operator]
        raise InputError(f"{name} must be finite, and at most {largest:g} in size, not {value}")
    number = float(value) + 0.0  # -0.0 becomes 0.0
    if minimum is not None and number < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, not {number:g}")
    if above is not None and number <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {number:g}")
    return number


def in_any_unit(
    name: str, value: Any, minimum: float | None = None, above: float | None = None
) -> float:
    return real(name, value, minimum, above, LARGEST_IN_ANY_UNIT)


def whole(name: str, value: Any, minimum: int = 1) -> int:
    """An integer, which may be written as a float: 2.5e5."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        value = real(name, value)
        if not value.is_integer():
            raise InputError(f"{name} must be a whole number, not {value}")
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {int(value)}")
    if value >= 2**63:
        raise InputError(f"{name} must be below 2^63")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    value = _scalar(value)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return value


def switch(name: str, value: Any) -> bool:
    """A word counts only if it means yes, since Python would take "no" for yes too."""
    value = _scalar(value)
    if isinstance(value, str) and value.strip().lower() in _YES:
        return True
    is_number = isinstance(value, numbers.Real) and value == value
    if not (is_number or value is None or (isinstance(value, str) and not value)):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)
