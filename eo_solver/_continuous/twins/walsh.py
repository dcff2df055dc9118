"""A pattern of signs for each record, by which one twin tells the pushes of all records apart.

From the record s to the next, agent i is pushed in the direction τ_s·σ_i·H(s, π_i). H is the
Walsh-Hadamard matrix, τ and σ are random signs, and π is a random order. The rows of H are
orthogonal, so one transform of the twin's distance gives the response to each earlier push.

Without π, agents in a regular pattern would mix up the times. Without τ, the products of three
pushes would add up in a finite response, since H(a, ·)·H(b, ·) = H(a xor b, ·).
"""

import numpy as np

from ..._core.arrays import Array, Values
from ..._kernels.jit import jit
from ..._kernels.simd import popcount
from ..processors.vectors import transform
from ..replica import PUSH, Streams

_SIGN_BIT = 62
"""An agent's *code* is π_i, with this bit set if σ_i is -1."""


@jit
def _fill(out: Values, codes: Values, row: int, size: float) -> None:
    for i in range(len(out)):
        out[i] = size * (1 - 2 * (popcount(np.uint64(codes[i] & row)) & 1))


@jit
def _projected(moves: Values, codes: Values, length: int) -> Values:
    """Σ_i σ_i·H(s, π_i)·moves_i for each s below the length, which is a power of two."""
    sums = np.zeros(length)
    for i in range(len(moves)):
        sums[np.uint64(codes[i] & (length - 1))] += moves[i] * (1 - 2 * (codes[i] >> _SIGN_BIT))
    transform(sums)
    return sums


class Walsh:
    def __init__(self, rows: int, agents: int, records: int, streams: Streams) -> None:
        random = streams.of(PUSH, 1)
        order, flips = random.permutation(agents), random.integers(0, 2, (rows, agents))
        self._codes = order | flips << _SIGN_BIT
        # A longer run begins with the same ones.
        self._signs = np.where(streams.of(PUSH, 2).random(records + 2) < 0.5, -1.0, 1.0)

    def pattern(self, record: int, size: float) -> Array:
        """Returns the push from that record on, as a flat array of ±size."""
        out, row = np.empty(self._codes.size), record | 1 << _SIGN_BIT
        _fill(out, self._codes.reshape(-1), row, size * self._signs[record])
        return out

    def responses(self, moves: Array, record: int, size: float) -> Array:
        """G(record, s) for each row, from the twin's distance there. s runs to the next record."""
        (rows, agents), count = self._codes.shape, record + 2
        length = max(1 << (count - 1).bit_length(), 4)
        pairs = zip(moves.reshape(rows, agents), self._codes, strict=True)
        sums = np.array([_projected(*pair, length)[:count] for pair in pairs])
        return sums / size * (self._signs[:count] / agents)
