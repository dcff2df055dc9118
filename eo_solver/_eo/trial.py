"""Running a user's model on a few copies, to refuse one that is no function or that has changed."""

from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError, RunError
from .._core.triangles import row
from .._files import reading
from .._models.two_state import Model
from .._solver.settings import Settings
from .backends.base import CopyStates
from .backends.cpu import CpuBackend
from .population import observe
from .recursion import Recursion
from .replica import Matrices, read_matrices
from .storage import EoSnapshot

_COPIES, _TRIAL_STEPS = 512, 3
_STRAYS = 0.005
"""This share of the copies may go astray, since another machine rounds differently in `step`."""


def _run(recursion: Recursion, copies: int, seed: int, index: int, sums: Any = None) -> CopyStates:
    """Take all the recursion's steps. Saved `sums` stand in for those of these copies."""
    last = len(recursion.active) - 1
    with closing(CpuBackend(range(copies), last, seed, index, 1)) as backend:
        for t in range(last + 1):
            own = backend.advance(recursion.rows)
            recursion.absorb(own if sums is None else row(sums, t))
        return backend.state(last)


def _short_run(model: Model) -> Any:
    recursion = Recursion(model, _COPIES, _TRIAL_STEPS, matched=False)
    first = recursion.rows.constant
    _run(recursion, _COPIES, seed=0, index=0)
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


def _close(found: Any, saved: Any, share: float) -> Any:
    return np.isclose(found, saved, rtol=share, atol=share * np.abs(saved).mean() + 1e-12)


def _read(file: Any, index: int) -> tuple[Matrices, EoSnapshot]:
    group = file[f"replicas/{index}"]
    series = {name: values[()] for name, values in group["series"].items()}
    replica, saved = read_matrices(group, series), group["state"]
    state = CopyStates(saved["scores"][:_COPIES], saved["history"][:, :_COPIES])
    return replica, EoSnapshot(replica.t, saved["sums"][()], saved["fingerprints"][()], state)


def same_equations(model: Model, settings: Settings, path: Path, index: int) -> bool:
    """A file holds no code, so a saved replica is computed again from its sums."""
    replica, (t, sums, fingerprints, saved) = reading.read(
        path, "solver", lambda file: _read(file, index)
    )
    recursion = Recursion(model, settings.copies, t, settings.options["estimator"] == "matched")
    scores, history = _run(recursion, len(saved.scores), settings.seed, index, sums)
    faithful = _close(scores, saved.scores, 1e-3) & (history == saved.history).all(axis=0)
    if faithful.mean() < 1 - _STRAYS or not recursion.has(fingerprints):
        return False
    matrices = recursion.matrices(1)
    series = observe(model, recursion.active, *matrices)
    if series.keys() != replica.series.keys():
        return False
    pairs = [*zip(matrices, (replica.C, replica.G, replica.L), strict=True)]
    pairs += [(series[name], replica.series[name]) for name in series]
    return all(_close(*pair, 1e-7).all() for pair in pairs)
