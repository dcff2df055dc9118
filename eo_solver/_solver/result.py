"""The result of a solver run."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._models.base import Model
from .._report.curves import Curves
from .._report.drift import drift_note
from .._report.summary import Summary, describe, estimates, mean_and_error
from .._runtime import checks
from .._runtime.arrays import Array, Variable
from .._runtime.errors import InputError
from .._runtime.job import Stored
from .._runtime.parameters import rebuild
from .._runtime.paths import for_shell
from . import stationarity, tolerance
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
        self._method, self._settings = method, settings
        self._window = window or (settings.window if self.complete else None)
        self._reached = [each.t for _, each in sorted(stored.parts.items())]
        self._replicas = furthest(stored.parts)
        self.steps, self.replicas = self._replicas[0].t, len(self._replicas)
        self.t = np.arange(self.steps + 1)
        self.method = method.name
        self.mode, self.interval = settings.mode, settings.interval or None
        self._delay = 0.5 * settings.online
        has_dead_steps = "dead_steps" in method.arrays
        self.dead_steps = self._array("dead_steps") if has_dead_steps else np.zeros(0, int)
        self._series = {
            name: mean_and_error([each.series[name] for each in self._replicas])
            for name in self._replicas[0].series
        }

    def _array(self, name: str) -> Any:
        if name not in self._method.arrays:
            other = "eo" if self.method == "spectral" else "spectral"
            raise InputError(
                f"a run of the method {self.method} has no {name}: solve with method={other!r} "
                f"for that. This one has {', '.join(self._method.arrays)}"
            )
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

    @cached_property
    def waiting_times(self) -> NDArray[np.int64]:
        """The times s = 1, 2, 4, … of `C_waiting`."""
        return self._array("waiting_times")

    @cached_property
    def C_waiting(self) -> Array:
        """C(t,s) of a spectral run: shape (waiting times, t), and NaN for t < s."""
        return self._array("C_waiting")

    def _window_for(self, asked: tuple[int, int] | None) -> tuple[int, int]:
        times = checks.window(self._window if asked is None else asked, self.steps)
        return self._replicas[0].window(*times)

    def summary(self, window: tuple[int, int] | None = None) -> Summary:
        """Averages over the times (first, last); by default the last quarter of the run.

        The spectral method moves the ends a little, and `info["window"]` has those that it used.
        """
        first, last = self._window_for(window)
        values = estimates([each.averages(self.model, first, last) for each in self._replicas])
        settings = self._settings
        transient = stationarity.time_scales(self.model, settings)[1] if self.model else 0
        # So early, a drift is expected, and takes less evidence.
        drifts = stationarity.drifts(self._replicas, self.copies, (first, last), first < transient)
        info = {
            "model": settings.model_name,
            "parameters": settings.parameters,
            "copies": self.copies,
            "steps": self.steps,
            "replicas": self.replicas,
            "seed": self.seed,
            "method": self.method,
            "mode": self.mode,
            "interval": self.interval,
            "estimator": self.estimator,
            "window": [first, last],
            "complete": self.complete,
            "drifting": bool(drifts),
            "dead_steps": len(self.dead_steps),
            "file": self.path and str(self.path),
        }
        if settings.max_steps is not None and self.model:
            info["stationary"] = stationarity.is_stationary(self.model, self._replicas, settings)
        if settings.tolerance:
            met = self.complete and tolerance.needed(self._replicas, settings) <= self.replicas
            info |= {"tolerance": settings.tolerance, "tolerance_met": met}
        how = f"{self.estimator} estimator" if self.estimator else f"{self.method} method"
        if settings.online:
            how += (
                f", on-line at an interval {f'of {self.interval:g}' if self.interval else '-> 0'}"
            )
        heading = (
            f"{describe(settings.model_name, settings.parameters)}\n"
            f"{self.replicas} x {self.copies:,} copies, {self.steps} steps, {how}, "
            f"seed {self.seed}; averages over t = {first} to {last}"
            + ("; stationary" if info.get("stationary") else "")
            + ("; tolerance met" if info.get("tolerance_met") else "")
        )
        notes = self._progress_notes(drifts, transient, info)
        summary = Summary(heading, values, info, notes, self._replicas[0].unmeasured(self.model))
        summary.notes += self._accuracy_notes(summary)
        return summary

    def _progress_notes(self, drifts: dict[str, float], transient: float, info: Any) -> list[str]:
        settings = self._settings
        resume = f"eo-solve --resume {for_shell(self.path)}" if self.path else "rerun with"
        if not self.complete:
            reached = ", ".join(
                f"{t}" if count == 1 else f"{t} ({count} of them)"
                for t, count in Counter(self._reached).items()
            )
            return [
                f"unfinished: {settings.replicas} replicas of {settings.steps} steps are planned, "
                f"and have reached t = {reached}. To finish: {resume}"
            ]
        notes = []
        longer = f"To extend the run: {resume} --steps {2 * self.steps}"
        if info.get("stationary") is False and self.model:
            least = stationarity.least_steps(self.model, settings)
            notes.append(
                f"not stationary by the limit of {settings.max_steps} steps"
                + (
                    f": it takes {least} to outlast the model's memory"
                    if least > self.steps
                    else ""
                )
                + ". Raise --max-steps"
            )
        # At a high temperature, scores near 0 are such a start too.
        biased = self.model and (self.model.initial_score() or self.model.decision_noise())
        if drifts:
            notes.append(f"{drift_note(drifts)}. {longer}")
        elif biased and info["window"][0] < transient:
            notes.append(
                "the window may lie on a plateau of the initial scores, which can last until "
                f"about t = {transient:.0f}. {longer}"
            )
        if notes:
            notes[0] += self._method.longer_runs(self.model)
        return notes

    def _accuracy_notes(self, summary: Summary) -> list[str]:
        model, method, settings = self.model, self._method, self._settings
        few = model and method.size_warning(model, settings, self.steps)
        biased = model and tolerance.bias_warning(method, model, settings)
        notes = [note for note in (few, biased) if isinstance(note, str)]
        if self.complete and summary.info.get("tolerance_met") is False:
            needed = tolerance.needed(self._replicas, settings)
            outlook = tolerance.outlook(self._replicas, settings, needed)
            notes.append(f"tolerance not met: {outlook}. Raise --max-replicas or --copies")
        notes += method.notes(model, settings, self._replicas, summary)
        if self.replicas == 1:
            notes.append("one replica gives no error bars: use --replicas 4")
        return notes

    def _averaged(self, window: tuple[int, int] | None) -> tuple[Summary, Any]:
        summary = self.summary(window)
        return summary, summary.info["window"]

    def _variables(self) -> dict[str, Variable]:
        second = "s"
        while second in self._series:  # A user's model may have taken the name.
            second += "_"
        variables = super()._variables()
        for name, axes in self._method.arrays.items():
            if "s" in axes:
                axes, variables[second] = ("t", second), Variable((second,), self.t)
            variables[name] = Variable(axes, self._array(name))
        return variables

    def _panels(self, window: tuple[int, int] | None) -> dict[str, Any]:
        return self._method.panels(self._replicas, *self._window_for(window))
