"""What a method of solution is. The job, the file and the result know a method by this alone.

A `Method` turns a request into settings, and makes the `Engine` that computes the run. Its `Files`
name and read the run, its `Views` give the arrays and panels, and its `Remarks` have the words.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from .._core import advice, checks
from .._core.arrays import Array, Variable
from .._core.errors import InputError
from .._core.names import as_known
from .._core.notes import Note
from .._core.time_grid import EVERY_STEP, TimeGrid
from .._models.base import ModelBase, TimeScales, family_of, time_scales
from .._models.parameters import is_built_in
from .._report.panels import Panel
from .._report.summary import Summary
from .._run.job import Options
from .._statistics.paths import Choice, SampledPaths
from .engine import Controls, Engine, Replica
from .settings import Settings


class Flag(NamedTuple):
    """An option of one method: one of its `choices`, a switch that is off, or a value."""

    default: Any
    help: str
    choices: Sequence[str] = ()
    when_absent: Any = None
    """What the results of other methods show for it, and what a file without it had."""
    extra: bool = False
    """Whether it is among a run's options only if it is set, as one that adds a series is."""
    word: str = ""
    """What it may be in the place of a number."""
    takes: Literal["number", "count", "name"] = "number"
    unset: str = "off"
    """What a message calls an `extra` that is not set."""


class Files(ABC):
    """How a method's runs are named, and its part of their files."""

    version: ClassVar[int]
    """The oldest format that it writes. From 3 on, a file names its family."""

    @abstractmethod
    def name_parts(self, method: str, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The end of a default file name."""

    def version_for(self, model: Any, settings: Settings) -> int:
        """The oldest format whose readers would carry this run on as it is meant."""
        return self.version

    def is_legacy(self, file: Any) -> bool:
        """The `Settings.legacy` of a file."""
        return False

    def read_shared(self, file: Any) -> Any:
        return None

    @abstractmethod
    def read_replica(self, group: Any, series: dict[str, Array]) -> Replica: ...

    def read_control(self, group: Any, series: dict[str, Array]) -> Replica:
        return Replica(series)

    def gives_saved_values(self, model: Any, settings: Settings, path: Path, index: int) -> bool:
        """Whether a user's model still computes what the file's replica of that number shows."""
        return True


@dataclass
class Views(ABC):
    """What a result shows beside its series, of replicas that are all at one time."""

    replicas: Sequence[Any]
    settings: Settings
    arrays: ClassVar[Mapping[str, tuple[str, ...]]]
    """What a result and its file hold, each with the names of its axes."""
    with_errors: ClassVar[Sequence[str]] = ()
    """The `arrays` that are means over the replicas. A file does not hold their errors."""
    per_copy: ClassVar[Sequence[str]] = ()
    """What `of_copies` can give. The first is of the last time, and the others are of a window."""
    counted: ClassVar[Sequence[str]] = ()
    """The `arrays` whose lengths a summary gives. In other methods' results they are empty."""

    @abstractmethod
    def array(self, name: str) -> Any:
        """Compute one of the `arrays`."""

    @abstractmethod
    def error(self, name: str) -> Any:
        """The standard error of one of those `with_errors`, which is None for one replica."""

    def variables(self) -> dict[str, Variable]:
        """The arrays as a file holds them. An array of three axes may lack the middle one."""
        found = {name: self.array(name) for name in self.arrays}
        return {
            name: Variable(axes if found[name].ndim == len(axes) else axes[::2], found[name])
            for name, axes in self.arrays.items()
        }

    def errors(self) -> dict[str, Any]:
        """By the names of the `variables` whose errors they are."""
        return {name: self.error(name) for name in self.with_errors}

    @abstractmethod
    def panels(self, first: int, last: int, settled: bool) -> dict[str, Panel]:
        """What to draw for a window of those records, in which the series may have `settled`."""

    def sampled_paths(self, of: Choice, first: int, last: int) -> SampledPaths:
        """Those of a series, unless a method keeps more."""
        series, family = self.replicas[0].series, self.settings.method.family
        if not (isinstance(name := as_known(of, series), str) and name in series):
            raise InputError(
                f"of can be a series ({', '.join(series)}), or for a distribution "
                f"{' or '.join(self.per_copy)}, but not {of!r}: a run of {family} agents keeps no "
                "paths, only their correlation"
            )
        values = np.array([each.series[name][first : last + 1, None] for each in self.replicas])
        return SampledPaths.exact(name, values, self.settings.grid.spacing)

    def whole_paths(self, of: Choice) -> Array:
        return self.sampled_paths(of, 0, self.replicas[0].t).values

    def of_copies(self, name: str, replica: Any, state: Any, first: int, last: int) -> Array:
        """A number for each copy. `state` is the replica's group of that name, in its file."""
        raise NotImplementedError

    def correlations(self, of: Choice) -> Sequence[Array] | None:
        """Each replica's C(t, s) as a packed triangle, or None if it comes from the paths."""
        return None

    @abstractmethod
    def responses(self, of: Choice) -> Sequence[Array]:
        """The same for G(t, s). It refuses a run that has none."""

    def variables_at_two_times(self) -> Mapping[str, Choice]:
        """What may have a correlation or a response at all times, by the end of its name."""
        return {}

    def correlated_with_response(self, of: Choice, through: object) -> Choice:
        """The choice whose correlation belongs with its response, in one plot."""
        return of


@dataclass
class Remarks(ABC):
    """What a method says about a run."""

    model: Any
    """It is None for a file whose model this program does not define."""
    settings: Settings

    @abstractmethod
    def heading(self) -> str:
        """The method's part of the heading of a summary."""

    def size_warning(self, last: int) -> Note | None:
        """A warning, if the copies are known to be too few to reach that record."""
        return None

    def longer_runs(self) -> str:
        """A sentence to add to a message about a run that is too short or too large, if any."""
        return ""

    @abstractmethod
    def notes(
        self, replicas: Sequence[Any], summary: Summary, controls: Controls
    ) -> Iterable[Note | None]:
        """What else limits the accuracy of a summary. The summary gains each note as it comes."""


@dataclass(frozen=True)
class Method(ABC):
    """A method has no state, and is given only models of its family."""

    name: ClassVar[str]
    family: ClassVar[str]
    purpose: ClassVar[str]
    """A few words for --help."""
    flags: ClassVar[Mapping[str, Flag]]
    defaults: ClassVar[Mapping[str, Any]]
    """Its copies, replicas and max_steps. One that depends on the model is a text, for --help."""
    files: ClassVar[Files]
    views: ClassVar[type[Views]]
    remarks: ClassVar[type[Remarks]]
    whole_replicas: ClassVar[bool] = True
    """Whether MPI ranks share the replicas. If not, they share the copies of each."""
    has_controls: ClassVar[bool] = False
    time_keyword: ClassVar[str] = "steps"
    """What its users call the last time in Python."""

    def suits(self, model: Any) -> bool:
        """Whether it may be the default for that model."""
        return True

    def default_copies(self, model: Any) -> int | str:
        """As the name of a file has them."""
        return copies if isinstance(copies := self.defaults["copies"], int) else "auto"

    @abstractmethod
    def copies(self, model: Any, asked: int | None) -> int: ...

    @abstractmethod
    def options(self, model: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
        """What a run has for its `flags`, from what was asked for."""

    def grid(self, options: Mapping[str, Any]) -> TimeGrid:
        return EVERY_STEP

    def time_scales(self, model: Any, options: Mapping[str, Any]) -> TimeScales:
        return time_scales(model)

    def resolution(self, options: Mapping[str, Any]) -> float:
        """As `Evidence.resolution`."""
        return 0.0

    def series_begins(self, settings: Settings, replica: Any) -> dict[str, int]:
        """Map each series that the options add to the record up to which it is 0."""
        return {}

    def may_fail(self, model: Any) -> bool:
        """Whether the model's numbers can stop being finite, or its code can raise."""
        return not is_built_in(model)

    def step_limit(self, model: Any, copies: int) -> int:
        """The default `max_steps`, as a time."""
        return self.defaults["max_steps"]

    def step_capacity(self, model: Any, copies: int) -> float:
        """The steps that a run of that many copies must stay below."""
        return math.inf

    def bias(self, model: Any, settings: Settings) -> float:
        """About the most by which finite copies move the first series, as a share."""
        return 0.0

    def controls(
        self, model: Any, settings: Settings, replicas: Sequence[Any], made: Controls
    ) -> Mapping[int, Any]:
        """By their numbers, the control runs that are needed, as far as those `made` tell.

        It is asked again once they are made. The values are for `Engine.of_controls`.
        """
        return {}

    @abstractmethod
    def check(self, model: Any, settings: Settings) -> None:
        """Refuse what the method cannot do on any machine. This tries a user's rule."""

    @abstractmethod
    def engine(self, model: Any, settings: Settings, backend: str, options: Options) -> Engine:
        """This imports the engine, and so numba, which reading a file should not wait for."""


class Methods(tuple[Method, ...]):
    """A list of methods. A method is known by its family and its name."""

    @property
    def flags(self) -> dict[str, Flag]:
        return {name: flag for each in self for name, flag in each.flags.items()}

    def of_family(self, family: str) -> "Methods":
        return Methods(each for each in self if each.family == family)

    def choose(self, model: ModelBase, name: Any, asked: Mapping[str, Any]) -> Method:
        """Without a name, take the first method that suits, and has the `asked` options."""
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
            ranked = sorted(named, key=lambda each: -len(given.keys() & named[each].flags.keys()))
            name = next(each for each in ranked if named[each].suits(model))
        method = named[checks.choice("«method»", name, named)]
        if key := min(given.keys() - method.flags.keys(), default=""):
            if not (owners := " or ".join(n for n, each in named.items() if key in each.flags)):
                raise InputError(f"«{key}» does not apply to the model {model.name}")
            raise InputError(
                f"{advice.options(**{key: given[key]})} needs «method» {owners}, not {method.name}"
            )
        return method

    def of_file(self, header: Mapping[str, Any]) -> Method:
        """An older file names no family, or no method either, or has a parameter in their place."""
        family, name = header.get("family"), header.get("method")
        own = self.of_family(family if isinstance(family, str) else self[0].family)
        return {each.name: each for each in own}[name] if isinstance(name, str) else own[0]
