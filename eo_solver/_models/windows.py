"""What a model reports for a window of times, out of what any method has measured."""

from functools import singledispatch
from typing import Any, Protocol


class WindowMeasures(Protocol):
    """One replica, over a range of times."""

    def series_means(self) -> dict[str, float]: ...

    def persistent_noise(self) -> float:
        """The mean of the window's block of L."""

    def integrated_response(self) -> float:
        """χ."""

    def frozen(self) -> tuple[float, float]:
        """The fractions of copies that are never and always in the upper state."""


@singledispatch
def averages(model: Any, window: WindowMeasures) -> dict[str, float]:
    """A model with more to report than the means of its series registers that here."""
    return window.series_means()
