"""What a method of solution is. The job, the file and the result know a method by this alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

from .._core import checks
from .._core.arrays import Array, Variable
from .._core.errors import FileRefused, Halted, InputError
from .._core.names import flag_of
from .._core.time_grid import EVERY_STEP, TimeGrid
from .._models.base import ModelBase, TimeScales, family_of, time_scales
from .._report.panels import Panel
from .._run.job import Options
from .._statistics.cycles import whole_cycles
from .._statistics.paths import SampledPaths
from .._statistics.verdict import Window
from .settings import Settings


@dataclass(frozen=True)
class Replica(ABC):
    """What one population of copies has measured."""

    series: dict[str, Array]

    @property
    def t(self) -> int:
        """The last time reached."""
        return len(next(iter(self.series.values()))) - 1

    def series_means(self, first: int, last: int) -> dict[str, float]:
        return {name: float(each[first : last + 1].mean()) for name, each in self.series.items()}

    def weighted(self, window: Window) -> "Replica":
        """With series whose plain means over that window are the smooth ones."""
        if not window.is_smooth:
            return self
        means = {name: window.means(each[None]) for name, each in self.series.items()}
        return replace(self, series={name: each.repeat(self.t + 1) for name, each in means.items()})

    def window(self, first: int, last: int, period: int) -> tuple[int, int]:
        """The nearest window that it can average over, in whole cycles of that period."""
        return whole_cycles(first, last, period)

    def observed_arrays(self) -> Mapping[str, Array]:
        """Those that the model reports at each record, beside its series."""
        return {}

    def unmeasured(self, model: Any) -> Sequence[str]:
        """The names that `averages` may leave out."""
        return ()

    @abstractmethod
    def averages(self, model: Any, first: int, last: int) -> dict[str, float]:
        """What the summary reports for a `window`."""

    @abstractmethod
    def arrays(self) -> dict[str, Any]:
        """All but the series, by their paths in the replica's group of a file."""


def furthest(replicas: Mapping[int, Replica]) -> list[Replica]:
    """Those that a result reports, in the order of their numbers."""
    t = max(each.t for each in replicas.values())
    return [replicas[index] for index in sorted(replicas) if replicas[index].t == t]


def changed_equations(model: Any, path: Path | None, changes: Sequence[str] = ()) -> FileRefused:
    """For a model that is known to give other numbers than it gave."""
    what = f": {'; '.join(changes)}" if changes else ""
    return FileRefused(
        f"the equations of the model {model.name} have changed since {path} was saved{what}. "
        "They give other numbers, so --same-rule does not apply. Restore them to use that run"
    )


class Snapshot(Protocol):
    """What a replica resumes from."""

    @property
    def nbytes(self) -> int: ...


class Population(Protocol):
    """Replicas while they are computed together, all at one time. Often there is just one."""

    @property
    def t(self) -> int: ...

    def advance(self, threads: int) -> None:
        """Go on for a short while, by at least one step and never beyond the last."""

    def record(self, threads: int) -> Sequence[tuple[Replica, Snapshot]]: ...

    def close(self) -> None: ...


class Engine(ABC):
    """A method, set up for one run on this process. Making one refuses a run that does not fit."""

    backend_name: str
    lanes: int
    """How many populations to compute at once."""
    together = 1
    """The most replicas in one."""
    lane_setup: Callable[[], None] | None = None
    """What the thread of each lane calls first."""
    halt: Halted | None = None
    """Set if the populations must not take another step."""

    def begin(self, shared: Any) -> None:  # noqa: B027
        """Take what `Method.read_shared` found in a file, or None. All ranks call this."""

    def write_shared(self, file: Any) -> None:  # noqa: B027
        """Store what all the replicas need to go on."""

    @abstractmethod
    def work(self, t: int) -> float:
        """The cost of reaching time t, in any unit."""

    @abstractmethod
    def start(self, indices: Sequence[int], steps: int, saved: Sequence[Any]) -> Population:
        """With room up to time `steps`. `saved` has a (Replica, Snapshot) for each, or is empty."""

    @abstractmethod
    def read_snapshot(self, group: Any, t: int) -> Snapshot:
        """From a replica's HDF5 group. Ranks that share its copies pass None, but for the root."""

    @abstractmethod
    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        """Likewise."""


class Flag(NamedTuple):
    """An option of one method: one of its `choices`, a switch that is off, or a value."""

    default: Any
    help: str
    choices: Sequence[str] = ()
    elsewhere: Any = None
    """What the results of other methods show for it, and what a file without it had."""
    extra: bool = False
    """Whether it is among a run's options only if it is set, as one that adds a series is."""
    word: str = ""
    """What it may be in the place of a number."""
    takes: Literal["number", "count", "name"] = "number"
    unset: str = "off"
    """What a message calls an `extra` that is not set."""


@dataclass(frozen=True)
class Method(ABC):
    """It has no state. It is given models of its family, and its own replicas, all at one time."""

    name: ClassVar[str]
    family: ClassVar[str]
    purpose: ClassVar[str]
    """A few words for --help."""
    flags: ClassVar[Mapping[str, Flag]]
    defaults: ClassVar[Mapping[str, Any]]
    """Of copies, replicas and max_steps. One that depends on the model is a text, for --help."""
    format_version: ClassVar[int]
    """From 3 on, a file names its family."""
    whole_replicas: ClassVar[bool]
    """Whether MPI ranks share the replicas. If not, they share the copies of each."""
    arrays: ClassVar[Mapping[str, tuple[str, ...]]]
    """What a result and its file hold beside the series, each with the names of its axes."""
    time_keyword: ClassVar[str] = "steps"
    """What its users call the last time in Python."""
    counted: ClassVar[Sequence[str]] = ()
    """The `arrays` whose lengths a summary gives. In other methods' results they are empty."""

    @abstractmethod
    def copies(self, model: Any, asked: int | None) -> int: ...

    @abstractmethod
    def options(self, model: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
        """What a run has for its `flags`, from what was asked for."""

    @abstractmethod
    def name_parts(self, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The end of a default file name."""

    @abstractmethod
    def describe(self, options: Mapping[str, Any]) -> str:
        """For the heading of a summary."""

    def grid(self, options: Mapping[str, Any]) -> TimeGrid:
        return EVERY_STEP

    def time_scales(self, model: Any, options: Mapping[str, Any]) -> TimeScales:
        return time_scales(model)

    def series_begins(self, settings: Settings, replica: Any) -> dict[str, int]:
        """For the series that the options add, the record up to which each is 0."""
        return {}

    @abstractmethod
    def step_limit(self, model: Any, copies: int) -> int:
        """The default `max_steps`, as a time."""

    @abstractmethod
    def check(self, model: Any, settings: Settings) -> None:
        """Refuse what the method cannot do on any machine. This tries a user's rule."""

    @abstractmethod
    def engine(self, model: Any, settings: Settings, backend: str, options: Options) -> Engine:
        """It may import numba, which nothing else here does."""

    def gives_saved_values(self, model: Any, settings: Settings, path: Path, index: int) -> bool:
        """Whether a user's model still computes what the file's replica of that number shows."""
        return True

    def format_of(self, model: Any, settings: Settings) -> int:
        """The oldest format whose readers would carry this run on as it is meant."""
        return self.format_version

    def is_legacy(self, file: Any) -> bool:
        """As `Settings.legacy`."""
        return False

    def step_capacity(self, model: Any, copies: int) -> float:
        """The steps that a run of that many copies must stay below."""
        return math.inf

    def read_shared(self, file: Any) -> Any:
        return None

    @abstractmethod
    def read_replica(self, group: Any, series: dict[str, Array]) -> Replica: ...

    @abstractmethod
    def array(self, name: str, replicas: Sequence[Any], grid: TimeGrid) -> Any:
        """One of the `arrays`."""

    def labelled_arrays(self, replicas: Sequence[Any], grid: TimeGrid) -> dict[str, Variable]:
        """As a file and a dataset hold them. An array of three axes may lack the middle one."""
        found = {name: self.array(name, replicas, grid) for name in self.arrays}
        return {
            name: Variable(axes if found[name].ndim == len(axes) else axes[::2], found[name])
            for name, axes in self.arrays.items()
        }

    @abstractmethod
    def panels(
        self, replicas: Sequence[Any], first: int, last: int, grid: TimeGrid
    ) -> dict[str, Panel]:
        """As `Curves._panels`, for those records."""

    def settled_panels(
        self, replicas: Sequence[Any], first: int, last: int, settings: Settings
    ) -> dict[str, Panel]:
        """Further ones, if the series have settled there."""
        return {}

    def sampled_paths(
        self, replicas: Sequence[Any], of: Any, first: int, last: int, settings: Settings
    ) -> SampledPaths:
        """Within those records."""
        raise InputError(f"a run of {self.family} agents keeps no paths, but their correlation")

    def whole_paths(self, replicas: Sequence[Any], of: Any, settings: Settings) -> Array:
        return self.sampled_paths(replicas, of, 0, replicas[0].t, settings).values

    @abstractmethod
    def bias(self, model: Any, settings: Settings) -> float:
        """About the most by which finite copies move the first series, as a share; or 0."""

    def size_warning(self, model: Any, settings: Settings, steps: int) -> str | None:
        """If the copies are known to be too few before the run."""
        return None

    def longer_runs(self, model: Any) -> str:
        """A sentence to add to a message about a run that is too short or too large, if any."""
        return ""

    @abstractmethod
    def notes(
        self, model: Any, settings: Settings, replicas: Sequence[Any], summary: Any
    ) -> list[str]:
        """What else limits the accuracy of a summary."""


class Methods(tuple[Method, ...]):
    """All that there are. A method is known by its family and its name."""

    @property
    def flags(self) -> dict[str, Flag]:
        return {name: flag for each in self for name, flag in each.flags.items()}

    def of_family(self, family: str) -> "Methods":
        return Methods(each for each in self if each.family == family)

    def choose(self, model: ModelBase, name: Any, asked: Mapping[str, Any]) -> Method:
        """Without a name, the family's first that has the options which were `asked` for."""
        named = {each.name: each for each in self.of_family(family_of(model))}
        given = {}
        for key, flag in self.flags.items():
            value = asked.get(key, flag.default)
            if flag.choices:
                value = checks.choice(key, value, flag.choices)
            if flag.default is False:
                value = checks.switch(key, value) or None
            if value is not None and not (flag.choices and value == flag.default):
                given[key] = value
        if name is None:
            name = max(named, key=lambda each: len(given.keys() & named[each].flags.keys()))
        method = named[checks.choice("method", name, named)]
        for key in sorted(given.keys() - method.flags.keys()):
            if not (owners := " or ".join(n for n, each in named.items() if key in each.flags)):
                raise InputError(f"{flag_of(key)} does not apply to the model {model.name}")
            raise InputError(f"--{key} {given[key]} needs --method {owners}, not {method.name}")
        return method

    def of_file(self, header: Mapping[str, Any]) -> Method:
        """An older file names no family, or no method either, or has a parameter in their place."""
        family, name = header.get("family"), header.get("method")
        own = self.of_family(family if isinstance(family, str) else self[0].family)
        return {each.name: each for each in own}[name] if isinstance(name, str) else own[0]
