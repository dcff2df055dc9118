"""A method on this process: its processor, its memory, and how many replicas run at once."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from ..._files import writing
from ..._machine import cuda, resources
from ..._models.system import Equations, System
from ..._run.job import Options
from ..._solver.engine import Engine, Population
from ..._solver.settings import Settings
from ..checks.controls.stages import Order
from ..control import ControlCourse, ControlPopulation
from ..kept.keeper import MOST_BYTES
from ..population import ContinuousPopulation
from ..processors.cpu import Processor
from ..processors.gpu import GpuProcessor
from ..replica import (
    AUTO,
    LYAPUNOV,
    PATHS,
    ContinuousSnapshot,
    Streams,
    is_whole,
    lags_of,
    precision_of,
    twins_of,
)
from ..rules.trial import trial
from ..twins.group import series_of_twins
from .choice import choose

_GPU_LANES = 4
_PAST_COPIES = 3
"""A past has spare room, and is now and then moved to a new one."""
_LESS_PAST = "use fewer «copies», a longer step, or a shorter longest_delay()"
_WORTH_A_THREAD = 4096
"""Control runs with fewer copies spend their time in the interpreter, which threads contend for."""


class ContinuousEngine(Engine):
    """Each replica is whole on one thread of one rank."""

    stays_whole = True
    _orders: Mapping[int, Order] = {}
    """The control runs, if it computes those in the place of the replicas."""

    def __init__(
        self, model: Equations, settings: Settings, backend: str, options: Options
    ) -> None:
        self._trial, last = trial(model, settings.copies), settings.furthest_record
        super().__init__(settings, options)
        twins, sizes = len(twins_of(settings.options, settings.grid)), self._trial.footprint
        sizes.refuse_large_arrays(model, settings.copies, self._memory)
        snapshot = sizes.outputs * (8 + 4 * last.bit_length())
        snapshot += 16 * twins * (sizes.state + sizes.outputs)
        series, variables = len(self._trial.series) + 2 * twins, len(self._trial.rule.names)
        records = 8 * (last + 1) * (4 * series + 3 + variables * last.bit_length() + sizes.paths)
        records += 8 * (last + 1) * sum(each.size for each in self._trial.arrays.values())
        records += self._kept_bytes(last)
        lane = 100 * (1 + twins) * (sizes.state + sizes.outputs) + 2 * snapshot
        wider = 3 if precision_of(settings.options) == "full" else 1
        lane += wider * sum(settings.method.memory(shape, last) for shape in sizes.matrices)
        lane += 80 * (1 + twins) * sizes.state  # The stages of a Dormand-Prince step.
        lane += 2 * sum(sizes.named.values())
        kept = (settings.replicas + 2) * (24 * sizes.state + records) + 2e8
        remedy = "use fewer «copies» or «replicas», a shorter «time», or a longer «every»"
        if settings.options.get("keep"):
            remedy = f"«keep» fewer agents, or {remedy}"
        if is_whole(settings.options):
            rows = variables if isinstance(model, System) else sizes.outputs / settings.copies
            # Each replica has triangles, and a result makes a few squares of them.
            kept += (4 * rows * (settings.replicas + 2) + 40) * (last + 1) ** 2
            remedy = f"the whole response grows as the square of the records, so {remedy}"
        if past := (1 + twins) * self._past_bytes(last):
            lane, snapshot = lane + _PAST_COPIES * past, snapshot + past
            remedy = f"the past takes {_PAST_COPIES * past / 1e9:.3g} GB of that, so {_LESS_PAST}"
        self._fit(lane, kept, snapshot, remedy)
        self._processor = choose(backend, self._trial, settings, lane, self._world.node_rank)
        self.backend_name = self._processor.name
        if self._processor is GpuProcessor:
            # A few lanes, so that the host's work for one overlaps the device's for another.
            self.lanes = resources.lanes(min(self.lanes, _GPU_LANES), lane, cuda.free_bytes())

    def _past_bytes(self, last: int) -> float:
        """Of one member. Adaptive steps are taken to be as long as they may."""
        rule, grid, dt = self._trial.rule, self._settings.grid, self._settings.options["dt"]
        if not rule.memory:
            return 0
        step = min(rule.longest_step(), grid.spacing) if dt == AUTO else dt or 1
        steps = min(rule.memory.span, grid.time(last)) / step + 2
        powers = 5 if dt == AUTO else 2 if self._trial.is_noisy else 4
        sizes = {v: self._trial.footprint.named[rule.names[v]] for v in rule.memory.reaches}
        return steps * sum(size * (powers if v in rule.flowing else 1) for v, size in sizes.items())

    def _kept_bytes(self, last: int) -> float:
        """The bytes of one replica's kept paths."""
        settings, sizes = self._settings, self._trial.footprint
        if (asked := settings.options.get("keep")) is None:
            most = len(self._trial.rule.names) * MOST_BYTES / settings.replicas
            return min(most, 5 * (last + 1) * sizes.state)
        return 5 * (last + 1) * min(asked * sizes.paths / PATHS, sizes.state)

    def begin(self, shared: None) -> None:
        # Once it has freed a block this large, glibc keeps the memory of a rule's temporary arrays.
        # Otherwise it returns that to the system and faults it in again, at each stage.
        np.empty(30 * 2**20, np.uint8)

    def write_shared(self, file: h5py.File) -> None:
        writing.put(file, "rule/fingerprint", self._trial.fingerprint)
        if self._settings.legacy and self._settings.controls:
            writing.put(file, "rule/legacy", np.ones(1, np.uint8))
        if self._settings.options["dt"] == AUTO:
            longest = min(self._trial.rule.longest_step(), self._settings.grid.spacing)
            writing.put(file, "rule/longest_step", np.array([longest], float))

    def of_controls(self, wanted: Mapping[int, Order]) -> "ContinuousEngine":
        own = copy.copy(self)
        own._orders, largest = wanted, max(each.settings.copies for each in wanted.values())
        if largest < _WORTH_A_THREAD:
            own.lanes = 1
        return own

    def _control(self, order: Order, last: int, saved: Sequence[Any]) -> Population:
        """Those in pairs stay on the CPU, since one of each has full precision."""
        trial, kind = self._trial, self._processor if order.halved is None else Processor
        twins = series_of_twins(trial, self._settings)
        names = [*trial.series, *twins]
        if is_whole(options := self._settings.options) and "push" in options:
            names += lags_of(each for each in twins if each != LYAPUNOV)
        control = ControlPopulation(names, order.settings.copies, last)
        saved = () if trial.unseeded else saved
        control.begin(lambda: ControlCourse(trial, order, last, kind()), saved)
        return control

    def start(self, indices: Sequence[int], last: int, saved: Sequence[Any]) -> Population:
        if self._orders:
            return self._control(self._orders[indices[0]], last, saved)
        settings = self._settings
        streams = Streams(settings.seed, indices[0], settings.legacy)
        population = ContinuousPopulation(self._trial, settings, last, streams, self._processor())
        if saved and not self._trial.unseeded:
            if unseeded := population.unseeded():  # It may show at the full size only.
                self._trial.warn_of_unseeded(unseeded)
            else:
                population.restore(*saved[0])
        return population

    def read_snapshot(self, group: h5py.Group, t: int) -> ContinuousSnapshot:
        return ContinuousSnapshot({name: x[...] for name, x in group.get("state", {}).items()})

    def write_snapshot(self, group: h5py.Group, snapshot: ContinuousSnapshot) -> None:
        writing.put_all(group, snapshot, "state/")
