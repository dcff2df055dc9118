"""The continuous family: agents with a real state, whose rule is NumPy on whole arrays.

Each copy has a state x, sends an output o, and feels the field h = mean·⟨o⟩ + spread·J·o.
x has the shape (copies,) or (rows, copies), and so has o. h has the shape of o.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.errors import InputError
from .base import ModelBase


@dataclass(frozen=True)
class Gaussian:
    """Couplings spread·J + mean/N, with ⟨J_ij²⟩ = 1/N and ⟨J_ij J_ji⟩ = symmetry/N."""

    spread: float
    symmetry: float = 0.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        for name, least in (("spread", 0), ("symmetry", None), ("mean", None)):
            value = checks.real(f"the couplings' {name}", getattr(self, name), least)
            object.__setattr__(self, name, value)
        if abs(self.symmetry) > 1:
            raise InputError(f"the couplings' symmetry must lie in [-1, 1], not {self.symmetry:g}")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Symmetric couplings with random eigenvectors, plus mean/N.

    The `eigenvalues` are a sample of the spectrum, of any size and in any order.
    """

    eigenvalues: Any
    mean: float = 0.0

    def __post_init__(self) -> None:
        values = np.asarray(self.eigenvalues)
        if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
            raise InputError("the eigenvalues must be a flat list of at least one real number")
        checks.real("the largest eigenvalue", np.abs(values).max())
        object.__setattr__(self, "eigenvalues", np.sort(values.astype(float)))
        object.__setattr__(self, "mean", checks.real("the couplings' mean", self.mean))


@dataclass(frozen=True)
class ContinuousModel(ModelBase, family="continuous"):
    """What flows and maps share. No method may change the arrays that it is given."""

    @abstractmethod
    def couplings(self) -> Gaussian | Spectrum:
        """The law of the matrix through which the agents feel each other."""

    @abstractmethod
    def start(self, random: np.random.Generator, copies: int) -> Any:
        """The first state, of shape (copies,) or (rows, copies)."""

    @abstractmethod
    def observe(self, x: Any, h: Any) -> Mapping[str, Any]:
        """The numbers to report at one time, by name."""

    def output(self, x: Any) -> Any:
        """What an agent sends to the others. Each row goes through the same couplings."""
        return x

    def constrain(self, x: Any) -> Any:
        """The state that takes the place of x after each step."""
        return x


@dataclass(frozen=True)
class Flow(ContinuousModel, family="continuous"):
    """Agents that follow dx = drift(x, h)·dt + noise(x)·dW.

    A subclass is a frozen dataclass whose fields are numbers.
    """

    @abstractmethod
    def drift(self, x: Any, h: Any) -> Any:
        """The rate of change, of the shape of x."""

    def noise(self, x: Any) -> Any:
        """The amplitude of an Itô noise: a number, or an array that broadcasts to x."""
        return 0.0

    def time_step(self) -> float:
        """The default step of the integrator: at most 1 over the fastest rate."""
        return 0.1


@dataclass(frozen=True)
class Map(ContinuousModel, family="continuous"):
    """Agents that follow x ← update(x, h, random).

    A subclass is a frozen dataclass whose fields are numbers.
    """

    @abstractmethod
    def update(self, x: Any, h: Any, random: np.random.Generator) -> Any:
        """The next state, of the shape of x."""
