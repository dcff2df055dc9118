"""Replicas while they are computed together."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._run.scheduler import side_by_side
from . import marks
from .backends.base import MOST_STEPS, Batch
from .log import Log
from .replica import SpectralSnapshot, Trace


class SpectralPopulation:
    def __init__(self, logs: Sequence[Log], batch: Batch, copies: int, steps: int) -> None:
        self._logs, self._batch, self._steps = logs, batch, steps
        self._copies = copies * len(logs)

    @property
    def t(self) -> int:
        return self._logs[0].t

    def advance(self, threads: int) -> None:
        # Even a tiny step takes a GPU some launches, so the steps are bounded too.
        at_once = min(max(8, self._batch.work_at_once // self._copies), 16 * MOST_STEPS)
        goal = min(self.t + at_once, self._steps)
        spacing = marks.spacing(goal)
        for log in self._logs:
            log.widen(spacing)
        while self.t < goal:
            # Stop at each mark, and at each waiting time before the first mark.
            ahead = min(spacing, 1 << max(self.t, 0).bit_length()) if self.t >= 0 else 1
            count = min(ahead - self.t % ahead, goal - self.t, MOST_STEPS)
            found = self._batch.advance(count, [log.earlier for log in self._logs])
            for log, sums in zip(self._logs, found, strict=True):
                log.absorb(sums, spacing)

    def record(self, threads: int) -> list[tuple[Trace, SpectralSnapshot]]:
        scores, lengths = self._batch.scores(), np.diff(marks.marks(self.t))

        def one(k: int) -> tuple[Trace, SpectralSnapshot]:
            return self._logs[k].record(scores[k], partial(self._batch.bids, k), lengths)

        return side_by_side(threads, one, range(len(scores)))

    def close(self) -> None:
        self._batch.close()
