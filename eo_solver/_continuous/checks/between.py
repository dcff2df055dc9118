"""Whether the series lie elsewhere between the records, and not just as their curves bend."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._core import advice
from ..._core.arrays import Array
from ..._core.notes import Fault, Note
from ..._report.summary import Summary
from ..replica import AUTO, INSIDE, Reported
from ..rules.guard import UNDEFINED
from ..stepping.integrator import Event
from .base import Arrival, Check, Rows, Way
from .controls.measured import least_bias

_STEPS_APART, _MOST_MEASURED = 5, 4
"""The series are measured between two records at most this often, to cost little."""
_CYCLES, _FEWEST_CYCLES, _SURE = (1, 2, 3, 4), 8, 3.5
"""To tell that a series moves between the records: the lengths of the records' own cycles that are
allowed for, how many of those it takes, and the errors by which it must move."""
_PHASES = 8
"""The records that are advised for each one that there is."""


def _gap(off: Array, curve: Array, least: float) -> float:
    """The mean of `off`, if that is beyond its scatter and the bend of the records' `curve`.

    The records may have a short cycle of their own, so whole ones of each length are tried.
    """
    for cycle in (each for each in _CYCLES if len(off) >= _FEWEST_CYCLES * each):
        length = len(off) // cycle * cycle
        means = off[-length:].reshape(-1, cycle).mean(axis=1)
        bend = np.diff(curve[-(length if len(curve) > length + 1 else length - cycle) - 2 :], 2)
        chance = _SURE * means.std(ddof=1) / math.sqrt(len(means))
        if abs(means.mean()) > max(least, chance, abs(bend.mean())):
            return float(means.mean())
    return 0.0


class Between(Check):
    def __init__(self, way: Way) -> None:
        super().__init__(way)
        self._due: list[float] | None = None
        """The shares of the way at which the series are yet to be measured."""
        self._seen: list[tuple[float, float, dict[str, float]]] = []
        """Each has a share of the way, the share of steps that end in between, and the series."""

    @staticmethod
    def due(way: Way) -> bool:
        return way.record > 0

    def watch(self, event: Event) -> None:
        share, inner = event.place(*self.way.times)
        if self._due is None:
            span = self.way.times[1] - self.way.times[0]
            count = min(max(int(span / event.dt / _STEPS_APART + 0.01), 1), _MOST_MEASURED)
            self._due = [(self.way.phase + k) / count for k in reversed(range(count))]
        if self._due and self._due[-1] * inner <= share < 1 - INSIDE:
            self._due.pop()
            # `observe` may be written for the records' times alone.
            with self.rule.aside(), suppress(TypeError, *UNDEFINED):
                values = self.rule.observe(event.now.x, event.now.h, event.t)
                self._seen.append((share, inner, values))

    def _off_the_line(self, name: str, first: float, last: float) -> float:
        """How far a series lay, at some times in between, from the line between its two records.

        The mean of this is that over all the steps, less that over the records.
        """
        seen = ((share, inner, x[name]) for share, inner, x in self._seen if name in x)
        gaps = [inner * (value - first - share * (last - first)) for share, inner, value in seen]
        return sum(gaps) / len(gaps) if gaps and math.isfinite(sum(gaps)) else 0.0

    def look(self, end: Arrival) -> Rows:
        past = self.way.past.items()
        return {"between": [self._off_the_line(k, x[-1], end.series[k]) for k, x in past]}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        replicas, settings, first, last, _ = run
        first, moves = max(min(first, last // 2), 1), []
        if not (between := run.logs_from("between", first)).size:
            return ()
        for name, off in zip(replicas[0].series, between.mean(axis=0).T, strict=True):
            curve = np.mean([each.series[name][first - 1 : last + 1] for each in replicas], axis=0)
            level = summary[name]
            least = least_bias(level, replicas[0].series[name], settings.options)
            least = max(least, 1e-3 * abs(level.mean))
            moves += [f"{name} by about {gap:+.2g}"] if (gap := _gap(off, curve, least)) else []
        if not moves:
            return ()
        dt = settings.options["dt"]
        every = max(settings.options["every"] / _PHASES, 0 if dt == AUTO else dt) if dt else 1
        note = (
            "the series move between the records, which always meet the same phases of a cycle. "
            f"A mean over all times would move {' and '.join(moves)}. "
            f"Run anew with {advice.options(every=every)}"
        )
        return [Fault(note, "records")]
