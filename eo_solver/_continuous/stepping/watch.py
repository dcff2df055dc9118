"""What is noticed of the system's own steps between two records. It changes none of them."""

import math
from contextlib import suppress

import numpy as np

from ..._core.errors import InputError
from ..rules.base import Member, Rule
from . import events
from .adaptive import DormandPrince
from .events import Event
from .integrator import INSIDE

_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples, less their whole parts, spread over an interval as evenly as any can."""
_AT_REST = 1e-3
"""A move below this share of a part's size may be rounding, or a chaos of no account."""


class Watch:
    """Of the way to one record."""

    def __init__(
        self, rule: Rule, record: int, times: tuple[float, float], walls: bool, resets: bool
    ) -> None:
        """It looks for `walls` that a noise meets, and for `resets` that a twin would miss."""
        self._rule, (self._begin, self._end) = rule, times
        self._walls, self._resets = (each and rule.has_after_step for each in (walls, resets))
        self._phase = record * _GOLDEN % 1
        self._between: tuple[float, float, dict[str, float]] | None = None
        """A share of the way, the share of the steps that end in between, and the series there."""
        self._stopped: tuple[Event, list[int]] | None = None
        self.sharpest: Event | None = None
        """The step with the largest correction."""
        self.sharpness = 0.0
        """That correction, over the largest move of its part in that step."""

    def __call__(self, event: Event) -> None:
        rule = self._rule
        span = self._end - self._begin
        share, inner = (event.t - self._begin) / span, 1 - event.dt / span
        if self._phase * inner <= share < 1 - INSIDE:
            self._phase = math.inf
            # `observe` may be written for the records' times alone.
            with rule.aside(), suppress(LookupError, TypeError, ValueError, InputError):
                self._between = share, inner, rule.observe(event.now.x, event.now.h, event.t)
        if self._walls and not self._stopped and (parts := events.stopped_parts(rule, event)):
            self._stopped = event, parts
        if self._resets:
            for was, flowed, kept in zip(
                *map(rule.parts, (event.was.x, event.flowed, event.now.x)), strict=True
            ):
                if correction := float(abs(kept - flowed).max()):
                    sharpness = correction / (float(abs(flowed - was).max()) or 1e-300)
                    if sharpness > self.sharpness:
                        self.sharpest, self.sharpness = event, sharpness

    def off_the_line(self, name: str, first: float, last: float) -> float:
        """How far a series lay, at one time in between, from the line between its two records.

        The mean of this is that over all the steps, less that over the records.
        """
        if not self._between or name not in self._between[2]:
            return 0.0
        share, inner, values = self._between
        found = inner * (values[name] - first - share * (last - first))
        return found if math.isfinite(found) else 0.0

    def met_a_wall(self) -> bool:
        with self._rule.aside():
            return bool(self._stopped and events.meets_a_wall(self._rule, *self._stopped))


def roughness(rule: Rule, stages: DormandPrince, system: Member, t: float, dt: float) -> float:
    """The error of one step without noise or correction, over its move, for the worst part.

    A clip or a threshold can hide an unstable step from the series, and even from the state.
    """
    with rule.aside():
        stages.begin([system], t + INSIDE * dt)
        attempt = stages.attempt([system], t, dt)
    shares = [0.0]
    arrays = (attempt.starts, attempt.ends, attempt.estimates)
    for start, end, estimate in zip(*(rule.split(each[0]) for each in arrays), strict=True):
        size, move, error = (float(abs(each).mean()) for each in (start, end - start, estimate))
        if size and error > _AT_REST * size:
            shares.append(error / max(move, error))
    return float(np.nanmax(shares))
