"""What one replica measures of its agents at each record."""

from typing import Any

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.errors import BlownUp, InputError
from ..._solver.settings import Settings
from ..memory.state import State
from ..replica import INSIDE, PATHS, Columns, ContinuousSnapshot, Trajectory, key_of
from ..rules.base import Rule
from .correlations import Correlation
from .keeper import Keeper


class Recorder:
    def __init__(self, rule: Rule, settings: Settings, last: int, offset: float) -> None:
        """It has room up to the record `last`. The `offset` is as for a `Keeper`."""
        self._rule, self._processor, self._grid = rule, rule.processor, settings.grid
        first = dict(zip(rule.names, map(rule.agents_last, rule.first), strict=True))
        self._keeper = Keeper(first, settings, last, offset, rule.processor)
        self._paths, self._observed = Columns(last), Columns(last)
        self._correlations = {
            name: Correlation(last, rule.processor, rule.in_own_units) for name in rule.names
        }
        self._coordinates: dict[int, Array] = {}
        self._inside: tuple[float, State] | None = None
        """A share of the way to the next record, and the state there."""

    def restore(self, saved: Trajectory, snapshot: ContinuousSnapshot) -> None:
        self._keeper.restore(saved.kept)
        self._paths.restore(saved.paths)
        self._observed.restore(saved.observed)
        self._coordinates = dict(enumerate(saved.coordinates)) if saved.coordinates.size else {}
        for name, correlation in self._correlations.items():
            outputs, units = (key_of(part, name) for part in ("waiting", "units"))
            values = saved.C_waiting[name]
            correlation.restore(values, snapshot[outputs], snapshot.get(units))

    def _add_observed(self, record: int, arrays: dict[str, Array]) -> None:
        """The arrays are those that `observe` returned."""
        model, time = self._rule.model.name, self._grid.time(record)
        for name, values in arrays.items():
            if record and values.shape != (shape := self._observed[name].shape[1:]):
                raise InputError(
                    f"model {model}: observe returns the shape {values.shape} for {name} at t = "
                    f"{time}, and {shape} at first. It must keep its shape, as fixed bins do"
                )
            if not np.isfinite(values).all():
                raise BlownUp(
                    f"model {model}: the array {name} is not finite at t = {time}. The state is "
                    "finite, so the cause lies in observe"
                )
        self._observed.add(record, arrays)

    def watch(self, phase: float, share: float, inner: float, state: State) -> None:
        """After each step, at its `Event.place`. The first one beyond the `phase` is kept."""
        if not self._inside and phase * inner <= share < 1 - INSIDE:
            self._inside = share, state

    def add(
        self, record: int, state: State, sizes: dict[str, float], arrays: dict[str, Array]
    ) -> None:
        """`sizes` has the largest size of each variable."""
        self._add_observed(record, arrays)
        rule, get = self._rule, self._processor.get
        self._keeper.keep(record, list(map(rule.agents_last, state)))
        outputs = rule.outputs(state, self._grid.time(record))
        for name, x, output in zip(rule.names, state, outputs, strict=True):
            self._paths.add(record, {name: get(rule.agents_last(x)[..., :PATHS] if x.ndim else x)})
            agents = rule.agents_last(output).shape[-1] if output.ndim else 1
            self._correlations[name].measure(record, output, agents, sizes[name])
        if (coordinates := rule.coordinates(outputs)) is not None:
            self._coordinates[record] = coordinates
        if self._inside:
            (share, state), self._inside = self._inside, None
            self._keeper.keep(record, list(map(rule.agents_last, state)), share)

    def snapshot(self, record: int) -> dict[str, Values]:
        saved = {name: each.saved(record) for name, each in self._correlations.items()}
        return {key_of(part, name): x for name in saved for part, x in saved[name].items()}

    def up_to(self, record: int, field: Values | None) -> dict[str, Any]:
        """Returns its parts of a `Trajectory`, by their names."""
        rule = self._rule
        shape = (0, 0) if field is None else (field.size // field.shape[-1], rule.couplings.rank)
        coordinates = np.zeros((record + 1, *shape))
        for t, known in self._coordinates.items():
            coordinates[t, :, : known.shape[1]] = known
        return {
            "paths": self._paths.up_to(record),
            "C_waiting": {name: each.up_to(record) for name, each in self._correlations.items()},
            "coordinates": coordinates,
            "kept": self._keeper.up_to(record),
            "observed": self._observed.up_to(record),
        }
