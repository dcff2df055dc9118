"""Looks, on the side of a run, at what float32 does to a rule's results."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..._core import advice
from ..._core.arrays import Array, Values
from ..._report.summary import Fault, Summary
from ..replica import FLOORS, INSIDE, Reported, is_single
from ..rules.base import Rule, State
from ..rules.guard import UNDEFINED
from .base import Arrival, Check, Rows, Way
from .ranges import extremes

_COARSE = 8 * 2.0**-23
"""A step below this share of a float32 is rounded by a tenth or more, if not lost."""
_AHEAD = 1e-4
"""A slow agent is moved on by this share. If its rate stays, it was not just at rest."""
_REPELLING = 1.2
"""The factor by which one step of a map must enlarge such a move."""
_STALLED = 0.05
"""The share of a part's agents that may stall."""
_TRAPPED = 0.002
"""The share that may come to sit on a point which repels."""
_ROUNDED = 1e-3
"""The share of its largest mean size by which float32 may change a rate, a noise or a series."""
_CAUSES = "as for a small difference of large numbers, or a product that leaves its range"
_SQUARABLE = 1e18
"""Beyond this factor of 1, a square leaves float32's range."""


def _stalled_share(rule: Rule, wide: State, rates: list[Values], t: float, dt: float) -> float:
    """Returns that share of the agents in the worst part. A noise shakes them free."""
    parts = zip(rule.on_host(wide), rates, rule.amplitudes(wide, t), strict=True)
    slow = [(v != 0) & (abs(v * dt) < _COARSE * abs(x)) & (noise == 0) for x, v, noise in parts]
    if not any(each.any() for each in slow):
        return 0.0
    ahead = [each.copy() for each in wide]
    for part, rate, mask in zip(rule.parts(ahead), rates, slow, strict=True):
        part += abs(part) * rule.processor.put(_AHEAD * np.sign(rate) * mask)
    triples = zip(slow, rates, rule.changes(ahead, t), strict=True)
    return max(float(np.mean(mask & (abs(b - a) < abs(a) / 2))) for mask, a, b in triples)


def _trapped_share(rule: Rule, wide: State, rates: list[Values], t: float) -> float:
    """Returns the share of a map's agents, in the worst part, that sit on a repelling point."""
    if not any((rate == 0).any() for rate in rates):
        return 0.0
    pairs = zip(rule.on_host(wide), rates, strict=True)
    nudges = [_AHEAD * (x.mean() - x) * (rate == 0) for x, rate in pairs]
    nudged = [each.copy() for each in wide]
    for part, nudge in zip(rule.parts(nudged), nudges, strict=True):
        part += rule.processor.put(nudge)
    repelled = (
        (nudge != 0) & (abs(nudge + move) > _REPELLING * abs(nudge))
        for nudge, move in zip(nudges, rule.changes(nudged, t), strict=True)
    )
    return max(float(each.mean()) for each in repelled)


def _sizes_and_errors(
    exact: Sequence[float | Values], rounded: Sequence[float | Values]
) -> list[list[float]]:
    pairs = list(zip(exact, rounded, strict=True))
    return [[np.abs(a).mean() for a, _ in pairs], [np.abs(b - a).mean() for a, b in pairs]]


def _noticed(rule: Rule, x: State, t: float, dt: float) -> dict[str, ArrayLike]:
    """For the log of the steps, from a state at a record. It is empty for a rule in float64."""
    narrow_state = any(each.dtype == np.float32 for each in x)
    found: dict[str, ArrayLike] = {}
    if not (rule.is_single or narrow_state):
        return found
    wide = [each.astype(float) if each.dtype.kind == "f" else each for each in x]
    within = t if rule.is_map else t + INSIDE * dt

    def results(x: State) -> tuple[list[Values], list[float | Array]]:
        observed = rule.observation(x, rule.field(x, t), t).values()
        return [*rule.changes(x, within), *rule.amplitudes(x, within)], observed

    # A compiled rule may take float32 alone.
    with rule.aside(), suppress(TypeError, *UNDEFINED):
        with rule.in_double():
            exact, observed = results(wide)
            if (narrow_state or rule.is_map) and (rates := exact[: len(exact) // 2]):
                found["stalled"] = _stalled_share(rule, wide, rates, within, dt)
                if rule.is_map:
                    found["trapped"] = _trapped_share(rule, wide, rates, t)
        if rule.is_single:
            rounded, rounded_observed = results(x)
            found["rounding"] = _sizes_and_errors(exact, rounded)
            found["observed_rounding"] = _sizes_and_errors(observed, rounded_observed)
    return found


def _range_fault(run: Reported) -> str:
    floor = FLOORS[np.dtype(np.float32)]
    for name, state in run.replicas[0].states.items():
        if state.dtype.kind != "f":
            continue
        least, largest = extremes(run, name)
        if least < 1.001 * floor:
            return (
                f"some of {name or 'x'} has fallen to {floor:g}, where the range of float32 ends. "
                "That matters if it can grow again, or if its logarithm is used"
            )
        if outlying := [x for x in largest if x and not 1 / _SQUARABLE < x < _SQUARABLE]:
            size = f"{name or 'x'} is about {outlying[0]:.1g}"
            return f"{size}, whose square leaves the range of float32"
    return ""


def _worst_rounding(run: Reported, name: str) -> float:
    """Returns the largest error among the results that float32 has changed too much, or 0."""
    peaks = (log.max(axis=0) for log in run.logs(name))
    beyond = [errors[~(errors <= _ROUNDED * sizes)] for sizes, errors in peaks]
    return max(
        (float(np.nan_to_num(each, nan=np.inf).max(initial=0)) for each in beyond), default=0
    )


def _fault(run: Reported) -> str:
    if any(each.max() > _STALLED for each in run.logs("stalled")):
        return "the state stalls, since its steps are lost in the rounding of float32"
    trapped = (each[2:].max(initial=0) - each[1:2].sum() for each in run.logs("trapped"))
    if max(trapped, default=0) > _TRAPPED:
        return "the rounding of float32 has trapped some agents on an unstable fixed point"
    if _worst_rounding(run, "rounding"):
        return f"float32 is too coarse for this rule's equations, {_CAUSES}"
    return ""


def _notes(run: Reported) -> list[str]:
    remedy = f"Run anew with {advice.options(precision='double')}"
    if any(x.dtype == np.float32 for x in run.replicas[0].states.values()):
        remedy = "Let start return float64"
    notes: list[str] = []
    if fault := _fault(run):
        notes.append(Fault(f"do not trust these numbers: {fault}. {remedy}"))
    if is_single(run.settings.options):
        remedy = f"Compare with a new run at {advice.options(precision='double')}"
        if fault := _range_fault(run):
            notes.append(f"{fault}. {remedy}")
        if error := _worst_rounding(run, "observed_rounding"):
            notes.append(
                f"float32 is too coarse for observe, {_CAUSES}. It moves a series by about "
                f"{error:.1g}. {remedy}"
            )
    return notes


class Rounding(Check):
    @staticmethod
    def due(way: Way) -> bool:
        return way.record > 0 and (way.record - 1).bit_count() <= 1

    def look(self, end: Arrival) -> Rows:
        return _noticed(self.rule, self.way.members[0].x, self.way.times[0], self.way.stepper.step)

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[str | None]:
        return _notes(run)
