"""What a twin is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..._core.arrays import Array
from ..replica import Streams
from ..rules.base import Member, Members, Rule
from ..stepping.fixed import Stepper


class Passage(NamedTuple):
    """The members after some steps, and what the twins have shown on the way."""

    members: list[Member]
    series: dict[str, float]
    log: dict[str, float]
    """For the twins' notes: how often the Lyapunov twin merged, and the response's spread."""
    responses: dict[str, Array]
    """The new rows of the whole response, as in `Trajectory.whole`."""


class Twin(ABC):
    """One of a replica's twins, which is its member k."""

    series: list[str]
    """Those that it adds."""
    further_logs: Sequence[str] = ()
    """The names in a passage's `log`, beside those of the series."""
    coupled = True
    """As `Member.coupled`."""
    leg = math.inf
    """The most steps after which it must be tended."""

    def __init__(self, rule: Rule, streams: Streams, k: int) -> None:
        self._rule, self._streams, self._k = rule, streams, k

    @abstractmethod
    def start(self, system: Member, record: int, t: float) -> Member: ...

    def resume(self, saved: Member) -> None:  # noqa: B027
        """It goes on from a file, in the place of `start`."""

    def renewed(self, twin: Member, record: int) -> Member:
        """As it leaves a record after its first."""
        return twin

    @abstractmethod
    def tend(self, before: Members, passage: Passage, record: int, stepper: Stepper) -> None:
        """After each leg of the way from that record, it brings the passage up to date."""
