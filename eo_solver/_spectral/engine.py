"""The method on this process: its back end, its memory, and the spectrum that replicas share."""

from typing import Any

import numpy as np

from .._models.base import Model
from .._runtime import files, resources
from .._runtime.errors import InputError
from .._runtime.job import Options
from .._solver.method import Engine
from .._solver.settings import Settings
from .backends.cpu import CpuBackend
from .backends.reference import ReferenceBackend
from .population import Population
from .replica import Snapshot
from .systems import system_of

_BACKENDS = {"auto": CpuBackend, "cpu": CpuBackend, "numpy": ReferenceBackend}


class SpectralEngine(Engine):
    """Each replica is whole on one thread of one rank."""

    def __init__(self, model: Model, settings: Settings, backend: str, options: Options) -> None:
        if backend not in _BACKENDS:
            raise InputError("the spectral method runs on the CPU only: use --backend cpu")
        self._model, self._settings, self._world = model, settings, options.world
        self._system, self._backend = system_of(model, settings.copies), _BACKENDS[backend]
        self.backend_name = self._backend.name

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

    def begin(self, shared: Any) -> None:
        # sin and cos differ between machines, so a run keeps the values that it began with.
        self._spectrum = self._world.on_root(self._system.spectrum) if shared is None else shared

    def write_shared(self, file: Any) -> None:
        files.put(file, "spectrum", self._spectrum)

    def work(self, t: int) -> float:
        return t + 1

    def start(self, index: int, steps: int, saved: Any) -> Population:
        system = self._system
        couplings = system.couplings(self._spectrum, self._settings.seed, index)
        scores = saved[1].scores if saved else np.full(system.copies, self._model.initial_score())
        backend = self._backend(couplings, system.dynamics, scores)
        population = Population(self._model, system, backend, steps)
        if saved:
            population.restore(*saved)
        return population

    def read_snapshot(self, group: Any, t: int) -> Snapshot:
        return Snapshot(*(group[f"state/{name}"][()] for name in Snapshot._fields))

    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        for name, values in snapshot._asdict().items():
            files.put(group, f"state/{name}", values)
