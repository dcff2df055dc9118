"""The result of a solver run."""

import math
from collections import Counter
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._code.reach import Reach
from .._code.record import changes
from .._core import advice
from .._core.arrays import Array, Variable, error_of, merged
from .._core.errors import InputError
from .._core.names import unused_name
from .._core.notes import Fault, Note
from .._files.paths import for_shell
from .._models.base import ModelBase, labels_of
from .._models.parameters import SOURCES, has_own_init, is_built_in, rebuild, rebuilt
from .._report.panels import Panel
from .._report.summary import Summary, describe
from .._run.job import Stored
from .._statistics.estimates import estimate, mean_and_error
from .._statistics.paths import Choice, SampledPaths
from .._statistics.verdict import Evidence, Window
from . import growth, tolerance
from .engine import Controls, Replica, furthest
from .judgement import Judgement
from .measuring import copies as single_copies
from .measuring.curves import Times
from .measuring.two_times import TwoTimes
from .method import Method, Methods
from .settings import Settings

_MAY_BE_EFFECTS = ("groups", "died")
"""The notes on what a fault of the numerics can cause."""
_ONE_REPLICA = "one replica gives no error bars: use «replicas=4»"


def model_of(settings: Settings, resuming: bool = False) -> ModelBase | None:
    """A factory gives its classes one name, so the file's record of the code chooses among them.

    A run that is `resuming` takes the newest class instead, so that an edit is noticed. But a class
    with an `__init__` of its own may have been given what no file keeps, so it must always match.
    """
    newest = rebuild(settings.model_name, settings.parameters)
    must_match = newest and has_own_init(newest)
    if not settings.code or (resuming and not must_match):
        return newest
    with suppress(InputError):
        for model in filter(None, rebuilt(settings.model_name, settings.parameters)):
            if not changes(settings.code, Reach(model).parts):
                return model
    return None if must_match else newest


class Result(TwoTimes):
    """What `solve` has found: means over the replicas, with standard errors from their spread.

    Each of the model's series is an attribute, with one value for each time in `t`. Its error has
    the same name with `_err` after it, and is None with a single replica. Each access gives a new
    array, so keep it in a variable for a loop. An array that `observe` returns is an attribute
    too, with the time first. An unfinished run reports the replicas that got
    furthest, and for a window all that have passed it.

    The method adds arrays, and its options as they were used, such as `dt`. The manual lists those
    arrays on the page about the file format. Its correlations and responses have an `_err` too.

    Attributes:
        t: The times.
        model: The model, or None if this program does not define it.
        method: Its name.
        copies: The copies in each replica, as the method has rounded them.
        steps: The last time that was reached.
        replicas: How many have reached it.
        seed: That of the random numbers.
        complete: Whether the run has finished.
        path: Its file, or None.

    Example:
        >>> result = eo.solve(eo.SK(), copies=2000, steps=8)
        >>> result.t.shape, result.energy.shape, result.energy_err.shape, result.G.shape
        ((9,), (9,), (9,), (9, 9))
    """

    def __init__(
        self,
        methods: Methods,
        stored: Stored,
        path: Path | None,
        model: ModelBase | None = None,
        window: tuple[float, float] | None = None,
    ) -> None:
        settings: Settings = stored.settings
        self.model: Any = model or model_of(settings)
        self.copies, self.seed, self.method = settings.copies, settings.seed, settings.method.name
        self.complete, self.path, self._failure = stored.complete, path, stored.failure
        methods = methods.of_family(settings.method.family)
        self._methods, self._settings = methods, settings
        self._method: Method = settings.method
        self._window = window or (settings.window if self.complete else None)
        self._parts: dict[int, Replica] = dict(sorted(stored.parts.items()))
        self._earlier = stored.earlier.parts if stored.earlier else {}
        self._controls = stored.controls
        self._replicas = furthest(stored.parts)
        self._views = self._method.views(self._replicas, settings)
        self._remarks = self._method.remarks(self.model, settings)
        self._grid, self._last = settings.grid, self._replicas[0].t
        self.steps, self.replicas = self._grid.time(self._last), len(self._replicas)
        self._t = self._grid.times(self._last)
        self._options = {name: f.when_absent for name, f in methods.flags.items() if not f.extra}
        for name, value in settings.options.items():
            if value is not True:  # A switch has the name of the series that it adds.
                self._options[name] = value if name in settings.extras else value or None
        vars(self).update(self._options)
        self._series = {
            name: mean_and_error([each.series[name] for each in self._replicas])
            for name in self._replicas[0].series
        }
        self._observed = {
            name: mean_and_error([each.observed_arrays()[name] for each in self._replicas])
            for name in sorted(self._replicas[0].observed_arrays())
        }
        foreign = {name for each in methods for name in each.views.arrays}
        foreign -= {*self._series, *self._observed}
        self._array_names = {*self._views.arrays, *foreign}
        taken = {*self._attributes(), *self._array_names}
        self._errors = {
            unused_name(f"{name}_err", taken): name
            for each in methods
            for name in each.views.with_errors
            if name in self._array_names
        }
        self._array_names = {*self._array_names, *self._errors}

    def _array(self, name: str) -> Any:
        if self._errors.get(name) in self._views.with_errors:
            return self._views.error(self._errors[name])
        name = self._errors.get(name, name)
        if name in self._views.arrays:
            return self._views.array(name)
        other = next(each for each in self._methods if name in each.views.arrays)
        if name in other.views.counted:
            return np.zeros(0, int)
        raise InputError(
            f"a run of the method {self.method} has no {name}: solve with method={other.name!r} "
            f"for that. This one has {', '.join(self._views.arrays)}"
        )

    def _covering(self, window: Times) -> list[Replica]:
        """The replicas that have passed a window, each as it was when it had last finished if that
        will do, since a method may resolve less of the past as it goes on."""
        if window is None:
            return self._replicas
        last = self._grid.window(window, self._last)[1]
        finished = {index: each for index, each in self._earlier.items() if each.t >= last}
        return [each for each in (self._parts | finished).values() if each.t >= last]

    def summary(self, window: tuple[float, float] | None = None) -> Summary:
        """Averages over the times (first, last); by default the last quarter, in whole cycles.

        A method may move the ends a little, and `info["window"]` has those that it used.
        """
        settings, (replicas, evidence, used) = self._settings, self._judged(window)
        by_replica = self._averages([each.weighted(used) for each in replicas], *used[:2])
        judged = Judgement(evidence, used, settings, self.complete, self.model is not None)
        counted = [name for each in self._methods for name in each.views.counted]
        info = {
            "model": settings.model_name,
            "parameters": dict(settings.parameters),
            "copies": self.copies,
            "steps": self.steps,
            "replicas": len(replicas),
            "seed": self.seed,
            "method": self.method,
            **self._options,
            "window": evidence.times(used),
            "complete": self.complete,
            "drifting": judged.verdict.moving,
            **{name: len(self._array(name)) for name in counted},
            "file": self.path and str(self.path),
            **judged.info(),
        }
        values = {name: estimate(each) for name, each in by_replica.items()}
        unmeasured = self._replicas[0].unmeasured(self.model)
        heading, labels = self._heading(info, evidence, used), labels_of(self.model)
        summary = Summary(heading, values, info, [], unmeasured, by_replica, labels, settings.code)
        controls = {k: each for k, each in self._controls.items() if each.t >= used.last}
        latest = furthest(dict(enumerate(replicas)))
        for note in chain(
            self._accuracy_notes(summary, judged),
            self._remarks.notes(latest, summary, Controls(controls, used)),
            [Note(_ONE_REPLICA, "one_replica")] if settings.replicas == 1 else [],
        ):
            summary.notes += [note] if note else []
        summary.notes[:0] = self._progress_notes(judged, "step" in summary.doubts)
        if any(isinstance(x, Fault) and x.code in ("step", "method") for x in summary.notes):
            summary.notes = [x for x in summary.notes if x.code not in _MAY_BE_EFFECTS]
        summary.notes.sort(key=lambda note: not isinstance(note, Fault))
        return summary

    def _averages(self, replicas: list[Replica], first: int, last: int) -> dict[str, Array]:
        alike = len({each.t for each in replicas}) == 1
        if alike or all(each.window(first, last, 1) == (first, last) for each in replicas):
            found = [each.averages(self.model, first, last) for each in replicas]
        else:
            found = [each.series_means(first, last) for each in replicas]
        names = [name for name in found[0] if all(name in each for each in found)]
        return {name: np.array([each[name] for each in found]) for name in names}

    def _heading(self, info: dict[str, Any], evidence: Evidence, window: Window) -> str:
        within = f"; stationary within the errors or {100 * evidence.share:.2g}%"
        return (
            f"{describe(info['model'], info['parameters'])}\n"
            f"{info['replicas']} x {self.copies:,} copies, {self._grid.length(self._last)}, "
            f"{self._remarks.heading()}, seed {self.seed}; "
            f"averages over t = {info['window'][0]} to {info['window'][1]}"
            + (f", weighted for a period of {info['period']}" if window.is_smooth else "")
            + (within if info.get("stationary") else "")
            + ("; tolerance met" if info.get("tolerance_met") else "")
        )

    def _going_on(self, last: int = 0, until_stationary: bool = False) -> str:
        """What to type. A user's model must be defined again, by its script or by --model."""
        model, method, time = self.model, self._method, self._grid.time(last)
        if model and last >= (most := method.step_capacity(model, self.copies)):
            copies = math.ceil(10 * self.copies * last / most)
            return f"start a new one with {advice.options(steps=time, copies=copies)}"
        keyword = "steps" if advice.is_for_shell() else method.time_keyword
        more = advice.options(**{keyword: time or None}, until_stationary=until_stationary)
        if not self.path:
            return f"rerun with {more}"
        if advice.is_for_shell():
            source = SOURCES.get(type(model))
            own = "" if is_built_in(model) else f"--model {for_shell(source or 'FILE.py:Class')}"
            return " ".join(filter(None, (f"eo-solve --resume {for_shell(self.path)}", own, more)))
        if model and has_own_init(model):
            return "call eo_solver.solve as before" + (f", with {more}" if more else "")
        call = f"eo_solver.resume({', '.join(filter(None, (repr(str(self.path)), more)))})"
        return call if model else f"define the model's class, and call {call}"

    def _progress_notes(self, judged: Judgement, has_long_steps: bool) -> list[Note]:
        planned = self._grid.length(self._settings.last_record)
        if self.complete:
            return judged.time_notes(self._going_on, self._remarks.longer_runs(), has_long_steps)
        counts = Counter(self._grid.time(each.t) for each in self._parts.values())
        reached = ", ".join(f"{t} ({n} of them)" for t, n in counts.items())
        sequel = f"To finish: {self._going_on()}"
        if self._failure:
            sequel = f"The averages may be biased, since one replica failed: {self._failure}"
        state = (
            f"{self._settings.replicas} replicas of {planned} are planned, and have reached "
            f"t = {reached}"
        )
        if (self.replicas, self._last) == (self._settings.replicas, self._settings.last_record):
            state = "the replicas are done, but not the control runs" if self._controls else state
        return [Note(f"unfinished: {state}. {sequel}", "failed" if self._failure else "unfinished")]

    def _accuracy_notes(self, summary: Summary, judged: Judgement) -> list[Note | None]:
        model, settings = self.model, self._settings
        return [
            judged.cycle_note(),
            judged.groups_note(summary.by_replica),
            self._remarks.size_warning(self._last) if model else None,
            tolerance.bias_warning(model, settings) if model else None,
            judged.tolerance_note(),
        ]

    def _averaged(self, window: Times) -> tuple[Summary, Any]:
        summary = self.summary(window)
        return summary, summary.info["window"]

    def _variables(self) -> dict[str, Variable]:
        return merged(super()._variables(), self._with_axes(self._views.variables()))

    def _with_axes(self, own: dict[str, Variable]) -> dict[str, Variable]:
        arrays = {}
        for name, (axes, values, _) in own.items():
            named = []
            for axis, length in zip(axes, values.shape, strict=True):
                if axis != "t" and axis not in self._views.arrays:
                    ticks = self._t[:length] if axis in ("s", "lag") else np.arange(length)
                    axis = unused_name(axis, {*self._series, *self._observed, *own})
                    arrays[axis] = Variable((axis,), ticks)
                named.append(axis)
            arrays[name] = own[name]._replace(axes=tuple(named))
        return arrays

    def _exported(self) -> dict[str, Variable]:
        """What a file lacks gives way to any series of its name."""
        series, own = super()._variables(), self._views.variables()
        taken = {*series, *own}
        for name, error in self._views.errors().items():
            own[unused_name(f"{name}_err", taken)] = error_of(own[name], error)
        for name, (_, mean, error) in self._at_two_times():
            name = unused_name(name, taken)
            own[name] = Variable(("t", "s") if mean.ndim == 2 else ("lag",), mean)
            own[unused_name(f"{name}_err", taken)] = error_of(own[name], error)
        return merged(series, self._with_axes(own))

    def _panels(self, window: Times) -> dict[str, Panel]:
        evidence = growth.evidence_of(self._replicas, self.model, self._settings)
        used = evidence.window(self._window if window is None else window)
        return self._views.panels(used.first, used.last, not evidence.own_series_move(used))

    def _judged(self, window: Times) -> tuple[list[Replica], Evidence, Window]:
        replicas = self._covering(window := self._window if window is None else window)
        evidence = growth.evidence_of(replicas, self.model, self._settings)
        return replicas, evidence, evidence.window(window)

    def _is_drifting(self, window: Times) -> bool:
        _, evidence, used = self._judged(window)
        return evidence.own_series_move(used)

    def _paths_within(self, of: Choice, window: Times) -> SampledPaths:
        replicas, _, used = self._judged(window)
        return self._method.views(replicas, self._settings).sampled_paths(of, *used[:2])

    def _copies_within(self, of: str, window: Times) -> SampledPaths:
        first, last = self._judged(window)[2][:2]
        if of == self._views.per_copy[0] and window is not None and last < self._last:
            raise InputError(
                f"the {of} of the copies is kept at the last time only, t = {self.steps}: leave "
                "out «window», or solve up to the time that you want"
            )
        replicas = {index: each for index, each in self._parts.items() if each.t == self._last}
        values = single_copies.values_of(of, self._views, replicas, self.path, first, last)
        return SampledPaths.exact(f"the {of}", values[:, None], self._grid.spacing)
