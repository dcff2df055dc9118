"""The numba back end: owns the arrays of one replica, which runs on one thread."""

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import aligned, aligned_zeros
from . import cpu_kernels
from .base import Backend, Bits, Couplings, Dynamics, Floats, Sums

_BITS_OF_BYTES = np.arange(256)[:, None] >> np.arange(8) & 1


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, couplings: Couplings, dynamics: Dynamics, scores: NDArray[np.float64]):
        block = next(size for size in (4096, 512, 64) if len(scores) >= 4 * size)
        shape = (len(scores) // block, block + cpu_kernels.PAD)
        self._dynamics = tuple(map(float, dynamics))
        self._copies = cpu_kernels.Copies(
            aligned_zeros(shape, np.float32),
            aligned(scores),
            aligned(np.packbits(scores >= 0, bitorder="little")),
            aligned(couplings.signs),
            aligned(couplings.gains),
            aligned(np.array([1, -1], np.float32)[_BITS_OF_BYTES]),
            aligned(np.array(dynamics[:2], np.float32)[_BITS_OF_BYTES]),
        )
        self._spare = aligned_zeros(shape, np.float32)
        self._twisting = (aligned(couplings.twist), self._spare, aligned(couplings.twist))
        for b in range(shape[0]):
            cpu_kernels.enter(self._copies, b)

    def advance(self, steps: int, earlier: Bits) -> Sums:
        copies = len(self._copies.scores)
        active, overlaps = np.empty(steps, np.int64), np.empty((len(earlier), steps), np.int64)
        last = np.empty(copies // 64, np.uint64)
        sums = (np.empty(steps), active, overlaps, np.zeros(copies, np.uint8), last)
        words = earlier.view(np.uint64)
        cpu_kernels.advance(self._copies, self._dynamics, self._twisting, words, sums)
        return Sums(*sums[:4], last.view(np.uint8))

    def scores(self) -> NDArray[np.float64]:
        return self._copies.scores.copy()

    def bids(self, states: Floats) -> Floats:
        copies = self._copies
        values = states * copies.sign_rows.take(copies.signs[0], axis=0).ravel()
        cpu_kernels.mix(values, self._spare, copies.signs[1], copies.sign_rows)
        return copies.gains * values + np.float32(self._dynamics[2]) * (copies.gains != 0)
