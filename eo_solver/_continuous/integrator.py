"""One step of a rule, by any method: classical Runge-Kutta, or Heun where there is noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.arrays import aligned_zeros
from .._core.errors import InputError
from .._kernels.jit import inlined, jit
from .._kernels.simd import load, splat, store
from .._models.continuous import Map
from .coupler import Coupler

_FLOORS = {"float64": 1e-280, "float32": 1e-30}
"""A state that decays is held at this size. Subnormal numbers would be many times slower, and from
0 a species could not come back."""


_PIECE = 2048


@jit
def _stage(
    x: Any, so_far: Any, rate: Any, weight: float, reach: float, total: Any, ahead: Any
) -> None:
    """total ← so_far + weight·rate, and ahead ← x + reach·rate.

    It goes from the end, which the rule has just left in the cache, to the beginning, at which the
    next pass starts.
    """
    for stop in range(len(x), 0, -_PIECE):
        piece = slice(max(stop - _PIECE, 0), stop)
        _combine(total[piece], so_far[piece], weight, rate[piece])
        _combine(ahead[piece], x[piece], reach, rate[piece])


@inlined
def _combine(out: Any, base: Any, weight: float, rate: Any) -> None:
    scale = splat(out.dtype.type(weight), 16)
    for at in range(0, len(out), 16):
        store(out, at, load(base, at, 16) + scale * load(rate, at, 16))


@jit
def _last_stage(total: Any, rate: Any, weight: float, floor: float) -> None:
    for stop in range(len(total), 0, -_PIECE):
        piece = slice(max(stop - _PIECE, 0), stop)
        own, slopes = total[piece], rate[piece]
        for i in range(len(own)):
            value = own[i] + weight * slopes[i]
            own[i] = math.copysign(floor, value) if 0 < abs(value) < floor else value


class Integrator:
    def __init__(self, model: Any, coupler: Coupler, like: Any) -> None:
        """For states of the shape and type of `like`."""
        self._model, self._coupler, self._shape = model, coupler, like.shape
        self._real = np.dtype(np.float32 if like.dtype == np.float32 else np.float64)
        self._floor = _FLOORS[self._real.name]
        self._ahead = aligned_zeros((like.size,), self._real)
        self._ahead_state = self._ahead.reshape(self._shape)
        rows = np.shape(model.output(like))[:-1]
        self._field = aligned_zeros((*rows, like.shape[-1]), self._real)
        """One array for all the stages, so that more of their work stays in the cache."""

    def output(self, x: Any) -> Any:
        output = np.ascontiguousarray(self._model.output(x), self._real)
        if output.shape != self._field.shape:  # The compiled loops check no bounds.
            raise InputError(f"model {self._model.name}: output must keep its shape")
        return output

    def field(self, x: Any) -> Any:
        """It is overwritten by the next call."""
        output, field = self.output(x), self._field
        if output.ndim == 1:
            self._coupler.apply(output, field)
        else:
            for pair in zip(output, field, strict=True):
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
        rate = np.ascontiguousarray(self._model.drift(x, h), self._real)
        return rate.reshape(x.size)

    def _rate_ahead(self) -> Any:
        return self._rate(self._ahead_state, self.field(self._ahead_state))

    def _runge_kutta(self, x: Any, h: Any, dt: float) -> Any:
        here, total = x.reshape(-1), np.empty_like(self._ahead)
        _stage(here, here, self._rate(x, h), dt / 6, dt / 2, total, self._ahead)
        _stage(here, total, self._rate_ahead(), dt / 3, dt / 2, total, self._ahead)
        _stage(here, total, self._rate_ahead(), dt / 3, dt, total, self._ahead)
        _last_stage(total, self._rate_ahead(), dt / 6, self._floor)
        return total.reshape(self._shape)

    def _heun(self, x: Any, h: Any, dt: float, kick: Any) -> Any:
        """Both stages get the same kick, whose amplitude is that at the start: Itô's rule."""
        kicked, total = (x + kick).astype(self._real, copy=False), np.empty_like(self._ahead)
        here = kicked.reshape(-1)
        _stage(here, here, self._rate(x, h), dt / 2, dt, total, self._ahead)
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
        return x, h.copy()
