"""What the solver's results and the simulator's have in common."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array, Variable, merged, with_error
from .._core.names import as_known, flattened
from .._core.time_grid import EVERY_STEP
from .._files.paths import PathLike
from . import datasets
from .panels import Panel
from .summary import Summary, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Series = dict[str, tuple[Array, Array | None]]


_Method = TypeVar("_Method", bound=Callable[..., Any])


class _Yielding:
    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, result: "Curves | None", owner: type | None = None) -> Any:
        if result is not None and self._method.__name__ in result._attributes():
            raise AttributeError  # Python then asks `__getattr__`, which has the series.
        return self._method.__get__(result, owner)


def yields_to_a_series(method: _Method) -> _Method:
    """For a method whose name a user's series may have had first. It then gains an underscore."""
    return cast(_Method, _Yielding(method))


def _yields(kind: type, name: str) -> bool:
    return isinstance(inspect.getattr_static(kind, name, None), _Yielding)


class Curves(ABC):
    """Series over the times `t`. Each is an attribute, and so is its error: `phi`, `phi_err`."""

    _t: NDArray[Any]
    _series: Series
    _observed: Series = {}
    """Whole arrays that were measured at each time. They are attributes too."""
    _steps_a_time = 1
    """P if `t` counts single on-line steps. Everything else counts P of them, or batch steps."""
    _grid = EVERY_STEP
    _array_names: Collection[str] = ()
    """Further attributes, which `_array` computes when they are first asked for."""

    def _array(self, name: str) -> Any:
        raise NotImplementedError

    def _attributes(self) -> dict[str, Any]:
        """The times, the series and their errors. One with a name that is taken gains a _."""
        series = vars(self).get("_series", {}) | self._observed
        errors = {f"{name}_err": error for name, (_, error) in series.items()}
        means = {name: mean for name, (mean, _) in series.items()}
        taken = {"t", *self._array_names, *vars(self)}
        ours = {name for name in (*errors, *means) if name in taken or hasattr(type(self), name)}
        ours = {name for name in ours if not _yields(type(self), name)}
        named = flattened(errors, means, dict.fromkeys(ours))
        return {name: named[name] for name in named.keys() - ours} | {"t": vars(self).get("_t")}

    def __getattr__(self, name: str) -> Any:
        """Each access gives a copy, which its user may keep or edit."""
        if name in self._array_names:
            if name not in (kept := vars(self).setdefault("_kept", {})):
                kept[name] = self._array(name)
            return copy.deepcopy(kept[name])
        if (known := as_known(name, attributes := self._attributes())) in attributes:
            return copy.copy(attributes[known])
        if name.endswith("_") and _yields(type(self), name.rstrip("_")):
            return getattr(type(self), name.rstrip("_")).__get__(self)
        if compute := getattr(getattr(type(self), name, None), "fget", None):
            return compute(self)  # Shows the property's own error, which led here.
        series = ", ".join(vars(self).get("_series", {}))
        raise AttributeError(f"this result has no {name!r}; its series are {series}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._attributes(), *self._array_names]

    def __repr__(self) -> str:
        return repr(self.summary())

    @abstractmethod
    def summary(self) -> Summary: ...

    def plot(self, path: PathLike | None = None) -> "Figure":
        """A matplotlib figure of the result. With `path` it is saved too, as PNG, PDF or SVG."""
        return overlay([self], path)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the series and matrices, with the parameters as attributes."""
        return datasets.of_run(self._exported(), self.summary())

    def _exported(self) -> dict[str, Variable]:
        return self._variables()

    @abstractmethod
    def _averaged(self, window: tuple[float, float] | None) -> tuple[Summary, Any]:
        """A summary, and the first and last time that it covers, or None if it has no values."""

    def _variables(self) -> dict[str, Variable]:
        """What is at the root of a file."""
        # A series may have the name of another's error. It keeps that name, by coming later.
        names = sorted(self._series, key=lambda name: name.count("_err"))
        own = (with_error(name, "t", *self._series[name]) for name in names)
        arrays = (with_error(name, "t", *values) for name, values in self._observed.items())
        return merged({"t": Variable(("t",), self._t)}, *arrays, *own)

    @abstractmethod
    def _panels(self, window: tuple[float, float] | None) -> dict[str, Panel]:
        """Results that are drawn together share those of one name."""


# What the package itself needs of a result. As methods, these would be public names.


def series_of(result: Curves) -> Series:
    return result._series


def renamed_attributes(result: Curves) -> dict[str, str]:
    """The series, and the arrays beside them, whose attributes have gained an underscore."""
    own = result._series | result._observed
    names = {id(value): name for name, value in result._attributes().items()}
    return {name: names[id(mean)] for name, (mean, _) in own.items() if names[id(mean)] != name}


def variables_of(result: Curves) -> dict[str, Variable]:
    return result._variables()


def panels_of(result: Curves, window: tuple[float, float] | None = None) -> dict[str, Any]:
    return result._panels(window)


def overlay(
    results: Sequence[Curves],
    path: PathLike | None,
    labels: Sequence[str] = (),
    window: tuple[float, float] | None = None,
) -> "Figure":
    """Each series of any result, and each further panel that all of them have."""
    from .pictures import Run, draw_curves  # matplotlib is slow to import.

    panels = [panels_of(each, window) for each in results]
    common = set(panels[0]).intersection(*panels)
    mixed = len({each._steps_a_time > 1 for each in results}) > 1
    runs = []
    for k, each in enumerate(results):
        summary, span = each._averaged(window)
        unit = each._steps_a_time if mixed else 1
        t, *ends = (np.maximum(at - each._grid.delay, 0) / unit for at in (each._t, *(span or ())))
        more = {name: values for name, values in panels[k].items() if name in common}
        label = describe(summary.info["model"], summary.info["parameters"])
        label = labels[k] if len(results) > 1 else label
        runs.append(Run(label, t, copy.deepcopy(series_of(each)), ends, summary, more))
    return draw_curves(runs, path)
