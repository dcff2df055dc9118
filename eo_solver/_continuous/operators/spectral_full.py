"""The products of spectral.py in float64, one plain pass after another."""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Values
from ..._models.continuous import Gaussian, Spectrum
from ..processors.cpu import Processor
from ..processors.vectors import mixed
from ..replica import Streams
from .base import Coupler
from .spectral import SpectralSample, terms_of
from .spectral_kernels import HALF


def _signs(bits: Values) -> Values:
    return 1.0 - 2.0 * np.unpackbits(bits, axis=-1, bitorder="little")


class FullSpectralCoupler(Coupler):
    def __init__(
        self,
        couplings: Gaussian | Spectrum,
        copies: int,
        streams: Streams,
        processor: Processor,
        transposed: bool = False,
    ) -> None:
        self._mean, self._partners = couplings.mean, np.arange(copies) ^ HALF
        terms = terms_of(couplings, copies, streams, transposed)
        self._terms = [(gains.astype(float), _signs(bits), swaps) for gains, bits, swaps in terms]

    def apply(self, output: Values, field: Values) -> None:
        total = self._mean * output.mean() if self._mean else 0.0
        for gains, (before, first, second, after), swaps in self._terms:
            middle = mixed(before, output, first)
            total = total + after * mixed(
                gains, middle[self._partners] if swaps else middle, second
            )
        field[...] = total


class FullSpectralSample(SpectralSample):
    _coupler: Callable[..., Coupler] = FullSpectralCoupler

    def _keep(self, signs: list[Values], gains: Values, signs_of_gains: Values) -> None:
        self._gains = self._processor.put(_signs(signs_of_gains).reshape(-1, len(gains)) * gains)
        self._keep_signs(signs)

    def _keep_signs(self, signs: list[Values]) -> None:
        self._signs = [[*_signs(own), np.ones(8 * own.shape[1])] for own in signs]

    def _mixed(self, side: int, values: Values, into: bool) -> Values:
        """The outer signs come last on the way `into` a side's agents, and otherwise first."""
        outer, inner, none = self._signs[side]
        return outer * mixed(none, values, inner) if into else mixed(outer, values, inner)

    def _rotated(self, vector: Values, scale: float, to: int) -> Values:
        padded = self._processor.zeros((self._padded[1 - to],), float)
        unit = abs(vector).max().astype(float) + 1e-300
        padded[: len(vector)] = vector / unit
        middle = self._gains * self._mixed(1 - to, padded, False).reshape(-1, self._gains.shape[1])
        middle = middle.reshape(-1) if middle.size == self._padded[to] else middle.sum(axis=0)
        return scale * unit * self._mixed(to, middle, True)[: self._shape[to]]
