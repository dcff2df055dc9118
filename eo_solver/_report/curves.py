"""What the solver's results and the simulator's have in common."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array, Variable, with_error
from .._core.names import flattened
from .._files.paths import PathLike
from . import datasets
from .summary import Summary, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Series = dict[str, tuple[Array, Array | None]]
T = TypeVar("T")


class handed_out(Generic[T]):
    """A property that is computed once, and of which each access gives a copy to keep or edit."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.fget, self.__doc__ = compute, compute.__doc__

    def __get__(self, result: Any, owner: Any = None) -> T:
        if result is None:
            return self  # type: ignore[return-value]
        if (key := f"_kept_{self.fget.__name__}") not in vars(result):
            vars(result)[key] = self.fget(result)
        return copy.copy(vars(result)[key])


class Curves(ABC):
    """Series over the times `t`. Each is an attribute, and so is its error: `phi`, `phi_err`."""

    _t: NDArray[Any]
    _series: Series
    _steps_a_time = 1
    """P if `t` counts single on-line steps. Everything else counts P of them, or batch steps."""
    _delay = 0.0
    """How far before its `t` a value is centred, if it is a mean since the time before."""

    @handed_out
    def t(self) -> NDArray[Any]:
        """The times of the series."""
        return self._t

    def _attributes(self) -> dict[str, Any]:
        """The series and their errors. One with the name of another attribute gains a _."""
        series = vars(self).get("_series", {})
        errors = {f"{name}_err": error for name, (_, error) in series.items()}
        means = {name: mean for name, (mean, _) in series.items()}
        ours = {
            name for name in (*errors, *means) if name in vars(self) or hasattr(type(self), name)
        }
        named = flattened(errors, means, dict.fromkeys(ours))
        return {name: values for name, values in named.items() if name not in ours}

    def __getattr__(self, name: str) -> Any:
        if name in (attributes := self._attributes()):
            return copy.copy(attributes[name])
        if compute := getattr(getattr(type(self), name, None), "fget", None):
            return compute(self)  # Shows the property's own error, which led here.
        series = ", ".join(vars(self).get("_series", {}))
        raise AttributeError(f"this result has no {name!r}; its series are {series}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._attributes()]

    def __repr__(self) -> str:
        return repr(self.summary())

    @abstractmethod
    def summary(self) -> Summary: ...

    def plot(self, path: PathLike | None = None) -> "Figure":
        """A matplotlib figure of the result. With `path` it is saved too, as PNG, PDF or SVG."""
        return overlay([self], path)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the series and matrices, with the parameters as attributes."""
        return datasets.of_run(self._variables(), self.summary())

    @abstractmethod
    def _averaged(self, window: tuple[int, int] | None) -> tuple[Summary, Any]:
        """A summary, and the first and last time that it covers, or None if it has no values."""

    def _variables(self) -> dict[str, Variable]:
        """What is at the root of a file."""
        # A series may have the name of another's error. It keeps that name, by coming later.
        names = sorted(self._series, key=lambda name: name.count("_err"))
        own = (with_error(name, "t", *self._series[name]) for name in names)
        return flattened({"t": Variable(("t",), self._t)}, *own)

    @abstractmethod
    def _panels(self, window: tuple[int, int] | None) -> dict[str, Any]:
        """(x, y, error) for each panel beyond the series, by its name in `pictures.PANELS`.

        A panel of several curves maps their labels to these.
        """


# What the package itself needs of a result. As methods, these would be public names.


def series_of(result: Curves) -> Series:
    return result._series


def variables_of(result: Curves) -> dict[str, Variable]:
    return result._variables()


def panels_of(result: Curves, window: tuple[int, int] | None = None) -> dict[str, Any]:
    return result._panels(window)


def overlay(
    results: Sequence[Curves],
    path: PathLike | None,
    labels: Sequence[str] = (),
    window: tuple[int, int] | None = None,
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
        t, *ends = (np.maximum(at - each._delay, 0) / unit for at in (each._t, *(span or ())))
        more = {name: values for name, values in panels[k].items() if name in common}
        label = describe(summary.info["model"], summary.info["parameters"])
        label = labels[k] if len(results) > 1 else label
        runs.append(Run(label, t, copy.deepcopy(series_of(each)), ends, summary, more))
    return draw_curves(runs, path)
