"""A run's choice of step, which makes the stretches that a group goes."""

import math
from collections.abc import Mapping
from typing import Any

from ..._core import console
from ..replica import AUTO
from ..rules.base import Rule
from .adaptive import AdaptiveStretch, Control
from .integrator import FixedStretch, Integrator, Stretch

_FINER = 32
"""Adaptive steps are of the fifth order, so this factor in the tolerance halves them."""
_FEW = 50
"""So many steps, each within the tolerance, leave too small an error to be worth a check."""
_SLOW = 100
"""This many steps below the floor, between two records, draw a warning before the run's end."""
_KEY = "step_control"


class Pace:
    """Fixed steps. A map's have the length 1."""

    def __init__(self, rule: Rule, options: Mapping[str, Any]) -> None:
        self.integrator, self._spacing = Integrator(rule), options["every"]
        self._dt = options["dt"]

    @property
    def step(self) -> float:
        return self._dt or 1

    def to_record(self, t: float, end: float, draws: Any) -> Stretch:
        return FixedStretch(self.integrator, t, self._dt, round(self._spacing / self.step), draws)

    def on_the_side(self, t: float, steps: int, halved: bool, draws: Any) -> Stretch:
        """That many of the run's steps, whole or in halves. Both get one path of the noise."""
        if halved:
            return FixedStretch(self.integrator, t, self._dt / 2, 2 * steps, draws)
        return FixedStretch(self.integrator, t, self._dt, steps, draws, merged=2)

    def may_have_erred(self, t: float) -> bool:
        """Whether the steps up to that time are worth a check."""
        return True

    def commit(self, stretch: Any) -> dict[str, float]:
        """After a record is whole. Returns what is to be kept of its steps."""
        return {}

    def saved(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """From what `saved` gave."""


class AdaptivePace(Pace):
    def __init__(self, rule: Rule, options: Mapping[str, Any]) -> None:
        super().__init__(rule, options)
        self._tolerance, self._longest = options["step_tolerance"], rule.longest_step()
        self._control: Control | None = None
        self._has_warned = False

    @property
    def step(self) -> float:
        wanted = self._control.wanted if self._control else math.inf
        return min(wanted, self._longest, self._spacing)

    def to_record(self, t: float, end: float, draws: Any) -> Stretch:
        limits = (self._tolerance, self._longest, self._spacing)
        return AdaptiveStretch(self.integrator, (t, end), limits, self._control)

    def on_the_side(self, t: float, steps: int, halved: bool, draws: Any) -> Stretch:
        longest, times = min(self._longest, self._spacing), (t, t + steps * self.step)
        tolerance = self._tolerance / _FINER if halved else self._tolerance
        limits = (tolerance, longest / (1 + halved), self._spacing)
        control = self._control and self._control._replace(wanted=self.step / (1 + halved))
        return AdaptiveStretch(self.integrator, times, limits, control)

    def may_have_erred(self, t: float) -> bool:
        return self.integrator.rule.has_after_step or t > _FEW * self.step

    def commit(self, stretch: Any) -> dict[str, float]:
        self._control = stretch.control
        if stretch.floored > _SLOW and not self._has_warned:
            self._has_warned = True
            console.warn(
                f"model {self.integrator.rule.model.name} needs very short steps, so this run will "
                "be slow. If its drift jumps, as sign(x) does, docs/steps.md has a faster way"
            )
        return {"steps": stretch.steps, "floored": stretch.floored, "stiff": stretch.stiff}

    def saved(self) -> dict[str, Any]:
        return {_KEY: self._control.as_array()} if self._control else {}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._control = Control.of(saved[_KEY]) if _KEY in saved else None


def pace_of(rule: Rule, options: Mapping[str, Any]) -> Pace:
    return (AdaptivePace if options["dt"] == AUTO else Pace)(rule, options)
