"""Whether adaptive steps are so short that they make the run slow."""

from collections.abc import Sequence

import numpy as np

from ..._core import console
from ..._core.notes import Note
from ..._report.summary import Summary
from ..replica import Reported
from ..stepping.adaptive import AdaptiveStepper
from .base import Arrival, Check, Rows, Way

_MANY_STEPS = 50
"""Fewer steps between two records make no run slow enough for a note."""
_SLOW = 100
"""This many steps below the floor, between two records, draw a warning before the run's end."""


class Stiffness(Check):
    @staticmethod
    def due(way: Way) -> bool:
        return way.record > 0 and isinstance(way.stepper, AdaptiveStepper)

    def look(self, end: Arrival) -> Rows:
        stepper = end.stepper
        assert isinstance(stepper, AdaptiveStepper)
        if stepper.floored > _SLOW >= np.max(self.way.log.get("floored", 0)):
            console.warn(
                f"model {self.rule.model.name} needs very short steps, so this run will "
                "be slow. If its drift jumps, as sign(x) does, docs/notes.md has a faster way"
            )
        return {"steps": stepper.steps, "floored": stepper.floored, "stiff": stepper.stiff}

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[Note | None]:
        steps, floored, stiff = (run.logs_from(x, run.first) for x in ("steps", "floored", "stiff"))
        if not steps.size or steps.mean() < _MANY_STEPS:
            return ()
        step = run.settings.options["every"] / steps.mean()
        needs = f"needs steps of about {step:.2g}, which makes the run slow"
        if floored.sum() > steps.sum() / 2:
            note = (
                f"the rule is stiff or its drift jumps, and it {needs}. Values far below a "
                "variable's largest are not held to the tolerance, unless «every» is shorter"
            )
            return [Note(note, "stiff")]
        return [Note(f"the rule is stiff, and {needs}", "stiff")] if stiff.mean() > 0.5 else ()
