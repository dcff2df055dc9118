"""The three methods for continuous agents, as the solver sees them."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from .._core import checks
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.time_grid import TimeGrid, waiting_records
from .._models.base import TimeScales
from .._models.continuous import Gaussian, Map, Spectrum
from .._models.parameters import is_built_in
from .._report.panels import Panel, ageing
from .._run.job import Options
from .._solver.method import Engine, Flag, Method
from .._solver.settings import Settings
from .._statistics.estimates import mean_and_error
from . import rule, steps, twin_notes
from .replica import ARRAYS, RESPONSE, Trajectory, twins_of

_MOST_STEPS = 10**7
"""Between two records, where a run cannot be stopped."""
_FORMAT_WITH_TWINS, _FORMAT_WITH_SIGNED_BLOCKS = 4, 5


def _has_blocks(couplings: Any) -> bool:
    """Whether `spectral` gives them an antisymmetric part of their own, made of 2 × 2 blocks."""
    return (
        isinstance(couplings, Gaussian)
        and couplings.spread > 0
        and couplings.symmetry not in (0, 1)
    )


class _Continuous(Method):
    family, format_version, whole_replicas = "continuous", 3, True
    flags = {
        "dt": Flag(None, "the step of a flow's integrator (default: the model's)"),
        "every": Flag(None, "the time between records (default: 1)"),
        "lyapunov": Flag(False, "measure the largest Lyapunov exponent", extra=True),
        "response_from": Flag(
            None, "measure the response to a small field that is on from this time", extra=True
        ),
    }
    arrays: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "waiting_times": ("waiting_times",),
        "C_waiting": ("waiting_times", "t"),
        "states": ("replica", "row", "copy"),
        "paths": ("t", "row", "path"),
    }

    def coupler(self, processor: str) -> Any:
        """Its class on the "cpu" or the "gpu", whose module imports numba."""
        raise NotImplementedError

    def memory(self, copies: int, last: int) -> float:
        """The bytes that a running replica's coupler begins with."""
        return 50 * copies

    def copies(self, model: Any, asked: int | None) -> int:
        return -(-(asked or self.defaults["copies"]) // 64) * 64

    def options(self, model: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
        options = self._times(model, asked)
        if asked["lyapunov"]:
            options["lyapunov"] = True
        if (begin := asked["response_from"]) is not None:
            begin, grid = checks.real("response_from", begin, minimum=0), self.grid(options)
            options["response_from"] = on_grid = grid.time(grid.first_from(begin))
            if not math.isclose(on_grid, begin):
                raise InputError(
                    f"--response-from {begin:g} falls between two records, which are "
                    f"{grid.spacing:g} apart: give a multiple of that, or another --every"
                )
        return options

    def _times(self, model: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The step is shortened, if need be, to fit between two records. A map has none."""
        every, dt = 1 if asked["every"] is None else asked["every"], asked["dt"]
        if isinstance(model, Map):
            if dt is not None:
                raise InputError(f"--dt is for flows: {model.name} is a map, whose step is 1")
            return {"dt": None, "every": checks.whole("every", every)}
        rule.check_signatures(model)
        rule.couplings_of(model)  # A model's step may rest on their parameters.
        every = checks.real("every", every, minimum=1e-9)
        name, dt = (
            (f"the time_step of {model.name}", model.time_step()) if dt is None else ("dt", dt)
        )
        if (count := every / checks.real(name, dt, above=0)) > _MOST_STEPS:
            raise InputError(
                f"a step of {dt:g} makes {count:.2g} steps between two records: give a longer --dt "
                "or a shorter --every"
            )
        dt = every / math.ceil(count * (1 - 1e-9))
        return {"dt": dt, "every": int(every) if every.is_integer() else every}

    def name_parts(self, asked: Mapping[str, Any]) -> dict[str, Any]:
        parts = {"": self.name + "_lyapunov" * ("lyapunov" in asked)}
        return parts | {key: asked[key] for key in ("dt", "every", "response_from") if key in asked}

    def describe(self, options: Mapping[str, Any]) -> str:
        parts = [f"{self.name} method"]
        if options["dt"]:
            parts.append(f"dt = {options['dt']:.4g}")
        if "response_from" in options:
            parts.append(f"response from t = {options['response_from']}")
        return ", ".join(parts)

    def grid(self, options: Mapping[str, Any]) -> TimeGrid:
        return TimeGrid(options["every"], unit="time units" if options["dt"] else "steps")

    def time_scales(self, model: Any, options: Mapping[str, Any]) -> TimeScales:
        """A response has a transient of its own."""
        scales = super().time_scales(model, options)
        begin = options.get("response_from", 0)
        return scales._replace(transient=scales.transient + 1.25 * begin)

    def series_begins(self, options: Mapping[str, Any]) -> dict[str, int]:
        return twins_of(options, self.grid(options))

    def step_limit(self, model: Any, copies: int) -> int:
        return self.defaults["max_steps"]

    def check(self, model: Any, settings: Settings) -> None:
        trial, twins = rule.trial(model), self.series_begins(settings.options)
        for name in twins.keys() & trial.series:
            raise InputError(f"model {model.name} has a series {name} of its own: rename that")
        if twins and not trial.precise:
            raise InputError(
                f"a twin is {rule.DISTANCE:g} away from the state, which only float64 resolves: "
                f"let the methods of {model.name} return that, or leave out --lyapunov and "
                "--response-from"
            )
        if twins.get(RESPONSE, 0) >= settings.steps:
            raise InputError(
                f"--response-from {settings.options['response_from']} must be before the last "
                f"time, {settings.grid.time(settings.steps)}: give a longer --time"
            )

    def engine(self, model: Any, settings: Settings, backend: str, options: Options) -> Engine:
        from .engine import ContinuousEngine  # Imports numba, unlike reading a file.

        return ContinuousEngine(model, settings, backend, options)

    def gives_saved_values(self, model: Any, settings: Settings, path: Path, index: int) -> bool:
        from .._files import reading  # Imports h5py, unlike --help.

        def saved(file: Any) -> tuple[list[str], Array]:
            return reading.header(file)["series"].split(), file["rule/fingerprint"][()]

        (series, fingerprint), now = reading.read(path, "solver", saved), rule.trial(model)
        names = [*now.series, *self.series_begins(settings.options)]
        return series == names and now.has(fingerprint)

    def format_of(self, model: Any, settings: Settings) -> int:
        return _FORMAT_WITH_TWINS if self.series_begins(settings.options) else self.format_version

    def read_replica(self, group: Any, series: dict[str, Array]) -> Trajectory:
        twins = {name: values[()] for name, values in group.get("twins", {}).items()}
        return Trajectory(series, **{name: group[name][()] for name in ARRAYS}, twins=twins)

    def array(self, name: str, replicas: Sequence[Trajectory], grid: TimeGrid) -> Any:
        if name == "waiting_times":
            return grid.time(waiting_records(replicas[0].t))
        if name == "states":
            return np.array([each.states for each in replicas])
        if name == "paths":
            return replicas[0].paths
        if name == "C":
            factors = (each.coordinates.reshape(each.t + 1, -1) for each in replicas)
            return sum(each @ each.T for each in factors) / len(replicas)
        return sum(each.C_waiting for each in replicas) / len(replicas)

    def panels(
        self, replicas: Sequence[Trajectory], first: int, last: int, grid: TimeGrid
    ) -> dict[str, Panel]:
        """Of the first row of the states."""
        t, paths = grid.times(replicas[0].t), replicas[0].paths
        paths = (paths if paths.ndim == 2 else paths[:, 0]).astype(float).T[:5]
        states = [np.atleast_2d(each.states)[0].astype(float) for each in replicas]
        edges = np.histogram_bin_edges(states, 60)
        densities = [np.histogram(each, edges, density=True)[0] for each in states]
        density: Any = ((edges[1:] + edges[:-1]) / 2, *mean_and_error(densities))
        across = {"xlabel": f"$x$ at $t = {t[-1]}$", "ylabel": "density"}
        if density[1].max() > 30 * np.median(density[1]):  # A peak would flatten all the rest.
            across["yscale"], seen = "log", density[1] > 0
            density = tuple(each if each is None else each[seen] for each in density)
        few = {f"_{k}": (t, path, None) for k, path in enumerate(paths)}
        return {
            "paths": Panel({"xlabel": "$t$", "ylabel": "$x$ of a few agents"}, few, plain=True),
            "states": Panel(across, {"": density}, plain=True),
            **ageing([each.C_waiting for each in replicas], grid),
        }

    def bias(self, model: Any, settings: Settings) -> float:
        return 0.0

    def notes(
        self, model: Any, settings: Settings, replicas: Sequence[Trajectory], summary: Any
    ) -> list[str]:
        """The step is judged by the last check that began before the window's end."""
        first, last = settings.grid.window(summary.info["window"], replicas[0].t)
        notes = twin_notes.of(replicas, settings, first, last, summary)
        if checks_made := min(steps.checks_before(last), len(replicas[0].step_errors)):
            errors = [each.step_errors[checks_made - 1] for each in replicas]
            dt = settings.options["dt"]
            notes.append(steps.step_note(errors, replicas[0].series, summary, dt))
        return [note for note in notes if note]


class ContinuousSpectral(_Continuous):
    name, purpose = "spectral", "is the fastest"
    defaults = {"copies": 2**15, "replicas": 8, "max_steps": 10_000}

    def copies(self, model: Any, asked: int | None) -> int:
        return 1 << (max(super().copies(model, asked), 256) - 1).bit_length()

    def coupler(self, processor: str) -> Any:
        from .couplers.spectral import SpectralCoupler
        from .couplers.spectral_gpu import GpuSpectralCoupler

        return GpuSpectralCoupler if processor == "gpu" else SpectralCoupler

    def format_of(self, model: Any, settings: Settings) -> int:
        if _has_blocks(model.couplings()) and not settings.legacy:
            return _FORMAT_WITH_SIGNED_BLOCKS
        return super().format_of(model, settings)

    def is_legacy(self, file: Any) -> bool:
        if file.attrs["format_version"] >= _FORMAT_WITH_SIGNED_BLOCKS:
            return False
        return _has_blocks(rule.gaussian_in(file["rule/fingerprint"][()]))

    def notes(
        self, model: Any, settings: Settings, replicas: Sequence[Trajectory], summary: Any
    ) -> list[str]:
        notes = super().notes(model, settings, replicas, summary)
        if settings.legacy and not is_built_in(model):
            notes.append(
                "this run began with the couplings of release 1.0, by which the answer can depend "
                "on the order of the agents. Unless its rule draws them all alike and at random, "
                "make the run again, with --overwrite"
            )
        return notes


class ContinuousEo(_Continuous):
    name, purpose = "eo", "gives the correlation at all times"
    defaults = {"copies": 8192, "replicas": 8, "max_steps": 2000}
    arrays = {**_Continuous.arrays, "C": ("t", "s")}

    def check(self, model: Any, settings: Settings) -> None:
        super().check(model, settings)
        if isinstance(model.couplings(), Spectrum):
            raise InputError(
                "--method eo draws Gaussian couplings: a Spectrum needs spectral or direct"
            )

    def memory(self, copies: int, last: int) -> float:
        return 2000 * copies + 40 * last**2

    def coupler(self, processor: str) -> Any:
        from .couplers.eo import EoCoupler

        return EoCoupler


class ContinuousDirect(_Continuous):
    name, purpose = "direct", "multiplies the dense matrix"
    defaults = {"copies": 1024, "replicas": 16, "max_steps": 10_000}

    def memory(self, copies: int, last: int) -> float:
        return 16 * copies**2

    def coupler(self, processor: str) -> Any:
        from .couplers.direct import DirectCoupler

        return DirectCoupler
