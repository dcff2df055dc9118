"""A solver run, by any method: its replicas side by side, each time after time."""

import dataclasses
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from .._core import console
from .._core.errors import Halted, NoRoom
from .._models.base import Model
from .._run.job import Job, Options, Stored
from .._run.scheduler import Scheduler, Task
from . import growth, storage, tolerance
from .method import Engine, Method, Population, Replica, Snapshot, furthest
from .result import Result
from .settings import Settings

UNSAVED_BYTES = 64_000_000
"""Finished replicas wait for the next checkpoint, unless they hold more memory than this."""
Group = tuple[int, ...]
"""The numbers of the replicas in one population."""


class SolverJob(Job[Result]):
    parts = "replicas"
    _engine: Engine
    _in_file: Stored
    """On the root only."""

    def __init__(
        self,
        model: Model,
        methods: Mapping[str, Method],
        settings: Settings,
        backend: str,
        window: tuple[int, int] | None,
        options: Options,
    ) -> None:
        self.options, self._world = options, options.world
        self._model, self._backend, self._window = model, backend, window
        self._methods, self._method = methods, methods[settings.method]
        self._shared: Any = None
        self._asked = self._settings = settings
        # Each lane changes these at its own keys only. Others look at copies, or during a pause.
        self._times: dict[int, int] = {}
        """The time that each replica had reached when it was last recorded, on any rank."""
        self._replicas: dict[int, Replica] = {}
        """The root has them all. Other ranks get those of the file only when they need them."""
        self._unsaved: dict[int, Snapshot] = {}
        self._running: dict[Group, Population] = {}
        self._short: list[Group] = []
        """The replicas that have yet to reach the last time, in order."""
        self._scheduler = Scheduler(1, inline=True)
        self._expected = 0
        """The replicas that the tolerance seems to take."""
        self._full = False
        """Whether the memory has refused more of them."""
        self._warned = False
        """Whether it has said that the run will not settle."""

    def read(self, path: Path) -> Stored:
        self._in_file = stored = storage.read(path, self._methods)
        earlier = stored.earlier and self._outline(stored.earlier)
        return self._outline(stored)._replace(earlier=earlier)

    def _outline(self, stored: Stored) -> Stored:
        """With each replica's time in its place, which is all that the other ranks need."""
        had, ended = stored.settings, stored.complete
        if ended and had == self.continuation(stored):
            # An earlier release may have ended a run that today's rule carries on.
            ended = self._plan(stored.parts, had).settings == had
        times = {index: each.t for index, each in stored.parts.items()}
        return stored._replace(parts=times, complete=ended)

    def continuation(self, stored: Stored) -> Settings:
        asked, had = self._asked, stored.settings
        if limit := asked.max_steps:
            steps = max(asked.steps, min(had.steps, limit), stored.reached["steps"])
            asked = dataclasses.replace(asked, steps=steps, max_steps=max(limit, steps))
        if limit := asked.max_replicas:
            count = max(asked.replicas, min(had.replicas, limit), stored.reached["replicas"])
            asked = dataclasses.replace(asked, replicas=count, max_replicas=max(limit, count))
        return asked

    def is_answer(self, stored: Stored) -> bool:
        asked, had = self.continuation(stored), stored.settings
        may_grow = asked.max_steps or asked.max_replicas
        return stored.complete and (asked == had if may_grow else asked.sizes() == had.sizes())

    def adopt(self, settings: Settings, stored: Stored) -> None:
        self._settings, self._times, self._shared = settings, dict(stored.parts), stored.shared
        if self._world.is_root and self.options.path:
            found = self._in_file
            index = max(found.parts, key=lambda k: found.parts[k].t)
            self._method.check_saved(self._model, settings, self.options.path, index)
            self._replicas = dict(
                (found.earlier if stored.complete and found.earlier else found).parts
            )
            del self._in_file

    def prepare(self) -> float:
        self._engine = self._method.engine(self._model, self._settings, self._backend, self.options)
        return 4 * self._settings.replicas * self._settings.copies  # The scores hardly compress.

    def begin(self) -> None:
        self._announce()
        self._start_engine()
        self._schedule()

    def _start_engine(self) -> None:
        self._scheduler.close()
        self._engine.begin(self._shared)
        self._scheduler = self._new_scheduler()

    @property
    def finished(self) -> bool:
        return self._scheduler.idle

    def step(self) -> None:
        self._scheduler.step()
        self._go_on(paused=False)

    def progress(self) -> tuple[float, float, str]:
        steps, replicas = self._settings.steps, max(self._settings.replicas, self._expected)
        reached = self._reached()
        ended = sum(t == steps for t in reached.values())
        t = max((t for t in reached.values() if t < steps), default=0)
        where = f"replica {min(ended + 1, replicas)}/{replicas}, t = {max(t, 0)}/{steps}"
        work = self._engine.work
        return sum(map(work, reached.values())), replicas * work(steps), where

    def pause(self) -> None:
        self._scheduler.pause()
        for group in self._running:
            self._record(group, self.options.threads)
        self._go_on(paused=True)

    def write(self, file: Any) -> None:
        unwritten = self._unwritten()
        if file is not None:
            assert self.options.location
            storage.write_result(file, self._method, self._settings, self._result())
            self._engine.write_shared(file)
            unchanged = sorted(self._replicas.keys() - set(unwritten))
            storage.copy_replicas(file, self.options.location, unchanged)
        for index in unwritten:
            group = None
            if file is not None:
                group = storage.write_replica(file, index, self._replicas[index])
            self._write_snapshot(group, index)
        self.wants_saving = False

    def result(self) -> Result:
        world, times = self._world, self._times
        lacking = [index for index in times if not self._holds(index)]
        for index in sorted(set().union(*world.gather_all(lacking))):
            self._replicas[index] = world.on_root(partial(self._replicas.__getitem__, index))
        return self._result()

    def _holds(self, index: int) -> bool:
        return index in self._replicas and self._replicas[index].t == self._times[index]

    def _result(self) -> Result:
        stored = Stored(self._settings, self._replicas, self.finished)
        return Result(self._method, stored, self.options.path, self._model, self._window)

    def close(self) -> None:
        self._scheduler.close()

    def _announce(self) -> None:
        world, settings = self._world, self._settings
        names = sorted(set(world.gather(self._engine.backend_name)))
        if not world.is_root:
            return
        few = self._method.size_warning(self._model, settings, settings.steps)
        biased = tolerance.bias_warning(self._method, self._model, settings)
        short = growth.too_short(self._model, settings)
        for warning in filter(None, (few, biased, short)):
            console.warn(warning, stacklevel=5)
        if self.options.progress:
            details = f", threads: {self.options.threads}" if "cpu" in names else ""
            details += f", ranks: {world.size}" if world.size > 1 else ""
            console.say(f"back end: {' and '.join(names)}{details}")

    def _new_scheduler(self) -> Scheduler:
        lanes = self._engine.lanes
        return Scheduler(lanes, inline=lanes == 1, setup=self._engine.lane_setup)

    def _reached(self) -> dict[int, int]:
        running = self._running.copy().items()
        return self._times | {index: each.t for group, each in running for index in group}

    def _go_on(self, paused: bool) -> None:
        """After each `step` and `pause`, in which the last replica may have ended."""
        if self._scheduler.idle:
            self._schedule()

    def _queue(self, short: list[int]) -> None:
        by_time: dict[int, list[int]] = {}
        for index in short:
            by_time.setdefault(self._times.get(index, -1), []).append(index)
        most = self._engine.together
        self._short = sorted(
            tuple(alike[k : k + most])
            for alike in by_time.values()
            for k in range(0, len(alike), most)
        )
        self._scheduler.add([self._compute(group) for group in self._short])

    def _schedule(self) -> None:
        """Queue the replicas that are short. If none is, the run may grow."""
        settings = self._settings
        short = [k for k in range(settings.replicas) if self._times.get(k) != settings.steps]
        if not short and self._grow():
            self._schedule()
        else:
            self._queue(short)

    def _plan(self, replicas: Mapping[int, Replica], settings: Settings) -> growth.Plan:
        if not (settings.max_steps or settings.max_replicas):
            return growth.Plan(settings)
        return growth.plan(growth.evidence_of(furthest(replicas), self._model, settings), settings)

    def _grow(self) -> bool:
        had, world = self._settings, self._world
        plan = world.on_root(lambda: self._plan(self._replicas, had))
        if plan.warning and world.is_root and not self._warned:
            self._warned = True
            console.warn(plan.warning)
        if plan.settings.replicas == had.replicas:
            self._settings = plan.settings
        elif not self._full and self._make_room(plan.settings):
            if plan.expected > 1.5 * self._expected:
                self.news = plan.news
            self._expected = plan.expected
        return self._settings != had

    def _make_room(self, larger: Settings) -> bool:
        """More replicas may fill more lanes, or the memory."""
        had, engine, self._settings = self._settings, self._engine, larger
        try:
            self._world.together(self.prepare)
        except NoRoom as refusal:
            self._settings, self._engine, self._full = had, engine, True
            if self._world.is_root:
                console.warn(
                    f"no more replicas for the tolerance: with {larger.replicas}, {refusal}"
                )
            return False
        self._start_engine()
        return True

    def _compute(self, group: Group) -> Task:
        steps = self._settings.steps
        saved = [self._saved(index) for index in group if index in self._times]
        with closing(self._engine.start(group, steps, saved)) as population:
            del saved
            population.advance(self._threads(group))
            self._running[group] = population
            try:
                while population.t < steps:
                    yield
                    if self._engine.halt:
                        raise self._engine.halt
                    population.advance(self._threads(group))
            except Halted:
                self._retire(group)
                raise
            self._retire(group)
        self._short.remove(group)
        if sum(each.nbytes for each in self._unsaved.copy().values()) > UNSAVED_BYTES:
            self.wants_saving = True

    def _retire(self, group: Group) -> None:
        self._record(group, self._threads(group))
        del self._running[group]

    def _threads(self, group: Group) -> int:
        """A population's share, which grows when the others end."""
        busy = self._short[: self._engine.lanes]
        return max(1, (self.options.threads + busy.index(group)) // len(busy))

    def _unwritten(self) -> list[int]:
        return sorted(self._unsaved)

    def _write_snapshot(self, group: Any, index: int) -> None:
        self._engine.write_snapshot(group, self._unsaved.pop(index))

    def _saved(self, index: int) -> tuple[Replica | None, Snapshot]:
        """Ranks that share a replica's copies go on from its snapshot alone."""
        return self._replicas.get(index), self._unsaved.get(index) or self._read_snapshot(index)

    def _read_snapshot(self, index: int) -> Snapshot:
        path = self.options.location if self._world.is_root else None
        with storage.replica_group(path, index) as group:
            return self._engine.read_snapshot(group, self._times[index])

    def _record(self, group: Group, threads: int) -> None:
        """Measure running replicas, and keep what they would resume from."""
        records = self._running[group].record(threads)
        for index, (replica, snapshot) in zip(group, records, strict=True):
            self._replicas[index], self._times[index] = replica, replica.t
            if self.options.path or self._settings.max_steps:
                self._unsaved[index] = snapshot
