"""The result of a solver run."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.arrays import Array, Variable
from .._core.errors import InputError
from .._core.names import flattened, unused_name
from .._files.paths import for_shell
from .._models import BUILT_IN
from .._models.base import Model
from .._models.parameters import rebuild
from .._report.curves import Curves, handed_out
from .._report.summary import Summary, describe
from .._run.job import Stored
from .._statistics.estimates import estimate, mean_and_error
from .._statistics.groups import groups_note
from .._statistics.verdict import Evidence
from . import growth, tolerance
from .judgement import Judgement
from .method import Method, Replica, furthest
from .settings import Settings


class Result(Curves):
    """Means over the replicas, with standard errors from their spread.

    The model's series (`sigma2` and `phi`, or `magnetisation` and `energy`) have one value for each
    time in `t`; `sigma2_err` and the like are None with a single replica. An unfinished run reports
    the replicas that got furthest, and for a window all that have passed it. Each access gives an
    array of your own. `model` is None if this program does not define the model.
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
        self._parts: dict[int, Replica] = dict(sorted(stored.parts.items()))
        self._earlier = stored.earlier.parts if stored.earlier else {}
        self._replicas = furthest(stored.parts)
        self.steps, self.replicas = self._replicas[0].t, len(self._replicas)
        self._t = np.arange(self.steps + 1)
        self.method = method.name
        self.mode, self.interval = settings.mode, settings.interval or None
        self._delay = 0.5 * settings.online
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

    @handed_out
    def dead_steps(self) -> NDArray[np.int64]:
        """The times at which C is singular in any replica."""
        return (
            self._array("dead_steps") if "dead_steps" in self._method.arrays else np.zeros(0, int)
        )

    @handed_out
    def C(self) -> Array:
        """The correlation C(t,s)."""
        return self._array("C")

    @handed_out
    def G(self) -> Array:
        """The response G(t,s), zero for s ≥ t and in the columns of dead steps."""
        return self._array("G")

    @handed_out
    def L(self) -> Array:
        """The covariance L(t,s) of the noise."""
        return self._array("L")

    @handed_out
    def waiting_times(self) -> NDArray[np.int64]:
        """The times s = 1, 2, 4, … of `C_waiting`."""
        return self._array("waiting_times")

    @handed_out
    def C_waiting(self) -> Array:
        """C(t,s) of a spectral run: shape (waiting times, t), and NaN for t < s."""
        return self._array("C_waiting")

    def _covering(self, window: tuple[int, int] | None) -> list[Replica]:
        """The replicas that have passed a window, each as it was when it had last finished if that
        will do, since the spectral method resolves less of the past as it goes on."""
        if window is None:
            return self._replicas
        last = checks.window(window, self.steps)[1]
        finished = {index: each for index, each in self._earlier.items() if each.t >= last}
        return [each for each in (self._parts | finished).values() if each.t >= last]

    def summary(self, window: tuple[int, int] | None = None) -> Summary:
        """Averages over the times (first, last); by default the last quarter, in whole cycles.

        The spectral method moves the ends a little, and `info["window"]` has those that it used.
        """
        settings, window = self._settings, self._window if window is None else window
        replicas = self._covering(window)
        evidence = growth.evidence_of(replicas, self.model, settings)
        used = evidence.window(window)
        by_replica = self._averages(replicas, used.first, used.last)
        judged = Judgement(evidence, used, settings, self.complete, self.model is not None)
        info = {
            "model": settings.model_name,
            "parameters": dict(settings.parameters),
            "copies": self.copies,
            "steps": self.steps,
            "replicas": len(replicas),
            "seed": self.seed,
            "method": self.method,
            "mode": self.mode,
            "interval": self.interval,
            "estimator": self.estimator,
            "window": [used.first, used.last],
            "complete": self.complete,
            "drifting": judged.verdict.moving,
            "dead_steps": len(self.dead_steps),
            "file": self.path and str(self.path),
            **judged.info(),
        }
        values = {name: estimate(each) for name, each in by_replica.items()}
        unmeasured = self._replicas[0].unmeasured(self.model)
        summary = Summary(self._heading(info, evidence), values, info, [], unmeasured, by_replica)
        summary.notes += self._progress_notes(judged) + self._accuracy_notes(
            summary, judged, replicas
        )
        return summary

    def _averages(self, replicas: list[Replica], first: int, last: int) -> dict[str, Array]:
        alike = len({each.t for each in replicas}) == 1
        if alike or all(each.window(first, last, 1) == (first, last) for each in replicas):
            found = [each.averages(self.model, first, last) for each in replicas]
        else:
            found = [each.series_means(first, last) for each in replicas]
        names = [name for name in found[0] if all(name in each for each in found)]
        return {name: np.array([each[name] for each in found]) for name in names}

    def _heading(self, info: dict[str, Any], evidence: Evidence) -> str:
        how = f"{self.estimator} estimator" if self.estimator else f"{self.method} method"
        if self._settings.online:
            how += (
                f", on-line at an interval {f'of {self.interval:g}' if self.interval else '-> 0'}"
            )
        within = f"; stationary within the errors or {100 * evidence.share:.2g}%"
        return (
            f"{describe(info['model'], info['parameters'])}\n"
            f"{info['replicas']} x {self.copies:,} copies, {self.steps} steps, {how}, "
            f"seed {self.seed}; averages over t = {info['window'][0]} to {info['window'][1]}"
            + (within if info.get("stationary") else "")
            + ("; tolerance met" if info.get("tolerance_met") else "")
        )

    def _going_on(self, steps: int = 0, until_stationary: bool = False) -> str:
        """What to type. Only its own script knows a user's model."""
        model, method = self.model, self._method
        if model and steps >= (most := method.step_capacity(model, self.copies)):
            copies = math.ceil(10 * self.copies * steps / most)
            return f"start a new one with --steps {steps} --copies {copies}"
        flags = f" --steps {steps}" * bool(steps) + " --until-stationary" * until_stationary
        if not self.path:
            return f"rerun with{flags}"
        if self._settings.model_name in BUILT_IN:
            return f"eo-solve --resume {for_shell(self.path)}{flags}"
        return f"eo_solver.resume({str(self.path)!r}{f', steps={steps}' * bool(steps)})"

    def _progress_notes(self, judged: Judgement) -> list[str]:
        settings = self._settings
        if self.complete:
            return judged.time_notes(self._going_on, self._method.longer_runs(self.model))
        reached = ", ".join(
            f"{t}" if count == 1 else f"{t} ({count} of them)"
            for t, count in Counter(each.t for each in self._parts.values()).items()
        )
        return [
            f"unfinished: {settings.replicas} replicas of {settings.steps} steps are planned, "
            f"and have reached t = {reached}. To finish: {self._going_on()}"
        ]

    def _accuracy_notes(
        self, summary: Summary, judged: Judgement, replicas: list[Replica]
    ) -> list[str]:
        model, method, settings = self.model, self._method, self._settings
        series = {name: each for name, each in summary.by_replica.items() if name in self._series}
        notes = [
            judged.cycle_note(),
            groups_note(series, 2 / self.copies, "replicas"),
            method.size_warning(model, settings, self.steps) if model else None,
            tolerance.bias_warning(method, model, settings) if model else None,
            judged.tolerance_note(),
            *method.notes(model, settings, furthest(dict(enumerate(replicas))), summary),
            "one replica gives no error bars: use --replicas 4" * (settings.replicas == 1),
        ]
        return [note for note in notes if note]

    def _averaged(self, window: tuple[int, int] | None) -> tuple[Summary, Any]:
        summary = self.summary(window)
        return summary, summary.info["window"]

    def _variables(self) -> dict[str, Variable]:
        second = unused_name("s", self._series)
        arrays = {}
        for name, axes in self._method.arrays.items():
            if "s" in axes:
                axes, arrays[second] = ("t", second), Variable((second,), self._t)
            arrays[name] = Variable(axes, self._array(name))
        return flattened(super()._variables(), arrays)

    def _panels(self, window: tuple[int, int] | None) -> dict[str, Any]:
        evidence = growth.evidence_of(self._replicas, self.model, self._settings)
        first, last, _ = evidence.window(self._window if window is None else window)
        return self._method.panels(self._replicas, first, last)
