"""Whether a noise meets a wall or a threshold in `constrain` or `after_step`."""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Values
from ..._core.notes import Fault, Note
from ..._report.summary import Summary
from ..._statistics.estimates import ROUNDING
from ..memory.state import State
from ..replica import Reported
from ..rules.base import Rule
from ..stepping.integrator import Event
from .base import Arrival, Check, Rows
from .stability import Stability

WALL_ADVICE = 'The manual has the remedies, in docs/steps.md under "Noise at a wall or a threshold"'
_NUDGE = 1e-3
"""The share of a step by which the state is moved on, to see how the correction follows."""
_ALIKE = 1e-5
"""The share by which two rates may differ and be the same, since products are in float32."""


def _moved(before: Values, after: Values) -> Values:
    return abs(after - before) > ROUNDING * abs(before).max()


def _slope(rule: Rule, event: Event, part: int) -> float:
    """How the corrected agents follow a nudge: 0 at a wall, -1 at a mirror, 1 under a shift."""
    was, flowed = (rule.on_host(each)[part] for each in (event.was.x, event.flowed))
    kept, nudged = (event.corrected(rule, share)[part] for share in (1, 1 + _NUDGE))
    hit = _moved(flowed, kept) & (flowed != was)
    slopes = (nudged - kept)[hit] / (_NUDGE * (flowed - was)[hit])
    return round(float(np.median(slopes)), 2) if hit.any() else 1.0


def _acts_alike(rule: Rule, first: State, second: State, t: float) -> bool:
    pairs = zip(rule.consequences(first, t), rule.consequences(second, t), strict=True)
    return all(np.abs(a - b).max() <= _ALIKE * np.abs(a).max() for a, b in pairs)


def only_renames(rule: Rule, event: Event, part: int) -> bool:
    """Whether its correction is a shift that the rule cannot tell, as of a phase by 2π."""
    undone = event.now.x.copied()
    rule.parts(undone)[part][...] = rule.parts(event.flowed)[part]
    return _slope(rule, event, part) == 1 and _acts_alike(rule, undone, event.now.x, event.t)


def _stopped_parts(rule: Rule, event: Event) -> list[int]:
    """Returns the noisy parts of which the correction moves some agents and not the others.

    One that moves them all, as a normalisation does, counts if it piles some up at an extreme.
    """
    found = []
    amplitudes = rule.amplitudes(event.was.x, event.t - event.dt)
    arrays = zip(amplitudes, *(rule.on_host(x) for x in (event.flowed, event.now.x)), strict=True)
    for part, (amplitude, flowed, kept) in enumerate(arrays):
        if amplitude.any() and (moved := _moved(flowed, kept)).any():
            piled = max((kept == each).sum() for each in (kept.min(), kept.max())) > 1
            found += [part] if moved.mean() < 0.9 or piled else []
    return found


def _parts_at_a_wall(rule: Rule, event: Event, parts: Sequence[int]) -> list[int]:
    """Returns those of the `_stopped_parts` whose error a check by halves cannot see. It can see
    that of a mirror for a constant noise, and of a threshold that the rule moves with the step."""
    amplitudes = rule.amplitudes(event.was.x, event.t - event.dt)
    flowed = rule.on_host(event.flowed)

    def is_treated(part: int) -> bool:
        counts = [_moved(flowed[part], event.corrected(rule, 1, k)[part]).sum() for k in (1, 16)]
        mirrored = np.ptp(amplitudes[part]) == 0 and _slope(rule, event, part) == -1
        return counts[1] > counts[0] or mirrored

    return [each for each in parts if not (is_treated(each) or only_renames(rule, event, each))]


class Walls(Check):
    is_decisive, due = True, staticmethod(Stability.due)
    _stopped: tuple[Event, list[int]] | None = None

    def watch(self, event: Event) -> None:
        if self.rule.has_after_step and not self._stopped:
            parts = _stopped_parts(self.rule, event)
            self._stopped = (event, parts) if parts else None

    def look(self, end: Arrival) -> Rows:
        """The number of the first part whose noise has met one, counted from 1; or 0."""
        found = _parts_at_a_wall(self.rule, *self._stopped) if self._stopped else []
        return {"wall": found[0] + 1 if found else 0}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        if not (part := int(run.looks("wall").max(initial=0))):
            return ()
        replica = run.replicas[0]
        name, method = f"x[{part - 1}]" if replica.rows else "x", "constrain"
        if replica.is_of_a_system:
            names = [name for name, x in replica.states.items() if x.dtype.kind == "f"]
            name, method = names[part - 1], "after_step"
        note = (
            f"the noise of {name} meets a wall or a threshold in {method}. The error of that falls "
            f"as √dt, or hardly at all, so a shorter step will not settle it. {WALL_ADVICE}"
        )
        return [Fault(note, "step")]
