"""What a summary says when float32 cannot be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import advice
from .._report.summary import Fault
from .._solver.settings import Settings
from .kept.ranges import extremes
from .replica import FLOORS, Trajectory, by_name, is_single

_STALLED = 0.05
"""The share of a part's agents that may stall."""
_ROUNDED = 1e-3
"""The share of a part's largest mean rate by which float32 may change its rates."""
_SQUARABLE = 1e18
"""Beyond this factor of 1, a square leaves float32's range."""


def _logged(replicas: Sequence[Trajectory], name: str, last: int) -> list[Any]:
    return [each.steps[name][: last + 1] for each in replicas if name in each.steps]


def _range_fault(replicas: Sequence[Trajectory], last: int) -> str:
    floor = FLOORS[np.dtype(np.float32)]
    for name, state in by_name(replicas[0].states).items():
        if state.dtype.kind != "f":
            continue
        least, largest = extremes(replicas, name, last)
        if least < 1.001 * floor:
            return f"some of {name or 'x'} has fallen to {floor:g}, where the range of float32 ends"
        if outlying := [x for x in largest if x and not 1 / _SQUARABLE < x < _SQUARABLE]:
            size = f"{name or 'x'} is about {outlying[0]:.1g}"
            return f"{size}, whose square leaves the range of float32"
    return ""


def notes_on_precision(replicas: Sequence[Trajectory], settings: Settings, last: int) -> list[str]:
    """For a window that ends at that record."""
    single = is_single(settings.options)
    remedy = f"Run anew with {advice.options(precision='double')}"
    if any(each.max() > _STALLED for each in _logged(replicas, "stalled", last)):
        return [
            Fault(
                "do not trust these numbers: the state stalls, since its steps are lost in the "
                f"rounding of float32. {remedy if single else 'Let start return float64'}"
            )
        ]
    if not single:
        return []
    if fault := _range_fault(replicas, last):
        return [f"{fault}. {remedy}"]
    logs = zip(_logged(replicas, "rounding", last), _logged(replicas, "rates", last), strict=True)
    if all(np.all(errors.max(axis=0) <= _ROUNDED * rates.max(axis=0)) for errors, rates in logs):
        return []
    return [
        Fault(
            "do not trust these numbers: float32 is too coarse for this rule, as it is for a "
            f"small difference of large numbers, or a phase of many turns. {remedy}"
        )
    ]
