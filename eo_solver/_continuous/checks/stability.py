"""Whether a fixed step is unstable. A clip can hide that from the series, and from a control."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._core import advice
from ..._core.notes import Fault, Note
from ..._report.summary import Summary
from ..replica import AUTO, INSIDE, Reported
from ..rules.guard import UNDEFINED
from ..stepping.adaptive import attempted, first_rates
from .base import Arrival, Check, Rows, Way
from .bias import begins_a_check

_STEPS_BETWEEN_LOOKS = 100
"""A look for an unstable step, and for a wall, costs about two steps."""
_AT_REST = 1e-3
"""A move below this share of a part's size may be rounding, or a chaos of no account."""
_SUNK = 1e-5
"""So may a move below this share of the largest size that its part has had."""
_ROUGH = 0.06
"""The `roughness` of a step that is twice the time of the fastest decay: the limit of Heun's."""
_SLIGHT = 0.002
"""The bias of the motion that advice aims at."""


def bias_of_motion(run: Reported) -> tuple[float, float]:
    """The share by which a fixed step errs in the agents' own motion, and a step that would do.

    It is the leading error of either scheme for a linear rule with the rate that was seen.
    """
    if not len(turns := run.looks("turning")):
        return 0.0, 0.0
    order, divisor = (2, 4) if run.looks("noisy").any() else (4, 120)
    bias, dt = float(np.median(turns)) ** order / divisor, run.settings.options["dt"]
    return bias, float(f"{dt * (_SLIGHT / max(bias, _SLIGHT)) ** (1 / order):.1g}")


class Stability(Check):
    is_decisive = True

    @staticmethod
    def due(way: Way) -> bool:
        if not (way.record and way.stepper.is_fixed):
            return False
        period = math.ceil(_STEPS_BETWEEN_LOOKS * way.stepper.step / way.stepper.spacing)
        return begins_a_check(way) or (way.record - 1) % period == 0

    def look(self, end: Arrival) -> Rows:
        """Takes one step without noise or correction, and judges its worst part.

        `roughness` is its error over its move, and `turning` is the share by which the rates change
        within it.
        """
        way, rule, shares, turns = self.way, self.rule, [0.0], [0.0]
        system, t, dt = way.members[0], way.times[0], way.stepper.step
        later = [end.members[0].x[v] for v in rule.flowing]
        sizes = [float(abs(each).mean()) for each in rule.split(later)]
        peaks = way.log["sizes"].max(axis=0) if "sizes" in way.log else np.zeros(len(sizes))
        with rule.aside(), suppress(*UNDEFINED):
            rates = first_rates(rule, [system], t + INSIDE * dt)
            attempt = attempted(way.stepper.integrator, [system], rates, t, dt)
            arrays = [attempt.starts[0], attempt.ends[0], attempt.estimates[0]]
            arrays += [rates[0], attempt.second_rates]
            parts = zip(peaks, sizes, *map(rule.split, arrays), strict=True)
            for peak, then, start, stop, estimate, first, second in parts:
                measured = (start, stop - start, estimate, first, second - first)
                size, move, error, rate, change = (float(abs(each).mean()) for each in measured)
                least = max(_AT_REST * size, _SUNK * peak)
                is_pinned = not (size or then)  # At 0, and not just about to leave it.
                if (size or is_pinned) and error > least:
                    shares.append(error / max(move, error))
                if size and rate * dt > least:
                    turns.append(5 * change / rate)  # The second stage is a fifth of the way along.
        return {
            "roughness": float(np.nanmax(shares)),
            "turning": float(np.nanmax(turns)),
            "sizes": sizes,
            "noisy": rule.has_noise(system.x, t),
        }

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        if run.looks("roughness").max(initial=0) <= _ROUGH:
            return ()
        dt = run.settings.options["dt"]
        other = advice.options(dt=advice.rounded(dt / 8))
        other += "" if run.looks("noisy").any() else f", or with {advice.options(dt=AUTO)}"
        note = (
            f"do not trust these numbers: the step of {dt:.3g} is unstable, or too long for a jump "
            f"in the drift. A clip or a threshold can hide that from the series. "
            f"Run anew with {other}"
        )
        return [Fault(note, "step")]
