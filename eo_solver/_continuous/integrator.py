"""One step of a rule, by any method: classical Runge-Kutta, or Heun where there is noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.jit import jit
from .._models.continuous import Map
from .coupler import Coupler

_FLOORS = {"float64": 1e-280, "float32": 1e-30}
"""A state that decays is held at this size. Subnormal numbers would be many times slower, and from
0 a species could not come back."""


@jit
def _first_stage(x: Any, rate: Any, weight: float, reach: float, total: Any, ahead: Any) -> None:
    for i in range(len(x)):
        here, slope = x[i], rate[i]
        total[i], ahead[i] = here + weight * slope, here + reach * slope


@jit
def _next_stage(x: Any, rate: Any, weight: float, reach: float, total: Any, ahead: Any) -> None:
    for i in range(len(x)):
        slope = rate[i]
        total[i], ahead[i] = total[i] + weight * slope, x[i] + reach * slope


@jit
def _last_stage(total: Any, rate: Any, weight: float, floor: float) -> None:
    for i in range(len(total)):
        value = total[i] + weight * rate[i]
        total[i] = math.copysign(floor, value) if 0 < abs(value) < floor else value


class Integrator:
    def __init__(self, model: Any, coupler: Coupler, like: Any) -> None:
        """For states of the shape and type of `like`."""
        self._model, self._coupler, self._shape = model, coupler, like.shape
        self._real = np.dtype(np.float32 if like.dtype == np.float32 else np.float64)
        self._floor = _FLOORS[self._real.name]
        self._ahead, self._field_ahead = np.empty(like.size, self._real), None

    def output(self, x: Any) -> Any:
        return np.ascontiguousarray(self._model.output(x), self._real)

    def field(self, x: Any, into: Any = None) -> Any:
        output = self.output(x)
        field = np.empty_like(output) if into is None else into
        for pair in zip(output, field, strict=True) if output.ndim > 1 else [(output, field)]:
            self._coupler.apply(*pair)
        return field

    def step(self, x: Any, h: Any, dt: float, random: Any, noise: Callable[[], Any]) -> Any:
        """The next state, in a new array. `noise` gives the unit Gaussians of a flow's step."""
        if isinstance(self._model, Map):
            new = np.array(self._model.update(x, h, random), x.dtype, order="C")
        elif np.ndim(amplitude := self._model.noise(x)) or amplitude:
            new = self._heun(x, h, dt, math.sqrt(dt) * amplitude * noise())
        else:
            new = self._runge_kutta(x, h, dt)
        kept = self._model.constrain(new)
        return new if kept is new else np.array(kept, x.dtype, order="C")

    def _rate(self, x: Any, h: Any) -> Any:
        return np.ascontiguousarray(self._model.drift(x, h), self._real).reshape(-1)

    def _rate_ahead(self) -> Any:
        x = self._ahead.reshape(self._shape)
        self._field_ahead = self.field(x, self._field_ahead)
        return self._rate(x, self._field_ahead)

    def _runge_kutta(self, x: Any, h: Any, dt: float) -> Any:
        here, total = x.reshape(-1), np.empty_like(self._ahead)
        _first_stage(here, self._rate(x, h), dt / 6, dt / 2, total, self._ahead)
        _next_stage(here, self._rate_ahead(), dt / 3, dt / 2, total, self._ahead)
        _next_stage(here, self._rate_ahead(), dt / 3, dt, total, self._ahead)
        _last_stage(total, self._rate_ahead(), dt / 6, self._floor)
        return total.reshape(self._shape)

    def _heun(self, x: Any, h: Any, dt: float, kick: Any) -> Any:
        """Both stages get the same kick, whose amplitude is that at the start: Itô's rule."""
        kicked, total = (x + kick).astype(self._real, copy=False), np.empty_like(self._ahead)
        _first_stage(kicked.reshape(-1), self._rate(x, h), dt / 2, dt, total, self._ahead)
        _last_stage(total, self._rate_ahead(), dt / 2, self._floor)
        return total.reshape(self._shape)

    def run(self, x: Any, h: Any, dt: float, steps: int, random: Any, merged: int = 1) -> Any:
        """The state and its field after some steps.

        A step takes the noise of `merged` shorter ones, so that two runs can share one path of it.
        """

        def noise() -> Any:
            draws = random.standard_normal((merged, *self._shape))
            return draws[0] if merged == 1 else draws.sum(axis=0) / math.sqrt(merged)

        for _ in range(steps):
            x = self.step(x, h, dt, random, noise)
            h = self.field(x)
        return x, h
