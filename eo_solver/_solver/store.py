"""A run's replicas, or its control runs: in memory, in its file, and on the other MPI ranks."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from .._run.job import Options
from . import storage
from .engine import Engine, Replica, Snapshot

UNSAVED_BYTES = 64_000_000
"""Finished replicas wait for the next checkpoint, unless they hold more memory than this."""
Saved = tuple[Replica | None, Snapshot]
"""Ranks that share a replica's copies go on from its snapshot alone."""


class Store:
    """Each lane changes it at its own replicas only. Others look at copies, or during a pause."""

    def __init__(self, options: Options, part: str, may_lengthen: bool) -> None:
        """`part` is their group in the file."""
        self._options, self._world, self._part = options, options.world, part
        self._keeps_snapshots = bool(options.path or may_lengthen)
        self.times: dict[int, int] = {}
        """The time that each replica had reached when it was last recorded, on any rank."""
        self.replicas: dict[int, Replica] = {}
        """The root has them all. Other ranks get those of the file only when they need them."""
        self.from_earlier: set[int] = set()
        """Those that go on from the finished run in the file, and not from its failed extension."""
        self._unsaved: dict[int, Snapshot] = {}

    def keep(self, index: int, replica: Replica, snapshot: Snapshot) -> None:
        self.replicas[index], self.times[index] = replica, replica.t
        if self._keeps_snapshots:
            self._unsaved[index] = snapshot

    def retain(self, indices: Collection[int]) -> None:
        """Forget all the others."""
        for table in (self.times, self.replicas, self._unsaved):
            for index in table.keys() - indices:
                del table[index]

    @property
    def is_heavy(self) -> bool:
        return sum(each.nbytes for each in self._unsaved.copy().values()) > UNSAVED_BYTES

    def saved(self, index: int, engine: Engine) -> Saved:
        """What a replica goes on from."""
        if not (snapshot := self._unsaved.get(index)):
            path = self._options.location if self._world.is_root else None
            with storage.replica_group(path, self._place(index)) as group:
                snapshot = engine.read_snapshot(group, self.times[index])
        return self.replicas.get(index), snapshot

    def write(self, file: Any, engine: Engine) -> None:
        """All ranks call this, and all but the root with None."""
        unwritten = self._unwritten()
        if file is not None:
            assert self._options.location
            unchanged = sorted(self.replicas.keys() - set(unwritten))
            places = {index: self._place(index) for index in unchanged}
            storage.copy_replicas(file, self._part, self._options.location, places)
        self.from_earlier = set()
        for index in unwritten:
            group = None
            if file is not None:
                group = storage.write_replica(file, self._part, index, self.replicas[index])
            self._write_snapshot(group, index, engine)

    def give_to_all_ranks(self) -> None:
        held = {index: each.t for index, each in self.replicas.items()}
        lacking = [index for index, t in self.times.items() if held.get(index) != t]
        for index in sorted(set().union(*self._world.gather_all(lacking))):
            self.replicas[index] = self._world.on_root(partial(self.replicas.__getitem__, index))

    def has_unsaved_work(self) -> bool:
        """All ranks call this."""
        return bool(self._unwritten())

    def _place(self, index: int) -> str:
        return storage.place_of(self._part, index, index in self.from_earlier)

    def _unwritten(self) -> list[int]:
        return sorted(self._unsaved)

    def _write_snapshot(self, group: Any, index: int, engine: Engine) -> None:
        engine.write_snapshot(group, self._unsaved.pop(index))


class SpreadStore(Store):
    """Replica k is whole on rank k mod size. The root alone still touches the file."""

    def __init__(self, options: Options, part: str, may_lengthen: bool) -> None:
        super().__init__(options, part, may_lengthen)
        self._unreported: set[int] = set()
        self._fetched: dict[int, Saved] = {}

    def is_mine(self, index: int) -> bool:
        return index % self._world.size == self._world.rank

    def keep(self, index: int, replica: Replica, snapshot: Snapshot) -> None:
        super().keep(index, replica, snapshot)
        self._unreported.add(index)

    def fetch(self, indices: Sequence[int], engine: Engine) -> None:
        """A lane cannot ask the root for a snapshot, so each rank takes all of its own now."""
        world, held, saved = self._world, self.times.keys() & indices, super().saved
        self._fetched = {index: saved(index, engine) for index in held & self._unsaved.keys()}
        for index in sorted(held.difference(self._unwritten())):
            parts: list[Any] = [None] * world.size
            if world.is_root:
                parts[index % world.size] = saved(index, engine)
            if (own := world.scatter(parts)) is not None:
                self._fetched[index] = own

    def saved(self, index: int, engine: Engine) -> Saved:
        return self._fetched.pop(index)

    def report(self) -> None:
        """What has been recorded since the last call goes to the root, and its times to all."""
        new, self._unreported = self._unreported, set()
        for part in self._world.gather({index: self.replicas[index] for index in new}):
            self.replicas |= part
        for times in self._world.gather_all({index: self.times[index] for index in new}):
            self.times |= times

    def _unwritten(self) -> list[int]:
        return sorted(sum(self._world.gather_all(list(self._unsaved)), []))

    def _write_snapshot(self, group: Any, index: int, engine: Engine) -> None:
        parts = self._world.gather(self._unsaved.pop(index, None))
        if group is not None:
            engine.write_snapshot(group, parts[index % self._world.size])
