"""The numba back end: owns the arrays, and shares each pass among threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import aligned_zeros
from ..._kernels import quantiles
from . import cpu_kernels
from .base import CHUNK, Backend, CopyStates, Rows, chunks
from .cpu_kernels import TILE

_LINES_PER_THREAD = 20_000
"""Less work than this, in chunks of one copy, is done before a thread has woken."""


class CpuBackend(Backend):
    name = "cpu"
    host_bytes = 2.25

    def __init__(self, copies: range, steps: int, seed: int, replica: int, threads: int) -> None:
        super().__init__(copies, steps, seed, replica, threads)
        self._tiles = -(-len(copies) // TILE)
        self._xi = aligned_zeros((self._tiles, self.depth, TILE, CHUNK), np.int16)
        self._history = aligned_zeros((self._tiles, self.depth, TILE), np.int32)
        self._scores = aligned_zeros((self._tiles * TILE,), np.float64)
        self._drawn = 0
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))

    def _share(self, lines: int, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Give a range of tiles to each thread that is worth waking, at `lines` of work a copy."""
        parts = min(self.threads, self._tiles, lines * len(self.copies) // _LINES_PER_THREAD)
        if parts <= 1:
            return [kernel(*arguments, 0, self._tiles)]
        mine, *others = pairwise(self._tiles * k // parts for k in range(parts + 1))
        futures = [self._pool.submit(kernel, *arguments, *bounds) for bounds in others]
        return [kernel(*arguments, *mine)] + [future.result() for future in futures]

    def advance(self, rows: Rows) -> NDArray[np.int64]:
        t = len(rows.noise)
        while self._drawn < chunks(t + 1):
            source = (self.keys, quantiles.QUANTILES, self.copies.start, len(self.copies))
            self._share(10, cpu_kernels.draw, self._xi, self._drawn, *source)
            self._drawn += 1
        scalars = (*rows[:4], rows.sharpness, self.coin_key, self.copies.start)
        arrays = (self._xi, self._history, self._scores, len(self.copies), scalars, *rows[4:6])
        first, *others = self._share(self._drawn + 2, cpu_kernels.advance, *arrays)
        return sum(others, first)

    def state(self, t: int) -> CopyStates:
        history = self._history[:, : chunks(t + 1)].transpose(1, 0, 2).copy()
        words, copies = history.view(np.uint32).reshape(len(history), -1), len(self.copies)
        return CopyStates(self._scores[:copies].copy(), words[:, :copies])

    def restore(self, state: CopyStates) -> None:
        self._scores[: len(self.copies)] = state.scores
        for c, words in enumerate(state.history):
            self._history[:, c].flat[: len(words)] = words.view(np.int32)

    def close(self) -> None:
        self._pool.shutdown()
