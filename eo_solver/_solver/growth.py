"""When a run grows. This maps the replicas' series to the next size, and knows nothing else."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import advice
from .._models.base import ModelBase, TimeScales
from .._statistics.cycles import whole_cycles
from .._statistics.verdict import SHARE, Evidence, earliest_end
from . import tolerance
from .engine import Replica
from .settings import Settings

_LEEWAY = 2
"""A forecast is rough, so it is of when this many times the allowed remainder is left."""
_SINGLE_ERRORS = 2
"""A single replica's noise is taken to be this many times 1/√copies of a series."""


class Plan(NamedTuple):
    settings: Settings
    """The length and the replicas that the run should have now. If they are the same, it ends."""
    expected: int = 0
    """The replicas that the tolerance seems to take, within the limit."""
    news: str = ""
    """Why it takes so many."""
    warning: str = ""
    """It is set if the run will plainly not settle within its limit."""


def evidence_of(
    replicas: Sequence[Replica], model: ModelBase | None, settings: Settings
) -> Evidence:
    """The evidence up to the last time that all of them have reached."""
    longest, t = max(replicas, key=lambda each: each.t), min(each.t for each in replicas)

    def fit(first: int, last: int, period: int) -> tuple[int, int]:
        window = longest.window(first, last, period)
        return window if window[1] <= t else whole_cycles(first, last, period)

    series = {k: np.array([each.series[k][: t + 1] for each in replicas]) for k in longest.series}
    return Evidence(
        series,
        settings.method.time_scales(model, settings.options) if model else TimeScales(),
        min(SHARE, settings.tolerance or SHARE),
        _SINGLE_ERRORS / math.sqrt(settings.copies),
        fit,
        settings.grid,
        settings.method.series_begins(settings, longest),
    )


def plan(evidence: Evidence, settings: Settings) -> Plan:
    """Plan a run whose replicas have all reached its last time. The length is settled first."""
    limit = settings.max_record or 0
    if settings.last_record < limit and not evidence.is_stationary():
        last = min(max(settings.last_record * 3 // 2, evidence.earliest_end), limit)
        longer = dataclasses.replace(settings, last_record=last)
        return Plan(longer, warning=_too_slow(evidence, limit))
    if not settings.max_replicas:
        return Plan(settings)
    need = tolerance.need(evidence, evidence.window(settings.window), settings)
    more = dataclasses.replace(settings, replicas=tolerance.next_replicas(settings, need))
    beyond = advice.worded(f", but «max_replicas» is {settings.max_replicas}")
    news = need.outlook + beyond if need.replicas > settings.max_replicas else need.outlook
    return Plan(more, min(need.replicas, settings.max_replicas), news)


def too_short(model: ModelBase, settings: Settings) -> str:
    """A warning, if it is known before the run that its limit is too short."""
    grid, limit = settings.grid, settings.max_record
    if not limit:
        return ""
    if (least := earliest_end(settings.method.time_scales(model, settings.options), grid)) <= limit:
        return ""
    return (
        f"this run cannot become stationary by its limit of {grid.length(limit)}: it "
        f"takes {grid.time(least)} to outlast the model's start and its memory. "
        f"Raise «max_steps»"
    )


def _forecast(evidence: Evidence) -> float:
    """The binary logarithm of the length before which the run can hardly settle."""
    verdict = evidence.verdict(evidence.window())
    left = verdict.to_come.items()
    doublings = (each.fewest_doublings(_LEEWAY * verdict.allowed(name)) for name, each in left)
    return math.log2(evidence.last_record) + max(doublings, default=0)


def _too_slow(evidence: Evidence, limit: int) -> str:
    """The forecast must hold at half the time too, since a burst can look endless for a while."""
    if (middle := evidence.last_record // 2) < evidence.earliest_end:
        return ""
    half = {name: each[:, : middle + 1] for name, each in evidence.series.items()}
    earlier = dataclasses.replace(evidence, series=half, fit=whole_cycles)
    if min(_forecast(evidence), _forecast(earlier)) <= math.log2(limit):
        return ""
    grid, verdict = evidence.grid, evidence.verdict(evidence.window())
    return (
        f"at this rate the run will not settle by its limit of {grid.length(limit)}. At t = "
        f"{grid.time(evidence.last_record)} it is {verdict.note()}"
    )
