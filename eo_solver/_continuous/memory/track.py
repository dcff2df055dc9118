"""The past of one variable: for each step, a polynomial in the share θ of that step."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.errors import Halted
from ..._kernels.jit import jit
from ..._machine import resources

_FEWEST_SPARE = 8
_WORTH_A_LOOK = 5e7
"""Fewer bytes are taken without a look at the free memory."""
_PIECE = 1024


@jit
def fill_curve(out: Array, start: Array, end: Array, dt: float, slopes: tuple[Array, ...]) -> None:
    """The coefficients of Hermite's cubic, from the rates at the two ends.

    A third of the `slopes` is a *bulge*, which adds bulge·θ²(1 - θ)².
    """
    first, last, bulge = slopes[0], slopes[1], slopes[-1]
    for at in range(0, len(start), _PIECE):
        own = slice(at, at + _PIECE)
        a, b, p, q, r = start[own], end[own], first[own], last[own], bulge[own]
        level, line, square, cube = out[0, own], out[1, own], out[2, own], out[3, own]
        for i in range(len(a)):
            level[i], line[i] = a[i], dt * p[i]
        for i in range(len(a)):
            cube[i] = line[i] + dt * q[i] - 2 * (b[i] - a[i])
        for i in range(len(a)):
            square[i] = b[i] - a[i] - line[i] - cube[i]
        if len(slopes) > 2:
            fourth = out[4, own]
            for i in range(len(a)):
                square[i], cube[i], fourth[i] = square[i] + r[i], cube[i] - 2 * r[i], r[i]


@jit
def _evaluate(out: Array, piece: Array, share: float) -> None:
    for at in range(0, len(out), _PIECE):
        own, row = out[at : at + _PIECE], piece[-1, at : at + _PIECE]
        for i in range(len(own)):
            own[i] = row[i]
        for power in range(len(piece) - 2, -1, -1):
            row = piece[power, at : at + _PIECE]
            for i in range(len(own)):
                own[i] = own[i] * share + row[i]


@jit
def _located(times: Array, when: float, slack: float) -> tuple[int, float]:
    """The step that a time lies in, and its share of that. The search has no branches."""
    step, count = 0, len(times) - 1
    while count > 1:
        step += count // 2 * (times[np.uint64(step + count // 2)] <= when + slack)
        count -= count // 2
    return step, min(max((when - times[step]) / (times[step + 1] - times[step]), 0.0), 1.0)


@jit
def _evaluate_each(
    out: Array, pieces: Array, times: Array, when: Array, slack: float, places: Values
) -> None:
    for i in range(len(out)):
        (step, share), value = _located(times, when[i], slack), 0.0
        for power in range(pieces.shape[1] - 1, -1, -1):
            value = value * share + pieces[step, power, places[i]]
        out[i] = value


@dataclass
class _Room:
    """Pieces are only ever added to it, so the tracks that share it never see a change."""

    pieces: Values
    used: int


class Track(NamedTuple):
    """Its first piece also stands for all earlier times."""

    times: Array
    """Where the pieces begin, and where the last one ends."""
    room: _Room
    first: int = 0

    @classmethod
    def of(cls, times: Array, pieces: Values) -> "Track":
        return cls(times, _Room(pieces, len(pieces)))

    @property
    def pieces(self) -> Values:
        """[step, power of θ, entry]."""
        return self.room.pieces[self.first : self.first + len(self.times) - 1]

    def since(self, t: float) -> "Track":
        """Without the pieces that end before that time, but for the last."""
        gone = int(np.searchsorted(self.times[1:-1], t))
        return Track(self.times[gone:], self.room, self.first + gone)

    def extended(self, end: float, powers: int) -> "Track":
        """With one more piece, of at least so many coefficients, which the caller must fill."""
        room, first, old = self.room, self.first, self.pieces
        if not (first + len(old) == room.used < len(room.pieces) and powers <= old.shape[1]):
            count = len(old) + len(old) // 2 + _FEWEST_SPARE
            shape = (count, max(powers, old.shape[1]), old.shape[2])
            _require_room(math.prod(shape) * old.itemsize, len(old))
            room, first = _Room(np.empty(shape, old.dtype), len(old)), 0
            room.pieces[: len(old), : old.shape[1]] = old
            room.pieces[: len(old), old.shape[1] :] = 0
        room.pieces[room.used, powers:] = 0
        room.used += 1
        return Track(np.append(self.times, end), room, first)

    def at(self, when: float, slack: float, dtype: np.dtype) -> Values:
        """A new flat array. A time that is within `slack` of a jump counts as after it."""
        step, share = _located(self.times, when, slack)
        piece = self.room.pieces[self.first + step]
        if len(piece) == 1:
            return piece[0].astype(dtype)
        _evaluate(out := np.empty(piece.shape[1], piece.dtype), piece, share)
        return out.astype(dtype, copy=False)

    def at_each(self, when: Array, slack: float, places: Values) -> Values:
        """The same, for the entries in those places, each at a time of its own."""
        if (pieces := self.pieces).shape[1] == 1:
            return pieces[np.searchsorted(self.times[1:-1], when + slack, "right"), 0, places]
        _evaluate_each(out := np.empty(len(when)), pieces, self.times, when, slack, places)
        return out


def _require_room(needed: float, steps: int) -> None:
    """Twice the bytes, since other replicas grow too."""
    if needed > _WORTH_A_LOOK and 2 * needed > resources.available_memory():
        raise Halted(
            f"the past holds {steps:,} steps, and the memory holds no more. Go on with fewer "
            "«threads» or on a larger machine, or start a run with fewer «copies» or longer steps"
        )
