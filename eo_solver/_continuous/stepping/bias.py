"""A check on the side of a run: some of its steps, against twice as many of half the length.

A bias builds up over the slowest relaxation. So the check doubles its length for as long as the
difference keeps growing and could come to matter.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.errors import BlownUp
from ..rules.base import Member, Members, Rule
from ..rules.guard import UNDEFINED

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

Reached = tuple[Members, Mapping[str, float]]
Go = Callable[[Members, int, int, bool], Reached]
"""Takes the members from one count of steps to another, in halves or not, and gives the series."""


class Finding(NamedTuple):
    """What a check has found. Its arrays have an entry for each series."""

    errors: Array
    """The value by whole steps, less that by halves."""
    unfinished: Array
    """Whether that may still have been growing."""


def _chance(rule: Rule, whole: Member, halved: Member) -> float:
    """The share of a series that the agents' differences could give it if they were random."""
    shares = [0.0]
    for first, second in zip(rule.parts(whole.x), rule.parts(halved.x), strict=True):
        size, apart = rule.processor.rms_and_distance(first, second)
        shares += [apart / size / math.sqrt(len(first))] if size and len(first) > 1 else []
    return _NOISE * max(shares)


def check(
    rule: Rule, members: Members, go: Go, past: Mapping[str, Array], so_far: float
) -> Finding:
    """`past` has the series until now, and `so_far` is the number of steps that they took.

    It is never longer than that, so that what it finds has had the time to build up in the run.
    A series that has changed its sign has no size of its own, and never makes a check longer.
    """
    sizes = np.array([abs(v[-1]) * (v.min() * v.max() >= 0) for v in past.values()])
    runs, done, count, errors = [members, members], 0, _FIRST, np.zeros(len(past))
    while True:
        values: list[Values] = []
        for halved in (False, True):
            try:
                runs[halved], found = go(runs[halved], done, count, halved)
            except (BlownUp, *UNDEFINED):
                found = dict.fromkeys(past, math.nan)
            values.append(np.array([found[name] for name in past]))
        if not np.isfinite(values[1]).all():  # The rule ends there, perhaps after the run does.
            return Finding(errors, np.ones(len(past), bool))
        before, errors = errors, values[0] - values[1]
        growth, share = errors / before, np.abs(errors) / np.maximum(sizes, np.abs(values[1]))
        clear = (share > _chance(rule, runs[0][0], runs[1][0])) & (sizes > 0)
        endless = (growth > _LINEAR) & (share * 4 * so_far / count > _LARGE)
        worthwhile = (share > _FELT) | endless | (2 * count <= _FREE * so_far)
        goes_on = (clear & worthwhile & (growth > _GROWING)).any() and 2 * count <= so_far
        if not np.isfinite(errors).all() or (done and not goes_on):
            return Finding(errors, ~(clear & (growth <= _GROWING) & (growth > 0)))
        done, count = count, 2 * count
