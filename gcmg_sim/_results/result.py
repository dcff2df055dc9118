"""The result of a simulation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eo_solver import InputError
from eo_solver._core import checks
from eo_solver._core.arrays import Array, Variable, with_error
from eo_solver._core.time_grid import EVERY_STEP
from eo_solver._report import datasets
from eo_solver._report.curves import Curves
from eo_solver._report.panels import Panel
from eo_solver._report.summary import Summary
from eo_solver._statistics.estimates import Curve, Estimate, estimate, mean_and_error

from .._games.record import Record
from .._games.settings import PER_AGENT, GameSettings
from . import facts
from .measures import Measures
from .report import summarise

_LOG = {"xscale": "log"}
_PANELS = {
    "phi0": ("until", _LOG | {"xlabel": "$t$", "ylabel": r"$\phi_0$"}),
    "phi1": ("until", _LOG | {"xlabel": "$t$", "ylabel": r"$\phi_1$"}),
    "returns": ("abs_A", _LOG | {"xlabel": "$|A|$", "ylabel": "$P(|A|)$", "yscale": "log"}),
    "clustering": ("lag", _LOG | {"xlabel": r"lag $\tau$", "ylabel": "autocorrelation of $|A|$"}),
    "activity": ("share", {"xlabel": "an agent's mean activity", "ylabel": "density"}),
}
"""Each curve's axis in a dataset, and its axes in a picture."""


class Simulation(Curves):
    """What `simulate` has found: means over the samples, with standard errors from their spread.

    All but the series is measured after the burn-in. An unfinished run reports the samples that got
    furthest.

    Attributes:
        t: The centres of the time bins, from t = 0.
        bin_width: The steps in a bin. It is 1 for fewer than 16,384 batch or 1024 on-line steps.
        sigma2: The volatility in each bin. Its error is `sigma2_err`.
        phi: The fraction of agents who are active. Its error is `phi_err`.
        C: A batch game's correlation C(t,s) for times up to 1000, normalised as the solver's is.

    Example:
        >>> game = gcmg_sim.simulate(eo.GCMG(ns=2), mode="batch", patterns=50, steps=20)
        >>> game.C.shape, "kurtosis" in game.summary()
        ((21, 21), True)
    """

    _array_names = ("C",)

    def __init__(
        self, settings: GameSettings, records: Mapping[int, Record], path: Path | None
    ) -> None:
        self.model, self.mode, self.patterns = settings.model, settings.mode, settings.patterns
        self.seed, self.burn_in, self.path = settings.seed, settings.burn_in, path
        self._settings, self._data = settings, Measures(settings, records)
        data = self._data
        self.steps, self.samples, self.complete = data.steps, len(data.records), data.complete
        self._records = dict(records)
        self._t, self.bin_width = data.t, data.bin_width
        self._steps_a_time = 1 if settings.batch else settings.patterns
        self._series = {name: mean_and_error(each) for name, each in data.series.items()}

    def summary(self) -> Summary:
        """Averages over the measured steps."""
        fits = {"tail": self.tail(), "clustering": self.clustering()} if self._data.measured else {}
        return summarise(self._data, fits, self.path)

    def average(self, name: str, first: int, last: int) -> Estimate:
        """The mean of `sigma2` or `phi` over the bins that are centred from `first` to `last`.

        In an unfinished run it takes every sample that has passed those times.
        """
        first, last = EVERY_STEP.window((first, last), self.steps)
        name, means = checks.choice("name", name, self._series), []
        for t in sorted({each.t for each in self._records.values() if each.t >= last}):
            alike = {k: each for k, each in self._records.items() if each.t == t}
            data = self._data if t == self.steps else Measures(self._settings, alike)
            if not (inside := (data.t >= first) & (data.t <= last)).any():
                width = data.bin_width
                raise InputError(f"no bin of {width} steps is centred in {first} to {last}")
            means += list(data.series[name][:, inside].mean(axis=1))
        return estimate(means)

    @property
    def activity(self) -> Array:
        """Shape (samples, agents): the share of the measured steps in which each was active."""
        return self._data.activity()

    @property
    def activity_distribution(self) -> Curve:
        """The density of `activity` in 20 bins. The two at the ends include the frozen agents."""
        densities = [np.histogram(each, 20, (0, 1), density=True)[0] for each in self.activity]
        return Curve((np.arange(20) + 0.5) / 20, *mean_and_error(densities))

    def _frozen(self, state: int) -> Curve:
        agents = self._settings.players.agents
        times = self.burn_in + np.unique(np.geomspace(1, max(self._data.measured, 1), 100).round())
        bits = np.unpackbits(self._data.stack("first_state").view(np.uint8), 1, agents, "little")
        shares = []
        for began, switched in zip(bits, self._data.stack("first_switch"), strict=True):
            leaving = np.sort(switched[:agents][began == state])
            shares.append((len(leaving) - np.searchsorted(leaving, times, "right")) / agents)
        return Curve(times.astype(np.int64), *mean_and_error(shares))

    @property
    def never_active(self) -> Curve:
        """φ₀(t): the fraction inactive from the end of the burn-in up to t."""
        return self._frozen(0)

    @property
    def always_active(self) -> Curve:
        """φ₁(t): the fraction active from the end of the burn-in up to t."""
        return self._frozen(1)

    @property
    def return_histogram(self) -> Curve:
        """P(A), for each integer A from -N to N."""
        counts = self._data.stack("histogram")
        values = np.arange(counts.shape[1]) - counts.shape[1] // 2
        return Curve(values, *mean_and_error(counts / counts.sum(axis=1, keepdims=True)))

    @property
    def return_distribution(self) -> Curve:
        """The density of the returns' sizes in logarithmic bins, without the empty ones."""
        centres, densities = facts.density(self._data.counts)
        seen = densities.any(axis=0)
        return Curve(centres[seen], *mean_and_error(densities[:, seen]))

    @property
    def autocorrelation(self) -> Curve:
        """That of the returns' sizes in an on-line game, less their mean, against the lag."""
        if self._settings.batch:
            raise InputError("the autocorrelation of |A| is measured in on-line games only")
        lags, curves = self._data.correlations()
        return Curve(lags, *mean_and_error(curves))

    def tail(self, fraction: float = 0.01) -> facts.Fit | None:
        """The power of P(A)'s tail, from the largest `fraction` of returns; None if too few."""
        return facts.tail(self._data.counts, checks.real("fraction", fraction, above=0))

    def clustering(self, first: int = 10, last: int | None = None) -> facts.Fit | None:
        """γ in `autocorrelation` ∝ lag^-γ, within these lags; None if it is lost in the noise."""
        lags, curves = self._data.correlations()
        inside = (lags >= first) & (lags <= (last or self._settings.max_lag))
        return facts.clustering(lags[inside], curves[:, inside], self._data.measured)

    def _array(self, name: str) -> Array:
        from .._games.tallies import add_agreements

        if not self._settings.batch:
            raise InputError("C(t,s) is measured in batch games only")
        times = min(self.steps + 1, len(self._data.records[0].states))
        counts = np.zeros((times, times), np.int64)
        for record in self._data.records:
            add_agreements(counts, record.states)
        people = self._settings.players
        agreeing = (counts + np.tril(counts, -1).T) / self.samples
        return (people.agreement_weight * agreeing + people.producers) / people.total

    def _recorded(self, field: str) -> NDArray[Any]:
        if not self._settings.series:
            raise InputError("the series were not kept: simulate with «series=True»")
        return np.array([getattr(record, field)[: self.steps + 1] for record in self._data.records])

    @property
    def returns(self) -> NDArray[np.int32]:
        """A(t) from t = 0: shape (samples, times) on-line, and (samples, times, P) in batch."""
        values = self._recorded("returns")
        return values if self._settings.batch else values[:, :, 0]

    @property
    def histories(self) -> NDArray[np.int32]:
        """μ(t) of an on-line game, shape (samples, times)."""
        if self._settings.batch:
            raise InputError("a batch step plays every pattern, so there is no series of them")
        return self._recorded("patterns")

    @property
    def log_price(self) -> NDArray[np.int64]:
        """log p(t), the sum of all returns before t. Shape (samples, times)."""
        steps = self._recorded("returns").sum(axis=2, dtype=np.int64)
        return np.cumsum(steps, axis=1) - steps

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the series, C and curves, with the parameters as attributes."""
        variables = self._variables()
        for name, panel in self._panels(None).items():
            axis, (x, mean, error) = _PANELS[name][0], panel.curves[""]
            variables |= {axis: Variable((axis,), x), **with_error(name, axis, mean, error)}
        return datasets.of_run(variables, self.summary())

    def _averaged(self, window: tuple[float, float] | None) -> tuple[Summary, Any]:
        return self.summary(), (self.burn_in + 1, self.steps) if self._data.measured else None

    def _variables(self) -> dict[str, Variable]:
        variables = super()._variables()
        for name in PER_AGENT:
            if (values := getattr(self._settings, name)) is not None:
                variables["agent"] = Variable(("agent",), np.arange(len(values)))
                variables[name] = Variable(("agent",), values)
        if self.complete and self._settings.batch:
            times = np.arange(len(C := self.C))
            first = "t" if np.array_equal(times, self._t) else "t_early"
            variables |= {axis: Variable((axis,), times) for axis in (first, "s")}
            variables["C"] = Variable((first, "s"), C)
        return variables

    def _panels(self, window: tuple[float, float] | None) -> dict[str, Panel]:
        if not self._data.measured:
            return {}
        curves: dict[str, tuple[Any, ...]] = {
            "phi0": self.never_active,
            "phi1": self.always_active,
            "returns": self.return_distribution,
            "clustering": () if self._settings.batch else self.autocorrelation,
            "activity": self.activity_distribution,
        }
        return {
            name: Panel(_PANELS[name][1], {"": c}) for name, c in curves.items() if c and len(c[0])
        }
