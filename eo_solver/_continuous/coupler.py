"""What a method is to continuous agents: a way to apply the couplings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

START, COUPLINGS, NOISE, STEP_CHECK = range(4)
"""The purposes of a replica's random numbers."""


class Streams(NamedTuple):
    """One replica's random numbers. Each use begins a stream of its own, so none is ever saved."""

    seed: int
    replica: int

    def of(self, purpose: int, number: int = 0) -> np.random.Generator:
        key = (self.replica, purpose, number)
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key))
        )


class Coupler(ABC):
    """One sample of the couplings. It uses no BLAS, whose sums depend on its threads."""

    rank = 0
    """How much it has drawn so far, if it draws as it goes. To lower this is to undo that."""

    @abstractmethod
    def __init__(self, couplings: Any, copies: int, streams: Streams) -> None: ...

    @abstractmethod
    def apply(self, output: Any, field: Any) -> None:
        """field ← mean·⟨output⟩ + spread·J·output, for one row of each."""

    def coordinates(self, output: Any) -> Any:
        """Of a row that it has applied, in orthonormal directions; or none, if it keeps none."""
        return np.zeros(0)

    def drawn(self) -> dict[str, Any]:
        """The arrays that it needs to go on."""
        return {}

    def restore(self, drawn: Mapping[str, Any]) -> None:  # noqa: B027
        """Take those over."""
