"""One replica's Gaussian samples: how a rule draws them, and how a twin shares their products."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import checks
from ..._core.arrays import Values
from ..._core.errors import InputError
from ..processors.cpu import Processor
from ..replica import Streams
from .algebra import Matrix, MatrixMisused, MatrixTerm
from .base import Growing, MatrixSample


class _Drawn(NamedTuple):
    """A sample or its transpose, as a factor of a `Matrix`."""

    source: "Source"
    sample: MatrixSample
    seed: int
    symmetric: bool
    transposed: bool = False

    @property
    def T(self) -> "_Drawn":
        return _Drawn(*self[:4], not (self.transposed or self.symmetric))

    def times(self, vector: Values, scale: float) -> Values:
        return self.source.product(self, vector, scale)

    def content(self) -> list[object]:
        return [self.seed, self.transposed]


class Draws(np.random.Generator):
    """The `random` of a system."""

    def __init__(self, random: np.random.Generator, source: "Source") -> None:
        super().__init__(random.bit_generator)
        self._source = source

    def matrix(self, rows: object, columns: object = None, symmetry: float = 0.0) -> Matrix:
        if columns is None and isinstance(rows, tuple) and len(rows) == 2:
            rows, columns = rows  # A shape, as NumPy's own draws take it.
        try:
            shape = (checks.whole("rows", rows), checks.whole("columns", columns))
            symmetry = checks.real("symmetry", symmetry)
        except InputError as error:
            raise MatrixMisused(f"in random.matrix(rows, columns), {error}") from None
        if abs(symmetry) > 1:
            raise MatrixMisused(f"a matrix's symmetry must lie in [-1, 1], not {symmetry:g}")
        if symmetry and shape[0] != shape[1]:
            raise MatrixMisused(f"only a square matrix has a symmetry, and not one of {shape}")
        return self._source.matrix(shape, symmetry, int(self.integers(2**63)))


class Source(Growing):
    def __init__(self, kind: type[MatrixSample], processor: Processor) -> None:
        self._kind, self._processor = kind, processor
        self._samples: dict[tuple[tuple[int, int], float, int], MatrixSample] = {}
        """The samples of the system's latest call, which its twin draws again."""
        self._growing: list[Growing] = []
        self._products: list[tuple[_Drawn, Values, float, Values]] | None = None
        self._replayed = -1

    def matrix(self, shape: tuple[int, int], symmetry: float, seed: int) -> Matrix:
        if (key := (shape, symmetry, seed)) not in self._samples:
            self._samples[key] = self._kind(shape, symmetry, Streams(seed, 0), self._processor)
        factor = _Drawn(self, self._samples[key], seed, symmetry == 1)
        return Matrix(shape, [MatrixTerm(factor)], self._processor)

    def keep(self) -> None:
        """The samples so far last for the whole run. Later ones last for one call of a method."""
        self._growing = [side for each in self._samples.values() for side in each.growing]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The shapes of the matrices that the latest call drew."""
        return [shape for shape, _, _ in self._samples]

    def begin(self, is_twin: bool, has_twins: bool) -> None:
        """Before each call of a method. The system's call comes before its twin's."""
        self._replayed = 0 if is_twin else -1
        if not is_twin:
            self._samples, self._products = {}, [] if has_twins else None

    def product(self, factor: _Drawn, vector: Values, scale: float) -> Values:
        """A twin's product is the system's plus the change from that, so float32 will do."""
        times, number = factor.sample.times, self._replayed
        if number < 0 or self._products is None:
            image = times(vector, scale, factor.transposed)
            if self._products is not None:
                self._products.append((factor, vector.copy(), scale, image.copy()))
            return image
        self._replayed += 1
        if number >= len(self._products) or self._products[number][0] != factor:
            return times(vector, scale, factor.transposed)  # The twin has taken another branch.
        _, known, known_scale, known_image = self._products[number]
        image = factor.sample.change(vector, known, scale, factor.transposed)
        image += known_image if scale == known_scale else scale / known_scale * known_image
        return image

    @property
    def rank(self) -> list[int]:
        """For each side of each sample that grows."""
        return [each.rank for each in self._growing]

    @rank.setter
    def rank(self, ranks: Sequence[int]) -> None:
        for each, rank in zip(self._growing, ranks, strict=True):
            each.rank = rank

    def drawn(self) -> dict[str, Values]:
        sides = enumerate(self._growing)
        return {f"{name}_{k}": rows for k, each in sides for name, rows in each.drawn().items()}

    def restore(self, drawn: Mapping[str, Values]) -> None:
        for k, each in enumerate(self._growing):
            each.restore({name: drawn[f"{name}_{k}"] for name in each.drawn()})
