"""What the solver's results and the simulator's have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from .._runtime.arrays import Array
from .._runtime.paths import PathLike
from .summary import Summary, describe

Series = dict[str, tuple[Array, Array | None]]


class Curves(ABC):
    """Series over the times `t`. Each is an attribute, and so is its error: `phi`, `phi_err`."""

    t: NDArray[Any]
    _series: Series
    _time_scale = "linear"
    _steps_a_time = 1
    """P if `t` counts single on-line steps. Everything else counts P of them, or batch steps."""
    _delay = 0.0
    """How far before its `t` a value is centred, if it is a mean since the time before."""

    def __getattr__(self, name: str) -> Any:
        series = self.__dict__.get("_series", {})
        if name in series:
            return series[name][0]
        if name.removesuffix("_err") in series:
            return series[name.removesuffix("_err")][1]
        if isinstance(found := getattr(type(self), name, None), property) and found.fget:
            return found.fget(self)  # Shows the property's own error, which led here.
        raise AttributeError(f"this result has no {name!r}; its series are {', '.join(series)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._series, *(f"{name}_err" for name in self._series)]

    def __repr__(self) -> str:
        return repr(self.summary())

    @abstractmethod
    def summary(self) -> Summary: ...

    def plot(self, path: PathLike) -> None:
        """Draw the result to a PNG, PDF or SVG file."""
        overlay([self], path)

    @abstractmethod
    def _panels(self, window: tuple[int, int] | None) -> dict[str, Any]:
        """(x, y, error) for each panel beyond the series, by its name in `pictures.PANELS`.

        A panel of several curves maps their labels to these.
        """


# What the package itself needs of a result. As methods, these would be public names.


def series_of(result: Curves) -> Series:
    return result._series


def panels_of(result: Curves, window: tuple[int, int] | None = None) -> dict[str, Any]:
    return result._panels(window)


def overlay(
    results: Sequence[Curves],
    path: PathLike,
    labels: Sequence[str] = (),
    xscale: str | None = None,
    window: tuple[int, int] | None = None,
) -> None:
    """One panel for each series of any result, and each further panel that all of them have."""
    from .pictures import draw_curves  # matplotlib is slow to import.

    panels = [panels_of(each, window) for each in results]
    common = set(panels[0]).intersection(*panels)
    mixed = len({each._steps_a_time > 1 for each in results}) > 1
    runs = [
        {
            name: ((each.t - each._delay).clip(0) / (each._steps_a_time if mixed else 1), *values)
            for name, values in series_of(each).items()
        }
        | {name: values for name, values in more.items() if name in common}
        for each, more in zip(results, panels, strict=True)
    ]
    if len(results) == 1:
        info = results[0].summary().info
        labels = [describe(info["model"], info["parameters"])]
    scales = {each._time_scale for each in results} - {"linear"}
    draw_curves(runs, path, labels, xscale or min(scales, default="linear"))
