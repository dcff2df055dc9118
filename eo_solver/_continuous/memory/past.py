"""What a rule is given as `past`, and how a step becomes a part of the past."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.errors import InputError
from ..._core.names import as_known
from ..._models.system import System, is_map
from ..operators.algebra import Unstored
from ..replica import agents_axis
from ..rules.signatures import longest_delay_of
from .state import State
from .track import Track, fill_curve

Delay = float | Array
_ROUNDING = 1e-14
"""Two times that differ by this share are the same."""
_HELD = 2.01
"""No clip or mirror corrects an agent by this many times its move. A reset or a wrap does."""


class Past:
    """`past(name, delay)` is that variable at the time t - delay."""

    def __init__(
        self,
        model: System,
        method: str,
        names: Mapping[str, Any],
        read: Callable[[str, Delay], Values],
    ) -> None:
        """`names` has all that `start` returned."""
        self._model, self._method, self._names, self._read = model, method, names, read
        self.asked: list[tuple[str, Delay]] = []

    def __call__(self, name: str, delay: Any) -> Any:
        if not (isinstance(name, str) and (name := as_known(name, self._names)) in self._names):
            given = repr(name) if isinstance(name, str) else "a value"
            raise self.fault(
                f'asks for the past of {given}. Give the name of a variable, as in past("x", 1)'
            )
        if isinstance(self._names[name], Unstored):
            raise self.fault(f"asks for the past of {name}, but that of a matrix is not kept")
        self.asked.append((name, delay := self._checked(delay, np.shape(self._names[name]))))
        found = self._read(name, delay)
        return found if found.ndim else found[()]

    def fault(self, text: str) -> InputError:
        return InputError(f"model {self._model.name}: {self._method} {text}")

    def _checked(self, given: Any, shape: tuple[int, ...]) -> Delay:
        if (delay := np.asarray(given)).dtype.kind not in "biuf" or not delay.size:
            raise self.fault("gives past a delay that is no real number, or array of them")
        try:
            np.broadcast_shapes(shape, _along_the_agents(shape, delay).shape)
        except ValueError:
            fault = f"gives past delays of the shape {delay.shape}, for a variable of {shape}"
            raise self.fault(f"{fault}. Give one number, or a delay for each agent") from None
        least, most, longest = float(delay.min()), float(delay.max()), longest_delay_of(self._model)
        if not least >= 0:
            raise self.fault(f"asks for a delay of {least:g}, and none can be negative or NaN")
        if most > longest * (1 + 100 * _ROUNDING):
            raise self.fault(
                f"asks for a delay of {most:.12g}, beyond its longest_delay() of {longest:.12g}. "
                "Let that return more, or clip the delays to it"
            )
        if is_map(self._model) and (broken := np.extract(delay != np.round(delay), delay)).size:
            raise self.fault(f"asks for a delay of {broken[0]:.12g}, but a map's must be whole")
        return delay.astype(float, copy=False) if delay.ndim else most


def _along_the_agents(shape: tuple[int, ...], delay: Array) -> Array:
    """Delays broadcast as in NumPy, but a vector with one for each agent follows the agents."""
    if delay.ndim == 1 and shape and len(delay) == shape[axis := agents_axis(shape)]:
        return delay.reshape(-1, *(1,) * (len(shape) - 1 - axis))
    return delay


def spread_over(shape: tuple[int, ...], delay: Array) -> tuple[Values, Array]:
    """For each entry of the answer: its place in a variable of that shape, and its delay."""
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    places, delay = np.broadcast_arrays(places, _along_the_agents(shape, delay))
    return places, delay


def _within_the_step(x: State, v: int, t: float, when: Any, slack: float, places: Any) -> Values:
    """Between the last step's end and the present. That makes a tiny delay the same as none."""
    now = x[v].reshape(-1)[places]
    if x.stride is None:
        return now.copy()
    began, start = x.stride.t, x.stride.start[v].reshape(-1)[places]
    if now.dtype.kind != "f":
        return np.where(when + slack < t, start, now)
    share = np.clip((when - began) / (t - began), 0, 1)
    if not (slopes := x.stride.slopes.get(v)):
        return (1 - share) * start + share * now
    ahead = (t - began) * slopes[0][places]
    return start + share * ((1 - share) * ahead + share * (now - start))


def recalled(x: State, v: int, t: float, delay: Delay, dtype: np.dtype) -> Values:
    """The variable v of a state at the time t, as it was that long before, in a new array."""
    track, shape = x.tracks.get(v), x[v].shape
    if isinstance(delay, float):
        when, slack = t - delay, _ROUNDING * max(t, delay)
        if not delay:
            return x[v].astype(dtype)
        if track and when + slack < track.times[-1]:
            return track.at(when, slack, dtype).reshape(shape)
        found = _within_the_step(x, v, t, when, slack, slice(None))
        return found.astype(dtype, copy=False).reshape(shape)
    places, delays = spread_over(shape, delay)
    times, slack, shape = t - delays.ravel(), _ROUNDING * max(t, delay.max()), places.shape
    places, found = places.flatten(), np.empty(places.size, dtype)
    recent = np.flatnonzero(times + slack >= track.times[-1]) if track else slice(None)
    if track:
        found[:] = track.at_each(times, slack, places)
    found[recent] = _within_the_step(x, v, t, times[recent], slack, places[recent])
    return found.reshape(shape)


def track_after(flowed: State, kept: Values, v: int, t: float, flows: bool, span: float) -> Track:
    """The past of the variable v over that span of time, after a step that has ended at t.

    The step led to `flowed`, which was then corrected to `kept`. An agent that was reset jumps at
    the step's end, and one that was held back has gone straight to where it is kept.
    """
    assert flowed.stride
    began, slopes = flowed.stride.t, flowed.stride.slopes.get(v)
    start, end = flowed.stride.start[v].reshape(-1), flowed[v].reshape(-1)
    before = flowed.tracks.get(v) or Track.of(np.array([2 * began - t, began]), start[None, None])
    track = before.since(t - span).extended(t, len(slopes) + 2 if slopes else 1 + flows)
    piece = track.pieces[-1]
    if slopes:
        fill_curve(piece, start, end, t - began, tuple(slopes))
    else:
        piece[: 1 + flows] = (start, end - start) if flows else start
    if flows and kept is not flowed[v]:
        correction = abs(kept.reshape(-1) - end)
        held = np.flatnonzero((correction > 0) & (correction <= _HELD * abs(end - start)))
        piece[1, held], piece[2:, held] = kept.reshape(-1)[held] - start[held], 0
    return track
