"""The method on this process: its back end, its memory, and the spectrum that replicas share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._models.base import Model
from .._runtime import cuda, devices, files, resources
from .._runtime.job import Options
from .._runtime.scheduler import side_by_side
from .._solver.method import Engine
from .._solver.settings import Settings
from .backends.choice import choose
from .backends.cpu import CpuBatch
from .backends.gpu import GpuBatch, device_bytes
from .log import Log
from .population import Population
from .replica import Snapshot
from .systems import system_of

_COPIES_A_LAUNCH = 2**23
"""Enough to fill any GPU, and for the launches to cost little."""


class SpectralEngine(Engine):
    """Each replica is whole on one thread of one rank, or with others on its GPU."""

    def __init__(self, model: Model, settings: Settings, backend: str, options: Options) -> None:
        self._model, self._settings, self._world = model, settings, options.world
        self._system, self._asked = system_of(model, settings.copies), backend
        self._threads = options.threads
        self._batch = choose(backend, settings.copies, options.world.node_rank)
        self.backend_name = self._batch.name

        # A running replica, in bytes for each copy; the series, which each rank has of all the
        # replicas, and of their mean; and the snapshots, which a file takes off our hands.
        world, steps = options.world, settings.max_steps or settings.steps
        own = -(-settings.replicas // world.size)
        lane = settings.copies * (260 if backend != "numpy" else 1500)
        kept = (settings.replicas + 8) * ((20 + 4 * steps.bit_length()) * steps + 15_000) + 2e8
        if (options.path and world.size > 1) or (settings.max_steps and not options.path):
            kept += own * settings.copies * 76
        available = resources.available_memory() / world.node_size
        remedy = f"use fewer --copies, --{'max-' if settings.max_steps else ''}steps or --replicas"
        resources.require_space(lane + kept, available, "memory", remedy)
        self.lanes = resources.lanes(min(options.threads, own), lane, available - kept)
        if self._batch is GpuBatch:
            # Two lanes, so that the host's work for one overlaps the device's for the other.
            room = resources.lanes(own, lane, available - kept)
            spare = cuda.free_bytes() - 2 * device_bytes(0)
            room = resources.lanes(room, device_bytes(settings.copies) - device_bytes(0), spare)
            self.lanes, self.lane_setup = min(self.lanes, room, 2), cuda.thread_setup()
            self.together = max(1, min(-(-room // self.lanes), _COPIES_A_LAUNCH // settings.copies))

    def begin(self, shared: Any) -> None:
        # sin and cos differ between machines, so a run keeps the values that it began with.
        self._spectrum = self._world.on_root(self._system.spectrum) if shared is None else shared

    def write_shared(self, file: Any) -> None:
        files.put(file, "spectrum", self._spectrum)

    def work(self, t: int) -> float:
        return t + 1

    def start(self, indices: Sequence[int], steps: int, saved: Sequence[Any]) -> Population:
        system, seed = self._system, self._settings.seed
        couplings = side_by_side(
            self._threads, lambda index: system.couplings(self._spectrum, seed, index), indices
        )
        logs = [Log(self._model, system, steps) for _ in indices]
        scores = [np.full(system.copies, self._model.initial_score())] * len(indices)
        for k, (trace, snapshot) in enumerate(saved):
            logs[k].restore(trace, snapshot)
            scores[k] = snapshot.scores
        try:
            batch = self._batch(couplings, system.dynamics, scores)
        except cuda.GpuFull as error:
            devices.fall_back(self._asked, error)
            batch = CpuBatch(couplings, system.dynamics, scores)
        return Population(logs, batch, system.copies, steps)

    def read_snapshot(self, group: Any, t: int) -> Snapshot:
        return Snapshot(*(group[f"state/{name}"][()] for name in Snapshot._fields))

    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        for name, values in snapshot._asdict().items():
            files.put(group, f"state/{name}", values)
