"""The numba back end: owns the arrays of one replica, which runs on one thread."""

import numpy as np
from numpy.typing import NDArray

from ..._runtime.arrays import aligned, aligned_zeros
from . import cpu_kernels
from .base import Backend, Bits, Couplings, Dynamics, Floats, OneByOne, Sums, states_of

_BITS_OF_BYTES = np.arange(256)[:, None] >> np.arange(8) & 1
_SIGN_ROWS = aligned(np.array([1, -1], np.float32)[_BITS_OF_BYTES])


def _room(copies: int) -> Floats:
    """For a transform."""
    block = next(size for size in (4096, 512, 64) if copies >= 4 * size)
    return aligned_zeros((copies // block, block + cpu_kernels.PAD), np.float32)


def bids(couplings: Couplings, dynamics: Dynamics, states: Floats) -> Floats:
    values = states * _SIGN_ROWS.take(couplings.signs[0], axis=0).ravel()
    cpu_kernels.mix(values, _room(len(states)), couplings.signs[1], _SIGN_ROWS)
    return couplings.gains * values + np.float32(dynamics.bid) * (couplings.gains != 0)


class CpuBackend(Backend):
    def __init__(
        self, couplings: Couplings, dynamics: Dynamics, scores: NDArray[np.float64], step: int = 0
    ):
        self._couplings, self._dynamics, self._next = couplings, dynamics, step
        self._copies = cpu_kernels.Copies(
            _room(len(scores)),
            aligned(scores),
            aligned(states_of(scores, couplings, dynamics, step)),
            aligned(couplings.signs),
            aligned(couplings.gains),
            _SIGN_ROWS,
            aligned(np.array(dynamics[:2], np.float32)[_BITS_OF_BYTES]),
        )
        self._twisting = (aligned(couplings.twist), _room(len(scores)), aligned(couplings.twist))
        for b in range(len(self._copies.x)):
            cpu_kernels.enter(self._copies, b)

    def advance(self, steps: int, earlier: Bits) -> Sums:
        copies = len(self._copies.scores)
        active, overlaps = np.empty(steps, np.int64), np.empty((len(earlier), steps), np.int64)
        last = np.empty(copies // 64, np.uint64)
        sums = (np.empty(steps), active, overlaps, np.zeros(copies, np.uint8), last)
        words, dynamics = earlier.view(np.uint64), tuple(map(float, self._dynamics))
        stream = (self._couplings.key, self._couplings.coin_key, self._next)
        cpu_kernels.advance(self._copies, dynamics, self._twisting, stream, words, sums)
        self._next += steps
        return Sums(*sums[:4], last.view(np.uint8))

    def scores(self) -> NDArray[np.float64]:
        return self._copies.scores.copy()

    def bids(self, states: Floats) -> Floats:
        return bids(self._couplings, self._dynamics, states)


class CpuBatch(OneByOne):
    name, backend = "cpu", CpuBackend
