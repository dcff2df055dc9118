"""What a method of solution is. The job, the file and the result know a method by this alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from .._models.base import Model
from .._runtime.arrays import Array
from .._runtime.job import Options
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

    @abstractmethod
    def averages(self, model: Model | None, first: int, last: int) -> dict[str, float]:
        """What the summary reports for a window."""

    @abstractmethod
    def write(self, group: Any) -> None:
        """Store all but the series in an HDF5 group."""


def furthest(replicas: Mapping[int, Replica]) -> list[Replica]:
    """Those that a result reports, in the order of their numbers."""
    t = max(each.t for each in replicas.values())
    return [replicas[index] for index in sorted(replicas) if replicas[index].t == t]


class Snapshot(Protocol):
    """What a replica resumes from."""

    @property
    def nbytes(self) -> int: ...


class Population(Protocol):
    """One replica while it is computed."""

    @property
    def t(self) -> int: ...

    def advance(self, threads: int) -> None:
        """Go on for a short while, by at least one step and never beyond the last."""

    def record(self, threads: int) -> tuple[Replica, Snapshot]: ...

    def close(self) -> None: ...


class Engine(ABC):
    """A method, set up for one run on this process. Making one refuses a run that does not fit."""

    backend_name: str
    lanes: int
    """How many replicas to compute at once."""
    lane_setup: Callable[[], None] | None = None
    """What the thread of each lane calls first."""

    @abstractmethod
    def work(self, t: int) -> float:
        """The cost of reaching time t, in any unit."""

    @abstractmethod
    def start(self, index: int, steps: int, snapshot: Any) -> Population:
        """Replica `index`, from a snapshot or from None, with room up to the time `steps`."""

    @abstractmethod
    def read_snapshot(self, group: Any, t: int) -> Snapshot:
        """From a replica's HDF5 group. All ranks call this, and all but the root with None."""

    @abstractmethod
    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        """Likewise."""


class Method(ABC):
    """It has no state. The replicas that it is given are its own, and have all reached one time."""

    name: ClassVar[str]

    @abstractmethod
    def engine(
        self, model: Model, settings: Settings, backend: str, options: Options
    ) -> Engine: ...

    @abstractmethod
    def read_replica(self, group: Any, series: dict[str, Array]) -> Replica: ...

    array_names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def array(self, name: str, replicas: Sequence[Any]) -> Any:
        """One of `array_names`, which are attributes of the result and datasets of its file."""

    @abstractmethod
    def panels(self, replicas: Sequence[Any], first: int, last: int) -> dict[str, tuple[Any, ...]]:
        """(x, y, error) for each panel of the plot beyond the series."""

    @abstractmethod
    def size_warning(self, model: Model, settings: Settings, steps: int) -> str | None:
        """If the copies are too few, which is known before the run."""

    @abstractmethod
    def notes(
        self, model: Model | None, settings: Settings, replicas: Sequence[Any], values: Any
    ) -> list[str]:
        """What else limits the accuracy of a summary's `values`."""
