"""A state and its rates of change: arrays, with whatever a system remembers beside them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..._core.arrays import Values

if TYPE_CHECKING:  # They import numba, which a summary should not wait for.
    from ..operators.algebra import Matrix
    from .track import Track


class Stride(NamedTuple):
    """The step that a state lies in. Its arrays are flat, and by the variables' numbers."""

    t: float
    start: Sequence[Values]
    """The whole arrays at that time, when it began."""
    slopes: Mapping[int, Sequence[Values]] = {}
    """For a variable that flows without noise: its first rate. At the step's end, also its last
    one, and for an adaptive step the `bulge` of `track.fill_curve`."""


class State(list[Values]):
    """An array for each variable that is one. Nothing changes a state once it is in use."""

    matrices: Mapping[str, "Matrix"] = {}
    """The variables that are matrices."""
    tracks: Mapping[int, "Track"] = {}
    """The pasts of variables, by their numbers. One that has none has always been as it is."""
    stride: Stride | None = None
    """Only a state within a step has one, or one at its end that has yet to be corrected."""

    def having(self, arrays: Iterable[Values], **changes: Any) -> "State":
        """A state with these arrays, and all else as in this one but for the changes."""
        new = State(arrays)
        if changes or self.matrices or self.tracks or self.stride:  # Most states have none.
            vars(new).update(vars(self), **changes)
        return new

    def copied(self) -> "State":
        return self.having(each.copy() for each in self)

    def without_past(self) -> "State":
        """As if it had always been so. To move that state is to move its past too."""
        return self.having(self, tracks={}, stride=None)


class Rates(list[Values]):
    """For each variable that flows, a flat array of the type that it is given in."""

    matrices: Mapping[str, "Matrix"] = {}
    delays: Sequence[float | Values] = ()
    """Those that the drift has asked for."""
