"""The closed equations of the spherical p-spin glass, after a quench from a random state.

They are due to Crisanti, Horner and Sommers, and to Cugliandolo and Kurchan. With the response R to
a kick, Σ = f″(C)·R and D = f′(C), for t > s:

    ∂C(t,s)/∂t = -μ(t) C(t,s) + ∫₀ᵗ Σ(t,u) C(u,s) du + ∫₀ˢ D(t,u) R(s,u) du
    ∂R(t,s)/∂t = -μ(t) R(t,s) + ∫ₛᵗ Σ(t,u) R(u,s) du
    μ(t) = T + ∫₀ᵗ [Σ(t,u) C(t,u) + D(t,u) R(t,u)] du,    energy(t) = -∫₀ᵗ D(t,u) R(t,u) du
"""

import math
from typing import NamedTuple

import numpy as np

from .._core import checks
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.time_grid import TimeGrid
from .._models.p_spin import PSpin, fastest_rate, weights_of

_STEP, _MOST_STEPS = 0.25, 12_000
"""The default step, times the fastest rate; and a bound on the steps, whose cube is the cost."""


class Quench(NamedTuple):
    """The exact dynamics of a `PSpin` with infinitely many spins, which `quench` returns.

    Args:
        t: The times.
        energy: The energy of a spin, at each.
        C: The correlation, as [t, s].
        chi: The response at t to a field that is on from s, as [t, s].

    Example:
        >>> eo.theory.quench(eo.PSpin(a2=1), time=2).C.shape
        (3, 3)
    """

    t: Array
    energy: Array
    C: Array
    chi: Array


def _integrated(model: PSpin, dt: float, steps: int, stride: int) -> list[Array]:
    """By Heun's method and the trapezoid rule. It returns every `stride`th time."""
    f = np.polynomial.Polynomial([weights_of(model).get(p, 0.0) for p in range(7)])
    first, second = f.deriv(1), f.deriv(2)
    C, R, energy = np.eye(steps + 1), np.eye(steps + 1), np.zeros(steps + 1)

    def rates(t: int) -> Array:
        own = slice(t + 1)
        c, r, weights = C[t, own], R[t, own], np.full(t + 1, dt if t else 0.0)
        weights[[0, t]] = weights[0] / 2
        memory, noise = second(c) * r, first(c)
        energy[t] = -(weights * noise) @ r
        multiplier = model.temperature + (weights * memory) @ c - energy[t]
        # R(u, s) is 0 for u < s, so only the ends of these two integrals need mending.
        of_c = dt * (R[own, own] @ noise - (noise + noise[0] * R[own, 0]) / 2)
        of_r = dt * (memory @ R[own, own] - (memory + memory[t] * r) / 2)
        return np.array([(weights * memory) @ C[own, own] + of_c, of_r]) - multiplier * np.array(
            [c, r]
        )

    def put(t: int, rows: Array) -> None:
        C[t, :t], C[:t, t], R[t, :t] = rows[0], rows[0], rows[1]

    for t in range(steps):
        now, slope = np.array([C[t, : t + 1], R[t, : t + 1]]), rates(t)
        put(t + 1, now + dt * slope)
        put(t + 1, now + dt * (slope + rates(t + 1)[:, :-1]) / 2)
    rates(steps)
    rows = R[::stride]
    chi = dt * (rows[:, ::-1].cumsum(axis=1)[:, ::-1] - (rows + 1) / 2)[:, ::stride]
    return [energy[::stride], C[::stride, ::stride], np.tril(chi)]


def quench(model: PSpin, time: float, every: float = 1, dt: float | None = None) -> Quench:
    """Integrate the closed equations of a p-spin glass, as a check that has no noise.

    The cost grows as the cube of the time: it takes a second up to about t = 20.

    Args:
        model: A `PSpin`.
        time: The last time.
        every: The time between two values of the result.
        dt: The step. The result is extrapolated from it and its half. By default that leaves an
            error of about 1e-4.

    Example:
        >>> print(eo.theory.quench(eo.PSpin(a3=1), time=1).energy[-1].round(3))
        -1.22
    """
    if type(model) is not PSpin:
        raise InputError(f"there are closed equations for PSpin, and not for {model!r}")
    grid = TimeGrid(checks.real("every", every, above=0), unit="time units")
    last = grid.last_record("time", time)
    dt = _STEP / fastest_rate(model) if dt is None else checks.real("dt", dt, above=0)
    stride = math.ceil(grid.spacing / dt * (1 - 1e-9))
    if (steps := 2 * stride * last) > _MOST_STEPS:
        raise InputError(
            f"the closed equations would take {steps:,} steps, and can take {_MOST_STEPS:,}: give "
            "a shorter time or a longer dt"
        )
    with np.errstate(all="ignore"):
        long, short = (
            _integrated(model, grid.spacing / k, k * last, k) for k in (stride, 2 * stride)
        )
    if not np.abs(long[1] - short[1]).max() < 0.1:
        raise InputError(
            f"a step of {dt:g} is too long for the closed equations: give a shorter dt"
        )
    return Quench(grid.times(last), *((4 * b - a) / 3 for a, b in zip(long, short, strict=True)))
