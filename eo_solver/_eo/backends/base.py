"""What a back end is: coefficient rows in, integer sums out, over a range of copies."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels import quantiles
from . import noise

CHUNK = 32
"""History is kept in chunks of 32 steps: one cache line of ξ, and one word of n, for each copy."""


def chunks(times: int) -> int:
    """How many chunks hold that many times."""
    return -(-times // CHUNK)


class Rows(NamedTuple):
    """One step's coefficients. The rows have length t, and each copy computes, in this order,

    y(t) = decay·y(t-1) + constant + noise_unit·Σ noise(r)·ξ(r) + memory_unit·Σ memory(s)·n(s)

    with the two sums in int32 and the rest in float64, unfused. Then n(t) = 1 where y(t) ≥ 0,
    or with a `sharpness`, where `coins.upper` says so.
    """

    decay: float
    constant: float
    noise_unit: float
    memory_unit: float
    noise: NDArray[np.int16]
    memory: NDArray[np.int16]
    sharpness: float = 0.0

    def padded(self) -> NDArray[np.int16]:
        """The two rows, filled with zeros up to whole chunks."""
        t = len(self.noise)
        both = np.zeros((2, chunks(t + 1) * CHUNK), np.int16)
        both[0, :t], both[1, :t] = self.noise, self.memory
        return both


MAX_STEPS = (2**31 - 1) // quantiles.LARGEST // 10
"""Keeps `room` in `round_row` large. The matrices of such a run take about 400 GB."""


class CopyStates(NamedTuple):
    """All that a range of copies carries: ξ can be drawn again."""

    scores: NDArray[np.float64]
    """y(t), shape (copies,)."""
    history: NDArray[np.uint32]
    """Shape (chunks, copies): bit j of row c is n(32c + j)."""


class Backend(ABC):
    """A range of copies of one replica, with room for the times 0 to `steps`."""

    name: ClassVar[str]
    host_bytes: ClassVar[float]
    """The main memory for one step of one copy, with that of a `CopyStates`."""

    def __init__(self, copies: range, steps: int, seed: int, replica: int, threads: int) -> None:
        self.copies = copies
        self.depth = chunks(steps + 1)
        self.keys = noise.keys(seed, replica, self.depth * CHUNK)
        self.coin_key = noise.coin_key(seed, replica)
        self.threads = threads
        """The most that a pass may use. It can be lowered, and raised again, between passes."""

    @abstractmethod
    def advance(self, rows: Rows) -> NDArray[np.int64]:
        """Compute time t = len(rows.noise), and return these sums over the copies.

        ======  =======================  ===========
        row     column s < t             column t
        ======  =======================  ===========
        0       (n(t) - n(t-1))·ξ(s)     ξ(t)
        1       (n(t) - n(t-1))·n(s)     n(t)
        2       ξ(t)·n(s)                ξ(t)·n(t)
        ======  =======================  ===========

        Rows 0 and 1 are changes, because then only the copies that switched need a second look.
        """

    @abstractmethod
    def state(self, t: int) -> CopyStates:
        """A copy of the state, after time t was computed."""

    @abstractmethod
    def restore(self, state: CopyStates) -> None:
        """Take over a saved state."""

    def close(self) -> None:  # noqa: B027
        """Release threads or devices."""
