"""The result of a simulation."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eo_solver import InputError
from eo_solver._models.base import Array
from eo_solver._report.curves import Curves
from eo_solver._report.summary import Estimate, Summary, estimate, mean_and_error
from eo_solver._runtime import checks

from . import _facts
from ._record import Record
from ._report import summarise
from ._settings import Settings


class Curve(NamedTuple):
    """Means over the samples at the points `x`. `stderr` is None with one sample."""

    x: NDArray[Any]
    mean: Array
    stderr: Array | None


class Simulation(Curves):
    """Means over the samples, with standard errors from their spread.

    `sigma2` and `phi` run from t = 0, in bins of `bin_width` steps centred on `t`. All else is
    measured after the burn-in. An unfinished run reports the samples that got furthest.
    """

    def __init__(self, settings: Settings, records: Sequence[Record], path: Path | None) -> None:
        self.model, self.mode, self.patterns = settings.model, settings.mode, settings.patterns
        self.seed, self.burn_in, self.path = settings.seed, settings.burn_in, path
        self.steps = max(record.t for record in records)
        self._settings = settings
        self._records = [record for record in records if record.t == self.steps]
        self.samples = len(self._records)
        self.complete = (self.steps, self.samples) == (settings.steps, settings.samples)

        self.bin_width = max(record.bin_width for record in self._records)
        starts = np.arange(0, self.steps + 1, self.bin_width)
        widths = np.minimum(self.bin_width, self.steps + 1 - starts)
        self.t = starts if self.bin_width == 1 else starts + (widths - 1) / 2
        bins = np.array([each.binned(self.bin_width, len(starts)) for each in self._records])
        people = settings.population
        self._by_sample = {
            "sigma2": bins[:, 0] / widths / (settings.returns_per_step * people.unit),
            "phi": bins[:, 1] / widths / people.agents,
        }
        self._series = {name: mean_and_error(each) for name, each in self._by_sample.items()}

    def summary(self) -> Summary:
        """Averages over the measured steps."""
        return summarise(self)

    def average(self, name: str, first: int, last: int) -> Estimate:
        """The mean of `sigma2` or `phi` over the bins that are centred from `first` to `last`."""
        first, last = checks.window((first, last), self.steps)
        inside = (self.t >= first) & (self.t <= last)
        if not inside.any():
            raise InputError(f"no bin of {self.bin_width} steps is centred in {first} to {last}")
        values = self._by_sample[checks.choice("name", name, self._by_sample)]
        return estimate(values[:, inside].mean(axis=1))

    @property
    def _measured(self) -> int:
        return max(self.steps - self.burn_in, 0)

    def _stack(self, field: str) -> NDArray[Any]:
        if not self._measured:
            raise InputError("this run is still in its burn-in, and has measured nothing")
        return np.array([getattr(record, field) for record in self._records])

    @cached_property
    def _counts(self) -> _facts.Counts:
        return _facts.fold(self._stack("histogram"))

    @property
    def activity(self) -> Array:
        """Shape (samples, agents): the share of the measured steps in which each was active."""
        return self._stack("active_steps")[:, : self._settings.population.agents] / self._measured

    @property
    def activity_distribution(self) -> Curve:
        """The density of `activity` in 20 bins. The two at the ends include the frozen agents."""
        densities = [np.histogram(each, 20, (0, 1), density=True)[0] for each in self.activity]
        return Curve((np.arange(20) + 0.5) / 20, *mean_and_error(densities))

    def _frozen(self, state: int) -> Curve:
        agents = self._settings.population.agents
        times = self.burn_in + np.unique(np.geomspace(1, max(self._measured, 1), 100).round())
        bits = np.unpackbits(self._stack("first_state").view(np.uint8), 1, agents, "little")
        shares = []
        for began, switched in zip(bits, self._stack("first_switch"), strict=True):
            leaving = np.sort(switched[:agents][began == state])
            shares.append((len(leaving) - np.searchsorted(leaving, times, "right")) / agents)
        return Curve(times.astype(np.int64), *mean_and_error(shares))

    @property
    def never_active(self) -> Curve:
        """φ₀(t): the fraction inactive from the end of the burn-in up to t."""
        return self._frozen(0)

    @property
    def always_active(self) -> Curve:
        """φ₁(t), likewise."""
        return self._frozen(1)

    @property
    def return_histogram(self) -> Curve:
        """P(A), for each integer A from -N to N."""
        counts = self._stack("histogram")
        values = np.arange(counts.shape[1]) - counts.shape[1] // 2
        return Curve(values, *mean_and_error(counts / counts.sum(axis=1, keepdims=True)))

    @property
    def return_distribution(self) -> Curve:
        """The density of |A| in logarithmic bins, without the empty ones."""
        centres, densities = _facts.density(self._counts)
        seen = densities.any(axis=0)
        return Curve(centres[seen], *mean_and_error(densities[:, seen]))

    def _correlations(self) -> tuple[NDArray[np.int64], Array]:
        usable = self._settings.lags <= self._measured // 2
        lags = self._settings.lags[usable]
        return lags, _facts.autocorrelation(self._counts, lags, self._stack("lagged")[:, usable])

    @property
    def autocorrelation(self) -> Curve:
        """Of |A| in an on-line game, with the mean subtracted, against the lag."""
        if self._settings.batch:
            raise InputError("the autocorrelation of |A| is measured in on-line games only")
        lags, curves = self._correlations()
        return Curve(lags, *mean_and_error(curves))

    def tail(self, fraction: float = 0.01) -> _facts.Fit | None:
        """β in P(A) ∝ |A|^-β, from the largest `fraction` of returns; None if they are too few."""
        return _facts.tail(self._counts, checks.real("fraction", fraction, above=0))

    def clustering(self, first: int = 10, last: int | None = None) -> _facts.Fit | None:
        """γ in `autocorrelation` ∝ lag^-γ, within these lags; None if it is lost in the noise."""
        lags, curves = self._correlations()
        inside = (lags >= first) & (lags <= (last or self._settings.max_lag))
        return _facts.clustering(lags[inside], curves[:, inside], self._measured)

    @cached_property
    def C(self) -> Array:
        """The batch game's C(t,s) for times up to 1000, normalised as the solver's is."""
        from ._tallies import add_agreements

        if not self._settings.batch:
            raise InputError("C(t,s) is measured in batch games only")
        times = min(self.steps + 1, len(self._records[0].states))
        counts = np.zeros((times, times), np.int64)
        for record in self._records:
            add_agreements(counts, record.states)
        people = self._settings.population
        agreeing = (counts + np.tril(counts, -1).T) / self.samples
        return (people.agreement_weight * agreeing + people.producers) / people.total

    def _recorded(self, field: str) -> NDArray[Any]:
        if not self._settings.series:
            raise InputError("the series were not kept: simulate with series=True, or --series")
        return np.array([getattr(record, field)[: self.steps + 1] for record in self._records])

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

    def _extra_curves(self) -> dict[str, tuple[Any, ...]]:
        if not self._measured:
            return {}
        curves: dict[str, tuple[Any, ...]] = {
            "phi0": self.never_active,
            "phi1": self.always_active,
            "returns": self.return_distribution,
            "clustering": () if self._settings.batch else self.autocorrelation,
            "activity": self.activity_distribution,
        }
        return {name: curve for name, curve in curves.items() if curve and len(curve[0])}
