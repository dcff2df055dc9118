"""What one replica has measured, and what it resumes from. docs/file-format.md has the layout."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Array, Values
from .._core.time_grid import TimeGrid
from .._solver.engine import Replica
from .._solver.settings import Settings

_BY_VARIABLE, _ARRAYS = ("states", "paths", "C_waiting"), ("coordinates", "step_errors")
PATHS = 8
"""The copies whose states are kept at every record."""
LYAPUNOV, RESPONSE = "lyapunov", "response"
PUSH_SIZE = 1e-6
"""The size of the field on the twin that measures the response, in ordinary units."""
DISTANCE, NEAREST = "distance", "nearest"
"""Among the logs of a system's twins: how far that of the response is, over a variable's size. The
first is of the variable that has moved furthest, and the second of the one that has moved least."""
ALL = "all"
"""This stands in the place of the time from which a response is measured, for the whole one."""
LAGS = (-1, 0, 1, 2, 3, 4, 8, 16, 32, 64)
"""The whole response is also logged at these. Up to 0 they hold only the estimate's noise."""
OF_THE_STATE, OF_THE_OUTPUT = "state", "output"
"""The whole response of a `Flow` or a `Map` has the first name if its output is its state."""
FLOORS = {np.dtype(np.float64): 1e-280, np.dtype(np.float32): 1e-30}
"""A state that decays is held at this size. Subnormal numbers would be many times slower, and from
0 a species could not come back."""
GOLDEN_SHARE = (5**0.5 - 1) / 2
"""Its multiples, less their whole parts, spread over an interval as evenly as any can."""
MOST_OBSERVED = 4096
"""The numbers in all the arrays that `observe` returns at one time."""
_LOGS = ("twins", "steps", "kept", "observed", "whole")
AUTO = "auto"
"""This stands in the place of a step, for steps that choose themselves."""
JUMPING = ("output", "drift", "update", "noise", "constrain")
"""The methods that can jump, in their order in a file. `after_step` has the last one's place."""
FINGERPRINT_COPIES = 256
"""The size at which a rule is tried."""


INSIDE = 1e-9
"""A step's first and last stage lie this share inside it. So a drive that switches where two steps
meet is right in both, whether it is written with t > 5 or with t >= 5."""
START, COUPLINGS, NOISE, STEP_CHECK, DISPLACEMENT, PUSH, KEPT = range(7)
"""The purposes of a replica's random numbers."""


class Streams(NamedTuple):
    """One replica's random numbers. Each use begins a stream of its own, so none is ever saved."""

    seed: int
    replica: int
    legacy: bool = False
    """As `Settings.legacy`: whether the antisymmetric blocks of `spectral` all have one sign."""

    def of(self, purpose: int, number: int = 0, *more: int) -> np.random.Generator:
        key = (self.replica, purpose, number, *more)
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key))
        )


def key_of(part: str, variable: str) -> str:
    return f"{part}_{variable}" if variable else part


def agents_axis(shape: Sequence[int]) -> int:
    """The longest, and of equal ones the last. It is -1 for a number."""
    return max(range(len(shape)), key=lambda axis: (shape[axis], axis), default=-1)


def precision_of(options: Mapping[str, Any]) -> str:
    return options.get("precision", "double")


def is_whole(options: Mapping[str, Any]) -> bool:
    return options.get("response_from") == ALL


def response_time(options: Mapping[str, Any]) -> float:
    """The time at which the twin of the response begins, or 0."""
    return 0 if is_whole(options) else options.get("response_from", 0)


def lag_of(response: str, lag: int) -> str:
    """The name of the log of a whole response at one of the `LAGS`."""
    return f"{response} at {lag}"


def lags_of(responses: Iterable[str]) -> list[str]:
    return [lag_of(name, lag) for name in responses for lag in LAGS]


def peak_of(response: str) -> str:
    """The name of the log of a whole response's largest size, beyond its noise."""
    return f"{response} peak"


def twins_of(options: Mapping[str, Any], grid: TimeGrid) -> dict[str, int]:
    """Returns the twins that a run has, each with the record at which it begins."""
    begins = {LYAPUNOV: 0} if "lyapunov" in options else {}
    if "response_from" in options:
        begins[RESPONSE] = grid.first_from(response_time(options))
    return begins


@dataclass(frozen=True)
class Trajectory(Replica):
    """Its first three arrays are by variable. The state of a `Flow` or a `Map` has the name ""."""

    states: dict[str, Values]
    """The last state."""
    paths: dict[str, Values]
    """(records, …, PATHS)."""
    C_waiting: dict[str, Values]
    """(waiting times, records): ⟨o(t)·o(s)⟩, and NaN for t < s."""
    coordinates: Array
    """(records, rows, rank): the outputs over √M, in the coupler's directions, if it keeps any."""
    step_errors: Array
    """(checks, series): the series after some steps, less that after twice as many half steps."""
    twins: dict[str, Values]
    """Empty without any. Otherwise each one's `Passage.log` at each record, and the `jumps`."""
    steps: dict[str, Values]
    """What was noticed of the steps. docs/file-format.md lists it."""
    kept: dict[str, Values]
    """The paths of a sample of the agents, as a `Keeper` holds them."""
    observed: dict[str, Array]
    """The arrays from `observe`, with the records first."""
    whole: dict[str, Array]
    """G(t, s) if it was measured, by variable: a packed triangle for each row of an output."""

    def observed_arrays(self) -> Mapping[str, Array]:
        return self.observed

    @property
    def responses(self) -> list[str]:
        """The names of the series that are responses."""
        return [name for name in self.series if name in self.twins and name.startswith(RESPONSE)]

    def arrays(self) -> dict[str, Values]:
        found = {part: getattr(self, part) for part in _ARRAYS}
        for part in (*_BY_VARIABLE, *_LOGS):
            found |= {f"{part}/{name}".rstrip("/"): x for name, x in getattr(self, part).items()}
        if self.is_of_a_system:  # A group of a file forgets their order.
            found["variables"] = np.array([name.encode() for name in self.states])
        return found

    @property
    def is_of_a_system(self) -> bool:
        return "" not in self.states

    @property
    def rows(self) -> int:
        """How many the state of a `Flow` or a `Map` has. It is 0 for a flat state or a system."""
        return 0 if self.is_of_a_system or self.states[""].ndim == 1 else len(self.states[""])

    @classmethod
    def read(cls, group: Any, series: dict[str, Array]) -> "Trajectory":
        names = [name.decode() for name in group.get("variables", [b""])]
        parts = {part: group[part][()] for part in _ARRAYS}
        for part in _BY_VARIABLE:
            parts[part] = {name: group[f"{part}/{name}".rstrip("/")][...] for name in names}
        for part in _LOGS:
            parts[part] = {name: values[()] for name, values in group.get(part, {}).items()}
        return cls(series, **parts)


@dataclass(frozen=True)
class ControlRun(Replica):
    """One that has failed has series that are NaN from there on. They may include the `LAGS`."""

    copies: int
    failure: str

    def arrays(self) -> dict[str, Values]:
        return {"copies": np.array([self.copies]), "failure": np.array([self.failure.encode()])}

    @classmethod
    def read(cls, group: Any, series: dict[str, Array]) -> "ControlRun":
        series = series | {k: x[()] for k, x in group["series"].items() if k not in series}
        return cls(series, int(group["copies"][0]), group["failure"][0].decode())


class ContinuousSnapshot(dict[str, Values]):
    """A snapshot: the `field`, the `waiting` times' outputs, the twins, and the coupler's draws."""

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.values())


class Reported(NamedTuple):
    """What a note or a curve is about: some replicas, within a window of records."""

    replicas: Sequence[Trajectory]
    settings: Settings
    first: int
    last: int
    controls: Any = None
    """For the notes: what the control runs have `Measured` there."""

    def logs(self, name: str) -> list[Values]:
        """Each replica's log of its steps, up to the window's end. Release 1.0 kept none."""
        return [each.steps[name][: self.last + 1] for each in self.replicas if name in each.steps]

    def logs_from(self, name: str, first: int) -> Values:
        """Returns a log from that record on, as (replicas, records, …)."""
        return np.array([log[max(first, 1) :] for log in self.logs(name)])

    def looks(self, name: str) -> Values:
        """All the replicas' looks within the window. One that has none gives its last before."""
        found = [np.zeros(0, np.float32)]
        for log in self.logs(name):
            within = (looked := np.flatnonzero(log >= 0))[looked >= self.first]
            found.append(log[within if len(within) else looked[-1:]])
        return np.concatenate(found)


class Columns(dict[str, Values]):
    """Arrays with a row for each record up to the `last`. A new one takes its first row's shape."""

    def __init__(self, last: int, names: Iterable[str] = ()) -> None:
        super().__init__({name: np.zeros(last + 1) for name in names})
        self._rows = last + 1

    def _blank(self, name: str, row: Values) -> Values:
        return np.zeros((self._rows, *row.shape), row.dtype)

    def add(self, record: int, rows: Mapping[str, ArrayLike]) -> None:
        for name, row in rows.items():
            if name not in self:
                self[name] = self._blank(name, np.asarray(row))
            self[name][record] = row

    def restore(self, saved: Mapping[str, Values]) -> None:
        for name, values in saved.items():
            self.add(0, {name: values[0]})
            self[name][: len(values)] = values

    def up_to(self, record: int) -> dict[str, Values]:
        return {name: values[: record + 1] for name, values in self.items()}
