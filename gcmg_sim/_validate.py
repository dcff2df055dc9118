"""Cross-validation: both methods against their references, each other, the game and the theory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import eo_solver as eo
from eo_solver import Estimate, InputError, theory
from eo_solver._runtime import checks
from eo_solver._runtime.console import say

from ._population import population
from ._result import Simulation
from ._simulate import simulate

LIMIT = 4.5
"""The largest difference that passes, in standard errors. They are themselves estimated."""
LEAST_REPEATS = 8
_WINDOWS = ((1, 1), (2, 2), (5, 5), (10, 10), (21, 30), (51, 70))


class Check(NamedTuple):
    against: str
    quantity: str
    window: tuple[int, int]
    solver: Estimate
    other: Estimate
    allowance: float
    """The systematic uncertainty of the comparison, from a finite size or a finite time."""
    method: str = "eo"
    """That of `solver`."""

    @property
    def deviation(self) -> float:
        errors = (self.solver.stderr or 0, self.other.stderr or 0, self.allowance, 1e-9)
        return (self.solver.mean - self.other.mean) / math.hypot(*errors)

    @property
    def passed(self) -> bool:
        return abs(self.deviation) <= LIMIT


@dataclass(frozen=True)
class Validation:
    solved: eo.Result
    spectral: eo.Result
    games: list[Simulation]
    checks: list[Check]
    backends: dict[str, bool]
    """Whether each back end equals the NumPy reference bit for bit."""
    skipped: list[str]

    @property
    def passed(self) -> bool:
        return all(self.backends.values()) and all(check.passed for check in self.checks)


def default_sizes(model: eo.Model) -> list[int]:
    """Two sizes, a factor 4 apart, at a cost that is the same for any parameters."""
    people = population(model, 10**6, None)
    largest = math.sqrt(4e7 * 10**6 / (people.agents * people.slots + people.producers))
    small = max(10, round(largest / 40) * 10)
    return [small, 4 * small]


def _compare_backends(model: eo.Model, seed: int, skipped: list[str]) -> dict[str, bool]:
    steps = 40
    copies = math.ceil(10 * steps * max(10**6 / model.patterns(10**6), 1)) + 1001
    size: dict[str, Any] = {"copies": copies, "steps": steps, "replicas": 1, "seed": seed}
    same = {}
    for method, prefix, arrays in (("eo", "", "C G"), ("spectral", "spectral ", "sigma2 phi")):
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


def _infinite_size(games: Sequence[Simulation], name: str, window: tuple[int, int]) -> Any:
    """Extrapolate linearly in 1/P. The step from the largest game is taken as its uncertainty."""
    values = [game.average(name, *window) for game in games]
    weights = np.linalg.pinv([[1, 1 / game.patterns] for game in games])[0]
    mean = float(weights @ [value.mean for value in values])
    error = math.hypot(*(weights * [value.stderr for value in values]))
    return Estimate(mean, error), abs(mean - values[-1].mean)


def _against_games(solved: eo.Result, games: Sequence[Simulation]) -> Iterator[Check]:
    final = checks.window(None, solved.steps)
    windows = [window for window in _WINDOWS if window[1] < final[0]] + [final]
    summaries = [solved.summary(window) for window in windows]
    for name in ("sigma2", "phi"):
        for summary in summaries:
            window = tuple(summary.info["window"])
            limit, allowance = _infinite_size(games, name, window)
            # A rare switch may happen in neither engine, or in one alone.
            allowance += 1 / solved.copies
            yield Check("simulator", name, window, summary[name], limit, allowance, solved.method)


def _against_spectral(
    solved: eo.Result, spectral: eo.Result, skipped: list[str]
) -> Iterator[Check]:
    theirs = spectral.summary()
    window = tuple(theirs.info["window"])
    ours = solved.summary(window)
    assert solved.model
    # The two methods' relative biases, as docs/method.md and docs/spectral.md give them.
    bias = (0.1 * solved.steps + 8) / solved.model.patterns(solved.copies)
    for name in ("sigma2", "phi", "H", "phi0", "phi1", "chi"):
        if name == "chi" and (
            ours.notes or theirs.notes or solved.steps < solved.model.transient()
        ):
            skipped.append(
                "chi between the methods: they share it in a settled, ergodic state only"
            )
            continue
        allowance = bias * abs(ours[name].mean) + 1 / solved.copies
        yield Check("spectral", name, window, ours[name], theirs[name], allowance)


def _against_theory(model: eo.Model, solved: eo.Result, skipped: list[str]) -> Iterator[Check]:
    exact, first = theory.first_step(model), solved.summary((1, 1))
    for name, value in (("sigma2", exact.sigma2_1), ("phi", exact.phi_1)):
        yield Check(
            "theory", name, (1, 1), first[name], Estimate(value, None), 1e-4 * max(value, 1)
        )
    try:
        state = theory.stationary(model)
    except InputError as reason:
        skipped.append(f"the stationary state: {reason}")
        return
    early, final = (checks.window(None, steps) for steps in (solved.steps // 2, solved.steps))
    if early[0] < max(model.transient(), 10 * (1 + state.chi)):
        skipped.append("the stationary state: it takes more --steps to reach")
        return
    before, after = solved.summary(early), solved.summary(final)
    for name in ("phi", "H", "chi"):
        if name == "chi" and len(solved.dead_steps):
            skipped.append("chi: the response is not resolved at dead steps")
            continue
        # What is left to relax, if it goes as 1/t, equals the change since half the time.
        remaining = abs(after[name].mean - before[name].mean) + 1 / solved.copies
        expected = Estimate(getattr(state, name), None)
        yield Check("theory", name, final, after[name], expected, remaining)


def validate(
    model: eo.Model,
    *,
    copies: int = 250_000,
    steps: int = 200,
    replicas: int = 16,
    patterns: Sequence[int] = (),
    samples: int = 96,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Validation:
    sizes = sorted({checks.whole("patterns", each) for each in patterns or default_sizes(model)})
    if len(sizes) < 2:
        raise InputError("--patterns needs two or more sizes, to allow for finite size")
    replicas = checks.whole("replicas", replicas, LEAST_REPEATS)
    samples = checks.whole("samples", samples, LEAST_REPEATS)
    steps = checks.whole("steps", steps, 2)
    shared: dict[str, Any] = {
        "steps": steps,
        "seed": seed,
        "threads": threads,
        "progress": progress,
    }

    solved = eo.solve(model, copies=copies, replicas=replicas, **shared)
    spectral = eo.solve(model, method="spectral", copies=copies, replicas=replicas, **shared)
    skipped: list[str] = []
    backends = _compare_backends(model, seed, skipped)
    games: list[Simulation] = []
    for size in sizes:
        if progress:
            say(f"batch game, P = {size}")
        # Equal errors at all sizes, and a seed of its own for each.
        own: Any = {"samples": samples * sizes[-1] // size, "seed": seed + len(games)}
        games.append(simulate(model, mode="batch", patterns=size, **shared | own))
    found = [*_against_games(solved, games), *_against_theory(model, solved, skipped)]
    found += [*_against_spectral(solved, spectral, skipped), *_against_games(spectral, games)]
    return Validation(solved, spectral, games, found, backends, skipped)
