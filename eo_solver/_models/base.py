"""What a model is: one effective agent with two states, a score, and an equation for the score."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._runtime import checks
from .._runtime.errors import InputError

if TYPE_CHECKING:
    from .._eo.replica import Replica

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Present:
    """What the copies have shown up to time `t`. Each row has the t + 1 entries r = 0, …, t."""

    t: int
    factor: Array
    """W(t,r), the new row of the Cholesky factor of C."""
    overlap: Array
    """k(t,r) = ⟨s(t) ξ(r)⟩, between the state and the unit noises. k(t,t) = 0."""
    damping: Array
    """d(r), the finite-size factor of the matched estimator. All ones unless `patterns` is set."""
    solve: Callable[[Array], Array]
    """Maps a row x to x·W⁻¹."""


@dataclass(frozen=True)
class Step:
    """y(t+1) = decay·y(t) + drift + Σ memory(r)·s(r) + gain·z(t), with z(t) = Σ noise(r)·ξ(r)."""

    noise: Array
    memory: Array
    decay: float = 0.0
    drift: float = 0.0
    gain: float = 1.0


@dataclass(frozen=True)
class Moments:
    """One replica's averages: ⟨s(t)⟩, and the square matrices C, G and L = ⟨z zᵀ⟩."""

    mean: Array
    C: Array
    G: Array
    L: Array


_DEFINED: dict[str, type["Model"]] = {}


def parameter(help: str, default: Any = dataclasses.MISSING, key: str | None = None) -> Any:
    """A field with a help text. `key` is its name in flags and files, if that differs."""
    return dataclasses.field(default=default, metadata={"help": help, "key": key})


def key_of(field: "dataclasses.Field[Any]") -> str:
    return str(field.metadata.get("key") or field.name)


@dataclass(frozen=True)
class Model(ABC):
    """Base class of the models. A subclass is a frozen dataclass whose fields are numbers."""

    name: ClassVar[str]
    """Identifies the model in files. Defaults to the name of the class."""
    states: ClassVar[tuple[float, float]] = (-1.0, 1.0)
    """The state s where the score y is negative, and where it is not."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)
        taken = _DEFINED.get(cls.name)
        if taken and taken.__module__.startswith("eo_solver."):
            raise InputError(f"the model name {cls.name!r} is built in: choose another")
        _DEFINED[cls.name] = cls

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = checks.real(key_of(field), getattr(self, field.name))
            if field.type in (int, "int"):
                value = checks.whole(key_of(field), value, -(2**62))
            object.__setattr__(self, field.name, value)

    @abstractmethod
    def step(self, now: Present) -> Step:
        """The equation that takes the score from time `now.t` to the next."""

    @abstractmethod
    def observe(self, moments: Moments) -> dict[str, Array]:
        """The time series to report, by name."""

    def initial_score(self) -> float:
        """y(0), the same for all copies."""
        return 0.0

    def weights(self) -> tuple[float, float]:
        """(w, c₀) in C = w·⟨s s⟩ + c₀. G carries the weight w too."""
        return 1.0, 0.0

    def allows_matched(self) -> bool:
        """Whether the `matched` estimator is valid. If not, `plain` is used."""
        return False

    def patterns(self, copies: int) -> float:
        """P_eff, the size of the finite system that `matched` mimics with that many copies."""
        return math.inf

    def memory_time(self) -> float:
        """The steps over which the past is forgotten, or 0 where the model sets no such scale."""
        return 0.0

    def transient(self) -> float:
        """The time before which a flat curve may be a plateau of the initial condition."""
        return 0.0

    def _check_solvable(self) -> None:  # noqa: B027
        """Refuse parameters that are valid for the class but not for the effective process."""

    def _averages(self, replica: "Replica", first: int, last: int) -> dict[str, float]:
        return replica.series_means(first, last)

    def _parameters(self) -> dict[str, float]:
        return {key_of(field): getattr(self, field.name) for field in dataclasses.fields(self)}


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"the model must be an instance such as GCMG(ns=4), not {model!r}")
    return model


def rebuild(name: str, parameters: dict[str, float]) -> Model | None:
    """The model that a file names, if this program has defined it. Nothing is imported."""
    if name not in _DEFINED:
        return None
    names = {key_of(field): field.name for field in dataclasses.fields(_DEFINED[name])}
    if names.keys() != parameters.keys():
        return None
    return _DEFINED[name](**{names[key]: value for key, value in parameters.items()})
