"""Bringing replicas to a time: side by side on threads, and spread over MPI ranks."""

from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np

from .._core.errors import BlownUp, BrokenContract, Halted, InputError, RunError, described
from .._machine import cuda
from .._run.job import Options
from .._run.scheduler import Scheduler, Task
from .engine import Engine, Population
from .store import SpreadStore, Store

Numbers = tuple[int, ...]
"""The numbers of the replicas in one population."""


class Workers(Scheduler):
    """They take the replicas out of a store, advance them on an engine, and put them back."""

    def __init__(self, engine: Engine, store: Store, options: Options) -> None:
        self._engine, self._store, self._options = engine, store, options
        # The lanes of spread workers are threads, so that the main one is free to meet the others.
        inline = engine.lanes == 1 and not isinstance(store, SpreadStore)
        setup = cuda.thread_setup() if engine.backend_name == "gpu" else None
        super().__init__(engine.lanes, inline, setup)
        self._running: dict[Numbers, Population] = {}
        self._queued: list[Numbers] = []
        """The populations that have yet to reach the time, in order."""

    def reached(self) -> dict[int, int]:
        """The time of each replica that has begun."""
        running = self._running.copy().items()
        return self._store.times | {index: each.t for numbers, each in running for index in numbers}

    def queue(self, indices: list[int], last: int) -> None:
        by_time: dict[int, list[int]] = {}
        for index in indices:
            by_time.setdefault(self._store.times.get(index, -1), []).append(index)
        most = self._engine.together
        batches = (x[k : k + most] for x in by_time.values() for k in range(0, len(x), most))
        self._queued = sorted(map(tuple, batches))
        self.add([self._compute(numbers, last) for numbers in self._queued])

    def pause(self) -> None:
        """Stand still, with all that has been computed in the store."""
        super().pause()
        for numbers, population in self._running.copy().items():
            try:
                self._record(numbers, population, self._options.threads)
            except Exception as failure:
                self._record_what_is_sound(numbers, self._running.pop(numbers), failure)
                raise

    def stop(self) -> None:
        """As `pause`, after a failure. Others may fail on the way, and each is then left out."""
        for _ in range(self._engine.lanes + 1):
            with suppress(Exception):
                return Workers.pause(self)

    def _started(self, numbers: Numbers, last: int) -> Population:
        store = self._store
        saved = [store.saved(index, self._engine) for index in numbers if index in store.times]
        return self._engine.start(numbers, last, saved)

    def _compute(self, numbers: Numbers, last: int) -> Task:
        try:
            with closing(self._started(numbers, last)) as population:
                yield from self._advance(numbers, population, last)
        except BlownUp as failure:
            failure.args = (f"replica {' or '.join(map(str, numbers))} of {failure}",)
            raise
        self._queued.remove(numbers)

    def _advance(self, numbers: Numbers, population: Population, last: int) -> Task:
        reached = population.t
        try:
            while population.t < last:
                population.advance(self._threads(numbers))
                self._running[numbers], reached = population, population.t
                if reached < last:
                    yield
                    if self._engine.halt:
                        raise self._engine.halt
            self._record(numbers, population, self._threads(numbers))
        except Halted:
            if numbers in self._running:
                self._record(numbers, population, self._threads(numbers))
            raise
        except Exception as failure:
            self._record_what_is_sound(numbers, population, failure, reached)
            raise
        finally:
            self._running.pop(numbers, None)

    def _record_what_is_sound(
        self, numbers: Numbers, population: Population, failure: Exception, reached: int = 0
    ) -> None:
        """One that has failed halfway through a step is computed again from its last save."""
        if isinstance(failure, BlownUp) and failure.sound_until is not None:
            reached = failure.sound_until
        is_news = reached > self._store.times.get(numbers[0], 0)
        if not (is_news and self._options.path) or isinstance(failure, BrokenContract):
            return
        with suppress(Exception):  # The first failure is the one to report.
            if self._engine.stays_whole:
                self._record(numbers, population, 1)
            elif self._options.world.size == 1:
                with closing(self._started(numbers, reached)) as again:
                    while again.t < reached:
                        again.advance(self._threads(numbers))
                    self._record(numbers, again, self._threads(numbers))

    def _threads(self, numbers: Numbers) -> int:
        """A population's share, which grows when the others end."""
        busy = self._queued[: self._engine.lanes]
        return max(1, (self._options.threads + busy.index(numbers)) // len(busy))

    def _record(self, numbers: Numbers, population: Population, threads: int) -> None:
        for index, record in zip(numbers, population.record(threads), strict=True):
            self._store.keep(index, *record)


class SpreadWorkers(Workers):
    """The lanes never wait for another rank: only the main threads meet, once in each `step`."""

    _store: SpreadStore
    _busy, _count = False, 0
    _everywhere: dict[int, int] = {}

    @property
    def idle(self) -> bool:
        return not self._busy

    def reached(self) -> dict[int, int]:
        return self._store.times | self._everywhere

    def queue(self, indices: list[int], last: int) -> None:
        self._store.fetch(indices, self._engine)
        self._busy, self._count = bool(indices), max(indices, default=-1) + 1
        super().queue(list(filter(self._store.is_mine, indices)), last)

    def step(self) -> None:
        self._meet(super().step, paused=False)

    def pause(self) -> None:
        self._meet(super().pause, paused=True)

    def stop(self) -> None:
        self._meet(super().stop, paused=True)

    def _meet(self, work: Callable[[], None], paused: bool) -> None:
        """Works, and tells the other ranks. If any has failed, all raise that failure."""
        world, failure = self._options.world, None
        try:
            work()
        except (InputError, RunError) as error:
            failure = error
        except Exception as error:  # A stranger's exception may not survive the way to a rank.
            failure = RunError(f"rank {world.rank} failed in {described(error)}")
        news, own = np.zeros(self._count + 2, np.int64), super().reached()
        for index in filter(self._store.is_mine, range(self._count)):
            news[index] = own.get(index, -1) + 1
        news[-2:] = not super().idle, failure is not None
        *times, busy, failed = world.total(news).tolist()
        if failed:
            raise world.shared(next(each for each in world.gather_all(failure) if each))
        self._busy, self._everywhere = bool(busy), {k: t - 1 for k, t in enumerate(times) if t}
        if paused or not busy:
            self._store.report()
