"""The Eissfeller-Opper recursion: integer sums in, the next coefficient rows out.

Back ends keep the bit n; the model's state is s = low + gap·n. docs/method.md has the equations.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._models.base import Model, Present, Step
from .._runtime.arrays import Array
from .._runtime.errors import InputError, RunError
from . import algebra
from .backends import noise
from .backends.base import Rows
from .backends.rounding import round_row
from .triangles import row, size


class _Projection:
    """The matched estimator's ξ̃(t): ξ(t) less its least-squares fit on {1, n(0), …, n(t)}.

    With V the Cholesky factor of that set's Gram matrix, e = V⁻¹·(1, n(0), …) is orthonormal over
    the copies and ξ̃ = ξ - U·e. Index 0 is the constant, so time t has index t + 1.
    """

    def __init__(self, times: int) -> None:
        self._factor = np.zeros(size(times + 1))  # V
        self._factor[0] = 1.0
        self._fits = np.zeros(size(times + 1))  # U

    def absorb(self, active: float, with_states: Array, fresh: Array) -> Array:
        """Take ⟨n(t)⟩, ⟨n(t) n(·)⟩ and ⟨ξ(t)·(1, n(·))⟩; return ⟨n(t) (ξ - ξ̃)(·)⟩."""
        new = algebra.grow_cholesky(self._factor, np.concatenate(([active], with_states)))
        row(self._fits, len(with_states))[:] = algebra.solve_column(self._factor, fresh)
        return algebra.times_column(self._fits, new)[1:]

    def expand(self, coefficients: Array) -> Array:
        """Σ coefficients(r)·(ξ - ξ̃)(r), as coefficients of 1, n(0), n(1), …"""
        on_basis = algebra.row_times(np.concatenate(([0.0], coefficients)), self._fits)
        return algebra.solve_row(on_basis, self._factor)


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
        self.C, self.G, self.L = np.zeros((3, size(times)))
        self.active = np.zeros(times)  # ⟨n(t)⟩
        self.dead = np.zeros(times, bool)
        self._factor = np.zeros(size(times))  # W
        self._noise_factor = np.zeros(size(times))  # A
        self._damping = np.ones(times)  # d
        self._noise_mean = np.zeros(times)  # ⟨ξ(t)⟩
        self._running = np.zeros((2, times), np.int64)  # Σ n(t) ξ(·) and Σ n(t) n(·)
        self._live = 0  # ρ
        self._patterns = model.patterns(copies) if matched else math.inf
        self._projection = _Projection(times) if matched else None
        nothing = np.zeros(0, np.int16)
        self.rows = Rows(0.0, float(model.initial_score()), 0.0, 0.0, nothing, nothing)
        """What the back end needs for the next time."""

    def absorb(self, sums: NDArray[np.int64]) -> None:
        """Take the sums of `Backend.advance` over all the copies."""
        t = self.t = self.t + 1
        row(self.sums, t)[:] = sums
        correlation, overlap = self._measure(sums)
        row(self.C, t)[:] = correlation
        factor = algebra.grow_cholesky(self._factor, correlation)
        self.dead[t] = factor[t] == 0
        overlap[self.dead[: t + 1]] = 0
        self._damping[t] = math.sqrt(1 - self._live / self._patterns)
        self._live += not self.dead[t]

        now = Present(t, factor.copy(), overlap.copy(), self._damping[: t + 1].copy(), self._solve)
        step = self._checked(self.model.step(now))
        row(self._noise_factor, t)[:] = step.noise
        row(self.L, t)[:] = algebra.times_column(self._noise_factor, step.noise)
        weight = self.model.weights()[0] / step.gain
        row(self.G, t)[:] = weight * algebra.solve_row(overlap, self._noise_factor)
        self.rows = self._round(step)

    def matrices(self, threads: int) -> tuple[Array, Array, Array]:
        """C, G and L so far."""
        entries = size(self.t + 1)
        return self.C[:entries], self.G[:entries], self.L[:entries]

    def _measure(self, sums: NDArray[np.int64]) -> tuple[Array, Array]:
        """C(t,·) and k(t,·)."""
        t, per_noise = self.t, noise.UNIT / self.copies
        self._running[:, :t] += sums[:2, :t]
        self._running[:, t] = sums[2, t], sums[1, t]
        with_noise = self._running[0, : t + 1] * per_noise
        with_states = self._running[1, : t + 1] / self.copies
        active = self.active[t] = with_states[t]
        self._noise_mean[t] = sums[0, t] * per_noise

        low, high = self.model.states
        gap = high - low
        if self._projection:
            fresh = np.concatenate((sums[0, t:], sums[2])) * per_noise
            overlap = gap * (with_noise - self._projection.absorb(active, with_states, fresh))
        else:
            overlap = gap * with_noise + low * self._noise_mean[: t + 1]
        overlap[t] = 0
        pairs = low * (low + gap * (active + self.active[: t + 1])) + gap * gap * with_states
        weight, offset = self.model.weights()
        return weight * pairs + offset, overlap

    def _solve(self, x: Array) -> Array:
        return algebra.solve_row(self._as_row("the argument of solve", x), self._factor)

    def _as_row(self, name: str, x: Array) -> Array:
        # The compiled loops do not check bounds, and a user's model can return anything.
        if np.shape(x) != (self.t + 1,):
            raise InputError(
                f"model {self.model.name}: at t = {self.t}, {name} must have t + 1 entries, "
                f"not the shape {np.shape(x)}"
            )
        return np.ascontiguousarray(x, np.float64)

    def _checked(self, step: Step) -> Step:
        noise_row, memory = self._as_row("noise", step.noise), self._as_row("memory", step.memory)
        fingerprint = step.decay + step.drift + step.gain * noise_row.sum() + memory.sum()
        if not math.isfinite(fingerprint) or step.gain == 0:
            raise RunError(
                f"model {self.model.name}: the step at t = {self.t} is not finite, or has no gain"
            )
        if abs(step.decay) > 1:
            raise InputError(
                f"model {self.model.name}: a decay of {step.decay:g} makes the scores blow up"
            )
        self.fingerprints[self.t] = fingerprint
        return Step(noise_row, memory, float(step.decay), float(step.drift), float(step.gain))

    def _round(self, step: Step) -> Rows:
        """Rewrite a step in the stored ξ and n, with 16-bit coefficients."""
        low, high = self.model.states
        on_noise = step.gain * step.noise
        on_bits = (high - low) * step.memory
        constant = step.drift + low * np.cumsum(step.memory)[-1]
        if self._projection:
            fitted = self._projection.expand(on_noise)
            constant -= fitted[0]
            on_bits -= fitted[1:]
        noise_unit, noise_row = round_row(on_noise * noise.UNIT, noise.LARGEST)
        memory_unit, memory_row = round_row(on_bits, 1)
        # n has a mean, so its rounding errors would push all the copies one way.
        constant += algebra.inner(on_bits - memory_unit * memory_row, self.active)
        return Rows(step.decay, float(constant), noise_unit, memory_unit, noise_row, memory_row)
