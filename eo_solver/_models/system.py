"""Systems: finite equations with random matrices, as they stand on paper."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .base import ModelBase
from .continuous import Flow, Map


@dataclass(frozen=True)
class System(ModelBase, family="continuous"):
    """The base class of equations with any number of populations and random matrices.

    A subclass is a frozen dataclass whose fields are numbers. Its `start` names everything, and
    each other method asks for what it needs by the names of its arguments, or for the time by `t`.
    It defines `start`, `observe`, and either `drift` or `update`. These return dicts by name:

    - `drift`: the rates of change of a flow.
    - `update`: the next values of a map. It may ask for the generator `random`.
    - `noise`, which is optional: the amplitudes of a flow's Itô noise.
    - `after_step`, which is optional: new values after each step. It may ask for `random` and `dt`.

    Whatever one of them returns is a variable, and the rest are constants. An attribute `inputs`
    may name variables that only drive the system, which the Lyapunov twin then leaves alone.

    A method may also ask for `past`, and `past("x", delay)` is the variable x at the time
    t - delay. The system then needs a method `longest_delay()`. A variable may be a matrix: a sum
    of random ones and of products from `outer`.

    Example:
        >>> import numpy as np
        >>> class Learning(eo.System):
        ...     def start(self, random, n):
        ...         return {"X": random.matrix(2 * n, n) / n**0.5, "w": np.ones(n)}
        ...
        ...     def update(self, X, w):
        ...         return {"w": w - 0.1 * X.T @ (X @ w)}
        ...
        ...     def observe(self, w):
        ...         return {"mean": w.mean()}
        >>> print(eo.solve(Learning(), time=1).mean.round(2))
        [1.  0.8]
    """

    # They are not defined here, so that a field may have one of these names.
    _optional_names = ("drift", "update", "noise", "after_step", "inputs", "longest_delay")
    _foreign_names = {
        "couplings": "A System draws its matrices in start, with random.matrix",
        "output": "A System writes its products out, as in J @ np.tanh(x)",
        "constrain": "A System changes its variables after a step in after_step",
        **dict.fromkeys(("noise", "diffusion"), "The amplitudes of a noise are the method noise"),
    }

    @abstractmethod
    def start(self, random: Any, n: int) -> Mapping[str, Any]:
        """All the constants, and the first values of the variables, for a system of the size n.

        `random` is a NumPy `Generator` with two more methods. `random.matrix(rows, columns,
        symmetry=0)` stands for a matrix of unit Gaussians, which is never stored, and
        `random.tensor(*shape, symmetric=False)` for such an array of three to six axes.
        """

    @abstractmethod
    def observe(self, *names: Any, **named: Any) -> Mapping[str, Any]:
        """What to report at one time, by name: numbers for the series, and any arrays."""

    def time_step(self) -> float:
        """A flow's fixed step, at most 1 over the fastest rate; or its longest adaptive one."""
        return 0.1


Equations = Flow | Map | System
"""Any model of the continuous family."""


def has_method(model: ModelBase, name: str) -> bool:
    """A field of that name is only a parameter."""
    return name not in model.__dataclass_fields__ and hasattr(model, name)


def overrides(method: object, default: object) -> bool:
    return getattr(method, "__func__", None) is not default


def inputs_of(model: ModelBase) -> object:
    """The optional attribute `inputs`, as its author wrote it, or None."""
    return getattr(model, "inputs", None) if has_method(model, "inputs") else None


def is_map(model: ModelBase) -> bool:
    """Whether its steps are of one unit of time."""
    return has_method(model, "update") if isinstance(model, System) else isinstance(model, Map)
