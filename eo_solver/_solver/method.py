"""What a method of solution is. The job, the file and the result know a method by this alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

from .._core.arrays import Array
from .._core.errors import FileRefused, Halted
from .._models.base import Model
from .._run.job import Options
from .._statistics.cycles import whole_cycles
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

    def window(self, first: int, last: int, period: int) -> tuple[int, int]:
        """The nearest window that it can average over, in whole cycles of that period."""
        return whole_cycles(first, last, period)

    def unmeasured(self, model: Model | None) -> Sequence[str]:
        """The names that `averages` may leave out."""
        return ()

    @abstractmethod
    def averages(self, model: Model | None, first: int, last: int) -> dict[str, float]:
        """What the summary reports for a `window`."""

    @abstractmethod
    def write(self, group: Any) -> None:
        """Store all but the series in an HDF5 group."""


def furthest(replicas: Mapping[int, Replica]) -> list[Replica]:
    """Those that a result reports, in the order of their numbers."""
    t = max(each.t for each in replicas.values())
    return [replicas[index] for index in sorted(replicas) if replicas[index].t == t]


def changed_equations(model: Model, path: Path | None) -> FileRefused:
    return FileRefused(
        f"the equations of the model {model.name} have changed since {path} was saved. Restore "
        "them to use that run"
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


class Method(ABC):
    """It has no state. The replicas that it is given are its own, and all at one time."""

    name: ClassVar[str]
    format_version: ClassVar[int]
    whole_replicas: ClassVar[bool]
    """Whether MPI ranks share the replicas. If not, they share the copies of each."""
    replicas: ClassVar[int]
    """The default."""
    arrays: ClassVar[Mapping[str, tuple[str, ...]]]
    """What a result and its file hold beside the series, each with the names of its axes."""

    @abstractmethod
    def copies(self, model: Model, asked: int | None) -> int: ...

    @abstractmethod
    def estimator(self, model: Model, asked: str) -> str | None: ...

    @abstractmethod
    def step_limit(self, model: Model, copies: int) -> int:
        """The default `max_steps`."""

    @abstractmethod
    def check(self, model: Model, settings: Settings) -> None:
        """Refuse what the method cannot do on any machine."""

    @abstractmethod
    def engine(self, model: Model, settings: Settings, backend: str, options: Options) -> Engine:
        """It may import numba, which nothing else here does."""

    def check_saved(self, model: Model, settings: Settings, path: Path, index: int) -> None:  # noqa: B027
        """Refuse a file whose replica of that number was not made with this model's equations."""

    def step_capacity(self, model: Model, copies: int) -> float:
        """The steps that a run of that many copies must stay below."""
        return math.inf

    def read_shared(self, file: Any) -> Any:
        return None

    @abstractmethod
    def read_replica(self, group: Any, series: dict[str, Array]) -> Replica: ...

    @abstractmethod
    def array(self, name: str, replicas: Sequence[Any]) -> Any:
        """One of the `arrays`."""

    @abstractmethod
    def panels(self, replicas: Sequence[Any], first: int, last: int) -> dict[str, Any]:
        """As `Curves._panels`, for that window."""

    @abstractmethod
    def bias(self, model: Model, settings: Settings) -> float:
        """About the most by which finite copies move σ², as a share of it; 0 if not known."""

    def size_warning(self, model: Model, settings: Settings, steps: int) -> str | None:
        """If the copies are known to be too few before the run."""
        return None

    def longer_runs(self, model: Model | None) -> str:
        """A sentence to add to a message about a run that is too short or too large, if any."""
        return ""

    @abstractmethod
    def notes(
        self, model: Model | None, settings: Settings, replicas: Sequence[Any], summary: Any
    ) -> list[str]:
        """What else limits the accuracy of a summary."""
