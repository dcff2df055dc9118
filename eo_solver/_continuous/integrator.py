"""Steps of a rule, by any method: classical Runge-Kutta, or Heun where there is noise.

It moves a *group*: the system, and any twins of it. A twin takes the same steps, with the same
noise, and never changes the system's.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import BlownUp, InputError
from .._models.continuous import Map
from .couplers.base import Coupler
from .guard import Guard
from .processors.cpu import Processor

_FLOORS = {"float64": 1e-280, "float32": 1e-30}
"""A state that decays is held at this size. Subnormal numbers would be many times slower, and from
0 a species could not come back."""
_RUNGE_KUTTA, _HEUN = ((6, 2), (3, 2), (3, 1)), ((2, 1),)
"""For each stage but the last, dt over its weight and over its reach. The last has the weight of
the first."""


class Member(NamedTuple):
    """Of a group: all the copies of the system or of a twin, at one time."""

    x: Any
    h: Any
    push: Any = None
    """What a twin feels besides."""
    coupled: bool = True
    """Whether a twin feels the difference of the outputs."""


Group = Sequence[Member]


class Integrator:
    def __init__(
        self, model: Any, coupler: Coupler, processor: Processor, like: Any, twins: int = 0
    ) -> None:
        """For states of the shape and type of `like`."""
        self._model, self._coupler, self._processor = model, coupler, processor
        self.guard = Guard(model, processor.name == "cpu")
        self._shape, self._arrays = like.shape, processor.arrays
        self._real = np.dtype(np.float32 if like.dtype == np.float32 else np.float64)
        self._floor = _FLOORS[self._real.name]
        shape = (*self.guard.call("output", like).shape[:-1], like.shape[-1])
        # All the stages use the same arrays, so that more of their work stays in the cache.
        self._ahead = [processor.zeros((like.size,), self._real) for _ in range(1 + twins)]
        self._fields = [processor.zeros(shape, self._real) for _ in range(1 + twins)]
        self._output: Any = None
        """The system's, from which its field was last found."""

    def _as_real(self, values: Any) -> Any:
        return self._arrays.asarray(values, self._real, order="C")

    def output(self, x: Any) -> Any:
        output = self._as_real(self.guard.call("output", x))
        if output.shape != self._fields[0].shape:  # The compiled loops check no bounds.
            raise InputError(f"model {self._model.name}: output must keep its shape")
        return output

    def _couple(self, apply: Any, output: Any, field: Any, *more: Any) -> Any:
        if output.ndim == 1:
            apply(output, field, *more)
        else:
            for rows in zip(output, field, *more, strict=True):
                apply(*rows)
        return field

    def field(self, output: Any) -> Any:
        return self._couple(self._coupler.apply, output, self._fields[0]).copy()

    def _field_at(self, x: Any, k: int, member: Member) -> Any:
        """Of the group's k-th member, until the next call. The system's must be asked for first."""
        field = self._fields[k]
        if not k:
            self._output = self.output(x)
            return self._couple(self._coupler.apply, self._output, field)
        if member.coupled:
            known = (self._output, self._fields[0])
            self._couple(self._coupler.apply_near, self.output(x), field, *known)
        else:
            field[...] = self._fields[0]
        if member.push is not None:
            field += member.push
        return field

    def constrained(self, x: Any) -> Any:
        kept = self.guard.call("constrain", x)
        return x if kept is x else self._as_state("constrain", kept, x.dtype)

    def _as_state(self, method: str, found: Any, dtype: Any) -> Any:
        state = self._arrays.array(found, dtype, order="C")
        if state.shape != self._shape:
            raise InputError(f"model {self._model.name}: {method} must keep the state's shape")
        if dtype.kind != "f" and found.dtype != dtype and (state != found).sum():
            raise BlownUp(
                f"model {self._model.name}: {method} returns numbers that do not fit the type "
                f"{dtype}, which start gave the state. Let start return int64 or floats, or if "
                "the numbers are meant to wrap around, write that with %"
            )
        return state

    def _updated(self, group: Group, random: np.random.Generator) -> list[Any]:
        """The system draws last, so that the generator goes on as it would without twins."""
        draws, before, states = self._processor.generator(random), random.bit_generator.state, []
        for x, h, *_ in reversed(group):
            random.bit_generator.state = before
            states.append(self._as_state("update", self.guard.call("update", x, h, draws), x.dtype))
        return states[::-1]

    def _flowed(self, group: Group, dt: float, random: Any, merged: int) -> list[Any]:
        """Both of Heun's stages get one kick, whose amplitude is that at the start: Itô's rule."""
        amplitudes, put = [self.guard.call("noise", each.x) for each in group], self._processor.put
        if not (np.ndim(amplitudes[0]) or amplitudes[0]):
            return self._stages(group, [each.x for each in group], dt, _RUNGE_KUTTA)
        draws = random.standard_normal((merged, *self._shape))
        noise = put(draws[0] if merged == 1 else draws.sum(axis=0) / math.sqrt(merged))
        kicked = [
            self._as_real(each.x + math.sqrt(dt) * put(amplitude) * noise)
            for each, amplitude in zip(group, amplitudes, strict=True)
        ]
        return self._stages(group, kicked, dt, _HEUN)

    def _rate(self, x: Any, h: Any) -> Any:
        return self._as_real(self.guard.call("drift", x, h)).reshape(x.size)

    def _stages(self, group: Group, starts: Sequence[Any], dt: float, stages: Any) -> list[Any]:
        """Each member takes a whole stage in turn, while its arrays are in the cache."""
        so_far = starts = [each.reshape(-1) for each in starts]
        totals = [self._arrays.empty_like(each) for each in starts]
        rates = {k: self._rate(each.x, each.h) for k, each in enumerate(group)}
        for weight, reach in stages:
            for k, (member, ahead) in enumerate(zip(group, self._ahead, strict=False)):
                how = (dt / weight, dt / reach, totals[k], ahead)
                # The rate is dropped at once, so that the rule's next array takes its memory.
                self._processor.stage(starts[k], so_far[k], rates.pop(k), *how)
                x = ahead.reshape(self._shape)
                rates[k] = self._rate(x, self._field_at(x, k, member))
            so_far = totals
        for k, total in enumerate(totals):
            self._processor.last_stage(total, rates[k], dt / stages[0][0], self._floor)
        return [each.reshape(self._shape) for each in totals]

    def run(self, group: Group, dt: Any, steps: int, random: Any, merged: int = 1) -> list[Member]:
        """The group after some steps, in new arrays.

        A step takes the noise of `merged` shorter ones, so that two runs can share one path of it.
        """
        for _ in range(steps):
            if isinstance(self._model, Map):
                states = self._updated(group, random)
            else:
                states = self._flowed(group, dt, random, merged)
            group = [
                Member(x, self._field_at(x, k, was), was.push, was.coupled)
                for k, (x, was) in enumerate(zip(map(self.constrained, states), group, strict=True))
            ]
        return [each._replace(h=each.h.copy()) for each in group]
