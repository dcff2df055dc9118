"""The couplings as fast random rotations around their spectrum. With mix_k(x) = H·S_k·H·x,

    J·o = [√((1 + γ)/2)·S₁ mix₂(e∘mix₂(S₁o)) + √((1 - γ)/2)·S₃ mix₄(K mix₄(S₃o))] / M²

e is the semicircle, and K is antisymmetric with the same sizes. A given spectrum is the first term
alone. At γ = 0 one term does too, with other rotations on its two sides: S₃ mix₄(e∘mix₂(S₁o))/M².

Each 2 × 2 block of K has a random sign. H keeps a regular pattern sparse, so a part of K that all
its blocks shared would see a pattern among the agents, such as a first half of another kind.

A system's matrix with a symmetry is such a J. Any other has its sides padded to powers of two,
P ≥ Q, and its result cut: a block of a Gaussian matrix is Gaussian. The tall matrix is

    A·v = S₄ mix₃(G·mix₂(S₁v)),        G[jQ + i, i] = ±√e_i/(P√Q) for j < P/Q

Here e is the Marchenko-Pastur law of ratio Q/P, in random order, and each entry of G has a random
sign. Aᵀ takes the same steps backward.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Values, aligned, size_of
from ..._kernels import spectra
from ..._kernels.hadamard import SIGN_ROWS, workspace
from ..._models.continuous import Gaussian, Spectrum
from ..processors.cpu import Processor, outlying_size
from ..replica import COUPLINGS, Streams
from . import spectral_kernels as kernels
from .base import Coupler, MatrixSample

_SHORTEST = 256
_SAFE = 1e12
"""A vector of a size within this factor of 1 needs no scaling to pass through float32."""
SAFE_SIZE = 1e22
"""An output within this factor of 1 needs no scaling to pass through float32."""
_semicircle = lru_cache(1)(spectra.semicircle)


class Term(NamedTuple):
    """S mix(gains∘mix(S·output))."""

    gains: Values
    signs: Values
    """Four rows of packed bits, in the order in which they apply."""
    swaps: bool
    """Whether the halves of each bundle change places before the gains."""


def terms_of(
    couplings: Gaussian | Spectrum, copies: int, streams: Streams, transposed: bool = False
) -> list[Term]:
    """Only couplings with a symmetry other than 0 can be `transposed`."""
    random = streams.of(COUPLINGS)
    S1, S2, S3, S4 = random.integers(0, 256, (4, copies // 8), np.uint8)

    def term(gains: Values, *signs: Values, swaps: bool = False) -> Term:
        return Term(aligned((gains / copies**2).astype(np.float32)), np.array(signs), swaps)

    if isinstance(couplings, Spectrum):
        values = spectra.cell_means(couplings.eigenvalues, copies)
        return [term(random.permutation(values), S1, S2, S2, S1)]
    values, gamma = couplings.spread * _semicircle(copies), couplings.symmetry
    if gamma == 0:
        return [term(random.permutation(values), S1, S2, S4, S3)]
    terms = []
    if gamma != -1:
        terms.append(term(math.sqrt((1 + gamma) / 2) * random.permutation(values), S1, S2, S2, S1))
    if gamma != 1:
        sizes = random.permutation(values[copies // 2 :]).reshape(-1, kernels.HALF)
        if not streams.legacy:
            sizes = sizes * random.choice([-1.0, 1.0], sizes.shape)
        twist = math.sqrt((1 - gamma) / 2) * np.hstack([sizes, -sizes]).ravel()
        terms.append(term(-twist if transposed else twist, S3, S4, S4, S3, swaps=True))
    return terms


class SpectralCoupler(Coupler):
    def __init__(
        self,
        couplings: Gaussian | Spectrum,
        copies: int,
        streams: Streams,
        processor: Processor,
        transposed: bool = False,
    ) -> None:
        work, terms = workspace(copies), terms_of(couplings, copies, streams, transposed)
        self._terms = [(work, SIGN_ROWS, *t, couplings.mean, k > 0) for k, t in enumerate(terms)]
        """The arguments of `kernels.term` that never change."""

    def apply(self, output: Values, field: Values) -> None:
        if (unit := outlying_size(output, SAFE_SIZE)) == 1:
            self._add_up(output, field, None, None)
        else:
            self._add_up(output / unit, field, None, None)
            field *= unit

    def apply_near(
        self, output: Values, field: Values, known_output: Values, known_field: Values
    ) -> None:
        first = abs(float(output[0] - known_output[0]))
        if (
            1 / SAFE_SIZE < first < SAFE_SIZE
            or outlying_size(output - known_output, SAFE_SIZE) == 1
        ):
            self._add_up(output, field, known_output, known_field)
        else:
            super().apply_near(output, field, known_output, known_field)

    def _add_up(self, output: Values, field: Values, *known: Values | None) -> None:
        for term in self._terms:
            kernels.term(output, field, *known, *term)


def padded_side(length: int) -> int:
    return max(1 << (length - 1).bit_length(), _SHORTEST)


@lru_cache(8)
def _singular_values(short: int, long: int) -> Values:
    squares = spectra.marchenko_pastur(short, short / long)
    return (np.sqrt(squares / short) / long).astype(np.float32)


class SpectralSample(MatrixSample):
    _coupler: Callable[..., Coupler] = SpectralCoupler

    def __init__(
        self, shape: tuple[int, int], symmetry: float, streams: Streams, processor: Processor
    ) -> None:
        self._shape, self._processor, self._symmetry = shape, processor, symmetry
        self._padded = list(map(padded_side, shape))
        short, long = sorted(self._padded)
        if symmetry:
            make = partial(self._coupler, Gaussian(long**0.5, symmetry), long, streams, processor)
            self._buffers: dict[np.dtype, Values] = {}
            self._square = cache(make)  # The transpose is made only if it is used.
            return
        random = streams.of(COUPLINGS)
        signs = [random.integers(0, 256, (2, each // 8), np.uint8) for each in self._padded]
        gains = random.permutation(_singular_values(short, long))
        self._keep(signs, gains, random.integers(0, 256, long // 8, np.uint8))

    def _keep(self, signs: list[Values], gains: Values, signs_of_gains: Values) -> None:
        """`signs` has the outer and the inner ones of the rows' side, and then of the columns'."""
        self._sides = [(workspace(n), *own) for n, own in zip(self._padded, signs, strict=True)]
        self._middle = (aligned(gains), signs_of_gains, SIGN_ROWS)

    def times(self, vector: Values, scale: float, transposed: bool) -> Values:
        if not self._symmetry:
            return self._rotated(vector, scale, int(transposed))
        on, length = self._processor, len(vector)
        if vector.dtype not in self._buffers:
            self._buffers[vector.dtype] = on.zeros((2, self._padded[0]), vector.dtype)
        padded, image = self._buffers[vector.dtype]
        padded[:length] = vector
        self._square(transposed).apply(padded, image)
        return scale * image[:length]

    def _rotated(self, vector: Values, scale: float, to: int) -> Values:
        """The product that leads to the side of the rows if `to` is 0, and else the columns."""
        (source, *before), (target, *after) = self._sides[1 - to], self._sides[to]
        squares = kernels.send(vector, source, *before, SIGN_ROWS)
        if not _SAFE**-2 < squares < _SAFE**2:
            unit = max(size_of(vector), float(np.finfo(vector.dtype).tiny) * 1e8)
            kernels.send(vector / unit, source, *before, SIGN_ROWS)
            scale *= unit
        widens = self._padded[to] >= self._padded[1 - to]
        (kernels.spread if widens else kernels.gather)(source, target, *self._middle)
        image = np.empty(self._shape[to], vector.dtype)
        kernels.receive(target, image, float(scale), *after, SIGN_ROWS)
        return image
