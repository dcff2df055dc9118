"""The Eissfeller-Opper method, as the solver sees it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.errors import NoRoom
from .._core.time_grid import TimeGrid
from .._models.minority import MinorityGame
from .._models.parameters import is_built_in
from .._models.two_state import Model, check_batch
from .._report.panels import Panel
from .._run.job import Options
from .._solver.method import Engine, Flag, Method
from .._solver.settings import Settings
from .._statistics.estimates import mean_and_error
from . import sizes
from .replica import ARRAYS, Matrices
from .triangles import row, unpack

COPIES, MAX_STEPS = 250_000, 4000
_MATCHED_BIAS, _PLAIN_BIAS = 16.0, 3.0
"""Times P_eff, and the latter for each step: docs/method.md and docs/gallery.md measure them."""


class EissfellerOpper(Method):
    name, family = "eo", "two-state"
    purpose = "gives the correlation and the response"
    flags = {
        "estimator": Flag(
            "matched",
            "how eo measures the response; plain is the paper's way",
            ("matched", "plain"),
        )
    }
    defaults = {"copies": COPIES, "replicas": 4, "max_steps": f"{MAX_STEPS} if the copies allow"}
    format_version = 1
    whole_replicas = False
    counted = ("dead_steps",)
    arrays = {"dead_steps": ("dead_steps",), **dict.fromkeys("CGL", ("t", "s"))}

    def copies(self, model: Model, asked: int | None) -> int:
        return asked or COPIES

    def options(self, model: Model, asked: Mapping[str, Any]) -> dict[str, Any]:
        return {"estimator": str(asked["estimator"]) if model.allows_matched() else "plain"}

    def name_parts(self, asked: Mapping[str, Any]) -> dict[str, Any]:
        return {"": asked.get("estimator", "matched")}

    def describe(self, options: Mapping[str, Any]) -> str:
        return f"{options['estimator']} estimator"

    def step_limit(self, model: Model, copies: int) -> int:
        return min(MAX_STEPS, int(0.1 * sizes.step_capacity(model, copies)))

    def check(self, model: Model, settings: Settings) -> None:
        check_batch(model)
        if not is_built_in(model):
            from .trial import try_rule  # Imports numba.

            try_rule(model)
        sizes.check_enough_copies(model, settings.copies, settings.max_steps or settings.steps)

    def engine(self, model: Model, settings: Settings, backend: str, options: Options) -> Engine:
        from .engine import EoEngine  # Imports numba, which reading a file should not wait for.

        try:
            return EoEngine(model, settings, backend, options)
        except NoRoom as refusal:
            raise NoRoom(f"{refusal}{sizes.other_method(model)}") from None

    def gives_saved_values(self, model: Model, settings: Settings, path: Path, index: int) -> bool:
        from .replay import same_equations  # Imports numba.

        return same_equations(model, settings, path, index)

    def step_capacity(self, model: Model, copies: int) -> float:
        return sizes.step_capacity(model, copies)

    def read_replica(self, group: Any, series: dict[str, Array]) -> Matrices:
        return Matrices(series, *(group[name][()] for name in ARRAYS))

    def array(self, name: str, replicas: Sequence[Matrices], grid: TimeGrid) -> Any:
        if name == "dead_steps":
            return grid.time(np.flatnonzero(np.any([each.dead for each in replicas], axis=0)))
        total: Any = sum(getattr(each, name) for each in replicas)
        return unpack(total / len(replicas), replicas[0].t + 1, symmetric=name != "G")

    def panels(
        self, replicas: Sequence[Matrices], first: int, last: int, grid: TimeGrid
    ) -> dict[str, Panel]:
        """C(t, t - lag) and G(t, t - lag), averaged over the times t of the window."""

        def by_lag(packed: Array) -> Array:
            return np.mean([row(packed, t)[::-1][: first + 1] for t in range(first, last + 1)], 0)

        panels, lag = {}, {"xlabel": r"lag $\tau$", "xscale": "symlog", "xmargin": 0}
        for name in ("C", "G"):
            curve = grid.times(first), *mean_and_error([by_lag(getattr(r, name)) for r in replicas])
            panels[name] = Panel(lag | {"ylabel": rf"${name}(t, t-\tau)$"}, {"": curve})
        return panels

    def bias(self, model: Model, settings: Settings) -> float:
        if not isinstance(model, MinorityGame):
            return 0.0
        growth = _PLAIN_BIAS * settings.steps if settings.options["estimator"] == "plain" else 0
        return (_MATCHED_BIAS + growth) / model.patterns(settings.copies)

    def size_warning(self, model: Model, settings: Settings, steps: int) -> str | None:
        return sizes.few_copies_warning(model, settings.copies, steps)

    def longer_runs(self, model: Model | None) -> str:
        return sizes.other_method(model)

    def notes(
        self, model: Model | None, settings: Settings, replicas: Sequence[Matrices], summary: Any
    ) -> list[str]:
        notes = []
        if model and settings.options["estimator"] == "plain":
            notes.append(
                "the plain estimator has a bias that grows with t, and is not in the error bars"
                if model.allows_matched()
                else "the matched estimator does not apply to this model, so plain was used"
            )
        if len(dead := self.array("dead_steps", replicas, settings.grid)):
            notes.append(
                f"C is singular at {len(dead)} dead steps, the first at t = {dead[0]}: G is not "
                "resolved in their columns" + (", so chi may be incomplete" * ("chi" in summary))
            )
        return notes
