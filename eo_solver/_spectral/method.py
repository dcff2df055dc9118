"""The spectral method, as the solver sees it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from .._core import advice
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.notes import Note
from .._core.time_grid import TimeGrid, waiting_records
from .._models.base import TimeScales
from .._models.minority import checked_interval, online_time_scales
from .._models.two_state import Model, check_batch
from .._report.panels import Panel, ageing
from .._report.summary import Summary
from .._run.job import Options
from .._solver.engine import Controls, Engine
from .._solver.method import Files, Flag, Method, Remarks, Views
from .._solver.settings import Settings
from .._statistics.estimates import estimate, mean_and_error
from .._statistics.paths import Choice
from . import marks
from .backends.base import LEAST_COPIES
from .clock import Clock
from .replica import OnlineTrace, Trace, read_trace
from .systems import FiniteSystem, Game, system_of

BIAS = 8.0
"""σ² is off by up to about BIAS/P of itself: docs/spectral.md has the measurements."""
CURVATURE = 1.5
"""If halving the interval changes σ² by the share d, the limit is off by up to CURVATURE·d²."""
_DEFAULT_PATTERNS, _DEFAULT_COPIES = 8000, (2**15, 2**20)
_BY_EO = "solve a batch game with «method=eo»"
_SHORTEST_INTERVAL, _MOST_REFRESHES = 1e-6, 2**34
"""A stretch is at most an eighth of a long run, and its counts have 32 bits."""


def _power_of_two(least: float) -> int:
    return 1 << (math.ceil(least) - 1).bit_length()


def _online(options: Mapping[str, Any]) -> bool:
    return options.get("mode") == "online"


class _Files(Files):
    version = 2
    read_replica = staticmethod(read_trace)

    def name_parts(self, method: str, asked: Mapping[str, Any]) -> dict[str, Any]:
        parts = {"": "online" if _online(asked) else method}
        return parts | {key: asked[key] for key in ("interval",) if key in asked}

    def read_shared(self, file: Any) -> dict[str, Array]:
        return {name: file[name][()] for name in ("spectrum", "intervals") if name in file}


class _Views(Views):
    arrays = {"waiting_times": ("waiting_times",), "C_waiting": ("waiting_times", "t")}
    with_errors, per_copy = ("C_waiting",), ("score", "activity")

    def array(self, name: str) -> Any:
        if name == "waiting_times":
            return waiting_records(self.replicas[0].t)
        return sum(each.C_waiting.astype(float) for each in self.replicas) / len(self.replicas)

    def error(self, name: str) -> Array | None:
        return mean_and_error([each.C_waiting for each in self.replicas])[1]

    def of_copies(self, name: str, replica: Trace, state: Any, first: int, last: int) -> Array:
        """On-line, they are those of the shortest interval."""
        lengths = np.diff(marks.marks(replica.t))
        if isinstance(replica, OnlineTrace):
            lengths = Clock(replica.intervals[-1]).samples(marks.marks(replica.t))
            state = state.get(str(len(replica.intervals) - 1), state)
        if name == "score":
            return state["scores"][()]
        if not replica.windows.size:
            raise InputError(f"this model's activity is not counted by spectral: {_BY_EO}")
        if not (ends := marks.snap(replica.t, first, last)):
            raise InputError(
                f"the activity is counted in stretches of {marks.spacing(replica.t)} steps after "
                "the time 0: give a «window» that spans at least one"
            )
        return state["counts"][slice(*ends)].sum(axis=0) / lengths[slice(*ends)].sum()

    def correlations(self, of: Choice) -> None:
        if str(of) not in self.replicas[0].series:
            raise InputError(f"a run by spectral has only C_waiting. For all of C, {_BY_EO}")

    def responses(self, of: Choice) -> NoReturn:
        raise InputError(f"a run by spectral has no response G: {_BY_EO}")

    def panels(self, first: int, last: int, settled: bool) -> dict[str, Panel]:
        return ageing([each.C_waiting for each in self.replicas], self.settings.grid)


class _Remarks(Remarks):
    def heading(self) -> str:
        if not _online(options := self.settings.options):
            return "spectral method"
        interval = f"of {options['interval']:g}" if options["interval"] else "-> 0"
        return f"spectral method, on-line at an interval {interval}"

    def notes(
        self, replicas: Sequence[Trace], summary: Summary, controls: Controls
    ) -> list[Note | None]:
        settings, online = self.settings, _online(self.settings.options)
        system = self.model and system_of(self.model, settings.copies)
        if not isinstance(system, Game):
            return []
        notes = [_window_note(replicas, summary, online), _limit_note(replicas, summary)]
        if not settings.tolerance:  # A tolerance has its own warning of a bias.
            notes.insert(0, _bias_note(system, *summary["sigma2"]))
        if online and not settings.options["interval"] and "temperature" in settings.parameters:
            notes.append(
                Note(
                    "phi0 and phi1 have no meaning here: with noise in ever more decisions, they "
                    "fall slowly to 0. Give «interval» for those of a game",
                    "window",
                )
            )
        return notes


def _limit_note(replicas: Sequence[Trace], summary: Summary) -> Note | None:
    limits = [each for each in replicas if isinstance(each, OnlineTrace) and each.parts]
    (mean, stderr), window = summary["sigma2"], summary.info["window"]
    if not (limits and mean):
        return None
    means = [[part.series_means(*window)["sigma2"] for part in each.parts] for each in limits]
    long, short = np.mean(means, axis=0)
    left = CURVATURE * (long - short) ** 2 / mean
    if left <= (stderr or 0.01 * mean):
        return None
    first, second = limits[0].intervals
    return Note(
        f"sigma2 is {long:.4g} and {short:.4g} at the intervals {first:.3g} and {second:.3g}, so "
        f"its limit may be off by {left:.1g}, beyond its error bar: check it with "
        + advice.options(interval=advice.rounded(second / 2)),
        "interval",
    )


def _bias_note(game: Game, mean: float, stderr: float | None) -> Note | None:
    bias = BIAS / game.patterns
    allowed = stderr / mean if stderr and mean else 0.01
    if bias <= allowed or not mean:
        return None
    more = advice.options(copies=_power_of_two(game.copies * bias / allowed))
    return Note(
        f"with P = {game.patterns} patterns, sigma2 may have a bias of {100 * bias:.2g}%, beyond "
        f"its error bar: {more} would do, with fewer «replicas»",
        "size",
    )


def _window_note(replicas: Sequence[Trace], summary: Summary, online: bool) -> Note | None:
    t = replicas[0].t
    if not (ends := marks.snap(t, *summary.info["window"])):
        return Note(
            "H, chi, phi0 and phi1 are not measured in this window: it must span at least "
            f"{marks.spacing(t)} of the times after 0",
            "window",
        )
    start, stop = ends
    doubt = "chi is inferred from H, which holds in a stationary, ergodic state only, and"
    if stop - start == 1:
        also = ", or to free H of up to sigma2/length" if online else ""
        return Note(f"{doubt} this window is too short to check that{also}", "ergodicity")
    if online and summary["H"].mean < 4 * (summary["H"].stderr or 0):
        return Note(f"{doubt} here H is lost in the noise", "ergodicity")
    spans = [(start, stop), (start, (start + stop) // 2)]
    if online and start:  # Half of it may be too short for `OnlineTrace.between`.
        spans = [(max(2 * start - stop, 0), stop), (start, stop)]
    whole, half = (
        np.array([each.between(*span, {}).integrated_response for each in replicas])
        for span in spans
    )
    change = estimate(whole - half)
    if abs(change.mean) <= max(3 * (change.stderr or 0), 0.02 * abs(1 + whole.mean())):
        return None
    remedy = "" if online else f", which {advice.options(method='eo')} gives"
    return Note(
        f"{doubt} here it moves from {half.mean():.3g} to {whole.mean():.3g} as the window grows: "
        f"it is not the row sum of G{remedy}",
        "ergodicity",
    )


class Spectral(Method):
    name, family, purpose = "spectral", "two-state", "has a cost that is linear in time"
    flags = {
        "mode": Flag(
            "batch",
            "a game's step plays all the patterns, or one; online implies spectral",
            choices=("batch", "online"),
            when_absent="batch",
        ),
        "interval": Flag(None, "online: the time between decisions (default: the limit of 0)"),
    }
    defaults = {"copies": "a power of two that suits the model", "replicas": 16, "max_steps": 10**5}
    files, views, remarks = _Files(), _Views, _Remarks

    def copies(self, model: Model, asked: int | None) -> int:
        if asked is not None:
            return _power_of_two(max(asked, LEAST_COPIES))
        copies, most = _DEFAULT_COPIES
        while copies < most and model.patterns(copies) < _DEFAULT_PATTERNS * (1 - 1e-12):
            copies *= 2
        return copies

    def options(self, model: Model, asked: Mapping[str, Any]) -> dict[str, Any]:
        """On-line, an interval of 0 stands for the limit."""
        interval = checked_interval(mode := str(asked["mode"]), asked["interval"])
        return {"mode": mode, "interval": interval or 0.0 if mode == "online" else None}

    def grid(self, options: Mapping[str, Any]) -> TimeGrid:
        return TimeGrid(delay=0.5 if _online(options) else 0.0)

    def time_scales(self, model: Model, options: Mapping[str, Any]) -> TimeScales:
        if _online(options):
            return online_time_scales(model, options["interval"])
        return super().time_scales(model, options)

    def check(self, model: Model, settings: Settings) -> None:
        system = system_of(model, copies := settings.copies)
        if _online(settings.options):
            _check_online(system, settings)
        else:
            check_batch(model)
        if isinstance(system, Game) and system.patterns < 1:
            needed = _power_of_two(100 * BIAS / model.patterns(1))
            raise InputError(
                f"too few copies: {copies} make a game of no pattern. Use "
                f"{advice.options(copies=needed)} or more"
            )

    def engine(self, model: Model, settings: Settings, backend: str, options: Options) -> Engine:
        from .engine import OnlineEngine, SpectralEngine

        kind = OnlineEngine if _online(settings.options) else SpectralEngine
        return kind(model, settings, backend, options)

    def bias(self, model: Model, settings: Settings) -> float:
        system = system_of(model, settings.copies)
        return BIAS / system.patterns if isinstance(system, Game) else 0.0


def _check_online(system: FiniteSystem, settings: Settings) -> None:
    if not isinstance(system, Game):
        raise InputError(f"«mode=online» is for gcmg and mg: {settings.model_name} has no patterns")
    interval, steps = min(system.intervals(settings.options["interval"])), settings.furthest_record
    if interval < _SHORTEST_INTERVAL or steps / interval > _MOST_REFRESHES:
        raise InputError(
            f"an interval of {interval:.3g} makes too many refreshes in {steps} steps: give an "
            f"«interval» of at least {max(_SHORTEST_INTERVAL, steps / _MOST_REFRESHES):.2g}"
        )
