"""What `loop.run` needs to know of a run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from .._core import checks
from .._core.time_grid import EVERY_STEP, TimeGrid
from .._files.paths import as_path
from .._machine.mpi import world_of
from .._machine.world import World

CHECKPOINT_EVERY = 60.0
Outcome = TypeVar("Outcome")


class Options(NamedTuple):
    """How a run is carried out. None of this changes a number."""

    path: Path | None
    location: Path | None
    """The same file, even if the program changes its working folder during the run."""
    overwrite: bool
    checkpoint_every: float
    threads: int
    progress: bool
    world: World

    @classmethod
    def checked(
        cls, out: Any, overwrite: bool, every: Any, threads: Any, progress: bool, comm: Any = None
    ) -> "Options":
        threads = None if threads is None else checks.whole("«threads»", threads)
        every = checks.real("«checkpoint_every»", every, minimum=0)
        path = None if out is None else as_path(out)
        overwrite = checks.switch("overwrite", overwrite)
        progress, world = checks.switch("progress", progress), world_of(comm)
        location = path and path.absolute()
        return cls(path, location, overwrite, every, threads or world.threads(), progress, world)


class Stored(NamedTuple):
    """What a file holds."""

    settings: Any
    """Its `parameters` and `fixed()` can never change in the run, and its `sizes()` can grow."""
    parts: Mapping[int, Any]
    """The replicas or samples, by their numbers."""
    complete: bool
    shared: Any = None
    """What else the parts need to go on."""
    reached: Mapping[str, Any] = {}
    """The least `sizes()` that hold all the work that is done."""
    earlier: "Stored | None" = None
    """The finished run of which this one is an unfinished extension."""
    superseded: bool = False
    """Whether this is such an `earlier` run, which must not be saved over its extension."""
    failure: str = ""
    """Why the run could not go on, if one of its parts has failed."""
    has_states: bool = True
    """Whether its parts can go on. Those of an `earlier` run may lack what that takes."""
    is_stillborn: bool = False
    """Whether it has failed before any part was finished. It then blocks no other request."""
    controls: Mapping[int, Any] = {}
    """The control runs, by their numbers."""

    @classmethod
    def of(
        cls,
        settings: Any,
        parts: Mapping[int, Any],
        complete: bool,
        grid: TimeGrid = EVERY_STEP,
        **more: Any,
    ) -> "Stored":
        """From parts that each have the number `t` of their last record."""
        reached = (grid.time(max(each.t for each in parts.values())), max(parts) + 1)
        sizes = dict(zip(settings.sizes(), reached, strict=True))
        return cls(settings, parts, complete, reached=sizes, **more)


class Job(ABC, Generic[Outcome]):
    """A request for a run, and then the run itself. The loop calls these in their order here."""

    options: Options
    parts: ClassVar[str]
    """The group of the file that has the replicas or samples."""
    wants_saving = False
    """Whether to save before the next checkpoint is due."""
    news = ""
    """Why the work in all has changed. Progress tells each new text once, with the time left."""
    may_fail = False
    """Whether an extension may fail, so that the finished run must stay fit to go on from."""
    gives_up = ""
    """Why it does not go on with all the work of the failed run in its file, if it does not."""

    @abstractmethod
    def read(self, path: Path) -> Stored:
        """On the root only. All ranks get the answer, so the job may keep the bulk of it back."""

    @abstractmethod
    def continuation(self, stored: Stored) -> Any:
        """The settings asked for, with whatever they leave open taken from a file's."""

    @abstractmethod
    def is_answer(self, stored: Stored) -> bool:
        """Whether that is all that was asked for."""

    @abstractmethod
    def adopt(self, settings: Any, stored: Stored) -> None:
        """Go on from a file, which has been found to fit these settings."""

    @abstractmethod
    def prepare(self) -> float:
        """Refuse a run that does not fit the machine. Return the least size of its file."""

    @abstractmethod
    def begin(self) -> None: ...

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def step(self) -> None:
        """Work for a moment. Under MPI this includes a `World.total`."""

    @abstractmethod
    def progress(self) -> tuple[float, float, str]:
        """The work done, the work in all, and a few words on where the job is."""

    @abstractmethod
    def pause(self) -> None:
        """Stand still, fit to be written, until the next `step`."""

    @abstractmethod
    def write(self, file: Any) -> None:
        """Fill a new HDF5 file. All ranks call this, and all but the root with None."""

    def stop_after(self, failure: Exception) -> str:
        """As `pause`. Says what `write` would now save, or is empty if the file lacks nothing."""
        return ""

    @abstractmethod
    def result(self) -> Outcome:
        """All ranks call this."""

    @abstractmethod
    def close(self) -> None:
        """Release threads and memory, even if `begin` failed."""
