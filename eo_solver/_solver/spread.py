"""A solver run whose MPI ranks share the replicas, each of which is whole on one rank."""

from typing import Any

import numpy as np

from .._run.scheduler import Scheduler
from .job import SolverJob
from .method import Replica, Snapshot


class SpreadJob(SolverJob):
    """Replica k belongs to rank k mod size. The root alone still touches the file.

    The lanes never wait for another rank: only the main threads meet, once in each `step`.
    """

    _busy = False

    @property
    def finished(self) -> bool:
        return not self._busy

    def _new_scheduler(self) -> Scheduler:
        self._everywhere, self._reported = dict(self._times), dict(self._times)
        self._fetched: dict[int, tuple[Replica | None, Snapshot]] = {}
        return Scheduler(self._engine.lanes, setup=self._engine.lane_setup)

    def _mine(self, index: int) -> bool:
        return index % self._world.size == self._world.rank

    def _reached(self) -> dict[int, int]:
        return self._everywhere

    def _queue(self, short: list[int]) -> None:
        # A lane cannot ask the root for a snapshot, so each rank takes all of its own now.
        world, held, saved = self._world, self._times.keys() & short, super()._saved
        self._fetched = {index: saved(index) for index in held & self._unsaved.keys()}
        for index in sorted(held.difference(self._unwritten())):
            parts: list[Any] = [None] * world.size
            if world.is_root:
                parts[index % world.size] = saved(index)
            if (own := world.scatter(parts)) is not None:
                self._fetched[index] = own
        self._busy = bool(short)
        super()._queue([index for index in short if self._mine(index)])

    def _saved(self, index: int) -> tuple[Replica | None, Snapshot]:
        return self._fetched.pop(index)

    def _go_on(self, paused: bool) -> None:
        news = np.zeros(self._settings.replicas + 1, np.int64)
        for index, t in super()._reached().items():
            news[index] = (t + 1) * self._mine(index)
        news[-1] = not self._scheduler.idle
        *times, busy = self._world.total(news).tolist()
        self._everywhere = {index: t - 1 for index, t in enumerate(times)}
        if paused or not busy:
            self._report()
        if not busy:
            self._busy = False
            self._schedule()

    def _report(self) -> None:
        """What has been recorded since the last call goes to the root, and its times to all."""
        new = {index: t for index, t in self._times.items() if self._reported.get(index) != t}
        for part in self._world.gather({index: self._replicas[index] for index in new}):
            self._replicas |= part
        for times in self._world.gather_all(new):
            self._times |= times
        self._reported = dict(self._times)

    def _unwritten(self) -> list[int]:
        return sorted(sum(self._world.gather_all(list(self._unsaved)), []))

    def _write_snapshot(self, group: Any, index: int) -> None:
        parts = self._world.gather(self._unsaved.pop(index, None))
        if group is not None:
            self._engine.write_snapshot(group, parts[index % self._world.size])
