"""A simulation as a job: its samples side by side, each on one thread, block after block."""

import dataclasses
from pathlib import Path
from typing import Any

from eo_solver import InputError
from eo_solver._machine import resources
from eo_solver._run.job import Job, Options, Stored
from eo_solver._run.scheduler import Scheduler, Task

from ._games.record import Record
from ._games.settings import CORRELATION_TIMES, GameSettings, check
from ._results import storage
from ._results.result import Simulation


class SimulationJob(Scheduler, Job[Simulation]):
    parts = "samples"

    def __init__(self, settings: GameSettings, any_burn_in: bool, options: Options) -> None:
        """With `any_burn_in`, a file's own burn-in is kept."""
        self.options, self._any_burn_in = options, any_burn_in
        self._asked = self._settings = settings
        self._records: dict[int, Record] = {}
        lanes = min(options.threads, settings.samples)
        super().__init__(lanes, inline=lanes == 1)

    def read(self, path: Path) -> Stored:
        return storage.read(path)

    def continuation(self, stored: Stored) -> GameSettings:
        asked, had = self._asked, stored.settings
        return dataclasses.replace(asked, burn_in=had.burn_in) if self._any_burn_in else asked

    def is_answer(self, stored: Stored) -> bool:
        return stored.complete and stored.settings.sizes() == self._asked.sizes()

    def adopt(self, settings: GameSettings, stored: Stored) -> None:
        check(settings)  # A target that was lowered may now lie within the file's burn-in.
        self._settings, self._records = settings, dict(stored.parts)

    def prepare(self) -> float:
        _check_memory(self._settings, self._lanes)
        return 4000 * self._settings.samples

    def begin(self) -> None:
        settings, records = self._settings, self._records
        self.add(
            self._play(index)
            for index in range(settings.samples)
            if index not in records or records[index].t < settings.steps
        )

    @property
    def finished(self) -> bool:
        return self.idle

    def progress(self) -> tuple[float, float, str]:
        samples, steps = self._settings.samples, self._settings.steps
        reached = [record.t for record in self._records.copy().values()]
        where = f"{reached.count(steps)}/{samples} samples"
        return sum(reached) + len(reached), samples * (steps + 1), where

    def write(self, file: Any) -> None:
        storage.write(file, self._settings, self.result(), self._records)

    def result(self) -> Simulation:
        return Simulation(self._settings, self._records, self.options.path)

    def _play(self, index: int) -> Task:
        from ._games.sample import Sample  # Imports numba, which a refusal should not wait for.

        sample = Sample(self._settings, index, self._records.get(index))
        self._records[index] = sample.record
        sample.play()
        while sample.record.t < self._settings.steps:
            yield
            sample.play()


def _check_memory(settings: GameSettings, threads: int) -> None:
    people, times = settings.players, settings.steps + 1
    words = people.slots * people.words
    strategies = 8 * words * settings.patterns * (1 if settings.batch and people.slots == 1 else 2)
    record = 1024 * words + 64 * people.total + 32 * settings.patterns + 4 * settings.max_lag + 4000
    record += 64 * times // settings.bin_width
    record += 8 * words * min(times, CORRELATION_TIMES) * settings.batch
    record += 8 * times * (settings.returns_per_step + 1) * settings.series
    needed = threads * (strategies + 5e7) + settings.samples * record + 1e8
    remedy = "use fewer «patterns», «samples» or «threads»"
    if settings.series:
        remedy += ", or leave out «series»"
    resources.require_space(needed, resources.available_memory(), "memory", remedy)
    if people.total >= 2**30:
        raise InputError(f"{people.total} agents are too many: returns are 32-bit integers")
