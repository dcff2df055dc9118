"""All that the integrator, the twins and the files do with what a system remembers."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._core.arrays import Values
from ..operators.algebra import Matrix
from ..operators.outer import outer
from ..processors.cpu import Processor
from .matrices import MatrixKeeper, combined, sizes_of
from .past import track_after
from .state import Rates, State, Stride
from .track import Track

Learning = Sequence[Mapping[str, Matrix]]
"""For each stage of a step so far, the rates of the matrices."""
_LAGS = np.linspace(0, 1, 9)[1:]
"""As shares of the longest delay."""
_CPU = Processor()


class Memory:
    """Of one replica of a system that asks for `past`, or has variables that are matrices."""

    def __init__(
        self,
        names: Sequence[str],
        flowing: Sequence[int],
        reaches: Mapping[int, float],
        span: float,
        matrices: MatrixKeeper,
    ) -> None:
        """`reaches` has the variables whose past is kept over that `span`, by their numbers, each
        with the longest delay that its equations were seen to ask for."""
        self._names, self._flowing, self._matrices = names, list(flowing), matrices
        self.reaches, self.span = reaches, span

    def stride(self, x: State, t: float, rates: Rates, kicks: Sequence[Values | None]) -> Stride:
        """A step of a flow from that state and its rates. A variable with noise has a kick."""
        own = zip(self._flowing, rates, kicks, strict=True)
        return Stride(
            t, x, {v: [rate] for v, rate, kick in own if v in self.reaches and kick is None}
        )

    def ended(self, x: State, *more: Sequence[Values]) -> State:
        """At its step's end, with further `Stride.slopes`. Each is for all flowing variables."""
        stride = x.stride
        assert stride
        places = {v: self._flowing.index(v) for v in stride.slopes}
        slopes = {v: [*stride.slopes[v], *(each[k] for each in more)] for v, k in places.items()}
        return x.having(x, stride=stride._replace(slopes=slopes))

    def moved(
        self, x: State, stride: Stride, learning: Learning, weights: Sequence[float]
    ) -> State:
        """A state within a step. Its matrices are still those at the start, and are now moved."""
        matrices = {
            name: combined(matrix, (each.get(name) for each in learning), weights)
            for name, matrix in x.matrices.items()
        }
        return x.having(x, matrices=matrices, stride=stride)

    def errors(
        self, start: State, end: State, learning: Learning, weights: Sequence[float]
    ) -> Iterator[tuple[float, float]]:
        """For each of the two parts of each matrix: the size of a step's error, and its own."""
        for name, matrix in start.matrices.items():
            estimate = combined(0 * matrix, (each.get(name) for each in learning), weights)
            sizes = map(max, sizes_of(end.matrices[name]), sizes_of(matrix))
            yield from zip(sizes_of(estimate), sizes, strict=True)

    def overlap_errors(self, end: State, dt: float) -> Iterator[tuple[int, float]]:
        """The most by which a past within the step is off, by the places among those that flow."""
        assert end.stride
        for v, (first, last, *_) in end.stride.slopes.items():
            cubic = dt * (first + last) - 2 * (end[v] - end.stride.start[v]).reshape(-1)
            yield self._flowing.index(v), 4 / 27 * float(abs(cubic).mean())

    def closed(self, flowed: Sequence[State], kept: Sequence[State], t: float) -> list[State]:
        """The members' states after a step, from those before and after its correction."""
        settled, beside = self._matrices.settled, self._matrices.beside
        system = {name: settled(x) for name, x in kept[0].matrices.items()}
        states: list[State] = []
        for before, x in zip(flowed, kept, strict=True):
            tracks = {
                v: track_after(before, x[v], v, t, v in self._flowing, self.span)
                for v in self.reaches
            }
            matrices = {
                name: beside(own, settled(x.matrices[name] - kept[0].matrices[name]))
                for name, own in (system.items() if states else ())
            }
            states.append(x.having(x, matrices=matrices or system, tracks=tracks, stride=None))
        return states

    def sizes(self, x: State) -> dict[str, float]:
        return {name: math.hypot(*sizes_of(each)) for name, each in x.matrices.items()}

    def _difference(self, system: State, twin: State, name: str) -> Matrix:
        return self._matrices.settled(twin.matrices[name] - system.matrices[name], tidy=True)

    def tidied(self, system: State, twin: State) -> State:
        """The same twin, whose `separations` cost little."""
        beside = self._matrices.beside
        own = {k: beside(x, self._difference(system, twin, k)) for k, x in system.matrices.items()}
        return twin.having(twin, matrices=own)

    def pasts(self, x: State) -> list[Values]:
        """For each real variable, as much of its past as its equations ask for."""
        return [
            track.since(track.times[-1] - reach).pieces
            if (track := x.tracks.get(v))
            else np.zeros(1)
            for v, reach in self.reaches.items()
            if x[v].dtype.kind == "f"
        ]

    def _sampled(self, x: State) -> Iterator[Values]:
        real = ((v, reach) for v, reach in self.reaches.items() if x[v].dtype.kind == "f")
        for (v, reach), past in zip(real, self.pasts(x), strict=True):
            if not (track := x.tracks.get(v)):
                yield x[v]
            elif v in self._flowing:
                times = track.times[-1] - reach * _LAGS
                yield np.array([track.at(each, 0.0, x[v].dtype) for each in times])
            else:
                yield past

    def separations(self, system: State, twin: State) -> list[tuple[float, float]]:
        """For each matrix, and each of the `pasts`: its size, and the twin's distance.

        A past is read at fixed lags, so that neither depends on the steps.
        """
        found = [
            (size, math.hypot(*sizes_of(self._difference(system, twin, name))))
            for name, size in self.sizes(system).items()
        ]
        return found + list(map(_CPU.rms_and_distance, self._sampled(system), self._sampled(twin)))

    def displaced(self, x: State, sizes: Sequence[float], random: np.random.Generator) -> State:
        """Each matrix is moved by a random outer product, of about one of the sizes."""
        matrices = {}
        for (name, matrix), size in zip(x.matrices.items(), sizes, strict=False):
            u, v = (random.standard_normal(n) / math.sqrt(n) for n in matrix.shape)
            shift = self._matrices.settled(size * outer(u, v), tidy=True)
            matrices[name] = self._matrices.beside(matrix, shift)
        return x.having(x, matrices=matrices)

    def between(self, system: State, twin: State, share: float) -> State:
        """The twin's arrays, with a memory at that share of its distance."""
        settled, beside, tracks = self._matrices.settled, self._matrices.beside, dict(twin.tracks)
        matrices = {
            name: beside(own, settled(share * self._difference(system, twin, name)))
            for name, own in system.matrices.items()
        }
        for v, track in twin.tracks.items():
            if (ours := system.tracks[v].pieces).dtype.kind == "f":
                flat = _CPU.between(ours.reshape(-1), track.pieces.reshape(-1), share)
                tracks[v] = Track.of(track.times, flat.reshape(ours.shape))
        return twin.having(twin, matrices=matrices, tracks=tracks)

    def saved(self, x: State, prefix: str = "", system: State | None = None) -> dict[str, Values]:
        """A twin's keys have a prefix, and it leaves out what it shares with its `system`."""
        kept: dict[str, Values] = {}
        for name, matrix in x.matrices.items():
            own = self._matrices.saved(matrix, None if system is None else system.matrices[name])
            kept |= {f"{prefix}matrix_{part}_{name}": values for part, values in own.items()}
        for v, track in x.tracks.items():
            kept[f"{prefix}past_times_{self._names[v]}"] = track.times
            kept[f"{prefix}past_pieces_{self._names[v]}"] = track.pieces
        return kept

    def restored(self, x: State, saved: Mapping[str, Values], prefix: str = "") -> State:
        """The state has the first matrices, or for a twin those of its system."""

        def parts(kind: str, name: str) -> dict[str, Values]:
            keys = (key for key in saved if key.startswith(f"{prefix}{kind}_"))
            split = ((key, *key.removeprefix(prefix).split("_", 2)) for key in keys)
            return {part: saved[key] for key, _, part, owner in split if owner == name}

        matrices = {
            name: self._matrices.restored(like, parts("matrix", name), bool(prefix))
            for name, like in x.matrices.items()
        }
        pasts = {v: parts("past", self._names[v]) for v in self.reaches}
        tracks = {v: Track.of(own["times"], own["pieces"]) for v, own in pasts.items() if own}
        return x.having(x, matrices=matrices, tracks=tracks)
