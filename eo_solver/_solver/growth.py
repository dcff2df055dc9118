"""When a run grows. This maps the replicas' series to the next size, and knows nothing else."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import advice
from .._models.base import ModelBase, TimeScales, time_scales
from .._models.parameters import is_built_in
from .._statistics.cycles import whole_cycles
from .._statistics.verdict import SHARE, Evidence, earliest_end
from . import tolerance
from .engine import Replica
from .settings import Settings

_SINGLE_ERRORS = 2
"""A single replica's noise is taken to be this many times 1/√copies of a series."""


class Plan(NamedTuple):
    settings: Settings
    """The length and the replicas that the run should have now. If they are the same, it ends."""
    expected: int = 0
    """The replicas that the tolerance seems to take, within the limit."""
    news: str = ""
    """Why it takes so many."""


def evidence_of(
    replicas: Sequence[Replica], model: ModelBase | None, settings: Settings
) -> Evidence:
    """The evidence up to the last time that all of them have reached."""
    longest, t = max(replicas, key=lambda each: each.t), min(each.t for each in replicas)

    def fit(first: int, last: int, period: int) -> tuple[int, int]:
        window = longest.window(first, last, period)
        return window if window[1] <= t else whole_cycles(first, last, period)

    series = {k: np.array([each.series[k][: t + 1] for each in replicas]) for k in longest.series}
    declared = time_scales(model).transient if model and not is_built_in(model) else 0
    return Evidence(
        series,
        settings.method.time_scales(model, settings.options) if model else TimeScales(),
        min(SHARE, settings.tolerance or SHARE),
        _SINGLE_ERRORS / math.sqrt(settings.copies),
        fit,
        settings.grid,
        settings.method.series_begins(settings, longest),
        settings.grid.first_from(declared),
        settings.method.resolution(settings.options),
    )


def plan(evidence: Evidence, settings: Settings) -> Plan:
    """Plan a run whose replicas have all reached its last time. The length is settled first."""
    limit = settings.max_record or 0
    if settings.last_record < limit and not evidence.is_stationary():
        last = min(max(settings.last_record * 3 // 2, evidence.earliest_end), limit)
        return Plan(dataclasses.replace(settings, last_record=last))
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
