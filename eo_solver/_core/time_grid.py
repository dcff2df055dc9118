"""The map from the number of a record to its time."""

import math
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .errors import InputError

_SLACK = 1e-7
_ORDINARY = (1e-4, 1e4)
"""With records that are further apart than these, or closer, the unit of time is no time scale."""


class TimeGrid(NamedTuple):
    """Series are indexed by records. Whatever a user gives or reads is in times."""

    spacing: float = 1
    """An int, if only whole times exist."""
    delay: float = 0.0
    """How far before its time a value is centred, if it is a mean since the record before."""
    unit: str = "steps"

    @property
    def tick(self) -> float:
        """The time that stands for one step, in a default or a least length."""
        return 1 if _ORDINARY[0] <= self.spacing <= _ORDINARY[1] else self.spacing

    def time(self, record: Any) -> Any:
        """Of a number, or of an array of them."""
        if isinstance(self.spacing, int):
            return record * self.spacing
        decimals = 10 if self.tick == 1 else 10 - math.floor(math.log10(self.spacing))
        times = np.round(record * self.spacing, decimals)  # 0.3, and not 0.30000000000000004.
        if abs(decimals) > 22:  # NumPy's power of ten is no longer exact.
            times = np.vectorize(lambda each: float(f"{each:.15g}"))(times)
        return times if np.ndim(times) else float(times)

    def length(self, record: int) -> str:
        """Of a run up to there, in words."""
        return f"{self.time(record)} {self.unit}"

    def last_record(self, name: str, time: Any, least: int = 1) -> int:
        """For a last time that a user gave, which must reach the record `least`."""
        if isinstance(self.spacing, int):
            if self.unit != "steps" and checks.in_any_unit(name, time, above=0) % 1:
                raise InputError(
                    f"{name} = {time:g} falls between two records, which are {self.spacing} apart: "
                    f"give a whole number, or a shorter «every»"
                )
            return self.first_from(checks.whole(name, time, self.time(least - 1) + 1))
        time = checks.in_any_unit(name, time, above=self.time(least - 1))
        if time / self.spacing > checks.LARGEST:
            raise InputError(f"{name} = {time:g} takes too many records {self.spacing:g} apart")
        return max(self.first_from(time), least)

    def times(self, last: int) -> Any:
        return self.time(np.arange(last + 1))

    def first_from(self, time: float) -> int:
        """The first record at or after a time."""
        if isinstance(time, int) and isinstance(self.spacing, int):
            return -(-time // self.spacing)
        return math.ceil(time / self.spacing - _SLACK)

    def window(self, times: Any, end: int) -> tuple[int, int]:
        """The first and last record within two times; by default the last quarter up to `end`."""
        if times is None:
            return min(end - end // 4 + 1, end), end
        try:
            start, stop = times
        except (TypeError, ValueError):
            raise InputError(f"«window» must be two times, first and last, not {times!r}") from None
        number: Any = checks.whole if isinstance(self.spacing, int) else checks.in_any_unit
        start, stop = number("the window's start", start, 0), number("the window's end", stop, 0)
        start_at, stop_at = (min(each, self.time(end + 1)) for each in (start, stop))
        first, last = self.first_from(start_at), math.floor(stop_at / self.spacing + _SLACK)
        if not first <= last <= end:
            raise InputError(
                f"window {start} to {stop} must run forwards and end by t = {self.time(end)}"
            )
        return first, last


EVERY_STEP = TimeGrid()


def waiting_records(last: int) -> Any:
    """Those at which a correlation's earlier state is kept: 1, 2, 4, …, up to the last."""
    return 1 << np.arange(last.bit_length())
