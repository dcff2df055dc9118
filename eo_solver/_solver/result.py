"""The result of a solver run."""

import shlex
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._eo.replica import Replica
from .._eo.triangles import row, unpack
from .._models.base import Array, Model, rebuild
from .._report.curves import Curves
from .._report.summary import Summary, describe, estimates, mean_and_error
from .._runtime import checks
from . import stationarity
from .settings import Settings, few_copies_warning


class Result(Curves):
    """Means over the replicas, with standard errors from their spread.

    The model's series (`sigma2` and `phi`, or `magnetisation` and `energy`) have one value for each
    time in `t`; `sigma2_err` and the like are None with a single replica. An unfinished run reports
    the replicas that got furthest. `model` is None if this program does not define the model.
    """

    def __init__(
        self,
        settings: Settings,
        replicas: Sequence[Replica],
        complete: bool,
        path: Path | None,
        model: Model | None = None,
        window: tuple[int, int] | None = None,
    ) -> None:
        self.model = model or rebuild(settings.model_name, settings.parameters)
        self.copies, self.seed, self.estimator = settings.copies, settings.seed, settings.estimator
        self.complete, self.path = complete, path
        self.steps = max(each.t for each in replicas)
        self.t = np.arange(self.steps + 1)
        self._settings, self._window = settings, window
        self._reached = [each.t for each in replicas]
        self._replicas = [each for each in replicas if each.t == self.steps]
        self.replicas = len(self._replicas)
        self.dead_steps = np.flatnonzero(np.any([each.dead for each in self._replicas], axis=0))
        self._series = {
            name: mean_and_error([each.series[name] for each in self._replicas])
            for name in replicas[0].series
        }

    def _mean_matrix(self, name: str) -> Array:
        total = sum(getattr(each, name) for each in self._replicas)
        return unpack(total / self.replicas, self.steps + 1, symmetric=name != "G")

    @cached_property
    def C(self) -> Array:
        """The correlation C(t,s)."""
        return self._mean_matrix("C")

    @cached_property
    def G(self) -> Array:
        """The response G(t,s), zero for s ≥ t and in the columns of dead steps."""
        return self._mean_matrix("G")

    @cached_property
    def L(self) -> Array:
        """The covariance L(t,s) of the noise."""
        return self._mean_matrix("L")

    def summary(self, window: tuple[int, int] | None = None) -> Summary:
        """Averages over the times (first, last); by default the last quarter of the run."""
        first, last = checks.window(self._window if window is None else window, self.steps)
        average = self.model._averages if self.model else Replica.series_means
        values = estimates([average(each, first, last) for each in self._replicas])
        drifts = stationarity.drifts(self._replicas, self.copies, first, last)
        settings = self._settings
        info = {
            "model": settings.model_name,
            "parameters": settings.parameters,
            "copies": self.copies,
            "steps": self.steps,
            "replicas": self.replicas,
            "seed": self.seed,
            "estimator": self.estimator,
            "window": [first, last],
            "complete": self.complete,
            "drifting": bool(drifts),
            "dead_steps": len(self.dead_steps),
            "file": self.path and str(self.path),
        }
        if settings.max_steps is not None and self.model:
            info["stationary"] = stationarity.is_stationary(self.model, self._replicas, self.copies)
        heading = (
            f"{describe(settings.model_name, settings.parameters)}\n"
            f"{self.replicas} x {self.copies:,} copies, {self.steps} steps, {self.estimator} "
            f"estimator, seed {self.seed}; averages over t = {first} to {last}"
            + ("; stationary" if info.get("stationary") else "")
        )
        notes = self._progress_notes(drifts, first, info) + self._accuracy_notes("chi" in values)
        return Summary(heading, values, info, notes)

    def _progress_notes(self, drifts: dict[str, float], first: int, info: Any) -> list[str]:
        settings = self._settings
        resume = f"eo-solve --resume {shlex.quote(str(self.path))}" if self.path else "rerun with"
        if not self.complete:
            return [
                f"unfinished: {settings.replicas} replicas of {settings.steps} steps are planned, "
                f"and have reached t = {', '.join(map(str, self._reached))}. To finish: {resume}"
            ]
        notes = []
        longer = f"To extend the run: {resume} --steps {2 * self.steps}"
        if info.get("stationary") is False and self.model:
            least = stationarity.least_steps(self.model)
            notes.append(
                f"not stationary by the limit of {settings.max_steps} steps"
                + (
                    f": it takes {least} to outlast the model's memory"
                    if least > self.steps
                    else ""
                )
                + ". Raise --max-steps"
            )
        if drifts:
            notes.append(f"{stationarity.drift_note(drifts)}. {longer}")
        elif self.model and self.model.initial_score() and first < self.model.transient():
            notes.append(
                "the window may lie on a plateau of the initial scores, which can last until "
                f"about t = {self.model.transient():.0f}. {longer}"
            )
        return notes

    def _accuracy_notes(self, reports_chi: bool) -> list[str]:
        notes = []
        if self.model and (few := few_copies_warning(self.model, self.copies, self.steps)):
            notes.append(few)
        if self.model and self.estimator == "plain":
            notes.append(
                "the plain estimator has a bias that grows with t, and is not in the error bars"
                if self.model.allows_matched()
                else "the matched estimator does not apply to this model, so plain was used"
            )
        if len(self.dead_steps):
            notes.append(
                f"C is singular at {len(self.dead_steps)} dead steps, the first at t = "
                f"{self.dead_steps[0]}: G is not resolved in their columns"
                + (", so chi may be incomplete" if reports_chi else "")
            )
        if self.replicas == 1:
            notes.append("one replica gives no error bars: use --replicas 4")
        return notes

    def _extra_curves(self) -> dict[str, tuple[Any, ...]]:
        """C(t, t - lag) and G(t, t - lag), averaged over the times t of the window."""
        first, last = checks.window(self._window, self.steps)
        curves = {}
        for name in ("C", "G"):
            by_replica = [
                np.mean(
                    [
                        row(getattr(each, name), t)[::-1][: first + 1]
                        for t in range(first, last + 1)
                    ],
                    axis=0,
                )
                for each in self._replicas
            ]
            curves[name] = (np.arange(first + 1), *mean_and_error(by_replica))
        return curves
