"""The CuPy back end: owns the device arrays, and launches the kernels of kernels.cu."""

import numpy as np
from numpy.typing import NDArray

from ..._kernels import quantiles
from ..._machine import cuda
from ..._machine.cuda import BLOCK
from .base import CHUNK, Backend, CopyStates, Rows, chunks


def _width(copies: int) -> int:
    return -(-copies // BLOCK) * BLOCK


def device_bytes(copies: int, steps: int) -> int:
    return _width(copies) * (chunks(steps + 1) * (2 * CHUNK + 4) + 8) + 2**25


class GpuBackend(Backend):
    """Runs on CuPy's current device. Only the rows and the sums cross the bus in a step."""

    name = "gpu"
    host_bytes = 0.25

    def __init__(self, copies: range, steps: int, seed: int, replica: int, threads: int) -> None:
        super().__init__(copies, steps, seed, replica, threads)
        self._stream, self._width, self._drawn = cuda.Stream(__package__), _width(len(copies)), 0
        with self._stream.current() as cupy:
            self._xi = cupy.zeros((self.depth, self._width, CHUNK), np.int16)
            self._history = cupy.zeros((self.depth, self._width), np.uint32)
            self._scores = cupy.zeros(len(copies), np.float64)
            self._keys, self._quantiles = cupy.asarray(self.keys), cupy.asarray(quantiles.QUANTILES)

    def advance(self, rows: Rows) -> NDArray[np.int64]:
        t, blocks, launch = len(rows.noise), self._width // BLOCK, self._stream.launch
        with self._stream.current() as cupy:
            while self._drawn < chunks(t + 1):
                place = (self._drawn, self._width, self.copies.start, len(self.copies))
                sizes = map(np.int64, place)
                launch("draw", 4 * blocks, self._xi, self._keys, self._quantiles, *sizes)
                self._drawn += 1
            padded = cupy.asarray(rows.padded())
            span = padded.shape[1]
            sums = cupy.zeros((3, span), np.int64)
        with self._stream.current(intact=False):
            arrays = (self._xi, self._history, self._scores, padded, sums)
            sizes = map(np.int64, (t, span, self._width, len(self.copies)))
            coins = (np.float64(rows.sharpness), self.coin_key, np.int64(self.copies.start))
            launch("advance", blocks, *arrays, *sizes, *map(np.float64, rows[:4]), *coins)
            return sums.get()[:, : t + 1]

    def state(self, t: int) -> CopyStates:
        with self._stream.current():
            # Whole rows are contiguous, so they need no second copy on the device.
            scores, history = self._scores.get(), self._history[: chunks(t + 1)].get()
        return CopyStates(scores, np.ascontiguousarray(history[:, : len(self.copies)]))

    def restore(self, state: CopyStates) -> None:
        padded = np.zeros((len(state.history), self._width), np.uint32)
        padded[:, : len(self.copies)] = state.history
        with self._stream.current():
            self._scores.set(np.ascontiguousarray(state.scores))
            self._history[: len(padded)].set(padded)

    def close(self) -> None:
        del self._xi, self._history, self._scores, self._keys, self._quantiles
        self._stream.close()
