"""Replicas that sit in different states."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array
from .._core.notes import Note
from .estimates import ROUNDING, estimate, unit_of

_FALSE_ALARMS = 0.002
"""The share of runs with one state in which chance may show groups, in any of the quantities."""
_MOST_GROUPS = 4
"""With more cuts, a few replicas could always be split into tight groups."""
_LEAST_GAP, _LEAST_WIDTHS = 0.05, 10
"""A gap between states exceeds this share of the largest value, and this many widths of a group."""
_TAIL_WIDTHS = 3


def _is_a_tail(*parts: Array) -> bool:
    """Whether one value lies beyond the others only as a skewed law's may, such as a square's.

    Its logarithm is then within a few widths of theirs.
    """
    rest, lone = sorted(parts, key=lambda part: np.abs(part).max())
    if len(lone) > 1 or not (np.sign(rest) == np.sign(lone)).all():
        return False
    logs = np.log(np.abs(rest))
    return bool(np.log(abs(lone[0])) - logs.max() < _TAIL_WIDTHS * logs.std())


def groups_of(values: Array, grain: float, chance: float = _FALSE_ALARMS) -> list[NDArray[np.intp]]:
    """The replicas' numbers in each group, by rising value. Usually there is one group.

    The values are cut at their widest gaps. The groups must be so tight that Gaussian values would
    allow no such split, but for that `chance`. Values that are counts differ by at least `grain`.
    """
    from scipy.special import betainc  # It is slow to import, and --help needs this folder.

    values, grain = values / (unit := unit_of(values)), grain / unit
    order = np.argsort(values, kind="stable")
    ranked, count = values[order], len(values)
    gaps, found = np.diff(ranked), [np.sort(order)]
    for cuts in range(1, min(_MOST_GROUPS, count // 2 + 1, count - 1)):
        places = np.sort(np.argsort(gaps)[-cuts:]) + 1
        parts, gap = np.split(ranked, places), gaps[places - 1].min()
        widest = max(grain, *(part.std() for part in parts))
        if gap <= max(_LEAST_GAP * np.abs(values).max(), _LEAST_WIDTHS * widest):
            continue
        if cuts == 1 and _is_a_tail(*parts):
            continue
        within = sum(len(part) * part.var() for part in parts) / (count * ranked.var())
        tight = betainc((count - cuts - 1) / 2, cuts / 2, within)
        splits = math.lgamma(count + 1) - sum(math.lgamma(len(part) + 1) for part in parts)
        splits += math.log(math.comb(count - 1, cuts) / math.factorial(cuts + 1))
        if not tight or math.log(tight) + splits < math.log(chance / cuts**2):
            found = [np.sort(part) for part in np.split(order, places)]
    return found


def grain_of(series: Array) -> float:
    """Twice the least step between its values, which is what a count of copies would show.

    A series with only two or three values is taken for a verdict on the whole replica instead.
    """
    values = np.unique(series[:, :: series.shape[1] // 1000 + 1])
    counted = 2 * np.diff(values).min() if len(values) > 3 else 0.0
    return float(max(counted, ROUNDING * np.abs(values).max()))


def groups_note(
    by_replica: Mapping[str, Array], grain: float | Mapping[str, float], unit: str
) -> Note | None:
    """A note on the first quantity that shows groups. The `unit` is "replicas" or "samples"."""
    for name, values in by_replica.items():
        own = grain[name] if isinstance(grain, Mapping) else grain
        if len(groups := groups_of(values, own, _FALSE_ALARMS / len(by_replica))) > 1:
            states = []
            for group in groups:
                numbers = f" (number {', '.join(map(str, group))})" if len(group) <= 5 else ""
                states.append(f"{estimate(values[group])} in {len(group)} of them{numbers}")
            return Note(
                f"the {unit} are in {len(groups)} different states, so their mean describes none: "
                f"{name} is {' and '.join(states)}. Summary.by_replica has each one's values",
                "groups",
            )
    return None
