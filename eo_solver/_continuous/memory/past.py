"""What a rule is given as `past`, and how a step becomes a part of the past."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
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


class Delays:
    """What a system may ask of its past."""

    def __init__(self, model: System, named: Mapping[str, Any]) -> None:
        """`named` has all that `start` returned."""
        self._model, self._named, self._are_whole = model, named, is_map(model)

    @cached_property
    def longest(self) -> float:
        return longest_delay_of(self._model)

    def checked(self, method: str, name: Any, delay: Any) -> tuple[str, Delay]:
        def fault(text: str) -> InputError:
            return InputError(f"model {self._model.name}: {method} {text}")

        if not (isinstance(name, str) and (name := as_known(name, self._named)) in self._named):
            given = repr(name) if isinstance(name, str) else "a value"
            raise fault(f'asks for the past of {given}. Give the name of a variable, such as "x"')
        if isinstance(self._named[name], Unstored):
            raise fault(f"asks for the past of {name}, but that of a matrix is not kept")
        if (delay := np.asarray(delay)).dtype.kind not in "biuf" or not delay.size:
            raise fault("gives past a delay that is no real number, or array of them")
        if delay.ndim and delay.shape != (shape := np.shape(self._named[name])):
            try:
                np.broadcast_shapes(shape, _along_the_agents(shape, delay).shape)
            except ValueError:
                text = f"gives past delays of the shape {delay.shape}, for a variable of {shape}"
                raise fault(f"{text}. Give one number, or a delay for each agent") from None
        least, most = map(float, (delay.min(), delay.max()) if delay.ndim else (delay, delay))
        if not least >= 0:
            raise fault(f"asks for a delay of {least:g}, and none can be negative or NaN")
        if most > self.longest * (1 + 100 * _ROUNDING):
            raise fault(
                f"asks for a delay of {most:.12g}, beyond its longest_delay() of "
                f"{self.longest:.12g}. Let that return more, or clip the delays to it"
            )
        if self._are_whole and (broken := np.extract(delay != np.round(delay), delay)).size:
            raise fault(f"asks for a delay of {broken[0]:.12g}, but a map's must be whole")
        return name, delay.astype(float, copy=False) if delay.ndim else most


class Past:
    """`past(name, delay)` is that variable at the time t - delay, for one call of a method."""

    def __init__(self, delays: Delays, method: str, read: Callable[[str, Delay], Values]) -> None:
        self._delays, self._method, self._read = delays, method, read
        self.asked: list[tuple[str, Delay]] = []

    def __call__(self, name: str, delay: Any) -> Any:
        self.asked.append(self._delays.checked(self._method, name, delay))
        found = self._read(*self.asked[-1])
        return found if found.ndim else found[()]


def _along_the_agents(shape: tuple[int, ...], delay: Array) -> Array:
    """Delays broadcast as in NumPy, but a vector with one for each agent follows the agents."""
    if delay.ndim == 1 and shape and len(delay) == shape[axis := agents_axis(shape)]:
        return delay.reshape(-1, *(1,) * (len(shape) - 1 - axis))
    return delay


def spread_over(shape: tuple[int, ...], delay: Array) -> tuple[Values, Array]:
    """For each entry of the answer: its place in a variable of that shape, and its delay."""
    places = np.arange(math.prod(shape)).reshape(shape)
    if delay.shape == shape:
        return places, delay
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
    if not track:
        return _within_the_step(x, v, t, times, slack, places.ravel()).astype(dtype).reshape(shape)
    found = track.at_each(times, slack, places := np.require(places.ravel(), requirements="W"))
    if len(recent := np.flatnonzero(times >= track.times[-1] - slack)):
        found[recent] = _within_the_step(x, v, t, times[recent], slack, places[recent])
    return found.astype(dtype, copy=False).reshape(shape)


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
