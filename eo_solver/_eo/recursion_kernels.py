"""The recursion's arithmetic, in a few compiled calls: Python would hold other replicas up.

Back ends keep the bit n; the model's state is s = low + gap·n. docs/method.md has the equations.

The matched estimator's ξ̃(t) is ξ(t) less its least-squares fit on {1, n(0), …, n(t)}. With V the
Cholesky factor of that set's Gram matrix, e = V⁻¹·(1, n(0), …) is orthonormal over the copies and
ξ̃ = ξ - U·e. In V and U, index 0 is the constant, so time t has index t + 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._kernels import triangular
from .._kernels.jit import jit
from .._kernels.quantiles import LARGEST, UNIT
from .backends.rounding import round_row


class Tables(NamedTuple):
    """What the kernels fill in, a row or an entry for each time. Matrices are packed."""

    sums: Any
    """int64 (3, entries): all that was absorbed."""
    running: Any
    """int64 (2, times): Σ n(t) ξ(·) and Σ n(t) n(·)."""
    active: Any
    """⟨n(t)⟩."""
    noise_mean: Any
    """⟨ξ(t)⟩."""
    dead: Any
    damping: Any
    """d."""
    correlation: Any
    """C."""
    factor: Any
    """W."""
    response: Any
    """k, until `finish_rows` puts G in its place."""
    noise_factor: Any
    """A."""
    basis: Any
    """V; empty for the plain estimator."""
    fits: Any
    """U; empty for the plain estimator."""


@jit
def measure(
    arrays: Any, sums: Any, copies: int, patterns: float, states: Any, weights: Any
) -> tuple[Any, Any, Any]:
    """Take one time's sums over all the copies, and return the rows W(t,·), k(t,·) and d(·)."""
    tables, t, per_noise = Tables(*arrays), sums.shape[1] - 1, UNIT / copies
    start, running, low, gap = t * (t + 1) // 2, tables.running, states[0], states[1] - states[0]
    for k in range(3):
        for s in range(t + 1):
            tables.sums[k, start + s] = sums[k, s]
    for k in range(2):
        for s in range(t):
            running[k, s] += sums[k, s]
    running[0, t], running[1, t] = sums[2, t], sums[1, t]
    active = tables.active[t] = running[1, t] / copies
    tables.noise_mean[t] = sums[0, t] * per_noise

    gram, fresh = np.empty(t + 2), np.empty(t + 2)  # n(t) and ξ(t), each with 1, n(0), …, n(t)
    gram[0], fresh[0] = active, tables.noise_mean[t]
    correlation = tables.correlation[start : start + t + 1]
    for s in range(t + 1):
        gram[s + 1], fresh[s + 1] = running[1, s] / copies, sums[2, s] * per_noise
        pairs = low * (low + gap * (active + tables.active[s])) + gap * gap * gram[s + 1]
        correlation[s] = weights[0] * pairs + weights[1]
    factor = triangular.grow_cholesky(tables.factor, correlation)
    tables.dead[t] = factor[t] == 0

    overlap, live = tables.response[start : start + t + 1], 0
    fitted = _fit(tables, gram, fresh) if len(tables.basis) else gram
    for s in range(t):
        if tables.dead[s]:
            continue
        live += 1
        if len(tables.basis):
            overlap[s] = gap * (running[0, s] * per_noise - fitted[s + 1])
        else:
            overlap[s] = gap * (running[0, s] * per_noise) + low * tables.noise_mean[s]
    tables.damping[t] = math.sqrt(1 - live / patterns)
    rows = factor.copy(), overlap.copy(), tables.damping[: t + 1].copy()
    return rows


@jit
def solve(x: Any, factor: Any) -> Any:
    """x·W⁻¹."""
    solved = triangular.solve_row(x, factor)
    return solved


@jit
def _fit(tables: Tables, gram: Any, fresh: Any) -> Any:
    """Add a row to V and to U, and return ⟨n(t) (ξ - ξ̃)(·)⟩."""
    new = triangular.grow_cholesky(tables.basis, gram)
    start = len(gram) * (len(gram) - 1) // 2
    for r, value in enumerate(triangular.solve_column(tables.basis, fresh)):
        tables.fits[start + r] = value
    return triangular.times_column(tables.fits, new)


@jit
def round_step(
    arrays: Any, noise: Any, memory: Any, drift: float, gain: float, states: Any
) -> tuple[float, float, float, Any, Any]:
    """Rewrite a model's step in the stored ξ and n: the fields of `Rows` after the decay."""
    tables, times = Tables(*arrays), len(noise)
    start, low, gap = times * (times - 1) // 2, states[0], states[1] - states[0]
    on_noise, on_bits, total = np.zeros(times + 1), np.empty(times), memory[0]
    for s in range(times):
        tables.noise_factor[start + s] = noise[s]
        on_noise[s + 1], on_bits[s] = gain * noise[s], gap * memory[s]
        if s:
            total += memory[s]
    constant = drift + low * total
    if len(tables.basis):  # Σ on_noise(r)·(ξ - ξ̃)(r), as coefficients of 1, n(0), n(1), …
        fitted = triangular.solve_row(triangular.row_times(on_noise, tables.fits), tables.basis)
        constant -= fitted[0]
        for s in range(times):
            on_bits[s] -= fitted[s + 1]
    for s in range(times):
        on_noise[s + 1] *= UNIT
    noise_unit, noise_row = round_row(on_noise[1:], LARGEST)
    memory_unit, memory_row = round_row(on_bits, 1)
    # n has a mean, so its rounding errors would push all the copies one way.
    for s in range(times):
        on_bits[s] -= memory_unit * memory_row[s]
    constant += triangular.inner(on_bits, tables.active)
    return constant, noise_unit, memory_unit, noise_row, memory_row


@jit
def finish_rows(noise_factor: Any, weights: Any, G: Any, L: Any, first: int, stop: int) -> None:
    """For a range of times, turn k into G = weight·k·A⁻¹ in place, and fill in L = A·Aᵀ.

    The sums are those of `triangular.solve_row` and `times_column`. Each row of A serves all the
    times while it is in the cache.
    """
    for r in range(stop - 1, -1, -1):
        own = r * (r + 1) // 2
        pivot = noise_factor[own + r]
        for t in range(max(r, first), stop):
            start = t * (t + 1) // 2
            L[start + r] = triangular.dot(noise_factor, own, noise_factor, start, r + 1)
            solved = G[start + r] / pivot if pivot else 0.0
            if pivot:
                triangular.add_multiple(-solved, noise_factor, own, G, start, r)
            G[start + r] = weights[t] * solved
