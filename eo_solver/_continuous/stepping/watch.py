"""What is noticed of the system's own steps between two records. It changes none of them."""

import math
from contextlib import suppress

import numpy as np

from ..replica import GOLDEN_SHARE
from ..rules.base import Member, Rule, State
from ..rules.guard import UNDEFINED
from . import events
from .adaptive import attempted, first_rates
from .events import Event
from .integrator import INSIDE, Integrator

_STEPS_APART, _MOST_MEASURED = 5, 4
"""The series are measured between two records at most this often, to cost little."""
_AT_REST = 1e-3
"""A move below this share of a part's size may be rounding, or a chaos of no account."""


class Watch:
    """It is called after each step on the way to one record."""

    def __init__(
        self, rule: Rule, record: int, times: tuple[float, float], walls: bool, resets: bool
    ) -> None:
        """It looks for `walls` that a noise meets, and for `resets` that a twin would miss."""
        self._rule, (self._begin, self._end) = rule, times
        self._walls, self._resets = (each and rule.has_after_step for each in (walls, resets))
        self._phase = record * GOLDEN_SHARE % 1
        self._due: list[float] | None = None
        """The shares of the way at which the series are yet to be measured."""
        self._between: list[tuple[float, float, dict[str, float]]] = []
        """Each has a share of the way, the share of steps that end in between, and the series."""
        self.inside: tuple[float, State] | None = None
        """A share of the way, which differs from record to record, and the state there."""
        self._stopped: tuple[Event, list[int]] | None = None
        self.sharpest: Event | None = None
        """The step with the largest correction."""
        self.sharpness = 0.0
        """That correction, over the largest move of its part in that step."""

    def __call__(self, event: Event) -> None:
        rule = self._rule
        self._measure_if_due(event)
        if self._walls and not self._stopped and (parts := events.stopped_parts(rule, event)):
            self._stopped = event, parts
        if self._resets:
            states = (event.was.x, event.flowed, event.now.x)
            for was, flowed, kept in zip(*map(rule.parts, states), strict=True):
                if correction := float(abs(kept - flowed).max()):
                    sharpness = correction / (float(abs(flowed - was).max()) or 1e-300)
                    if sharpness > self.sharpness:
                        self.sharpest, self.sharpness = event, sharpness

    def _measure_if_due(self, event: Event) -> None:
        span = self._end - self._begin
        share, inner = (event.t - self._begin) / span, 1 - event.dt / span
        if self._due is None:
            count = min(max(int(span / event.dt / _STEPS_APART + 0.01), 1), _MOST_MEASURED)
            self._due = [(self._phase + k) / count for k in reversed(range(count))]
        if not self.inside and self._phase * inner <= share < 1 - INSIDE:
            self.inside = share, event.now.x
        if self._due and self._due[-1] * inner <= share < 1 - INSIDE:
            self._due.pop()
            # `observe` may be written for the records' times alone.
            with self._rule.aside(), suppress(TypeError, *UNDEFINED):
                values = self._rule.observe(event.now.x, event.now.h, event.t)
                self._between.append((share, inner, values))

    def off_the_line(self, name: str, first: float, last: float) -> float:
        """How far a series lay, at some times in between, from the line between its two records.

        The mean of this is that over all the steps, less that over the records.
        """
        seen = ((share, inner, x[name]) for share, inner, x in self._between if name in x)
        gaps = [inner * (value - first - share * (last - first)) for share, inner, value in seen]
        return sum(gaps) / len(gaps) if gaps and math.isfinite(sum(gaps)) else 0.0

    def wall(self) -> int:
        """The number of the first part whose noise has met one, counted from 1; or 0."""
        with self._rule.aside():
            found = events.parts_at_a_wall(self._rule, *self._stopped) if self._stopped else []
        return found[0] + 1 if found else 0


def look_at_step(
    integrator: Integrator, system: Member, t: float, dt: float, later: State
) -> dict[str, float]:
    """Takes one step without noise or correction, and judges its worst part.

    `roughness` is its error over its move. A clip or a threshold can hide an unstable step from the
    series, and even from the state. `turning` is the share by which the rates change within it.
    `later` is the state at the next record.
    """
    rule, shares, turns = integrator.rule, [0.0], [0.0]
    with rule.aside(), suppress(*UNDEFINED):
        rates = first_rates(rule, [system], t + INSIDE * dt)
        attempt = attempted(integrator, [system], rates, t, dt)
        arrays = [attempt.starts[0], attempt.ends[0], attempt.estimates[0]]
        arrays += [rates[0], attempt.second_rates]
        arrays.append([later[v] for v in rule.flowing])
        for start, end, estimate, first, second, then in zip(*map(rule.split, arrays), strict=True):
            measured = (start, end - start, estimate, first, second - first)
            size, move, error, rate, change = (float(abs(each).mean()) for each in measured)
            is_pinned = not (size or abs(then).max())  # At 0, and not just about to leave it.
            if (size or is_pinned) and error > _AT_REST * size:
                shares.append(error / max(move, error))
            if size and rate * dt > _AT_REST * size:
                turns.append(5 * change / rate)  # The second stage is a fifth of the way along.
    return {"roughness": float(np.nanmax(shares)), "turning": float(np.nanmax(turns))}
