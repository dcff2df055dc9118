"""Trying a user's two-state model on a few copies, to refuse one that is no function."""

from contextlib import closing, suppress
from typing import Any

import numpy as np

from .._core.errors import InputError, RunError
from .._models.two_state import Model
from .backends.cpu import CpuBackend
from .population import observe
from .recursion import Recursion

_COPIES, _STEPS = 512, 3


def _short_run(model: Model) -> Any:
    recursion = Recursion(model, _COPIES, _STEPS, matched=False)
    with closing(CpuBackend(range(_COPIES), _STEPS, 0, 0, 1)) as copies:
        first = recursion.rows[1]
        for _ in range(_STEPS + 1):
            recursion.absorb(copies.advance(recursion.rows))
    values: list[Any] = [[first], recursion.fingerprints]
    with suppress(Exception):  # It may need more times than these.
        values += observe(model, recursion.active, *recursion.matrices(1)).values()
    return np.concatenate(values)


def try_rule(model: Model) -> None:
    # So few copies may fail where more would not.
    with suppress(RunError), np.errstate(all="ignore"):
        first, second = _short_run(model), _short_run(model)
        if first.shape != second.shape or not np.allclose(first, second, rtol=1e-9, atol=1e-12):
            raise InputError(
                f"model {model.name} gives other numbers when it is run again. Its methods must "
                "keep no memory, and draw nothing from np.random: the noise is in the Step"
            )
