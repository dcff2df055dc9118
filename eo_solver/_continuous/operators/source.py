"""One replica's Gaussian samples: how a rule draws them, and how a twin shares their products."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..._core import checks
from ..._core.arrays import Values
from ..._core.errors import InputError
from ..processors.cpu import Processor
from ..replica import Streams
from ..tensors.algebra import Tensor, TensorTerm
from ..tensors.base import ORDERS, TensorSample
from .algebra import Matrix, MatrixMisused, MatrixTerm
from .base import Growing, MatrixSample

Vectors = Sequence[Values]
_NEAR = 0.3
"""Two vectors are near each other if they differ by less than this share."""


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
        return self.source.product(self, [vector], scale)

    def image(self, vectors: Vectors, scale: float, known: Vectors | None = None) -> Values:
        vector = vectors[0] if known is None else vectors[0] - known[0]
        return self.sample.times(vector, scale, self.transposed)

    def content(self) -> list[object]:
        return [self.seed, self.transposed]


class _DrawnTensor(NamedTuple):
    """A sample, as the core of a `Tensor`; or with one open axis, as a product."""

    source: "Source"
    sample: TensorSample
    seed: int
    axis: int = 0

    def contracted(self, axis: int, vectors: Vectors, scale: float) -> Values:
        return self.source.product(self._replace(axis=axis), vectors, scale)

    def image(self, vectors: Vectors, scale: float, known: Vectors | None = None) -> Values:
        return self.sample.contracted(self.axis, vectors, scale, known)


class _Product(NamedTuple):
    factor: _Drawn | _DrawnTensor
    vectors: Vectors
    scale: float
    image: Values


def _from(
    known: _Product | None, factor: _Drawn | _DrawnTensor, vectors: Vectors, scale: float
) -> Values:
    if known is None:
        return factor.image(vectors, scale)
    image = factor.image(vectors, scale, known.vectors)
    image += known.image if scale == known.scale else scale / known.scale * known.image
    return image


class Samplers(NamedTuple):
    """How a method makes its samples."""

    matrix: Callable[..., MatrixSample]
    tensor: Callable[..., TensorSample]


class Draws(np.random.Generator):
    """The `random` of a system."""

    def __init__(self, random: np.random.Generator, source: "Source") -> None:
        super().__init__(random.bit_generator)
        self._source = source

    def matrix(
        self, rows: object, columns: object = None, symmetry: Any = 0.0, *more: object
    ) -> Matrix:
        is_a_length = isinstance(symmetry, numbers.Integral) and int(symmetry) > 1
        if more or is_a_length or (isinstance(rows, tuple) and len(rows) > 2):
            raise MatrixMisused(
                "a matrix has two axes, and its symmetry must lie in [-1, 1]. For more axes there "
                "is random.tensor, as in random.tensor(n, n, n)"
            )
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

    def tensor(self, *lengths: Any, symmetric: object = False, **others: object) -> Tensor:
        if len(lengths) == 1 and isinstance(lengths[0], tuple | list):
            lengths = tuple(lengths[0])
        try:
            shape = tuple(checks.whole("each length", each) for each in lengths)
            if not (np.ndim(symmetric) == 0 and symmetric in (False, True)):  # type: ignore[arg-type]
                raise InputError(f"symmetric must be True or False, not {symmetric!r}")
            if others:
                raise InputError(f"there is no argument {next(iter(others))}")
        except InputError as error:
            raise MatrixMisused(f"in random.tensor(*shape, symmetric=False), {error}") from None
        if len(shape) not in ORDERS:
            raise MatrixMisused(
                f"a random tensor has {ORDERS[0]} to {ORDERS[-1]} axes, and not the shape {shape}. "
                "For two there is random.matrix"
            )
        if symmetric and len(set(shape)) > 1:
            raise MatrixMisused(f"a symmetric tensor has axes of one length, and not {shape}")
        return self._source.tensor(shape, bool(symmetric), int(self.integers(2**63)))


class Source(Growing):
    def __init__(self, samplers: Samplers, processor: Processor) -> None:
        self._samplers, self._processor = samplers, processor
        self._samples: dict[tuple[tuple[int, ...], float, int], Any] = {}
        """The samples of the system's latest call, which its twin draws again."""
        self._growing: list[Growing] = []
        self._products: list[_Product] = []
        """Those of the system's latest call, as far as they may be needed again."""
        self._has_twins, self._replayed = False, -1

    def _sample(
        self, make: Callable[..., Any], shape: tuple[int, ...], symmetry: float, seed: int
    ) -> Any:
        if (key := (shape, symmetry, seed)) not in self._samples:
            self._samples[key] = make(shape, symmetry, Streams(seed, 0), self._processor)
        return self._samples[key]

    def matrix(self, shape: tuple[int, int], symmetry: float, seed: int) -> Matrix:
        sample = self._sample(self._samplers.matrix, shape, symmetry, seed)
        return Matrix(
            shape, [MatrixTerm(_Drawn(self, sample, seed, symmetry == 1))], self._processor
        )

    def tensor(self, shape: tuple[int, ...], symmetric: bool, seed: int) -> Tensor:
        core = _DrawnTensor(self, self._sample(self._samplers.tensor, shape, symmetric, seed), seed)
        return Tensor(shape, [TensorTerm(core, tuple(range(len(shape))))], self._processor)

    def keep(self) -> None:
        """The samples so far last for the whole run. Later ones last for one call of a method."""
        self._growing = [side for each in self._samples.values() for side in each.growing]

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shapes of the matrices and tensors that the latest call drew."""
        return [shape for shape, _, _ in self._samples]

    def begin(self, is_twin: bool, has_twins: bool) -> None:
        """Before each call of a method. The system's call comes before its twin's."""
        self._replayed = 0 if is_twin else -1
        if not is_twin:
            self._samples, self._products, self._has_twins = {}, [], has_twins

    def product(self, factor: _Drawn | _DrawnTensor, vectors: Vectors, scale: float) -> Values:
        """A twin's product is the system's plus the change from that, so float32 will do.

        A tensor that grows drops a little of each product. That would be all of the difference
        between two states near each other, so the second is taken in the same way.
        """
        if (number := self._replayed) >= 0 and self._has_twins:
            self._replayed += 1
            known = (each for each in self._products[number : number + 1] if each.factor == factor)
            return _from(next(known, None), factor, vectors, scale)  # It may take another branch.
        grows = isinstance(factor, _DrawnTensor) and bool(factor.sample.growing)
        if not (grows or self._has_twins):
            return factor.image(vectors, scale)
        near = (each for each in self._products if grows and self._is_near(each, factor, vectors))
        image = _from(next(near, None), factor, vectors, scale)
        self._products.append(_Product(factor, [x.copy() for x in vectors], scale, image.copy()))
        return image

    def _is_near(self, known: _Product, factor: _Drawn | _DrawnTensor, vectors: Vectors) -> bool:
        pairs = map(self._processor.rms_and_distance, known.vectors, vectors)
        return known.factor == factor and all(apart < _NEAR * size for size, apart in pairs)

    def expect_noise(self) -> None:
        for each in self._growing:
            each.is_noisy = True

    @contextmanager
    def without_jumps(self) -> Iterator[None]:
        for each in self._growing:
            each.keeps_all = True
        try:
            yield
        finally:
            for each in self._growing:
                each.keeps_all = False

    @property
    def rank(self) -> list[int]:
        """For each side of each sample that grows."""
        return [each.rank for each in self._growing]

    @rank.setter
    def rank(self, ranks: Sequence[int]) -> None:
        for each, rank in zip(self._growing, ranks, strict=True):
            each.rank = rank

    @property
    def crowding(self) -> float:
        return max((each.crowding for each in self._growing), default=0.0)

    def drawn(self) -> dict[str, Values]:
        sides = enumerate(self._growing)
        return {f"{name}_{k}": rows for k, each in sides for name, rows in each.drawn().items()}

    def restore(self, drawn: Mapping[str, Values]) -> None:
        for k, each in enumerate(self._growing):
            each.restore({name: drawn[f"{name}_{k}"] for name in each.drawn()})
