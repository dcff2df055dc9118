"""The biases of the size, the step and the rounding. Control runs measure them over the whole run.

Chaos parts a pair of control runs, and so hides the step's bias from them. So each replica also
takes a few of its own steps on the side, against twice as many of half the length.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._core.errors import BlownUp
from ..._core.notes import Note
from ..._report.summary import Summary
from ..._statistics.drift import Noise
from ..._statistics.estimates import estimate
from ..replica import STEP_CHECK, Reported
from ..rules.guard import UNDEFINED
from .base import Arrival, Check, Rows, Way
from .controls.measured import least_bias
from .controls.stages import finer_steps, notes_on_controls

_STEPS, _SHARE = (2, 16), 0.1
"""A check takes this share of the run's steps so far, within that range, and costs thrice that."""


def _checks_before(record: int) -> int:
    """How many checks have begun. They begin at the records 0, 4, 16, 64, and so on."""
    return max(((record - 1).bit_length() + 1) // 2, 1) if record else 0


def begins_a_check(way: Way) -> bool:
    return not way.rule.is_map and _checks_before(way.record) > len(way.log.step_errors)


class Bias(Check):
    due = staticmethod(begins_a_check)

    def __init__(self, way: Way) -> None:
        super().__init__(way)
        t, step, values = way.times[0], way.stepper.step, []
        end = t + step * int(np.clip(_SHARE * t / step, *_STEPS))
        for halved in (False, True):
            stepper = way.stepper.paired(halved).towards(t, end, way.draws(STEP_CHECK))
            try:
                found = way.travel(way.members, stepper)
            except (BlownUp, *UNDEFINED):
                found = dict.fromkeys(way.past, math.nan)
            values.append(np.array([found[name] for name in way.past]))
        # Where the halves fail, the rule itself ends, perhaps after the run does.
        self._errors = np.where(np.isfinite(values[1]), values[0] - values[1], 0)

    def look(self, end: Arrival) -> Rows:
        return {"step_errors": self._errors}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        """A twin that is in doubt has series whose biases mean nothing."""
        twins = run.replicas[0].twins if "twin" in summary.doubts else ()
        names = [name for name in run.replicas[0].series if name not in twins]
        notes = notes_on_controls(run.controls, names, "size" not in summary.doubts)
        if any(note and note.code == "step" for note in notes):
            return notes
        open_ones = [name for name in names if not run.controls.pairs_differ(name)]
        return [*notes, _note_on_short_checks(run, summary, open_ones)]


def _note_on_short_checks(run: Reported, summary: Summary, names: Sequence[str]) -> Note | None:
    """By the last one before the window's end, unless the pairs rule that out."""
    replicas, options, found = run.replicas, run.settings.options, []
    check = min(_checks_before(run.last), *(len(each.step_errors) for each in replicas)) - 1
    series = replicas[0].series
    noise = Noise.by_student(len(replicas), len(series), single_share=0)
    for name in names if check >= 0 else ():
        errors = [each.step_errors[check][list(series).index(name)] for each in replicas]
        error = estimate(np.nan_to_num(errors, nan=1e100, posinf=1e100, neginf=1e100))
        least = least_bias(summary[name], series[name], options) + 2 * (error.stderr or 0)
        is_seen = noise.beyond(least).sees
        if is_seen(error, summary[name]) and abs(error.mean) < run.controls.most_by_step(name):
            found.append(f"{name} by {error.mean:+.1g}" if error.mean < 1e50 else f"{name} wildly")
    if not found:
        return None
    (steps, remedy), time = finer_steps(options), run.settings.grid.time(check and 4**check)
    return Note(
        f"{steps} too long: from t = {time} on, a few steps have moved {' and '.join(found)}, "
        f"beyond the error bar. Run anew with {remedy}",
        "step",
    )
