"""The products of spectral.py in float64, one plain pass after another."""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Values
from ..._models.continuous import Gaussian, Spectrum
from ..processors.cpu import Processor
from ..processors.vectors import mixed
from ..replica import Streams
from .base import Coupler
from .rotations import FullRotation, Rotation, signs_of
from .spectral import SpectralSample, terms_of
from .spectral_kernels import HALF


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
        self._terms = [(gains.astype(float), signs_of(bits), swaps) for gains, bits, swaps in terms]

    def apply(self, output: Values, field: Values) -> None:
        total = self._mean * (output.sum() / len(output)) if self._mean else 0.0
        for gains, (before, first, second, after), swaps in self._terms:
            middle = mixed(before, output, first)
            total = total + after * mixed(
                gains, middle[self._partners] if swaps else middle, second
            )
        field[...] = total


class FullSpectralSample(SpectralSample):
    _coupler: Callable[..., Coupler] = FullSpectralCoupler
    _rotation: Callable[..., Rotation] = FullRotation

    def _keep(self, signs: list[Values], gains: Values, signs_of_gains: Values) -> None:
        on = self._processor
        self._gains = on.put(signs_of(signs_of_gains).reshape(-1, len(gains)) * gains)
        self._rotations = [self._rotation(each, on) for each in signs]

    def _rotated(self, vector: Values, scale: float, to: int) -> Values:
        unit = abs(vector).max().astype(float) + 1e-300
        sent = self._rotations[1 - to].forth(vector / unit, 1.0)
        middle = self._gains * sent.reshape(-1, self._gains.shape[1])
        middle = middle.reshape(-1) if middle.size == self._padded[to] else middle.sum(axis=0)
        return scale * unit * self._rotations[to].back(middle)[: self._shape[to]]
