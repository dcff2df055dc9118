"""The terms of spectral.py, by the GPU's transform."""

from typing import Any

import numpy as np

from ..._kernels.tiles import TILE, regrouped, sweeps
from ..._machine import cuda
from .base import Coupler, Streams
from .spectral import terms_of


class GpuSpectralCoupler(Coupler):
    def __init__(self, couplings: Any, copies: int, streams: Streams, processor: Any) -> None:
        self._processor, self._mean, self._sweeps = processor, couplings.mean, sweeps(copies)
        self._stages, self._copies = np.int32(min(copies, TILE) - 1), np.int32(copies)
        padding = -copies % TILE
        self._work = processor.zeros((copies + padding,), np.float32)
        self._terms = [
            (
                processor.put(regrouped(np.pad(gains, (0, padding)), cuda.BLOCK)),
                [processor.put(np.pad(each, (0, padding // 8))) for each in signs],
                np.int32(swaps),
            )
            for gains, signs, swaps in terms_of(couplings, copies, streams)
        ]

    def _launch(self, kernel: str, *arguments: Any) -> None:
        self._processor.stream.launch(kernel, len(self._work) // TILE, self._work, *arguments)

    def _across(self, signs: Any) -> None:
        for sweep in self._sweeps:
            self._launch("across", signs, *sweep)

    def apply(self, output: Any, field: Any) -> None:
        output, total = (each.astype(np.float64, copy=False) for each in (output, field))
        total[...] = self._mean * output.mean() if self._mean else 0.0
        for gains, (before, first, second, after), swaps in self._terms:
            self._launch("send", output, before, self._stages, self._copies)
            self._across(first)
            self._launch("weigh", gains, self._stages, swaps)
            self._across(second)
            self._launch("receive", total, after, self._stages, self._copies)
        if total is not field:
            field[...] = total
