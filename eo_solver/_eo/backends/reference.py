"""The NumPy back end: slow, short, and the definition that the others must match exactly."""

import numpy as np
from numpy.typing import NDArray

from ..._kernels import coins
from . import noise
from .base import CHUNK, Backend, CopyStates, Rows, chunks


class ReferenceBackend(Backend):
    name = "numpy"
    host_bytes = 26

    def __init__(self, copies: range, steps: int, seed: int, replica: int, threads: int) -> None:
        super().__init__(copies, steps, seed, replica, threads)
        self.y = np.zeros(len(copies))
        self.n = np.zeros((self.depth * CHUNK, len(copies)), np.int64)
        self.xi = np.array([noise.draw(self.keys, copies, t) for t in range(steps + 1)], np.int64)

    def advance(self, rows: Rows) -> NDArray[np.int64]:
        t = len(rows.noise)
        n, xi = self.n, self.xi
        self.y = (
            rows.decay * self.y
            + rows.constant
            + rows.noise_unit * (rows.noise @ xi[:t])
            + rows.memory_unit * (rows.memory @ n[:t])
        )
        n[t] = coins.upper(self.y, rows.sharpness, self.coin_key, t, self.copies.start)
        change = n[t] - n[t - 1] if t else n[t]
        with_change = [np.append(each[:t] @ change, each[t].sum()) for each in (xi, n)]
        return np.array([*with_change, n[: t + 1] @ xi[t]])

    def state(self, t: int) -> CopyStates:
        bits = self.n.reshape(self.depth, CHUNK, -1)[: chunks(t + 1)]
        words = (bits << np.arange(CHUNK)[:, None]).sum(axis=1)
        return CopyStates(self.y.copy(), words.astype(np.uint32))

    def restore(self, state: CopyStates) -> None:
        self.y = state.scores.copy()
        for t in range(len(state.history) * CHUNK):
            self.n[t] = (state.history[t // CHUNK] >> (t % CHUNK)) & 1
