"""What a check is, what it may see of a replica, and the log that it writes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.notes import Note
from ..._report.summary import Summary
from ..replica import GOLDEN_SHARE, JUMPING, Columns, Reported, Trajectory
from ..rules.base import Member, Members, Rule
from ..stepping.fixed import Generators, Stepper
from ..stepping.integrator import Event

Rows = dict[str, Any]
"""What a check adds to the log at one record, by name."""
_LOOKS = ("roughness", "turning", "wall", "noisy")
"""These logs are -1 at the records at which nobody looked."""


class CheckLog(Columns):
    """What one replica's checks have found. docs/file-format.md lists it."""

    def __init__(self, last: int, series: int) -> None:
        super().__init__(last)
        self.step_errors = np.zeros((0, series))
        """It has a row for each check by halves, and not for each record."""
        self.jumps = np.zeros(len(JUMPING), np.uint8)

    def _blank(self, name: str, row: Values) -> Values:
        dtype = float if row.ndim else np.float32
        return np.full((self._rows, *row.shape), -1 if name in _LOOKS else 0, dtype)

    def commit(self, record: int, rows: Rows) -> None:
        self.jumps = self.jumps | rows.pop("jumps", 0)
        if "step_errors" in rows:
            self.step_errors = np.vstack([self.step_errors, rows.pop("step_errors")])
        self.add(record, rows)

    def resume(self, saved: Trajectory) -> None:
        self.step_errors, self.jumps = saved.step_errors, saved.twins.get("jumps", self.jumps)
        # Format 5 has one more log with a row for each check by halves.
        self.restore({name: log for name, log in saved.steps.items() if name != "unfinished"})


class Way(NamedTuple):
    """One replica, about to go to a record. The way to the record 0 has no steps."""

    rule: Rule
    record: int
    is_last: bool
    times: tuple[float, float]
    members: Members
    """At its beginning, with any twins that join there."""
    stepper: Stepper
    """As it was at the beginning."""
    past: Mapping[str, Array]
    """The series up to the beginning."""
    log: CheckLog
    draws: Callable[[int], Generators]
    """New generators of this way, for a purpose."""
    travel: Callable[[Members, Stepper], dict[str, float]]
    """Takes some members along another stepper's way, and gives their series there."""
    origin: tuple[float, Member]
    """The time and the system with which this process began the replica."""
    moving: Sequence[bool]
    """As `Rule.moving`."""

    @property
    def is_milestone(self) -> bool:
        """Whether it leads to one of the records 1, 2, 4, …, as the states spread, or the last."""
        return self.record.bit_count() == 1 or self.is_last

    @property
    def phase(self) -> float:
        """A share of the way, which differs from record to record."""
        return (self.record - 1) * GOLDEN_SHARE % 1


class Arrival(NamedTuple):
    """The replica at the end of a way."""

    members: Members
    series: dict[str, float]
    sizes: dict[str, float]
    """The largest size of each variable."""
    stepper: Stepper


class Check:
    """One subject: what is looked at, the thresholds, and the words.

    One is made before the steps of each way on which it is `due`. Its calls of the rule leave no
    trace in the run.
    """

    is_decisive = False
    """Whether its note makes those of the later checks meaningless."""

    def __init__(self, way: Way) -> None:
        self.way, self.rule = way, way.rule

    @staticmethod
    def due(way: Way) -> bool:
        return False

    def watch(self, event: Event) -> None:
        """It is told of each step of the system."""

    def look(self, end: Arrival) -> Rows:
        """It raises an error if the run cannot go on."""
        return {}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        """Its notes on a window, from the replicas' logs. Empty ones are left out."""
        return ()
