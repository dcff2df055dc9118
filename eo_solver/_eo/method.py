"""The Eissfeller-Opper method, as the solver sees it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import InputError, NoRoom
from .._models import BUILT_IN
from .._models.base import Model
from .._models.minority import MinorityGame
from .._run.job import Options
from .._solver.method import Engine, Method, changed_equations
from .._solver.settings import COPIES, MAX_STEPS, REPLICAS, Settings
from .._statistics.estimates import mean_and_error
from . import sizes
from .replica import ARRAYS, Matrices
from .triangles import row, unpack

_MATCHED_BIAS, _PLAIN_BIAS = 16.0, 3.0
"""Times P_eff, and the latter for each step: docs/method.md and docs/gallery.md measure them."""


class EissfellerOpper(Method):
    name = "eo"
    format_version = 1
    whole_replicas = False
    replicas = REPLICAS
    arrays = {"dead_steps": ("dead_steps",), **dict.fromkeys("CGL", ("t", "s"))}

    def copies(self, model: Model, asked: int | None) -> int:
        return asked or COPIES

    def estimator(self, model: Model, asked: str) -> str:
        return asked if model.allows_matched() else "plain"

    def step_limit(self, model: Model, copies: int) -> int:
        return min(MAX_STEPS, int(0.1 * sizes.step_capacity(model, copies)))

    def check(self, model: Model, settings: Settings) -> None:
        if settings.online:
            raise InputError("--mode online needs --method spectral: eo solves batch games only")
        sizes.check_enough_copies(model, settings.copies, settings.max_steps or settings.steps)

    def engine(self, model: Model, settings: Settings, backend: str, options: Options) -> Engine:
        from .engine import EoEngine  # Imports numba, which reading a file should not wait for.

        try:
            return EoEngine(model, settings, backend, options)
        except NoRoom as refusal:
            raise NoRoom(f"{refusal}{sizes.other_method(model)}") from None

    def check_saved(self, model: Model, settings: Settings, path: Path, index: int) -> None:
        if type(model) not in BUILT_IN.values():
            from .replay import same_equations  # Imports numba.

            if not same_equations(model, settings, path, index):
                raise changed_equations(model, path)

    def step_capacity(self, model: Model, copies: int) -> float:
        return sizes.step_capacity(model, copies)

    def read_replica(self, group: Any, series: dict[str, Array]) -> Matrices:
        return Matrices(series, *(group[name][()] for name in ARRAYS))

    def array(self, name: str, replicas: Sequence[Matrices]) -> Any:
        if name == "dead_steps":
            return np.flatnonzero(np.any([each.dead for each in replicas], axis=0))
        total: Any = sum(getattr(each, name) for each in replicas)
        return unpack(total / len(replicas), replicas[0].t + 1, symmetric=name != "G")

    def panels(self, replicas: Sequence[Matrices], first: int, last: int) -> dict[str, Any]:
        """C(t, t - lag) and G(t, t - lag), averaged over the times t of the window."""

        def by_lag(packed: Array) -> Array:
            return np.mean([row(packed, t)[::-1][: first + 1] for t in range(first, last + 1)], 0)

        lags = np.arange(first + 1)
        return {
            name: (lags, *mean_and_error([by_lag(getattr(each, name)) for each in replicas]))
            for name in ("C", "G")
        }

    def bias(self, model: Model, settings: Settings) -> float:
        if not isinstance(model, MinorityGame):
            return 0.0
        growth = _PLAIN_BIAS * settings.steps if settings.estimator == "plain" else 0
        return (_MATCHED_BIAS + growth) / model.patterns(settings.copies)

    def size_warning(self, model: Model, settings: Settings, steps: int) -> str | None:
        return sizes.few_copies_warning(model, settings.copies, steps)

    def longer_runs(self, model: Model | None) -> str:
        return sizes.other_method(model)

    def notes(
        self, model: Model | None, settings: Settings, replicas: Sequence[Matrices], summary: Any
    ) -> list[str]:
        notes = []
        if model and settings.estimator == "plain":
            notes.append(
                "the plain estimator has a bias that grows with t, and is not in the error bars"
                if model.allows_matched()
                else "the matched estimator does not apply to this model, so plain was used"
            )
        if len(dead := self.array("dead_steps", replicas)):
            notes.append(
                f"C is singular at {len(dead)} dead steps, the first at t = {dead[0]}: G is not "
                "resolved in their columns" + (", so chi may be incomplete" * ("chi" in summary))
            )
        return notes
