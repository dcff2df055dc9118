"""What a method is to continuous agents: a way to apply the couplings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Values
from ..._models.continuous import Gaussian, Spectrum

START, COUPLINGS, NOISE, STEP_CHECK, DISPLACEMENT, PUSH, KEPT = range(7)
"""The purposes of a replica's random numbers."""
_ORDINARY = 1e12
"""Couplings within this factor of 1 pass through float32 as they are."""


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


def in_own_unit(couplings: Gaussian | Spectrum) -> tuple[Gaussian | Spectrum, float]:
    """Couplings of a size that float32 can hold, and the factor that their field then lacks."""
    name = "spread" if isinstance(couplings, Gaussian) else "eigenvalues"
    size = float(np.abs(values := getattr(couplings, name)).max())
    if not size or 1 / _ORDINARY < size < _ORDINARY:
        return couplings, 1.0
    return replace(couplings, mean=couplings.mean / size, **{name: values / size}), size


class Coupler(ABC):
    """One sample of the couplings, which acts on the arrays of a processor."""

    rank = 0
    """How much it has drawn so far, if it draws as it goes. To lower this is to undo that."""

    @abstractmethod
    def apply(self, output: Values, field: Values) -> None:
        """field ← mean·⟨output⟩ + spread·J·output, for one row of each."""

    def apply_near(
        self, output: Values, field: Values, known_output: Values, known_field: Values
    ) -> None:
        """As `apply`, from the known field of a nearby output, so that float32 will do."""
        self.apply(output - known_output, field)
        field += known_field

    def coordinates(self, output: Values) -> Values:
        """Returns those of a row that it has applied, in its `rank` orthonormal directions."""
        return np.zeros(0)

    def drawn(self) -> dict[str, Values]:
        """Returns the arrays that it needs to go on."""
        return {}

    def restore(self, drawn: Mapping[str, Values]) -> None:  # noqa: B027
        """Goes on from the arrays that `drawn` returned."""
