"""Minority games: both methods against their references, each other, the game and the theory."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

import eo_solver as eo
from eo_solver import Estimate, InputError, theory
from eo_solver._core import checks
from eo_solver._core.time_grid import EVERY_STEP
from eo_solver._models.minority import checked_interval
from eo_solver._validation.report import LEAST_REPEATS, Comparison, Validation, windows

from .._results.result import Simulation
from .ladder import Ladder, limit

_DEFAULTS = {"batch": (250_000, 200), "online": (65_536, 96)}
"""The copies and the steps."""


def _compare_backends(
    model: eo.Model, game: dict[str, Any], seed: int, skipped: list[str]
) -> dict[str, bool]:
    online = game["mode"] == "online"
    steps = 2 if online else 40
    copies = math.ceil(10 * steps * max(10**6 / model.patterns(10**6), 1)) + 1001
    size: dict[str, Any] = {"copies": copies, "steps": steps, "replicas": 1, "seed": seed, **game}
    methods = [("eo", "", "C G"), ("spectral", "spectral ", "sigma2 phi")]
    same = {}
    for method, prefix, arrays in methods[1:] if online else methods:
        reference = eo.solve(model, **size, method=method, backend="numpy")
        for name in ("cpu", "gpu"):
            try:
                found = eo.solve(model, **size, method=method, backend=name)
            except InputError as reason:
                if name == "cpu":
                    raise
                if (line := f"the GPU: {reason}") not in skipped:
                    skipped.append(line)
                continue
            pairs = ((getattr(found, each), getattr(reference, each)) for each in arrays.split())
            same[prefix + name] = all(np.array_equal(*pair) for pair in pairs)
    return same


def _against_games(
    solved: eo.Result, games: Callable[[int], list[Simulation]]
) -> Iterator[Comparison]:
    """`games` gives those that reach a time."""
    summaries = [solved.summary(window) for window in windows(EVERY_STEP, solved.steps)]
    for name in ("sigma2", "phi"):
        for summary in summaries:
            window = tuple(summary.info["window"])
            other, allowance = limit(games(window[1]), name, window)
            # A rare switch may happen in neither engine, or in one alone.
            allowance += 1 / solved.copies
            how = (solved.method, (solved.replicas, games(window[1])[-1].samples))
            yield Comparison("simulator", name, window, summary[name], other, allowance, *how)


def _against_spectral(
    solved: eo.Result, spectral: eo.Result, skipped: list[str]
) -> Iterator[Comparison]:
    theirs = spectral.summary()
    window = tuple(theirs.info["window"])
    ours = solved.summary(window)
    assert solved.model
    # The two methods' relative biases, as docs/method.md and docs/spectral.md give them.
    bias = (16 + 8) / solved.model.patterns(solved.copies)
    in_doubt = ours.notes or theirs.notes or solved.steps < solved.model.transient()
    for name in ("sigma2", "phi", "H", "phi0", "phi1", "chi"):
        if name == "chi" and in_doubt:
            skipped.append(
                "chi between the methods: they share it in a settled, ergodic state only"
            )
            continue
        allowance = bias * abs(ours[name].mean) + 1 / solved.copies
        repeats = (solved.replicas, spectral.replicas)
        yield Comparison(
            "spectral", name, window, ours[name], theirs[name], allowance, "eo", repeats
        )


def _exact(
    solved: eo.Result, summary: Any, name: str, value: float, allowance: float
) -> Comparison:
    window, how = tuple(summary.info["window"]), (solved.method, (solved.replicas, 0))
    return Comparison("theory", name, window, summary[name], Estimate(value, None), allowance, *how)


def _against_first_step(
    model: eo.Model, solved: eo.Result, skipped: list[str]
) -> Iterator[Comparison]:
    try:
        exact, first = theory.first_step(model), solved.summary((1, 1))
    except InputError as reason:
        skipped.append(f"the first step: {reason}")
        return
    for name, value in (("sigma2", exact.sigma2_1), ("phi", exact.phi_1)):
        yield _exact(solved, first, name, value, 1e-4 * max(value, 1))


def _against_theory(model: eo.Model, solved: eo.Result, skipped: list[str]) -> Iterator[Comparison]:
    try:
        state = theory.stationary(model)
    except InputError as reason:
        skipped.append(f"the stationary state: {reason}")
        return
    early, final = (EVERY_STEP.window(None, steps) for steps in (solved.steps // 2, solved.steps))
    if early[0] < max(model.transient(), 10 * (1 + state.chi)):
        skipped.append("the stationary state: it takes more «steps» to reach")
        return
    before, after = solved.summary(early), solved.summary(final)
    for name in ("phi", "H", "chi"):
        if name == "chi" and len(solved.dead_steps):
            skipped.append("chi: the response is not resolved at dead steps")
            continue
        # What is left to relax, if it goes as 1/t, equals the change since half the time.
        remaining = abs(after[name].mean - before[name].mean) + 1 / solved.copies
        yield _exact(solved, after, name, getattr(state, name), remaining)


def validate(
    model: eo.Model,
    *,
    mode: str = "batch",
    interval: float | None = None,
    copies: int | None = None,
    steps: int | None = None,
    replicas: int = 16,
    patterns: Sequence[int] = (),
    samples: int = 96,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Validation:
    interval = checked_interval(mode, interval)
    ladder = Ladder(
        model, mode, interval, patterns, checks.whole("«samples»", samples, LEAST_REPEATS)
    )
    last = checks.whole("«steps»", _DEFAULTS[mode][1] if steps is None else steps, 2)
    game: dict[str, Any] = {"mode": mode, "interval": interval}
    shared: dict[str, Any] = {"seed": seed, "threads": threads, "progress": progress}
    size: dict[str, Any] = game | {"steps": last}
    size["replicas"] = checks.whole("«replicas»", replicas, LEAST_REPEATS)
    size["copies"] = _DEFAULTS[mode][0] if copies is None else copies
    methods = ("eo", "spectral") if mode == "batch" else ("spectral",)
    first, *others = (eo.solve(model, method=each, **size, **shared) for each in methods)
    skipped: list[str] = []
    backends = _compare_backends(model, game, seed, skipped)
    played = cache(lambda time: ladder.play(time, **shared))

    def games(time: int) -> list[Simulation]:
        # The bins of a long on-line game are too wide for the early windows.
        return played(last if mode == "batch" else time)

    found = list(_against_games(first, games))
    found += _against_first_step(model, first, skipped) if mode == "batch" else ()
    found += _against_theory(model, first, skipped)
    for other in others:
        found += [*_against_spectral(first, other, skipped), *_against_games(other, games)]
    runs: dict[str, Any] = {each.method: each for each in (first, *others)}
    runs |= {f"game, P = {each.patterns}": each for each in games(last)}
    sizes = f"{mode} games of P = {', '.join(map(str, ladder.sizes))}, extrapolated in 1/P"
    info, same = game | {"patterns": ladder.sizes}, "equals the NumPy reference bit for bit"
    return Validation(runs, sizes, info, found, backends, same, skipped)
