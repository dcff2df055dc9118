"""Whether a rule has jumps. A twin is too near to fall on their other side, and so misses them."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .replica import DISTANCE

METHODS = ("output", "drift", "update", "noise", "constrain")
"""In their order in a file. A system's `after_step` has the place of `constrain`."""
_JUMP = 0.003
"""The least that counts, as a share of the change along the whole line."""


def _largest(values: Any) -> float:
    """Where the rule is defined."""
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))


def _has_a_jump(along: Callable[[float], Any], length: float) -> bool:
    """Halve the line down to a twin's distance, and keep the half that is further from straight."""
    at = np.linspace(-0.1, 1.1, 3)  # A little beyond the states, where a threshold may lie.
    values = [along(each) for each in at]
    least = max(_JUMP * _largest(np.diff(values, axis=0)), 1e-3 * DISTANCE)
    for _ in range(math.ceil(math.log2(length / DISTANCE))):
        at = np.linspace(at[0], at[2], 5)
        values = [values[0], along(at[1]), values[1], along(at[3]), values[2]]
        bend, k = max((_largest(values[k] + values[k + 2] - 2 * values[k + 1]), k) for k in (0, 2))
        if bend <= least:
            return False
        at, values = at[k : k + 3], values[k : k + 3]
    return True


def found_along(lines: Mapping[str, tuple[Callable[[float], Any], float]]) -> Any:
    """For each of `METHODS`, whether it jumps on its line. They are those of `Rule.lines`."""
    found = np.zeros(len(METHODS), np.uint8)
    for method, line in lines.items():
        with suppress(Exception):  # The rule need not be defined between the states.
            found[METHODS.index(method.replace("after_step", "constrain"))] = _has_a_jump(*line)
    return found
