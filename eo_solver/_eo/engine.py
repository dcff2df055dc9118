"""The method on this process: its back end, its memory, and how many replicas run at once."""

from collections.abc import Sequence
from typing import Any

from .._core.errors import InputError, RunError
from .._machine import cuda, devices, resources
from .._models.two_state import Model
from .._run.job import Options
from .._solver.engine import Engine, changed_equations
from .._solver.settings import Settings
from . import storage
from .backends.base import MAX_STEPS, Backend
from .backends.choice import choose
from .backends.cpu import CpuBackend
from .backends.gpu import GpuBackend, device_bytes
from .population import EoPopulation
from .recursion import Recursion
from .replica import FEW_COPIES


class EoEngine(Engine):
    """Under MPI every rank has a share of the copies of each replica."""

    def __init__(self, model: Model, settings: Settings, backend: str, options: Options) -> None:
        world, steps = options.world, settings.furthest_record
        if settings.copies < world.size:
            raise InputError(f"{settings.copies} copies cannot be shared among {world.size} ranks")
        share = len(world.share(settings.copies))
        self._asked, self._backend = backend, choose(backend, share, steps, world.node_rank)
        self._model, self.backend_name = model, self._backend.name
        super().__init__(settings, options)

        # In bytes per (t, s): 80 for the recursion and for saving, and 20 for a replica's results.
        lane = share * ((steps + 32) * self._backend.host_bytes + 24) + 80 * (steps + 1) ** 2
        few = min(share, FEW_COPIES) * (steps / 8 + 12)
        kept = settings.replicas * (20 * (steps + 1) ** 2 + few + 4000) + 1e8
        if settings.max_record:
            kept += settings.replicas * (share * (steps / 8 + 8) + 12 * steps**2)
        remedy = "use fewer «copies», «steps» or «replicas», or share the copies among machines"
        self._fit(lane, kept, 0, f"{remedy} with MPI")
        if steps > MAX_STEPS:
            raise InputError(
                f"steps must be at most {MAX_STEPS}, or the integer sums lose precision"
            )
        if world.size > 1:  # Ranks must meet in one order, so they take one replica at a time.
            self.lanes = 1
        elif self._backend is GpuBackend:
            # While the host does one replica's algebra, the device does another's pass.
            self.lanes = resources.lanes(self.lanes, device_bytes(share, steps), cuda.free_bytes())

    def work(self, t: int) -> float:
        """A step costs as much as its history, and 60 steps more."""
        return (t + 1) * (t / 2 + 60)

    def start(self, indices: Sequence[int], last: int, saved: Sequence[Any]) -> EoPopulation:
        model, settings, options = self._model, self._settings, self._options
        matched = settings.options["estimator"] == "matched"
        recursion = Recursion(model, settings.copies, last, matched)
        share = options.world.share(settings.copies)
        arguments = (share, last, settings.seed, indices[0], options.threads)

        def stand_in(error: RunError) -> Backend:
            needed = self.lanes * len(share) * (last + 32) * CpuBackend.host_bytes
            fits = needed < resources.available_memory()
            devices.fall_back(self._asked if fits else "gpu", error)
            return CpuBackend(*arguments)

        try:
            backend = self._backend(*arguments)
        except RunError as error:
            backend = stand_in(error)
        population = EoPopulation(recursion, backend, options.world, stand_in)
        if saved and not population.restore(saved[0][1]):
            population.close()
            raise changed_equations(model.name, options.path)
        return population

    def read_snapshot(self, group: Any, t: int) -> storage.EoSnapshot:
        return storage.read_snapshot(group, t, self._settings.copies, self._world)

    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        storage.write_snapshot(group, snapshot, self._settings.copies, self._world)
