"""A check on the side of a run: some of its steps, against twice as many of half the length.

A bias builds up over the slowest relaxation. So the check doubles its length for as long as the
difference keeps growing and could come to matter.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._core import advice
from ..._core.arrays import Array, Values
from ..._core.errors import BlownUp
from ..._report.summary import Summary
from ..._statistics.drift import Noise
from ..._statistics.estimates import ROUNDING, estimate
from ..replica import AUTO, STEP_CHECK, Reported
from ..rules.base import Member, Rule
from ..rules.guard import UNDEFINED
from ..stepping.integrator import time_after
from .base import Arrival, Check, Rows, Way

_FIRST = 2
"""The steps after which it first compares."""
_FREE = 1 / 40
"""The share of the run's steps so far that a check may take without good cause. It costs three
times its steps, and the next one comes four times as late."""
_GROWING, _LINEAR = 1.3, 1.8
"""Factors by which a difference grows when the check doubles: at all, and as if it had no end."""
_FELT, _LARGE = 0.003, 0.02
"""Shares of a series: a difference that matters as it is, and one that may be forecast."""
_NOISE = 2
"""The agents' own differences, by chance, move a mean by up to this many of its errors."""
_BUILD_UP = 1.5
"""The step's bias is about this many times what a check finds: its halves err too."""
_UNFELT, _TOLERANCES = 1e-4, 20
"""No note is on a bias below this share of a mean, or below this many of the steps' tolerance."""
_FEW = 4
"""From so many replicas on, it is evidence of a bias that all their checks have one sign."""
_FEW_ADAPTIVE = 50
"""So many steps, each within the tolerance, leave too small an error to be worth a check."""


def _checks_before(record: int) -> int:
    """How many checks of the step have begun. They begin at the records 0, 4, 16, 64, and so on."""
    return max(((record - 1).bit_length() + 1) // 2, 1) if record else 0


def begins_a_check(way: Way) -> bool:
    return not way.rule.is_map and _checks_before(way.record) > len(way.log.step_errors)


def _chance(rule: Rule, whole: Member, halved: Member) -> float:
    """The share of a series that the agents' differences could give it if they were random."""
    shares = [0.0]
    for first, second in zip(rule.parts(whole.x), rule.parts(halved.x), strict=True):
        size, apart = rule.processor.rms_and_distance(first, second)
        shares += [apart / size / math.sqrt(len(first))] if size and len(first) > 1 else []
    return _NOISE * max(shares)


def _compared(way: Way) -> tuple[Array, Array]:
    """For each series: its value by whole steps less that by halves, and if that may still grow.

    It is never longer than the run so far, so that what it finds has had the time to build up.
    A series that has changed its sign has no size of its own, and never makes a check longer.
    """
    rule, members, past, begin, step = (
        way.rule,
        way.members,
        way.past,
        way.times[0],
        way.stepper.step,
    )
    draws, so_far = [way.draws(STEP_CHECK) for _ in range(2)], begin / step
    if not (way.stepper.is_fixed or rule.has_after_step or so_far > _FEW_ADAPTIVE):
        return np.zeros(len(past)), np.ones(len(past), bool)
    sizes = np.array([abs(v[-1]) * (v.min() * v.max() >= 0) for v in past.values()])
    runs, done, count, errors = [members, members], 0, _FIRST, np.zeros(len(past))
    while True:
        values: list[Values] = []
        for halved in (False, True):
            t = time_after(begin, done, step)
            stepper = way.stepper.on_the_side(t, count - done, halved, draws[halved])
            try:
                runs[halved], found = way.travel(runs[halved], stepper)
            except (BlownUp, *UNDEFINED):
                found = dict.fromkeys(past, math.nan)
            values.append(np.array([found[name] for name in past]))
        if not np.isfinite(values[1]).all():  # The rule ends there, perhaps after the run does.
            return errors, np.ones(len(past), bool)
        before, errors = errors, values[0] - values[1]
        growth, share = errors / before, np.abs(errors) / np.maximum(sizes, np.abs(values[1]))
        clear = (share > _chance(rule, runs[0][0], runs[1][0])) & (sizes > 0)
        endless = (growth > _LINEAR) & (share * 4 * so_far / count > _LARGE)
        worthwhile = (share > _FELT) | endless | (2 * count <= _FREE * so_far)
        goes_on = (clear & worthwhile & (growth > _GROWING)).any() and 2 * count <= so_far
        if not np.isfinite(errors).all() or (done and not goes_on):
            return errors, ~(clear & (growth <= _GROWING) & (growth > 0))
        done, count = count, 2 * count


class Bias(Check):
    due = staticmethod(begins_a_check)

    def __init__(self, way: Way) -> None:
        super().__init__(way)
        self._found = _compared(way)

    def look(self, end: Arrival) -> Rows:
        return dict(zip(("step_errors", "unfinished"), self._found, strict=True))

    @staticmethod
    def judge(run: Reported, summary: Summary) -> Sequence[str | None]:
        return [_note(run, summary)]


def _note(run: Reported, summary: Summary) -> str:
    """It goes by the last check that began before the window's end."""
    replicas, settings, _, last = run
    if (check := min(_checks_before(last), *(len(each.step_errors) for each in replicas)) - 1) < 0:
        return ""
    errors = np.array([each.step_errors[check] for each in replicas])
    flags = [each.steps["unfinished"][check] for each in replicas if "unfinished" in each.steps]
    series, found, options = replicas[0].series, [], settings.options
    unfelt = max(_UNFELT, _TOLERANCES * options.get("step_tolerance", 0))
    for k, (name, values) in enumerate(series.items()):
        noise = Noise.by_student(len(errors), len(series), single_share=0)
        noise = noise.beyond(ROUNDING * np.abs(values).max())
        level, own = summary[name], np.nan_to_num(errors[:, k], nan=1e100, posinf=1e100)
        error, bias = estimate(own), _BUILD_UP * abs(own.mean())
        # Checks of different lengths scatter, and few replicas ask much of Student's test.
        agreed = len(own) >= _FEW and abs(np.sign(own).sum()) == len(own)
        agreed = agreed and (len(own) >= 2 * _FEW or abs(error.mean) > 2 * (error.stderr or 0))
        least = max(level.stderr or 0, unfelt * abs(level.mean), noise.floor)
        if bias > least and (noise.sees(error, level) or (agreed and bias > 3 * least)):
            is_bound = not flags or np.mean([each[k] for each in flags]) >= 0.5
            size = f"by at least {abs(error.mean):.1g}" if is_bound else f"by about {bias:.1g}"
            size = f"{size}, beyond its error bar" if bias < 1e50 else "wildly"
            found.append((bias / (least or bias), f"may move {name} {size}"))
    if not found:
        return ""
    if (dt := options["dt"]) == AUTO:
        finer = advice.options(step_tolerance=advice.rounded(options["step_tolerance"] / 100))
        return (
            f"the adaptive steps {max(found)[1]}. Compare with a new run at {finer}, or with a "
            "shorter time_step if the rule has resets"
        )
    half = advice.options(dt=advice.rounded(dt / 2))
    return f"the step of {dt:.3g} {max(found)[1]}. Compare with a new run at {half}"
