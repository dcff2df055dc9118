"""What a model is: one effective agent with two states, a score, and an equation for the score."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from .._core import checks
from .._core.arrays import Array
from .._core.errors import InputError
from .parameters import define, key_of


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


@dataclass(frozen=True)
class Model(ABC):
    """Base class of the models. A subclass is a frozen dataclass whose fields are numbers."""

    name: ClassVar[str]
    """Identifies the model in files. Defaults to the name of the class."""
    states: ClassVar[tuple[float, float]] = (-1.0, 1.0)
    """The state s where the score y is negative, and where it is not."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)
        define(cls)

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

    def decision_noise(self) -> float:
        """A temperature T: the upper state is taken with the probability 1/(1 + exp(-y/T))."""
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


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"the model must be an instance such as GCMG(ns=4), not {model!r}")
    return model
