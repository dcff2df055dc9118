"""The Eissfeller-Opper method, as the solver sees it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import advice
from .._core.arrays import Array
from .._core.errors import InputError, NoRoom
from .._core.notes import Note
from .._core.triangles import row, unpack
from .._models.minority import MinorityGame
from .._models.parameters import is_built_in
from .._models.two_state import Model, check_batch, ensemble_of
from .._report.panels import Panel
from .._report.summary import Summary
from .._run.job import Options
from .._solver.engine import Controls, Engine
from .._solver.method import Files, Flag, Method, Remarks, Views
from .._solver.settings import Settings
from .._statistics import surfaces
from .._statistics.estimates import mean_and_error
from .._statistics.paths import Choice
from .replica import Matrices, read_matrices

COPIES, MAX_STEPS = 250_000, 4000
_ESTIMATOR = "how eo measures the response; plain is the paper's way"
_MATCHED_BIAS, _PLAIN_BIAS = 16.0, 3.0
"""Times P_eff, and the latter for each step: docs/method.md and docs/gallery.md measure them."""


def _capacity(model: Model, copies: int) -> float:
    """Each step uses up one of P_eff patterns, and one degree of freedom of the copies."""
    return min(model.patterns(copies), copies)


def _copies_for(model: Model, copies: int, steps: int) -> int:
    """The copies whose capacity is ten times the steps."""
    return math.ceil(10 * steps * copies / _capacity(model, copies) * (1 - 1e-12))


def _dead_steps(replicas: Sequence[Matrices]) -> NDArray[np.intp]:
    return np.flatnonzero(np.any([each.dead for each in replicas], axis=0))


class _Files(Files):
    version = 1
    read_replica = staticmethod(read_matrices)

    def name_parts(self, method: str, asked: Mapping[str, Any]) -> dict[str, Any]:
        return {"": asked.get("estimator", "matched")}

    def gives_saved_values(self, model: Model, settings: Settings, path: Path, index: int) -> bool:
        from .trial import same_equations  # Imports numba.

        return same_equations(model, settings, path, index)


class _Views(Views):
    arrays = {"dead_steps": ("dead_steps",), **dict.fromkeys("CGL", ("t", "s"))}
    with_errors, per_copy, counted = ("C", "G", "L"), ("score", "activity"), ("dead_steps",)

    def array(self, name: str) -> NDArray[Any]:
        if name == "dead_steps":
            return _dead_steps(self.replicas)
        mean: Any = sum(getattr(each, name) for each in self.replicas) / len(self.replicas)
        return unpack(mean, self.replicas[0].t + 1, symmetric=name != "G")

    def error(self, name: str) -> Array | None:
        t, packed = np.arange(self.replicas[0].t + 1), [getattr(x, name) for x in self.replicas]
        return surfaces.of_triangles(t, packed, symmetric=name != "G").stderr

    def of_copies(self, name: str, replica: Matrices, state: Any, first: int, last: int) -> Array:
        if name == "score":
            return state["scores"][()]
        counts = 0
        for word in range(first // 32, last // 32 + 1):
            bits = np.unpackbits(state["history"][word].view(np.uint8), bitorder="little")
            within = slice(max(first - 32 * word, 0), last + 1 - 32 * word)
            counts += bits.reshape(-1, 32)[:, within].sum(axis=1)
        return np.asarray(counts / (last + 1 - first))

    def _packed(self, name: str, of: Choice) -> list[Array]:
        if of is not None:
            raise InputError(f"two-state agents have one {name}, of their state: leave out of")
        return [getattr(each, name) for each in self.replicas]

    def correlations(self, of: Choice) -> list[Array] | None:
        return None if str(of) in self.replicas[0].series else self._packed("C", of)

    def variables_at_two_times(self) -> dict[str, Choice]:
        return {"": None}

    def responses(self, of: Choice) -> list[Array]:
        return self._packed("G", of)

    def panels(self, first: int, last: int, settled: bool) -> dict[str, Panel]:
        """C(t, t - lag) and G(t, t - lag), averaged over the times t of the window."""

        def by_lag(packed: Array) -> Array:
            return np.mean([row(packed, t)[::-1][: first + 1] for t in range(first, last + 1)], 0)

        panels, lag = {}, {"xlabel": r"lag $\tau$", "xscale": "symlog", "xmargin": 0}
        for name in ("C", "G"):
            values = [by_lag(getattr(each, name)) for each in self.replicas]
            curve = np.arange(first + 1), *mean_and_error(values)
            panels[name] = Panel(lag | {"ylabel": rf"${name}(t, t-\tau)$"}, {"": curve})
        return panels


class _Remarks(Remarks):
    def heading(self) -> str:
        return f"{self.settings.options['estimator']} estimator"

    def size_warning(self, last: int) -> Note | None:
        if self.settings.copies >= (needed := _copies_for(self.model, self.settings.copies, last)):
            return None
        return Note(
            f"too few copies for {last} steps: there may be a bias beyond the error bars. "
            f"{advice.options(copies=needed)} would do{self.longer_runs()}",
            "size",
        )

    def longer_runs(self) -> str:
        sentence = f". For long runs use {advice.options(method='spectral')}, whose cost is linear"
        return f"{sentence} in time" if ensemble_of(self.model) else ""

    def notes(
        self, replicas: Sequence[Matrices], summary: Summary, controls: Controls
    ) -> list[Note]:
        notes = []
        if self.model and self.settings.options["estimator"] == "plain":
            if self.model.allows_matched():
                text = (
                    "the plain estimator has a bias that grows with t, and is not in the error bars"
                )
            else:
                text = "the matched estimator does not apply to this model, so plain was used"
            notes.append(Note(text, "estimator"))
        if len(dead := _dead_steps(replicas)):
            harm = ", so chi may be incomplete" if "chi" in summary else ""
            notes.append(
                Note(
                    f"C is singular at {len(dead)} dead steps, the first at t = {dead[0]}: G is "
                    f"not resolved in their columns{harm}",
                    "dead_steps",
                )
            )
        return notes


class EissfellerOpper(Method):
    name, family, purpose = "eo", "two-state", "gives the correlation and the response"
    flags = {"estimator": Flag("matched", _ESTIMATOR, choices=("matched", "plain"))}
    defaults = {"copies": COPIES, "replicas": 4, "max_steps": f"{MAX_STEPS} if the copies allow"}
    files, views, remarks = _Files(), _Views, _Remarks
    whole_replicas = False
    step_capacity = staticmethod(_capacity)

    def copies(self, model: Model, asked: int | None) -> int:
        return asked or COPIES

    def options(self, model: Model, asked: Mapping[str, Any]) -> dict[str, Any]:
        return {"estimator": str(asked["estimator"]) if model.allows_matched() else "plain"}

    def step_limit(self, model: Model, copies: int) -> int:
        return min(MAX_STEPS, int(0.1 * _capacity(model, copies)))

    def bias(self, model: Model, settings: Settings) -> float:
        if not isinstance(model, MinorityGame):
            return 0.0
        steps = settings.last_record if settings.options["estimator"] == "plain" else 0
        return (_MATCHED_BIAS + _PLAIN_BIAS * steps) / model.patterns(settings.copies)

    def check(self, model: Model, settings: Settings) -> None:
        check_batch(model)
        if not is_built_in(model):
            from .trial import try_rule  # Imports numba.

            try_rule(model)
        copies, steps = settings.copies, settings.furthest_record
        if steps >= (capacity := _capacity(model, copies)) * (1 - 1e-12):
            raise InputError(
                f"too few copies: {copies} carry fewer than {capacity:.4g} steps of this model, "
                f"not {steps}. Start a run with "
                f"{advice.options(copies=_copies_for(model, copies, steps))} or "
                f"more{_Remarks(model, settings).longer_runs()}"
            )

    def engine(self, model: Model, settings: Settings, backend: str, options: Options) -> Engine:
        from .engine import EoEngine

        try:
            return EoEngine(model, settings, backend, options)
        except NoRoom as refusal:
            raise NoRoom(f"{refusal}{_Remarks(model, settings).longer_runs()}") from None
