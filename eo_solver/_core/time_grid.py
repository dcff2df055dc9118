"""The map from the number of a record to its time."""

import math
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .errors import InputError

_SLACK = 1e-9


class TimeGrid(NamedTuple):
    """Series are indexed by records. Whatever a user gives or reads is in times."""

    spacing: float = 1
    """An int, if only whole times exist."""
    delay: float = 0.0
    """How far before its time a value is centred, if it is a mean since the record before."""

    def time(self, record: Any) -> Any:
        """Of a number, or of an array of them."""
        return record * self.spacing

    def times(self, last: int) -> Any:
        return self.time(np.arange(last + 1))

    def first_from(self, time: float) -> int:
        """The first record at or after a time."""
        return math.ceil(time / self.spacing - _SLACK)

    def window(self, times: Any, end: int) -> tuple[int, int]:
        """The first and last record within two times; by default the last quarter up to `end`."""
        if times is None:
            return min(end - end // 4 + 1, end), end
        try:
            start, stop = times
        except (TypeError, ValueError):
            raise InputError(f"window must be two times, first and last, not {times!r}") from None
        number: Any = checks.whole if isinstance(self.spacing, int) else checks.real
        start, stop = number("the window's start", start, 0), number("the window's end", stop, 0)
        first, last = self.first_from(start), math.floor(stop / self.spacing + _SLACK)
        if not first <= last <= end:
            raise InputError(
                f"window {start} to {stop} must run forwards and end by t = {self.time(end)}"
            )
        return first, last

    def checked(self, times: Any, end: int) -> tuple[Any, Any]:
        """The times of the first and last record of a `window`."""
        first, last = self.window(times, end)
        return self.time(first), self.time(last)


EVERY_STEP = TimeGrid()
