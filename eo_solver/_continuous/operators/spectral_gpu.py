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
from .rotations import Rotation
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


class GpuRotation(Rotation):
    """In float32, between arrays of float64."""

    def __init__(self, bits: Values, processor: GpuProcessor) -> None:
        super().__init__(bits, processor)
        self._mixer = GpuMixer(self._size, processor)
        self._outer, self._inner, self._none = map(self._mixer.put_signs, (*bits, 0 * bits[0]))

    def _mixed(self, values: Values, before: Values, after: Values) -> Values:
        image = self._processor.zeros((self._size,), float)
        self._mixer.send(values, before, self._inner)
        self._mixer.receive(image, after)
        return image

    def forth(self, vector: Values, scale: float) -> Values:
        return self._mixed(self._padded(vector, scale), self._outer, self._none)

    def back(self, values: Values) -> Values:
        return self._mixed(values.astype(float, copy=False), self._none, self._outer)


class GpuSpectralSample(FullSpectralSample):
    """It takes the same passes, but its transforms are in float32."""

    _coupler, _rotation = GpuSpectralCoupler, GpuRotation
