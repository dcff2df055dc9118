"""The records of the samples that got furthest, as arrays with one row for each sample."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eo_solver import InputError
from eo_solver._core.arrays import Array

from .._games.record import Record
from .._games.settings import GameSettings
from . import facts


class Measures:
    def __init__(self, settings: GameSettings, records: Mapping[int, Record]) -> None:
        self.settings = settings
        self.steps = max(record.t for record in records.values())
        self.records = [each for _, each in sorted(records.items()) if each.t == self.steps]
        self.complete = (self.steps, len(self.records)) == (settings.steps, settings.samples)
        self.measured = max(self.steps - settings.burn_in, 0)
        """The number of steps after the burn-in."""

        self.bin_width = max(record.bin_width for record in self.records)
        starts = np.arange(0, self.steps + 1, self.bin_width)
        widths = np.minimum(self.bin_width, self.steps + 1 - starts)
        self.t = starts if self.bin_width == 1 else starts + (widths - 1) / 2
        bins = np.array([each.binned(self.bin_width, len(starts)) for each in self.records])
        people = settings.players
        self.series = {
            "sigma2": bins[:, 0] / widths / (settings.returns_per_step * people.unit),
            "phi": bins[:, 1] / widths / people.agents,
        }

    def stack(self, field: str) -> NDArray[Any]:
        if not self.measured:
            raise InputError("this run is still in its burn-in, and has measured nothing")
        return np.array([getattr(record, field) for record in self.records])

    @cached_property
    def counts(self) -> facts.Counts:
        return facts.fold(self.stack("histogram"))

    def activity(self) -> Array:
        return self.stack("active_steps")[:, : self.settings.players.agents] / self.measured

    def correlations(self) -> tuple[NDArray[np.int64], Array]:
        """The lags that the run is long enough for, and the autocorrelation of |A| at each."""
        usable = self.settings.lags <= self.measured // 2
        lags = self.settings.lags[usable]
        return lags, facts.autocorrelation(self.counts, lags, self.stack("lagged")[:, usable])
