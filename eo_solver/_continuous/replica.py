"""What one replica has measured, and what it resumes from. docs/file-format.md has the layout."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._core.arrays import Array
from .._core.time_grid import TimeGrid
from .._solver.method import Replica

ARRAYS = ("states", "paths", "C_waiting", "coordinates", "step_errors")
PATHS = 8
"""The copies whose states are kept at every record."""
LYAPUNOV, RESPONSE = "lyapunov", "response"


def twins_of(options: Mapping[str, Any], grid: TimeGrid) -> dict[str, int]:
    """The series that a run has from twins, each with the record at which its twin begins."""
    begins = {LYAPUNOV: 0} if "lyapunov" in options else {}
    if "response_from" in options:
        begins[RESPONSE] = grid.first_from(options["response_from"])
    return begins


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
    twins: dict[str, Any]
    """Empty without any. Otherwise each one's `Passage.health` at each record, and the `jumps`."""

    def averages(self, model: Any, first: int, last: int) -> dict[str, float]:
        return self.series_means(first, last)

    def arrays(self) -> dict[str, Any]:
        twins = {f"twins/{name}": values for name, values in self.twins.items()}
        return {name: getattr(self, name) for name in ARRAYS} | twins


class Extras(dict[str, Any]):
    """A snapshot: the `field`, the `waiting` times' outputs, the twins, and the coupler's draws."""

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.values())
