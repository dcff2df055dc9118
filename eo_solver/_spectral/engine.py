"""The method on this process: its back end, its memory, and the spectrum that replicas share."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from .._core.errors import RunError
from .._files import writing
from .._machine import cuda, devices, resources
from .._models.minority import MinorityGame
from .._models.two_state import Model
from .._run.job import Options
from .._run.scheduler import side_by_side
from .._solver.engine import Engine, Population
from .._solver.settings import Settings
from .backends.base import Batch, Dynamics
from .backends.choice import choose
from .backends.cpu import CpuBatch
from .backends.fallback import GpuOrCpu
from .backends.gpu import GpuBatch, device_bytes
from .clock import Clock
from .log import Log
from .online import LastRefresh, OnlinePopulation, OnlineSnapshot, Refreshing
from .population import SpectralPopulation
from .replica import FEW_COPIES, SpectralSnapshot, Trace
from .systems import Game, system_of

_COPIES_A_LAUNCH = 2**23
"""Enough to fill any GPU, and for the launches to cost little."""


class SpectralEngine(Engine):
    """Each replica is whole on one thread of one rank, or with others on its GPU."""

    def __init__(
        self, model: Model, settings: Settings, backend: str, options: Options, levels: int = 1
    ) -> None:
        """A replica is that many systems."""
        self._model, self._system, self._asked = model, system_of(model, settings.copies), backend
        self._batch = choose(backend, settings.copies, levels, options.world.node_rank)
        self.backend_name = self._batch.name
        super().__init__(settings, options)

        # A running replica, in bytes for each copy; the series, which each rank has of all the
        # replicas, and of their mean; and the snapshots, which a file takes off our hands.
        steps = settings.furthest_record
        lane = levels * settings.copies * (260 if backend != "numpy" else 1500)
        trace = (2 * levels - 1) * ((20 + 4 * steps.bit_length()) * steps + 15_000)
        trace += levels * 40 * min(settings.copies, FEW_COPIES)
        kept = (settings.replicas + 8) * trace + 2e8
        remedy = f"use fewer «copies», «{'max_' if settings.max_record else ''}steps» or «replicas»"
        spare = self._fit(lane, kept, levels * settings.copies * 76, remedy)
        if self._batch is GpuBatch:
            # Two lanes, so that the host's work for one overlaps the device's for the other.
            on_device = device_bytes(levels * settings.copies) - device_bytes(0)
            room = resources.lanes(self._own_replicas, lane, spare)
            room = resources.lanes(room, on_device, cuda.free_bytes() - 2 * device_bytes(0))
            self.lanes = min(self.lanes, room, 2)
            self.together = max(1, min(-(-room // self.lanes), _COPIES_A_LAUNCH // settings.copies))

    def begin(self, shared: Any) -> None:
        # sin and cos differ between machines, so a run keeps the values that it began with.
        self._spectrum = (
            shared["spectrum"] if shared else self._world.on_root(self._system.spectrum)
        )

    def write_shared(self, file: Any) -> None:
        writing.put(file, "spectrum", self._spectrum).make_scale("spectrum")

    def start(self, indices: Sequence[int], last: int, saved: Sequence[Any]) -> Population:
        step = saved[0][0].t + 1 if saved else 0
        logs, batch = self._set_up(indices, last, saved, self._system.dynamics, step)
        return SpectralPopulation(logs, batch, self._system.copies, last)

    def _set_up(
        self,
        indices: Sequence[int],
        last: int,
        saved: Sequence[tuple[Trace, SpectralSnapshot]],
        dynamics: Dynamics,
        step: int,
        level: int = 0,
    ) -> tuple[list[Log], Batch]:
        system = self._system
        draw = partial(system.couplings, self._spectrum, self._settings.seed, level=level)
        couplings = side_by_side(self._options.threads, draw, indices)
        logs = [Log(self._model, system, last) for _ in indices]
        scores = [np.full(system.copies, self._model.initial_score())] * len(indices)
        for k, (trace, snapshot) in enumerate(saved):
            logs[k].restore(trace, snapshot)
            scores[k] = snapshot.scores
        if self._batch is not GpuBatch:
            return logs, self._batch(couplings, dynamics, scores, step)
        try:
            return logs, GpuOrCpu(couplings, dynamics, scores, step, self._moved_to_the_cpu)
        except RunError as error:
            devices.fall_back(self._asked, error)
        return logs, CpuBatch(couplings, dynamics, scores, step)

    def _moved_to_the_cpu(self, error: cuda.GpuFull) -> None:
        """If only a GPU was wanted, the CPU just brings the replicas to where they can be saved."""
        try:
            devices.fall_back(self._asked, error)
        except cuda.GpuFull:
            self.halt = error

    def read_snapshot(self, group: Any, t: int) -> Any:
        return _read(SpectralSnapshot, group["state"])

    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        writing.put_all(group, snapshot._asdict(), "state/")


class OnlineEngine(SpectralEngine):
    """A replica is a system for each interval, all on the same couplings."""

    def __init__(self, model: Model, settings: Settings, backend: str, options: Options) -> None:
        self._game = Game(cast(MinorityGame, model), settings.copies)
        self._intervals = self._game.intervals(settings.options["interval"])
        super().__init__(model, settings, backend, options, len(self._intervals))

    def begin(self, shared: Any) -> None:
        super().begin(shared)
        if shared:  # Another release might choose other intervals.
            self._intervals = shared["intervals"].tolist()

    def write_shared(self, file: Any) -> None:
        super().write_shared(file)
        writing.put(file, "intervals", self._intervals).make_scale("intervals")

    def start(self, indices: Sequence[int], last: int, saved: Sequence[Any]) -> OnlinePopulation:
        copies, levels = self._system.copies, []
        for k, clock in enumerate(map(Clock, self._intervals)):
            own = [((trace.parts or [trace])[k], states[k][0]) for trace, states in saved]
            step = clock.begun(saved[0][0].t) if saved else 0
            logs, batch = self._set_up(indices, last, own, self._game.online(clock), step, k)
            nothing = [LastRefresh(np.zeros(copies // 8, np.uint8), np.zeros(2))] * len(indices)
            held = [states[k][1] for _, states in saved] or nothing
            levels.append(Refreshing(clock, logs, batch, held))
        return OnlinePopulation(levels, copies * len(indices), last)

    def read_snapshot(self, group: Any, t: int) -> OnlineSnapshot:
        parts = (group[f"state/{k}"] for k in range(len(self._intervals)))
        return OnlineSnapshot(
            (_read(SpectralSnapshot, each), _read(LastRefresh, each["held"])) for each in parts
        )

    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        for k, (copies, held) in enumerate(snapshot):
            writing.put_all(group, copies._asdict(), f"state/{k}/")
            writing.put_all(group, held._asdict(), f"state/{k}/held/")


def _read(kind: Any, group: Any) -> Any:
    return kind(*(group[name][()] for name in kind._fields))
