"""What one replica has measured, and what it resumes from. docs/file-format.md has the layout."""

from dataclasses import dataclass
from typing import Any

from .._core.arrays import Array
from .._solver.method import Replica

ARRAYS = ("states", "paths", "C_waiting", "coordinates", "step_errors")
PATHS = 8
"""The copies whose states are kept at every record."""


@dataclass(frozen=True)
class Trajectory(Replica):
    states: Any
    """The last state."""
    paths: Any
    """(records, …, PATHS)."""
    C_waiting: Array
    """(waiting times, records): ⟨o(t)·o(s)⟩, and NaN for t < s."""
    coordinates: Array
    """(records, rows, rank): the outputs over √M, in the coupler's directions, if it keeps any."""
    step_errors: Array
    """(checks, series): the series after a few steps, less that after twice as many half steps."""

    def averages(self, model: Any, first: int, last: int) -> dict[str, float]:
        return self.series_means(first, last)

    def arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ARRAYS}


class Extras(dict[str, Any]):
    """A snapshot: the `field`, the outputs at the `waiting` times, and the coupler's draws."""

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.values())
