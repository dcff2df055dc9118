"""The Eissfeller-Opper recursion: integer sums in, the next coefficient rows out."""

import math

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.arrays import Array
from .._core.errors import BlownUp, InputError
from .._core.triangles import size
from .._kernels import coins
from .._models.two_state import Model, Present, Step
from .._run.scheduler import side_by_side
from . import recursion_kernels
from .backends.base import Rows
from .recursion_kernels import Tables

_ROWS_AT_ONCE = 32
_sum = np.add.reduce


class Recursion:
    """One replica's matrices, packed, and grown by a row at each call of `absorb`."""

    def __init__(self, model: Model, copies: int, steps: int, matched: bool) -> None:
        self.model, self.copies = model, copies
        times = steps + 1
        self.t = -1
        """The last time absorbed."""
        self.sums = np.zeros((3, size(times)), np.int64)
        """All that was absorbed. Absorbing it again restores the recursion exactly."""
        self.fingerprints = np.zeros(times)
        """A number for each step's equation, to notice a model that changed before a resume."""
        self.active, self.dead = np.zeros(times), np.zeros(times, bool)
        self._tables = Tables(
            self.sums,
            running=np.zeros((2, times), np.int64),
            active=self.active,
            noise_mean=np.zeros(times),
            dead=self.dead,
            damping=np.ones(times),
            correlation=np.zeros(size(times)),
            factor=np.zeros(size(times)),
            response=np.zeros(size(times)),
            noise_factor=np.zeros(size(times)),
            basis=np.zeros(size(times + 1) * matched),
            fits=np.zeros(size(times + 1) * matched),
        )
        self._tables.basis[:1] = 1.0
        self._arrays = tuple(self._tables)  # numba finds the type of a plain tuple much faster.
        self._covariance = np.zeros(size(times))  # L
        self._response_weights = np.zeros(times)  # w/gain
        self._finished = 0
        """How many rows of G and L have been computed."""
        self._patterns = float(model.patterns(copies)) if matched else math.inf
        self._states, self._weights = (
            tuple(map(float, x)) for x in (model.states, model.weights())
        )
        nothing = np.zeros(0, np.int16)
        self._temperature = checks.real("the decision noise", model.decision_noise(), minimum=0)
        sharpness = coins.sharpness(self._temperature)
        self.rows = Rows(0.0, float(model.initial_score()), 0.0, 0.0, nothing, nothing, sharpness)
        """What the back end needs for the next time."""

    def absorb(self, sums: NDArray[np.int64]) -> None:
        """Take the sums of `Backend.advance` over all the copies."""
        t = self.t = self.t + 1
        tables, states, sums = self._arrays, self._states, np.ascontiguousarray(sums)
        rows = recursion_kernels.measure(
            tables, sums, self.copies, self._patterns, states, self._weights
        )
        now = Present(t, rows[0], rows[1], rows[2], self._solve)
        decay, *step, gain = self._checked(self.model.step(now))
        self._response_weights[t] = self._weights[0] / gain
        rounded = Rows(decay, *recursion_kernels.round_step(tables, *step, gain, states))
        self.rows = rounded._replace(sharpness=self.rows.sharpness)

    def has(self, fingerprints: Array) -> bool:
        """Whether the steps so far were those of a saved run."""
        return np.allclose(self.fingerprints[: self.t + 1], fingerprints, rtol=1e-7, atol=1e-9)

    def matrices(self, threads: int) -> tuple[Array, Array, Array]:
        """C, G and L so far. No step needs G or L, so their rows are computed only now."""
        tables, times = self._tables, self.t + 1
        arrays = (tables.noise_factor, self._response_weights, tables.response, self._covariance)

        def finish(first: int) -> None:
            recursion_kernels.finish_rows(*arrays, first, min(first + _ROWS_AT_ONCE, times))

        side_by_side(threads, finish, range(self._finished, times, _ROWS_AT_ONCE)[::-1])
        self._finished, entries = times, size(times)
        return tables.correlation[:entries], tables.response[:entries], self._covariance[:entries]

    def _solve(self, x: Array) -> Array:
        row = self._as_row("the argument of solve", x)
        return recursion_kernels.solve(row, self._tables.factor)

    def _as_row(self, name: str, x: Array) -> Array:
        # The compiled loops do not check bounds, and a user's model can return anything.
        row = np.ascontiguousarray(x, np.float64)
        if row.shape != (self.t + 1,):
            raise InputError(
                f"model {self.model.name}: at t = {self.t}, {name} must have t + 1 entries, "
                f"not the shape {np.shape(x)}"
            )
        return row

    def _checked(self, step: Step) -> tuple[float, Array, Array, float, float]:
        noise_row, memory = self._as_row("noise", step.noise), self._as_row("memory", step.memory)
        fingerprint = step.decay + step.drift + step.gain * _sum(noise_row) + _sum(memory)
        if not math.isfinite(fingerprint) or step.gain == 0:
            raise BlownUp(
                f"model {self.model.name}: the step at t = {self.t} is not finite, or has no gain"
            )
        if abs(step.decay) > 1:
            raise InputError(
                f"model {self.model.name}: a decay of {step.decay:g} makes the scores blow up"
            )
        self.fingerprints[self.t] = fingerprint + self._temperature
        return float(step.decay), noise_row, memory, float(step.drift), float(step.gain)
