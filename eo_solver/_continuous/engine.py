"""A method on this process: its memory, and how many replicas run at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._files import writing
from .._machine import resources
from .._run.job import Options
from .._solver.method import Engine
from .._solver.settings import Settings
from . import rule
from .coupler import Coupler, Streams
from .population import ContinuousPopulation
from .replica import PATHS, Extras


class ContinuousEngine(Engine):
    """Each replica is whole on one thread of one rank."""

    backend_name = "cpu"

    def __init__(
        self, model: Any, settings: Settings, backend: str, options: Options, coupler: type[Coupler]
    ) -> None:
        if backend not in ("auto", "cpu"):
            raise InputError(
                f"continuous agents run on the CPU only: leave --backend {backend} out"
            )
        self._model, self._settings, self._coupler = model, settings, coupler
        self._trial, self._couplings = rule.trial(model), rule.couplings_of(model)

        world, copies, last = options.world, settings.copies, settings.max_steps or settings.steps
        rows, outputs = len(np.atleast_2d(self._trial.state)), self._trial.output_rows
        own = -(-settings.replicas // world.size)
        snapshot = copies * outputs * (8 + 4 * last.bit_length())
        records = 8 * (last + 1) * (2 * len(self._trial.series) + last.bit_length() + rows * PATHS)
        lane = 100 * copies * (rows + outputs) + 2 * snapshot + settings.method.memory(copies, last)
        kept = (settings.replicas + 2) * (24 * copies * rows + records) + 2e8
        if (options.path and world.size > 1) or (settings.max_steps and not options.path):
            kept += own * snapshot
        available = resources.available_memory() / world.node_size
        remedy = "use fewer --copies or --replicas, a shorter --time, or a longer --every"
        resources.require_space(lane + kept, available, "memory", remedy)
        self.lanes = resources.lanes(min(options.threads, own), lane, available - kept)

    def begin(self, shared: Any) -> None:
        # Once it has freed a block this large, glibc keeps the memory of a rule's temporary arrays.
        # Otherwise it returns that to the system and faults it in again, at each stage.
        np.empty(30 * 2**20, np.uint8)

    def write_shared(self, file: Any) -> None:
        writing.put(file, "rule/fingerprint", self._trial.fingerprint)

    def work(self, t: int) -> float:
        return t + 1

    def start(self, indices: Sequence[int], steps: int, saved: Sequence[Any]) -> Any:
        settings = self._settings
        streams = Streams(settings.seed, indices[0])
        coupler = self._coupler(self._couplings, settings.copies, streams)
        population = ContinuousPopulation(
            self._model, settings, steps, coupler, streams, self._trial.series
        )
        for each in saved:
            population.restore(*each)
        return population

    def read_snapshot(self, group: Any, t: int) -> Extras:
        return Extras({name: values[()] for name, values in group["state"].items()})

    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        for name, values in snapshot.items():
            writing.put(group, f"state/{name}", values)
