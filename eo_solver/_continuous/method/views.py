"""What a result of continuous agents holds and draws beside its series."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import Array, Variable
from ..._core.errors import InputError
from ..._core.time_grid import TimeGrid, waiting_records
from ..._report.panels import Panel, ageing
from ..._solver.method import Views
from ..._statistics import surfaces
from ..._statistics.estimates import Curve, mean_and_error
from ..._statistics.paths import FEWEST_RECORDS, Choice, SampledPaths, histogram
from ..kept import responses, samples
from ..replica import Reported, Trajectory, agents_axis, key_of

_FEW = 5
_DECADES = 8
"""A spectrum is drawn down to this many decades below its peak."""


class ContinuousViews(Views):
    replicas: Sequence[Trajectory]
    arrays = {
        "waiting_times": ("waiting_times",),
        "C_waiting": ("waiting_times", "t"),
        "states": ("replica", "row", "copy"),
        "paths": ("t", "row", "path"),
    }
    with_errors: ClassVar[Sequence[str]] = ("C_waiting",)

    def array(self, name: str) -> Any:
        """An array, or for a system a dict of them by variable."""
        replicas = self.replicas
        if name == "waiting_times":
            return self.settings.grid.time(waiting_records(replicas[0].t))
        if name == "C":
            return sum(each @ each.T for each in self._factors()) / len(replicas)
        found = self._by_variable(name)
        return found.get("", found)

    def _factors(self) -> list[Array]:
        if self.replicas[0].is_of_a_system:
            raise InputError(
                "a System has no C, but a two_time_correlation for each variable. By «method=eo», "
                "a series of that name is C_"
            )
        return [each.coordinates.reshape(each.t + 1, -1) for each in self.replicas]

    def error(self, name: str) -> Any:
        if name == "C":
            return surfaces.of_factors(np.arange(self.replicas[0].t + 1), self._factors()).stderr
        found = self._waiting_errors()
        return found.get("", found)

    def _waiting_errors(self) -> dict[str, Array | None]:
        tables = [each.C_waiting for each in self.replicas]
        return {name: mean_and_error([each[name] for each in tables])[1] for name in tables[0]}

    def errors(self) -> dict[str, Any]:
        if not self.replicas[0].is_of_a_system:
            return super().errors()
        return {key_of("C_waiting", name): x for name, x in self._waiting_errors().items()}

    def _by_variable(self, part: str) -> dict[str, Array]:
        tables = [getattr(each, part) for each in self.replicas]
        if part == "paths":
            return tables[0]
        own = {name: [table[name] for table in tables] for name in tables[0]}
        return {k: np.array(x if part == "states" else sum(x) / len(x)) for k, x in own.items()}

    def variables(self) -> dict[str, Variable]:
        """A system has `states_X`, `paths_X` and `C_waiting_X` for each variable X."""
        if not self.replicas[0].is_of_a_system:
            return super().variables()
        found = {"waiting_times": Variable(("waiting_times",), self.array("waiting_times"))}
        parts = {part: self.array(part) for part in ("C_waiting", "states", "paths")}
        for name, state in self.replicas[0].states.items():
            agents = agents_axis(state.shape)
            own = [f"{name}_agent" if k == agents else f"{name}_axis{k}" for k in range(state.ndim)]
            few = [*own[:agents], *own[agents + 1 :], f"{name}_path"] if own else []
            axes = {**self.arrays, "states": ("replica", *own), "paths": ("t", *few)}
            found |= {key_of(part, name): Variable(axes[part], parts[part][name]) for part in parts}
        return found

    def sampled_paths(self, of: Choice, first: int, last: int) -> SampledPaths:
        return samples.sampled(Reported(self.replicas, self.settings, first, last), of)

    def whole_paths(self, of: Choice) -> Array:
        return samples.whole(self.replicas, of)

    def responses(self, of: Choice) -> list[Array]:
        return responses.chosen(self.replicas, of)

    def variables_at_two_times(self) -> dict[str, Choice]:
        return {name: name or None for name in self.replicas[0].states}

    def correlated_with_response(self, of: Choice, through: object) -> Choice:
        return responses.conjugate(self.replicas[0], of, through)

    def panels(self, first: int, last: int, settled: bool) -> dict[str, Panel]:
        panels = _of_variables(replicas := self.replicas, self.settings.grid)
        panels |= responses.panels(replicas, self.settings.grid)
        if not settled or last + 1 - first < FEWEST_RECORDS or not samples.has_paths(replicas):
            return panels
        # The autocorrelation and the spectrum are of each variable's first row, if it keeps moving.
        for name, few in self.replicas[0].paths.items():
            of: Choice = (name, *(0,) * (few.ndim - 2)) if name else 0
            paths = self.sampled_paths(of, first, last)
            if paths.is_at_rest() or paths.is_drifting() or np.abs(paths.values).max() > 1e100:
                continue
            axes = {"xlabel": r"lag $\tau$", "ylabel": f"autocorrelation of {paths.name}"}
            curves = {"": paths.autocorrelation()}
            panels[key_of("autocorrelation", name)] = Panel(axes, curves, plain=True)
            panels[key_of("spectrum", name)] = _spectrum(paths)
        return panels


class EoViews(ContinuousViews):
    arrays = {**ContinuousViews.arrays, "C": ("t", "s")}
    with_errors = ("C_waiting", "C")


def _first_row(values: NDArray[np.generic], axis: int) -> Array:
    """The values along that axis, at the beginning of the others."""
    along = np.moveaxis(values, axis, -1)
    return along.reshape(-1, along.shape[-1])[0].astype(float)


def _distribution(states: Sequence[Array], label: str) -> Panel:
    density = histogram(np.array(states))
    across = {"xlabel": label, "ylabel": "density"}
    if density.mean.max() > 30 * np.median(density.mean):  # A peak would flatten all the rest.
        across["yscale"], density = "log", _above(density, 0)
    return Panel(across, {"": density}, plain=True)


def _of_variables(replicas: Sequence[Trajectory], grid: TimeGrid) -> dict[str, Panel]:
    """A few paths and the last states of each variable's first row, and one correlation."""
    t, panels = grid.times(replicas[0].t), {}
    for name, paths in replicas[0].paths.items():
        symbol, states = name or "$x$", [each.states[name] for each in replicas]
        rows = paths.reshape(len(t), -1, paths.shape[-1] if paths.ndim > 1 else 1)[:, 0]
        few = {f"_{k}": (t, path, None) for k, path in enumerate(rows.astype(float).T[:_FEW])}
        label = f"{symbol} of a few agents" if paths.ndim > 1 else symbol
        panels[key_of("paths", name)] = Panel({"xlabel": "$t$", "ylabel": label}, few, plain=True)
        if paths.ndim > 1:
            states = [_first_row(each, agents_axis(each.shape) if name else -1) for each in states]
            panels[key_of("states", name)] = _distribution(states, f"{symbol} at $t = {t[-1]}$")
    if (first := next(iter(replicas[0].C_waiting), None)) is None:
        return panels
    for key, panel in ageing([each.C_waiting[first] for each in replicas], grid).items():
        label = panel.axes["ylabel"] + (f" of {first}" if first else " of the output")
        panels[key] = panel._replace(axes=panel.axes | {"ylabel": label})
    return panels


def _spectrum(paths: SampledPaths) -> Panel:
    curve = paths.power_spectrum()
    axes = {"xlabel": "frequency $f$", "ylabel": f"$S(f)$ of {paths.name}", "yscale": "log"}
    if paths.finer_spacing():
        axes["title"] = "the records are too far apart"
    return Panel(axes, {"": _above(curve, curve.mean.max() / 10**_DECADES)}, plain=True)


def _above(curve: Curve, least: float) -> Curve:
    """The points that a logarithmic axis is to show."""
    x, mean, error = curve
    return Curve(x[shown := mean > least], mean[shown], None if error is None else error[shown])
