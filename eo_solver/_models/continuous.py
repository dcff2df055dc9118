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
    """Gaussian couplings between N agents: mean/N + spread·J, with ⟨J_ij²⟩ = 1/N.

    Args:
        spread: Their standard deviation, times √N.
        symmetry: The correlation of J_ij with J_ji, from -1 to 1.
        mean: Their mean, times N.

    Example:
        >>> eo.Gaussian(2, mean=-10)
        Gaussian(spread=2.0, symmetry=0.0, mean=-10.0)
    """

    spread: float
    symmetry: float = 0.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        for name, least in (("spread", 0), ("symmetry", None), ("mean", None)):
            value = checks.in_any_unit(f"the couplings' {name}", getattr(self, name), least)
            object.__setattr__(self, name, value)
        if abs(self.symmetry) > 1:
            raise InputError(f"the couplings' symmetry must lie in [-1, 1], not {self.symmetry:g}")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Symmetric couplings with random eigenvectors and a given spectrum, plus mean/N.

    Args:
        eigenvalues: A sample of the spectrum, of any size and in any order.
        mean: The mean of the couplings between N agents, times N.

    Example:
        >>> eo.Spectrum([1, -1]).eigenvalues  # Half are 1, and half are -1.
        array([-1.,  1.])
    """

    eigenvalues: Any
    mean: float = 0.0

    def __post_init__(self) -> None:
        values = np.asarray(self.eigenvalues)
        if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
            raise InputError("the eigenvalues must be a flat list of at least one real number")
        checks.in_any_unit("the largest eigenvalue", np.abs(values).max())
        object.__setattr__(self, "eigenvalues", np.sort(values.astype(float)))
        object.__setattr__(self, "mean", checks.in_any_unit("the couplings' mean", self.mean))


@dataclass(frozen=True)
class ContinuousModel(ModelBase, family="continuous"):
    """What flows and maps share. No method may change the arrays that it is given."""

    _optional_names = ("inputs",)

    @abstractmethod
    def couplings(self) -> Gaussian | Spectrum:
        """The law of the matrix through which the agents feel each other."""

    @abstractmethod
    def start(self, random: np.random.Generator, copies: int) -> Any:
        """The first state x, of shape (copies,) or (rows, copies), drawn from `random`.

        The state keeps this type: float64, float32, or in a map also integers.
        """

    @abstractmethod
    def observe(self, x: Any, h: Any) -> Mapping[str, Any]:
        """What to report at one time, by name: numbers for the series, and any arrays."""

    def output(self, x: Any) -> Any:
        """What an agent sends to the others. Each row goes through the same couplings."""
        return x

    def constrain(self, x: Any) -> Any:
        """The state that takes the place of x after each step."""
        return x


@dataclass(frozen=True)
class Flow(ContinuousModel, family="continuous"):
    """The base class of agents that follow dx = drift(x, h)·dt + noise(x)·dW.

    x is the state of all the copies, and h the field that they feel from each other. A subclass is
    a frozen dataclass whose fields are numbers. It defines `couplings`, `start`, `drift` and
    `observe`, in NumPy on whole arrays. No method may change or keep the arrays that it is given.

    Example:
        >>> class Relaxing(eo.Flow):
        ...     def couplings(self):
        ...         return eo.Gaussian(0.5)
        ...
        ...     def start(self, random, copies):
        ...         return random.normal(size=copies)
        ...
        ...     def drift(self, x, h):
        ...         return 1 + h - x
        ...
        ...     def observe(self, x, h):
        ...         return {"mean": x.mean()}
        >>> print(eo.solve(Relaxing(), time=10, copies=4096).mean[-1].round(1))
        1.0
    """

    _foreign_names = {
        "update": "A Flow has a drift. For steps of one unit of time, subclass Map",
        "diffusion": "The amplitude of a flow's noise is the method noise",
    }

    @abstractmethod
    def drift(self, x: Any, h: Any) -> Any:
        """The rate of change, of the shape of x. A row that never moves is fixed disorder."""

    def noise(self, x: Any) -> Any:
        """The amplitude of an Itô noise: a number, or an array that broadcasts to x."""
        return 0.0

    def time_step(self) -> float:
        """The default step of the integrator: at most 1 over the fastest rate."""
        return 0.1


@dataclass(frozen=True)
class Map(ContinuousModel, family="continuous"):
    """The base class of agents that follow x ← update(x, h, random), in steps of one unit of time.

    It is written as a `Flow` is, with `update` in the place of the drift and the noise.

    Example:
        >>> import numpy as np
        >>> class Majority(eo.Map):
        ...     def couplings(self):
        ...         return eo.Gaussian(1, mean=1)
        ...
        ...     def start(self, random, copies):
        ...         return np.ones(copies)
        ...
        ...     def update(self, x, h, random):
        ...         return np.sign(h)
        ...
        ...     def observe(self, x, h):
        ...         return {"m": x.mean()}
        >>> print(eo.solve(Majority(), time=2).m.round(1))
        [1.  0.7 0.5]
    """

    _foreign_names = {
        "noise": "A Map draws its noise within update, from the generator `random`",
        **dict.fromkeys(
            ("drift", "time_step"), "A Map has update. For continuous time, subclass Flow"
        ),
    }

    @abstractmethod
    def update(self, x: Any, h: Any, random: np.random.Generator) -> Any:
        """The next state, of the shape of x. Any noise must come from the generator `random`."""
