"""What one replica has shown: its series, and the little that is kept of each copy."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from .._core.errors import RunError
from .._core.time_grid import waiting_records
from .._models.two_state import Model
from . import marks, tallies
from .backends.base import Bits, Floats, Sums
from .replica import FEW_COPIES, SpectralSnapshot, Trace
from .systems import FiniteSystem, Game


class Log:
    def __init__(self, model: Model, system: FiniteSystem, steps: int) -> None:
        self._model, self._system = model, system
        self.t = -1
        copies, waits = system.copies, len(waiting_records(steps))
        nothing = np.zeros(0)
        self._series = {name: np.zeros(steps + 1) for name in system.series(nothing, nothing)}
        self._correlation = np.full((waits, steps + 1), np.nan, np.float32)
        self._waiting = np.zeros((waits, copies // 8), np.uint8)
        self._waiting_active = np.zeros((waits, 1))
        self._counts = np.zeros((marks.STRETCHES * isinstance(system, Game), copies), np.uint32)

    def restore(self, trace: Trace, snapshot: SpectralSnapshot) -> None:
        self.t, waits = trace.t, len(snapshot.waiting)
        for name, values in trace.series.items():
            self._series[name][: self.t + 1] = values
        self._correlation[:waits, : self.t + 1] = trace.C_waiting
        self._counts[: len(snapshot.counts)] = snapshot.counts
        for k, states in enumerate(snapshot.waiting):
            self._keep(k, states)

    @property
    def earlier(self) -> Bits:
        """The states at the waiting times so far."""
        return self._waiting[: max(self.t, 0).bit_length()]

    def widen(self, wider: int) -> None:
        """Merge the stretches, so that the marks have that spacing."""
        spacing = marks.spacing(self.t)
        counts, used = self._counts, -(-max(self.t, 0) // spacing)
        for k in range(1, min(used, len(counts)) if wider > spacing else 0):
            counts[k * spacing // wider] += counts[k]
            counts[k] = 0

    def absorb(self, sums: Sums, spacing: int, instant: Array | None = None) -> None:
        """The next times, of which only the last may be a mark or a waiting time.

        If `sums.active` is a mean, `instant` is that of the states which the overlaps are of.
        """
        first, count, waits = self.t + 1, len(sums.squares), len(self.earlier)
        times, active = slice(first, first + count), sums.active / self._system.copies
        for name, values in self._system.series(sums.squares, active).items():
            self._series[name][times] = values
        if instant is not None:
            active = instant / self._system.copies
        self._correlate(slice(waits), times, active, sums.overlaps / self._system.copies)
        if (last := self.t + count).bit_length() > waits:
            self._keep(waits, sums.last)
            self._correlate(slice(waits, waits + 1), slice(last, last + 1), active[-1], active[-1])
        if first and len(self._counts):
            self._counts[self.t // spacing] += sums.counts
        self.t = last

    def _keep(self, k: int, states: np.ndarray) -> None:
        self._waiting[k] = states
        self._waiting_active[k] = np.count_nonzero(np.unpackbits(states)) / self._system.copies

    def _correlate(self, waits: slice, times: slice, active: np.ndarray, both: np.ndarray) -> None:
        """C(t,s), from the fractions that are active at t, and at both t and s."""
        (low, high), (weight, offset) = self._model.states, self._model.weights()
        gap = high - low
        pairs = low * (low + gap * (active + self._waiting_active[waits])) + gap * gap * both
        self._correlation[waits, times] = weight * pairs + offset

    def record(
        self, scores: Array, bids: Callable[[Floats], Floats], lengths: NDArray[np.int64]
    ) -> tuple[Trace, SpectralSnapshot]:
        """`lengths` is the largest count in each stretch."""
        t, system, waits = self.t, self._system, self.t.bit_length()
        series = {name: values[: t + 1] for name, values in self._series.items()}
        if not all(np.isfinite(values).all() for values in series.values()):
            raise RunError(f"model {self._model.name}: these parameters overflow 32-bit numbers")
        counts = self._counts[: len(lengths)].astype(np.min_scalar_type(lengths.max(initial=1)))
        windows = np.zeros((4, 0, 0))
        if isinstance(system, Game):
            squares, states, *frozen = tallies.tally(counts, lengths, bids, system.dynamics)
            weight, offset = self._model.weights()
            windows = np.triu([system.noise(squares), weight * states + offset, *frozen])
        few = {"scores": scores[:FEW_COPIES].copy(), "counts": counts[:, :FEW_COPIES].copy()}
        trace = Trace(series, self._correlation[:waits, : t + 1], windows, few_copies=few)
        return trace, SpectralSnapshot(scores, counts, self._waiting[:waits])
