"""What a replica resumes from, and its place in the file. docs/file-format.md describes it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from .._files import writing
from .._machine.world import World
from .backends.base import CopyStates, chunks

BLOCK = 65_536
"""Copies pass between the ranks and the file in blocks, so that no rank ever holds them all."""


class EoSnapshot(NamedTuple):
    """What a replica resumes from: the recursion's record, and this rank's copies."""

    t: int
    sums: NDArray[np.int64]
    fingerprints: Array
    state: CopyStates

    @property
    def nbytes(self) -> int:
        return self.sums.nbytes + self.state.scores.nbytes + self.state.history.nbytes


def _blocks(copies: int) -> Iterator[range]:
    return (range(start, min(start + BLOCK, copies)) for start in range(0, copies, BLOCK))


def _overlap(of: range, within: range) -> slice:
    """The part of `within` that lies in `of`, counted from the start of `within`."""
    return slice(max(of.start - within.start, 0), max(of.stop - within.start, 0))


def write_snapshot(group: Any, snapshot: EoSnapshot, copies: int, world: World) -> None:
    """All ranks call this, and the root alone has a group."""
    if group is not None:
        writing.put(group, "state/sums", snapshot.sums)
        writing.put(group, "state/fingerprints", snapshot.fingerprints)
        width, depth = min(BLOCK, copies), chunks(snapshot.t + 1)
        scores = writing.create(group, "state/scores", (copies,), "<f8", (width,))
        history = writing.create(group, "state/history", (depth, copies), "<u4", (1, width))
    for block in _blocks(copies):
        mine = _overlap(block, world.share(copies))
        parts = world.gather(
            CopyStates(snapshot.state.scores[mine], snapshot.state.history[:, mine])
        )
        if group is not None:
            writing.put_chunks(scores, np.hstack([part.scores for part in parts]), block.start)
            writing.put_chunks(history, np.hstack([part.history for part in parts]), block.start)


def read_snapshot(group: Any, t: int, copies: int, world: World) -> EoSnapshot:
    """All ranks call this; the root reads, and deals the copies out."""
    share = world.share(copies)
    state = CopyStates(np.empty(len(share)), np.empty((chunks(t + 1), len(share)), np.uint32))
    record = world.on_root(lambda: (group["state/sums"][()], group["state/fingerprints"][()]))
    for block in _blocks(copies):
        parts = []
        if world.is_root:
            columns = slice(block.start, block.stop)
            scores, history = group["state/scores"][columns], group["state/history"][:, columns]
            cuts = (_overlap(world.share(copies, rank), block) for rank in range(world.size))
            parts = [(scores[cut], history[:, cut]) for cut in cuts]
        mine = _overlap(block, share)
        state.scores[mine], state.history[:, mine] = world.scatter(parts)
    return EoSnapshot(t, *record, state)
