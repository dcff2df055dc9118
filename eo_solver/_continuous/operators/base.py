"""What a method is to continuous agents: a `Coupler` for a `Flow` or a `Map`, and a `MatrixSample`
for each matrix of a `System`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.arrays import Values
from ..._core.errors import Halted
from ..._models.continuous import Gaussian, Spectrum
from ..replica import Streams

if TYPE_CHECKING:
    from ..processors.cpu import Processor

_FEWEST_NEW_ROWS = 64
_ORDINARY = 1e12
"""Couplings within this factor of 1 pass through float32 as they are."""


def in_own_unit(couplings: Gaussian | Spectrum) -> tuple[Gaussian | Spectrum, float]:
    """Couplings of a size that float32 can hold, and the factor that their field then lacks."""
    name = "spread" if isinstance(couplings, Gaussian) else "eigenvalues"
    size = float(np.abs(values := getattr(couplings, name)).max())
    if not size or 1 / _ORDINARY < size < _ORDINARY:
        return couplings, 1.0
    return replace(couplings, mean=couplings.mean / size, **{name: values / size}), size


class Growing:
    """Random numbers that may be drawn only as they are needed."""

    rank: Any = 0
    """How much has been drawn so far. To set an earlier value is to undo the later draws."""
    keeps_all = False
    """Whether it must draw for the least novelty too, so that its results have no small jumps."""
    is_noisy = False
    """Whether the rule has a noise in each step, beside which a little novelty does not count."""

    @property
    def crowding(self) -> float:
        """The most contractions that a tensor has kept, over the length of their open axis."""
        return 0.0

    def drawn(self) -> dict[str, Values]:
        """Returns the arrays that it needs to go on."""
        return {}

    def restore(self, drawn: Mapping[str, Values]) -> None:
        """Goes on from the arrays that `drawn` returned."""


def with_room(arrays: Sequence[Values], rank: int, on: "Processor") -> Sequence[Values]:
    """Arrays that hold `rank` rows each: the same, or longer ones if they are full."""
    if rank < len(arrays[0]):
        return arrays
    rows = rank + max(rank // 2, _FEWEST_NEW_ROWS)
    # Twice the bytes, since other replicas grow too.
    if 2 * rows * sum(x.dtype.itemsize * x.shape[1] for x in arrays) > on.available_memory():
        raise Halted(
            f"the outputs have taken {rank} directions, and the memory holds no more. Go on "
            "with fewer «threads» or on a larger machine, or start a run with fewer «copies» "
            "or by «method=spectral», which keeps no history"
        )
    longer = [on.zeros((rows, each.shape[1]), each.dtype) for each in arrays]
    for new, old in zip(longer, arrays, strict=True):
        new[:rank] = old
    return longer


class Coupler(Growing, ABC):
    """One sample of the couplings, which acts on the arrays of a processor."""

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


class MatrixSample(ABC):
    """A matrix of unit Gaussians, which acts on the vectors of a processor."""

    growing: Sequence[Growing] = ()
    """Its parts that are drawn as it goes."""

    @abstractmethod
    def __init__(
        self, shape: tuple[int, int], symmetry: float, streams: Streams, processor: "Processor"
    ) -> None: ...

    @abstractmethod
    def times(self, vector: Values, scale: float, transposed: bool) -> Values:
        """scale·matrix·vector, in a new array of float64, or of the vector's type."""
