"""The numerics of a method, as the solver drives them: an engine, and what it computes."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from .._core.arrays import Array
from .._core.errors import FileRefused, Halted
from .._machine import resources
from .._run.job import Options
from .._statistics.cycles import whole_cycles
from .._statistics.verdict import Window
from .settings import Settings


@dataclass(frozen=True)
class Replica:
    """What one population of copies has measured."""

    series: dict[str, Array]
    few_copies: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    """For a run that has no file: a sample of what `Views.of_copies` would read from one."""
    stored: ClassVar[Sequence[str]] = ()
    """The fields after the series, each of which is one array in a file."""

    @property
    def t(self) -> int:
        """The number of its last record."""
        return len(next(iter(self.series.values()))) - 1

    def series_means(self, first: int, last: int) -> dict[str, float]:
        return {name: float(each[first : last + 1].mean()) for name, each in self.series.items()}

    def weighted(self, window: Window) -> "Replica":
        """A copy with series whose plain means over that window are the smooth ones."""
        if not window.is_smooth:
            return self
        means = {name: window.means(each[None]) for name, each in self.series.items()}
        return replace(self, series={name: each.repeat(self.t + 1) for name, each in means.items()})

    def window(self, first: int, last: int, period: int) -> tuple[int, int]:
        """The nearest window that it can average over, in whole cycles of that period."""
        return whole_cycles(first, last, period)

    def observed_arrays(self) -> Mapping[str, Array]:
        """The arrays that the model reports at each record, beside its series."""
        return {}

    def unmeasured(self, model: Any) -> Sequence[str]:
        """The names that `averages` may leave out."""
        return ()

    def averages(self, model: Any, first: int, last: int) -> dict[str, float]:
        """What the summary reports for a `window`."""
        return self.series_means(first, last)

    def arrays(self) -> dict[str, Any]:
        """All but the series, by their paths in the replica's group of a file."""
        return {name: getattr(self, name) for name in self.stored}


class Controls(NamedTuple):
    """A run's control runs: small reruns with one thing changed, which measure its biases."""

    runs: Mapping[int, Any]
    """Those that have passed the window, by their numbers. Each is a `Replica`."""
    window: Window


def furthest(replicas: Mapping[int, Replica]) -> list[Replica]:
    """The replicas that a result reports, in the order of their numbers."""
    t = max(each.t for each in replicas.values())
    return [replicas[index] for index in sorted(replicas) if replicas[index].t == t]


def progress_in_words(times: Mapping[int, int], settings: Settings) -> str:
    """How far the replicas have got, from the last record of each."""
    counts = Counter(sorted(times.values(), reverse=True))
    parts = [f"{count} up to t = {settings.grid.time(t)}" for t, count in counts.items()]
    return f"of {settings.replicas} replicas, {', '.join(parts)}"


def changed_equations(name: str, path: Path | None, changes: Sequence[str] = ()) -> FileRefused:
    """The refusal of a model that is known to give other numbers than it gave."""
    what = f": {'; '.join(changes)}" if changes else ""
    return FileRefused(
        f"the equations of the model {name} have changed since {path} was saved{what}. "
        "They give other numbers, so «same_rule» does not apply. Restore them to use that run"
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
    """The most replicas in one population."""
    halt: Halted | None = None
    """Set if the populations must not take another step."""
    stays_whole = False
    """Whether a population that has failed in a step is still at its last record."""

    def __init__(self, settings: Settings, options: Options) -> None:
        self._settings, self._options, self._world = settings, options, options.world
        self._own_replicas = -(-settings.replicas // self._world.size)
        self._memory = resources.available_memory() / self._world.node_size

    def _fit(self, lane: float, kept: float, snapshot: float, remedy: str) -> float:
        """Set the lanes, or refuse the run. Return the bytes that lanes may use.

        A running replica takes `lane` bytes, and the results `kept` bytes in all. Each `snapshot`
        stays in memory under MPI, and in a run that may get longer and has no file.
        """
        settings, path, world = self._settings, self._options.path, self._world
        if (path and world.size > 1) or (settings.max_record and not path):
            kept += self._own_replicas * snapshot
        # Where ranks share the copies of a replica, the message counts the whole machine.
        ranks = 1 if settings.method.whole_replicas else world.node_size
        resources.require_space(ranks * (lane + kept), ranks * self._memory, "memory", remedy)
        wanted, spare = min(self._options.threads, self._own_replicas), self._memory - kept
        self.lanes = resources.lanes(wanted, lane, spare)
        return spare

    def begin(self, shared: Any) -> None:  # noqa: B027
        """Take what `Files.read_shared` found in a file, or None. All ranks call this."""

    def write_shared(self, file: Any) -> None:  # noqa: B027
        """Store what all the replicas need to go on."""

    def work(self, t: int) -> float:
        """The cost of reaching the record t, in any unit."""
        return t + 1

    @abstractmethod
    def start(self, indices: Sequence[int], last: int, saved: Sequence[Any]) -> Population:
        """Make room up to the `last` record. `saved` has each (Replica, Snapshot), or is empty."""

    def of_controls(self, wanted: Mapping[int, Any]) -> "Engine":
        """An engine whose replicas are those control runs, as `Method.controls` has asked."""
        raise NotImplementedError

    @abstractmethod
    def read_snapshot(self, group: Any, t: int) -> Snapshot:
        """Read a replica's HDF5 group. Ranks that share its copies pass None, but for the root."""

    @abstractmethod
    def write_snapshot(self, group: Any, snapshot: Any) -> None:
        """Store what `read_snapshot` reads. The `group` is None where it is None there."""
