"""What the solver's results and the simulator's have in common."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

from .._models.base import Array
from .._runtime.paths import PathLike
from .summary import Summary

Series = dict[str, tuple[Array, Array | None]]


class Curves(ABC):
    """Series over the times `t`. Each is an attribute, and so is its error: `phi`, `phi_err`."""

    t: NDArray[Any]
    _series: Series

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
        from .pictures import overlay

        overlay([self], path)

    @abstractmethod
    def _extra_curves(self) -> dict[str, tuple[Any, ...]]:
        """(x, y, error) for each panel beyond the series, by its name in `_result_plots.PANELS`."""
