"""A simulation as a sequence of short steps: in each, every thread plays its sample on."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from eo_solver._runtime.files import Checkpoint

from . import _storage
from ._record import Record
from ._result import Simulation
from ._sample import Sample
from ._settings import Settings


class SimulationJob:
    def __init__(
        self, settings: Settings, records: list[Record], threads: int, checkpoint: Checkpoint | None
    ) -> None:
        self._settings, self._threads, self._checkpoint = settings, threads, checkpoint
        self._records = dict(enumerate(records))
        self._waiting = deque(
            index
            for index in range(settings.samples)
            if index >= len(records) or records[index].t < settings.steps
        )
        self._playing: dict[int, Sample | None] = {}
        self._pool = ThreadPoolExecutor(threads)

    @property
    def finished(self) -> bool:
        return not (self._waiting or self._playing)

    def progress(self) -> tuple[float, float, str]:
        samples, times = self._settings.samples, self._settings.steps + 1
        ended = samples - len(self._waiting) - len(self._playing)
        done = sum(record.t + 1 for record in self._records.values())
        return done, samples * times, f"{ended}/{samples} samples"

    def step(self) -> None:
        while self._waiting and len(self._playing) < self._threads:
            self._playing[self._waiting.popleft()] = None
        indices = list(self._playing)
        for index, sample in zip(indices, list(self._pool.map(self._play, indices)), strict=True):
            self._playing[index], self._records[index] = sample, sample.record
            if sample.record.t == self._settings.steps:
                del self._playing[index]

    def _play(self, index: int) -> Sample:
        sample = self._playing[index] or Sample(self._settings, index, self._records.get(index))
        sample.play()
        return sample

    def result(self) -> Simulation:
        path: Path | None = self._checkpoint.path if self._checkpoint else None
        return Simulation(self._settings, list(self._records.values()), path)

    def save(self) -> None:
        assert self._checkpoint
        with self._checkpoint.replace() as file:
            _storage.write(file, self.result(), list(self._records.values()))

    def close(self) -> None:
        self._pool.shutdown()
