"""What a method is to continuous agents: a way to apply the couplings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..processors.cpu import Processor

START, COUPLINGS, NOISE, STEP_CHECK, DISPLACEMENT, PUSH, KEPT = range(7)
"""The purposes of a replica's random numbers."""


class Streams(NamedTuple):
    """One replica's random numbers. Each use begins a stream of its own, so none is ever saved."""

    seed: int
    replica: int
    legacy: bool = False
    """As `Settings.legacy`: whether the antisymmetric blocks of `spectral` all have one sign."""

    def of(self, purpose: int, number: int = 0, *more: int) -> np.random.Generator:
        key = (self.replica, purpose, number, *more)
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key))
        )


class Coupler(ABC):
    """One sample of the couplings, which acts on the arrays of a processor."""

    rank = 0
    """How much it has drawn so far, if it draws as it goes. To lower this is to undo that."""

    @abstractmethod
    def __init__(
        self, couplings: Any, copies: int, streams: Streams, processor: Processor
    ) -> None: ...

    @abstractmethod
    def apply(self, output: Any, field: Any) -> None:
        """field ← mean·⟨output⟩ + spread·J·output, for one row of each."""

    def apply_near(self, output: Any, field: Any, known_output: Any, known_field: Any) -> None:
        """The same, from the field of an output that differs little, so that float32 will do."""
        self.apply(output - known_output, field)
        field += known_field

    def coordinates(self, output: Any) -> Any:
        """Of a row that it has applied, in as many orthonormal directions as its `rank`."""
        return np.zeros(0)

    def drawn(self) -> dict[str, Any]:
        """The arrays that it needs to go on."""
        return {}

    def restore(self, drawn: Mapping[str, Any]) -> None:  # noqa: B027
        """Take those over."""
