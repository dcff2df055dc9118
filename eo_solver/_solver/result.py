"""The result of a solver run."""

import shlex
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._models.base import Model
from .._report.curves import Curves
from .._report.drift import drift_note
from .._report.summary import Summary, describe, estimates, mean_and_error
from .._runtime import checks
from .._runtime.arrays import Array
from .._runtime.job import Stored
from .._runtime.parameters import rebuild
from . import stationarity
from .method import Method, furthest
from .settings import Settings


class Result(Curves):
    """Means over the replicas, with standard errors from their spread.

    The model's series (`sigma2` and `phi`, or `magnetisation` and `energy`) have one value for each
    time in `t`; `sigma2_err` and the like are None with a single replica. An unfinished run reports
    the replicas that got furthest. `model` is None if this program does not define the model.
    """

    def __init__(
        self,
        method: Method,
        stored: Stored,
        path: Path | None,
        model: Model | None = None,
        window: tuple[int, int] | None = None,
    ) -> None:
        settings: Settings = stored.settings
        self.model: Model | None = model or rebuild(settings.model_name, settings.parameters)
        self.copies, self.seed, self.estimator = settings.copies, settings.seed, settings.estimator
        self.complete, self.path = stored.complete, path
        self._method, self._settings, self._window = method, settings, window
        self._reached = [each.t for _, each in sorted(stored.parts.items())]
        self._replicas = furthest(stored.parts)
        self.steps, self.replicas = self._replicas[0].t, len(self._replicas)
        self.t = np.arange(self.steps + 1)
        self.dead_steps = self._array("dead_steps")
        self._series = {
            name: mean_and_error([each.series[name] for each in self._replicas])
            for name in self._replicas[0].series
        }

    def _array(self, name: str) -> Any:
        return self._method.array(name, self._replicas)

    @cached_property
    def C(self) -> Array:
        """The correlation C(t,s)."""
        return self._array("C")

    @cached_property
    def G(self) -> Array:
        """The response G(t,s), zero for s ≥ t and in the columns of dead steps."""
        return self._array("G")

    @cached_property
    def L(self) -> Array:
        """The covariance L(t,s) of the noise."""
        return self._array("L")

    def summary(self, window: tuple[int, int] | None = None) -> Summary:
        """Averages over the times (first, last); by default the last quarter of the run."""
        first, last = checks.window(self._window if window is None else window, self.steps)
        values = estimates([each.averages(self.model, first, last) for each in self._replicas])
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
        notes = self._progress_notes(drifts, first, info) + self._accuracy_notes(values)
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
            notes.append(f"{drift_note(drifts)}. {longer}")
        elif self.model and self.model.initial_score() and first < self.model.transient():
            notes.append(
                "the window may lie on a plateau of the initial scores, which can last until "
                f"about t = {self.model.transient():.0f}. {longer}"
            )
        return notes

    def _accuracy_notes(self, values: Any) -> list[str]:
        model, method, settings = self.model, self._method, self._settings
        few = model and method.size_warning(model, settings, self.steps)
        notes = ([few] if few else []) + method.notes(model, settings, self._replicas, values)
        if self.replicas == 1:
            notes.append("one replica gives no error bars: use --replicas 4")
        return notes

    def _panels(self, window: tuple[int, int] | None) -> dict[str, tuple[Any, ...]]:
        times = checks.window(self._window if window is None else window, self.steps)
        return self._method.panels(self._replicas, *times)
