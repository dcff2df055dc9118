"""A solver run, by any method: its replicas side by side, each time after time."""

import dataclasses
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from .._models.base import Model
from .._runtime import console
from .._runtime.job import Job, Options, Stored
from .._runtime.scheduler import Scheduler, Task
from . import stationarity, storage
from .method import Engine, Method, Population, Replica, Snapshot, furthest
from .result import Result
from .settings import Settings

UNSAVED_BYTES = 64_000_000
"""Finished replicas wait for the next checkpoint, unless they hold more memory than this."""


class SolverJob(Job[Result]):
    _engine: Engine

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
        # Each lane changes these at its own index only. Others look at copies, or during a pause.
        self._replicas: dict[int, Replica] = {}
        self._unsaved: dict[int, Snapshot] = {}
        self._running: dict[int, Population] = {}
        self._short: list[int] = []
        """The replicas that have yet to reach the last time, in order."""
        self._scheduler = Scheduler(1, inline=True)

    def read(self, path: Path) -> Stored:
        return storage.read(path, self._methods)

    def continuation(self, had: Settings) -> Settings:
        asked = self._asked
        if not asked.max_steps:
            return asked
        steps = max(asked.steps, had.steps)
        return dataclasses.replace(asked, steps=steps, max_steps=max(asked.max_steps, steps))

    def adopt(self, settings: Settings, stored: Stored) -> None:
        self._settings, self._replicas, self._shared = settings, dict(stored.parts), stored.shared
        self.complete = stored.complete and stored.settings == settings

    def prepare(self) -> float:
        self._engine = self._method.engine(self._model, self._settings, self._backend, self.options)
        return 4 * self._settings.replicas * self._settings.copies  # The scores hardly compress.

    def begin(self) -> None:
        self._announce()
        self._engine.begin(self._shared)
        self._scheduler = self._new_scheduler()
        self._schedule()

    @property
    def finished(self) -> bool:
        return self._scheduler.idle

    def step(self) -> None:
        self._scheduler.step()
        self._go_on(paused=False)

    def progress(self) -> tuple[float, float, str]:
        steps, replicas = self._settings.steps, self._settings.replicas
        reached = self._reached()
        ended = sum(t == steps for t in reached.values())
        t = max((t for t in reached.values() if t < steps), default=0)
        where = f"replica {min(ended + 1, replicas)}/{replicas}, t = {max(t, 0)}/{steps}"
        work = self._engine.work
        return sum(map(work, reached.values())), replicas * work(steps), where

    def pause(self) -> None:
        self._scheduler.pause()
        for index in self._running:
            self._record(index, self.options.threads)
        self._go_on(paused=True)

    def write(self, file: Any) -> None:
        unwritten = self._unwritten()
        if file is not None:
            assert self.options.location
            reported = furthest(self._replicas)
            storage.write_result(file, self._method, self._settings, self.result(), reported)
            self._engine.write_shared(file)
            unchanged = sorted(self._replicas.keys() - set(unwritten))
            storage.copy_replicas(file, self.options.location, unchanged)
        for index in unwritten:
            replica = self._replicas[index]
            group = None if file is None else storage.write_replica(file, index, replica)
            self._write_snapshot(group, index)
        self.wants_saving = False

    def result(self) -> Result:
        stored = Stored(self._settings, self._replicas, self.finished)
        return Result(self._method, stored, self.options.path, self._model, self._window)

    def close(self) -> None:
        self._scheduler.close()

    def _announce(self) -> None:
        world, settings = self._world, self._settings
        names = sorted(set(world.gather(self._engine.backend_name)))
        if not world.is_root:
            return
        if few := self._method.size_warning(self._model, settings, settings.steps):
            console.warn(few, stacklevel=5)
        if self.options.progress:
            details = f", threads: {self.options.threads}" if "cpu" in names else ""
            details += f", ranks: {world.size}" if world.size > 1 else ""
            console.say(f"back end: {' and '.join(names)}{details}")

    def _new_scheduler(self) -> Scheduler:
        lanes = self._engine.lanes
        return Scheduler(lanes, inline=lanes == 1, setup=self._engine.lane_setup)

    def _reached(self) -> dict[int, int]:
        return {index: each.t for index, each in (self._replicas | self._running).items()}

    def _go_on(self, paused: bool) -> None:
        """After each `step` and `pause`, in which the last replica may have ended."""
        if self._scheduler.idle:
            self._schedule()

    def _queue(self, short: list[int]) -> None:
        self._short = short
        self._scheduler.add([self._compute(index) for index in short])

    def _schedule(self) -> None:
        """Queue the replicas that are short. If none is, a run that is not stationary grows."""
        settings, replicas = self._settings, self._replicas
        ended = {index for index, each in replicas.items() if each.t == settings.steps}
        short = [index for index in range(settings.replicas) if index not in ended]
        if short or settings.steps >= (settings.max_steps or 0):
            self._queue(short)
        elif not self._world.on_root(
            lambda: stationarity.is_stationary(self._model, furthest(replicas), settings.copies)
        ):
            steps = max(settings.steps * 3 // 2, stationarity.least_steps(self._model))
            self._settings = dataclasses.replace(
                settings, steps=min(steps, settings.max_steps or 0)
            )
            self._schedule()

    def _compute(self, index: int) -> Task:
        steps = self._settings.steps
        saved = (self._replicas[index], self._snapshot(index)) if index in self._replicas else None
        with closing(self._engine.start(index, steps, saved)) as population:
            del saved
            population.advance(self._threads(index))
            self._running[index] = population
            while population.t < steps:
                yield
                population.advance(self._threads(index))
            self._record(index, self._threads(index))
            del self._running[index]
        self._short.remove(index)
        if sum(each.nbytes for each in self._unsaved.copy().values()) > UNSAVED_BYTES:
            self.wants_saving = True

    def _threads(self, index: int) -> int:
        """A replica's share, which grows when the others end."""
        busy = self._short[: self._engine.lanes]
        return max(1, (self.options.threads + busy.index(index)) // len(busy))

    def _unwritten(self) -> list[int]:
        return sorted(self._unsaved)

    def _write_snapshot(self, group: Any, index: int) -> None:
        self._engine.write_snapshot(group, self._unsaved.pop(index))

    def _snapshot(self, index: int) -> Snapshot:
        return self._unsaved.get(index) or self._read_snapshot(index)

    def _read_snapshot(self, index: int) -> Snapshot:
        path = self.options.location if self._world.is_root else None
        with storage.replica_group(path, index) as group:
            return self._engine.read_snapshot(group, self._replicas[index].t)

    def _record(self, index: int, threads: int) -> None:
        """Measure a running replica, and keep what it would resume from."""
        self._replicas[index], snapshot = self._running[index].record(threads)
        if self.options.path or self._settings.max_steps:
            self._unsaved[index] = snapshot
