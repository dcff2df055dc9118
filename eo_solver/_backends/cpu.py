"""The numba back end: owns the arrays, and shares each pass among threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import cpu_kernels, noise
from .base import CHUNK, Backend, Rows, State, chunks
from .cpu_kernels import TILE

_LINES_PER_THREAD = 20_000
"""Less work than this, in chunks of one copy, is done before a thread has woken."""


def _aligned_zeros(shape: tuple[int, ...]) -> NDArray[np.int16]:
    """An array that starts on a cache line. The system supplies its pages as they are used."""
    size = int(np.prod(shape))
    raw = np.zeros(size + CHUNK, np.int16)
    skip = -raw.ctypes.data % 64 // 2
    return raw[skip : skip + size].reshape(shape)


class CpuBackend(Backend):
    name = "cpu"
    host_bytes = 2.25

    def __init__(self, copies: range, steps: int, seed: int, replica: int, threads: int) -> None:
        super().__init__(copies, steps, seed, replica, threads)
        self._tiles = -(-len(copies) // TILE)
        # An odd number of tiles keeps the chunks of one tile out of each other's cache sets.
        width = (self._tiles | 1) * TILE
        self._xi = _aligned_zeros((self.depth, width, CHUNK))
        self._history = np.zeros((self.depth, width), np.uint32)
        self._scores = np.zeros(len(copies))
        self._drawn = 0
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))

    def _share(self, work: Callable[[int, int], Any], items: int, lines: int) -> list[Any]:
        """Call `work(start, stop)` on slices of range(items), one for each useful thread."""
        parts = max(1, min(self.threads, items, lines // _LINES_PER_THREAD))
        mine, *others = pairwise(items * k // parts for k in range(parts + 1))
        futures = [self._pool.submit(work, *bounds) for bounds in others]
        return [work(*mine)] + [future.result() for future in futures]

    def _draw_chunk(self) -> None:
        xi, keys = self._xi[self._drawn], self.keys[self._drawn * CHUNK // 4 :]
        self._share(
            lambda start, stop: cpu_kernels.draw(
                xi, keys, noise.QUANTILES, self.copies.start, start, stop
            ),
            len(self.copies),
            10 * len(self.copies),
        )
        self._drawn += 1

    def advance(self, rows: Rows) -> NDArray[np.int64]:
        t = len(rows.noise)
        while self._drawn < chunks(t + 1):
            self._draw_chunk()
        arguments = (t, self._xi, self._history, self._scores, rows.padded(), rows[:4])
        parts = self._share(
            lambda start, stop: cpu_kernels.advance(*arguments, start, stop),
            self._tiles,
            (self._drawn + 2) * len(self.copies),
        )
        return sum(parts[1:], parts[0])[:, : t + 1]

    def state(self, t: int) -> State:
        return State(self._scores.copy(), self._history[: chunks(t + 1), : len(self.copies)].copy())

    def restore(self, state: State) -> None:
        self._scores[:] = state.scores
        self._history[: len(state.history), : len(self.copies)] = state.history

    def close(self) -> None:
        self._pool.shutdown()
