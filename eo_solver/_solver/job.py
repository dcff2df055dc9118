"""A solver run as a sequence of short steps: replica after replica, time after time."""

import dataclasses
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from .._eo import storage
from .._eo.backends.base import Backend
from .._eo.recursion import Recursion
from .._eo.replica import Replica
from .._eo.storage import Snapshot
from .._eo.streaks import count_frozen
from .._eo.triangles import row, size
from .._models.base import Model
from .._runtime.errors import InputError
from .._runtime.files import Checkpoint
from .._runtime.world import World
from . import stationarity
from .result import Result
from .settings import Settings

UNSAVED_BYTES = 64_000_000
"""Finished replicas wait for the next checkpoint, unless they hold more memory than this."""


def _work(t: int) -> float:
    """The cost of reaching time t. A step costs as much as its history, and 60 steps more."""
    return (t + 1) * (t / 2 + 60)


class SolverJob:
    def __init__(
        self,
        model: Model,
        settings: Settings,
        replicas: list[Replica],
        backend: type[Backend],
        threads: int,
        path: Path | None,
        checkpoint: Checkpoint | None,
        world: World,
    ) -> None:
        """`replicas` are those in the file at `path`. Only the root has a `checkpoint`."""
        self.settings = settings
        self._model, self._backend, self._threads = model, backend, threads
        self._path, self._checkpoint, self._world = path, checkpoint, world
        self._replicas = dict(enumerate(replicas))
        self._unsaved: dict[int, Snapshot] = {}
        self._running: tuple[Recursion, Backend] | None = None
        self._index = 0
        self._done = 0.0
        self._choose_next()

    @property
    def finished(self) -> bool:
        return self._index == self.settings.replicas

    def progress(self) -> tuple[float, float, str]:
        steps, replicas = self.settings.steps, self.settings.replicas
        t = self._running[0].t if self._running else self._reached(self._index)
        where = f"replica {min(self._index + 1, replicas)}/{replicas}, t = {max(t, 0)}/{steps}"
        return self._done + _work(t), replicas * _work(steps), where

    def step(self) -> None:
        recursion, backend = self._running = self._running or self._start()
        recursion.absorb(self._world.total(backend.advance(recursion.rows)))
        if recursion.t == self.settings.steps:
            self._record()
            self.close()
            self._choose_next()
            if self._path and not self.finished and self._unsaved_bytes() > UNSAVED_BYTES:
                self.save()

    def result(self, window: tuple[int, int] | None = None) -> Result:
        replicas = list(self._replicas.values())
        return Result(self.settings, replicas, self.finished, self._path, self._model, window)

    def save(self) -> None:
        assert self._path
        self._record()
        with self._checkpoint.replace() if self._checkpoint else nullcontext() as file:
            if file is not None:
                storage.write_result(file, self.result())
                unchanged = [index for index in self._replicas if index not in self._unsaved]
                storage.copy_replicas(file, self._path, unchanged)
            for index, snapshot in self._unsaved.items():
                storage.write_replica(
                    file, index, self._replicas[index], snapshot, self.settings.copies, self._world
                )
        self._unsaved.clear()

    def close(self) -> None:
        if self._running:
            self._running[1].close()
            self._running = None

    def _reached(self, index: int) -> int:
        return self._replicas[index].t if index in self._replicas else -1

    def _unsaved_bytes(self) -> float:
        """The same on every rank, which must all decide alike."""
        share = self.settings.copies / self._world.size
        return sum(share * (8 + each.t / 8) + each.sums.nbytes for each in self._unsaved.values())

    def _choose_next(self) -> None:
        """Move to the first replica that is short. A run that is not yet stationary grows first."""
        settings = self.settings
        short = (i for i in range(settings.replicas) if self._reached(i) < settings.steps)
        self._index = next(short, settings.replicas)
        if self.finished and settings.steps < (settings.max_steps or 0):
            replicas = list(self._replicas.values())
            if not self._world.on_root(
                lambda: stationarity.is_stationary(self._model, replicas, settings.copies)
            ):
                steps = max(settings.steps * 3 // 2, stationarity.least_steps(self._model))
                steps = min(steps, settings.max_steps or 0)
                self.settings, self._index = dataclasses.replace(settings, steps=steps), 0
        others = (each for index, each in self._replicas.items() if index != self._index)
        self._done = sum(_work(each.t) for each in others)

    def _start(self) -> tuple[Recursion, Backend]:
        settings, index = self.settings, self._index
        matched = settings.estimator == "matched"
        recursion = Recursion(self._model, settings.copies, settings.steps, matched)
        share = self._world.share(settings.copies)
        backend = self._backend(share, settings.steps, settings.seed, index, self._threads)
        snapshot = self._unsaved.get(index)
        if snapshot is None and self._path and index in self._replicas:
            t = self._reached(index)
            snapshot = storage.read_snapshot(self._path, index, t, settings.copies, self._world)
        if snapshot:
            for t in range(snapshot.t + 1):
                recursion.absorb(row(snapshot.sums, t))
            replayed = recursion.fingerprints[: snapshot.t + 1]
            if not np.allclose(replayed, snapshot.fingerprints, rtol=1e-7, atol=1e-9):
                raise InputError(
                    f"the equations of the model {self._model.name} have changed since "
                    f"{self._path} was saved: restore them, or start a new run"
                )
            backend.restore(snapshot.state)
        return recursion, backend

    def _record(self) -> None:
        """Measure the running replica, and keep what it would resume from."""
        if not self._running:
            return
        recursion, backend = self._running
        t, state = recursion.t, backend.state(recursion.t)
        streaks = self._world.total(count_frozen(state.history, t)) / self.settings.copies
        self._replicas[self._index] = Replica.measure(self._model, recursion, streaks)
        if self._path or self.settings.max_steps:
            sums, fingerprints = recursion.sums[:, : size(t + 1)], recursion.fingerprints[: t + 1]
            self._unsaved[self._index] = Snapshot(t, sums, fingerprints, state)
