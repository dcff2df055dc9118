"""All that one sample has played and measured. With the seed, it is enough to go on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

NEVER = np.iinfo(np.int64).max


@dataclass
class Record:
    t: int
    """The last time played."""
    pattern: int
    """The next real history, or -1 with random ones."""
    bin_width: int

    # The fields of `_games.Agents`.
    scores: NDArray[Any]
    playing: NDArray[Any]
    active_steps: NDArray[Any]
    unswitched: NDArray[Any]
    first_switch: NDArray[Any]
    first_state: NDArray[Any]
    """The first slot's words at the first measured time."""

    bins: NDArray[Any]
    """Σ A² and Σ active, in bins from t = 0."""
    histogram: NDArray[Any]
    """The measured counts of A = -N, …, N."""
    by_pattern: NDArray[Any]
    """Σ A, and the visits, for each pattern."""
    lagged: NDArray[Any]
    """Σ |A(t)|·|A(t - lag)|."""
    last_sizes: NDArray[Any]
    """The latest |A|, as far back as the longest lag."""
    states: NDArray[Any]
    """Batch: `playing` at the first times, for C(t,s)."""
    returns: NDArray[Any]
    """A(t), on request."""
    patterns: NDArray[Any]
    """μ(t), on request."""

    def binned(self, width: int, count: int) -> NDArray[np.int64]:
        """`bins`, merged into `count` bins of a width that is a multiple of their own."""
        own = self.bins[:, : self.t // self.bin_width + 1]
        merged = np.zeros((2, count), np.int64)
        np.add.at(merged.T, np.arange(own.shape[1]) * self.bin_width // width, own.T)
        return merged
