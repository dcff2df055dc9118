"""The products of spectral.py, by the GPU's transform."""

import numpy as np

from ..._core.arrays import Values
from ..._kernels.tiles import TILE, regrouped, sweeps
from ..._machine import cuda
from ..._models.continuous import Gaussian, Spectrum
from ..processors.cpu import outlying_size
from ..processors.gpu import GpuProcessor
from ..replica import Streams
from .base import Coupler
from .spectral import SAFE_SIZE, terms_of
from .spectral_full import FullSpectralSample


class GpuMixer:
    """The launches of mix(x) = H·S·H·x, on a work array of its own."""

    def __init__(self, copies: int, processor: GpuProcessor) -> None:
        self._processor, self._sweeps, self._padding = processor, sweeps(copies), -copies % TILE
        self._stages, self._copies = np.int32(min(copies, TILE) - 1), np.int32(copies)
        self._work = processor.zeros((copies + self._padding,), np.float32)

    def put_signs(self, bits: Values) -> Values:
        return self._processor.put(np.pad(bits, (0, self._padding // 8)))

    def put_gains(self, gains: Values) -> Values:
        return self._processor.put(regrouped(np.pad(gains, (0, self._padding)), cuda.BLOCK))

    def _launch(self, kernel: str, *arguments: object) -> None:
        self._processor.stream.launch(kernel, len(self._work) // TILE, self._work, *arguments)

    def _across(self, signs: Values) -> None:
        for sweep in self._sweeps:
            self._launch("across", signs, *sweep)

    def send(self, values: Values, before: Values, within: Values) -> None:
        """Begin a mix of the values, with those signs before it and within it."""
        self._launch("send", values, before, self._stages, self._copies)
        self._across(within)

    def weigh(self, gains: Values, swaps: bool, within: Values) -> None:
        """Finish a mix, and begin the next with the gains."""
        self._launch("weigh", gains, self._stages, np.int32(swaps))
        self._across(within)

    def receive(self, total: Values, after: Values) -> None:
        """Finish a mix, and add it to the total with those signs."""
        self._launch("receive", total, after, self._stages, self._copies)


class GpuSpectralCoupler(Coupler):
    def __init__(
        self,
        couplings: Gaussian | Spectrum,
        copies: int,
        streams: Streams,
        processor: GpuProcessor,
        transposed: bool = False,
    ) -> None:
        self._mean, self._mixer = couplings.mean, GpuMixer(copies, processor)
        self._terms = [
            (self._mixer.put_gains(gains), list(map(self._mixer.put_signs, signs)), swaps)
            for gains, signs, swaps in terms_of(couplings, copies, streams, transposed)
        ]

    def apply(self, output: Values, field: Values) -> None:
        output, total = (each.astype(np.float64, copy=False) for each in (output, field))
        if (unit := outlying_size(output, SAFE_SIZE)) != 1:
            output = output / unit
        total[...] = self._mean * output.mean() if self._mean else 0.0
        for gains, (before, first, second, after), swaps in self._terms:
            self._mixer.send(output, before, first)
            self._mixer.weigh(gains, swaps, second)
            self._mixer.receive(total, after)
        if unit != 1:
            total *= unit
        if total is not field:
            field[...] = total


class GpuSpectralSample(FullSpectralSample):
    """It takes the same passes, but its transforms are in float32."""

    _coupler = GpuSpectralCoupler
    _processor: GpuProcessor

    def _keep_signs(self, signs: list[Values]) -> None:
        self._mixers = [GpuMixer(each, self._processor) for each in self._padded]
        self._signs = [
            [mixer.put_signs(each) for each in (*own, 0 * own[0])]
            for mixer, own in zip(self._mixers, signs, strict=True)
        ]

    def _mixed(self, side: int, values: Values, into: bool) -> Values:
        mixer, (outer, inner, none) = self._mixers[side], self._signs[side]
        image = self._processor.zeros((self._padded[side],), float)
        mixer.send(values, none if into else outer, inner)
        mixer.receive(image, outer if into else none)
        return image
