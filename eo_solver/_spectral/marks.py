"""The times at which windows can begin and end.

Each copy's count of active steps is kept for at most 16 stretches of time, which run from one mark
(exclusive) to the next. Their length doubles as the run grows, so a longer run's marks are among a
shorter one's: what is kept depends on the time reached alone.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

STRETCHES = 16


def spacing(t: int) -> int:
    """The least power of two that cuts the times 1 to t into few enough stretches."""
    return 1 << (max(t - 1, 0) // STRETCHES).bit_length()


def marks(t: int) -> NDArray[np.int64]:
    """0, the multiples of the spacing, and t."""
    return np.append(np.arange(0, t, spacing(t)), t)


@lru_cache
def snap(t: int, first: int, last: int, period: int = 1) -> tuple[int, int] | None:
    """The indices of the marks nearest to a window's ends; None if it is too short to have two.

    They are a whole number of periods apart. None too, if that would move the window far.
    """
    at, length = marks(t), last - first + 1
    start, stop = (int(np.abs(at - end).argmin()) for end in (first - 1, last))
    exact = (at[start], at[stop]) == (first - 1, last)
    if start == stop or not (exact or length >= spacing(t)):
        return None
    if (at[stop] - at[start]) % period:
        moved, spans = abs(at - first + 1)[:, None] + abs(at - last), at - at[:, None]
        moved[(spans <= 0) | (spans % period != 0)] = 2 * t
        start, stop = divmod(int(moved.argmin()), len(at))
        return (start, stop) if moved[start, stop] <= length / 2 else None
    return start, stop
