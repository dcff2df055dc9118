"""The simulator's entry points, which check a request and hand it to the run loop."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from eo_solver import InputError, Model
from eo_solver._core import checks
from eo_solver._files.paths import PathLike, as_path
from eo_solver._models.minority import MinorityGame, refuse_other_equations
from eo_solver._report import sweep_table
from eo_solver._report.points import Sweep
from eo_solver._report.sweeps import run_sweep
from eo_solver._run import loop, refusals
from eo_solver._run.job import CHECKPOINT_EVERY, Options

from ._games.players import players_of
from ._games.settings import (
    HISTORIES,
    MAX_LAG,
    MODES,
    PER_AGENT,
    SAMPLES,
    GameSettings,
    check,
    default_burn_in,
    default_steps,
    per_agent,
)
from ._job import SimulationJob
from ._results import storage
from ._results.result import Simulation


def simulate(
    model: Model,
    *,
    patterns: int,
    mode: str = "online",
    steps: int | None = None,
    burn_in: int | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    update_every: int = 1,
    history: str = "random",
    strategies: int | None = None,
    y0_spread: float = 0.0,
    agent_lam: Any = None,
    agent_epsilon: Any = None,
    series: bool = False,
    max_lag: int = MAX_LAG,
    threads: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
    progress: bool = False,
) -> Simulation:
    """Play independent finite games, from the time 0 to `steps`.

    Args:
        model: A `GCMG` or an `MG`.
        patterns: P, the number of states of the market, which sets the size of the game.
        mode: "online", where a step plays one pattern, or "batch", where it plays all.
        steps: The last time, burn-in included. By default it is 1000 P, or in a batch game 500.
        burn_in: Measuring starts after this time. By default it is 200 P, but at most half the
            steps, or in a batch game three quarters of them.
        samples: The number of games, which give the error bars.
        seed: With `patterns`, it fixes the strategies, whatever the other parameters are.
        update_every: On-line, scores move at every step, and decisions only this often.
        history: On-line, "random" draws each pattern afresh. With "real" the next pattern is
            (2μ + the winning side) mod P, with a coin for a tie.
        strategies: Those of each agent of an `MG`, by default 2.
        y0_spread: The width of a Gaussian that is added to each initial score.
        agent_lam: An array with a forgetting rate for each agent who adapts.
        agent_epsilon: An array with a threshold for each.
        series: Keep every return and pattern. Without it, memory does not grow with the steps.
        max_lag: The longest lag of the autocorrelation of the returns' sizes.
        threads: As in `eo_solver.solve`. Each game takes one.
        out: As in `eo_solver.solve`.
        overwrite: As in `eo_solver.solve`.
        checkpoint_every: As in `eo_solver.solve`.
        progress: As in `eo_solver.solve`.

    Example:
        >>> game = gcmg_sim.simulate(eo.GCMG(ns=2), patterns=10, steps=100, samples=2, series=True)
        >>> game.returns.shape
        (2, 101)
    """
    mode = checks.choice("«mode»", mode, MODES)
    patterns = checks.whole("«patterns»", patterns)
    steps = checks.whole("«steps»", default_steps(mode, patterns) if steps is None else steps)
    strategies = None if strategies is None else checks.whole("«strategies»", strategies)
    people = players_of(model, patterns, strategies)
    assert isinstance(model, MinorityGame)
    refuse_other_equations(model, "the simulator")
    if not people.agents:
        raise InputError(f"with {patterns} patterns no agent is left to adapt: raise «patterns»")
    usual = default_burn_in(mode, patterns, steps)
    settings = GameSettings(
        model,
        mode,
        patterns,
        steps,
        checks.whole("«burn_in»", usual if burn_in is None else burn_in, 0),
        checks.whole("«samples»", samples),
        checks.whole("«seed»", seed, 0),
        checks.whole("«update_every»", update_every),
        checks.choice("«history»", history, HISTORIES),
        people.slots,
        checks.real("«y0_spread»", y0_spread, minimum=0),
        checks.switch("series", series),
        checks.whole("«max_lag»", max_lag),
        per_agent("agent_lam", agent_lam, people.agents),
        per_agent("agent_epsilon", agent_epsilon, people.agents),
    )
    check(settings)
    options = Options.checked(out, overwrite, checkpoint_every, threads, progress)
    return loop.run(SimulationJob(settings, burn_in is None, options))


def load(path: PathLike) -> Simulation:
    """Read a simulator's file, finished or not.

    Args:
        path: The file.

    Example:
        >>> _ = gcmg_sim.simulate(eo.MG(1), patterns=10, steps=100, out="game.h5")
        >>> gcmg_sim.load("game.h5").patterns
        10
    """
    stored = storage.read(as_path(path))
    return Simulation(stored.settings, stored.parts, as_path(path))


def load_finished(path: Path) -> Simulation:
    """While an extension is unfinished, the result that it began from."""
    stored = storage.read(path)
    stored = stored.earlier or stored
    return Simulation(stored.settings, stored.parts, path)


def resume(path: PathLike, **options: Any) -> Simulation:
    """Finish a saved simulation, or extend it. It keeps its burn-in.

    Args:
        path: Its file.
        options: Those of `simulate`, such as more `steps` or `samples`.

    Example:
        >>> _ = gcmg_sim.simulate(eo.MG(1), patterns=10, steps=100, out="game.h5")
        >>> gcmg_sim.resume("game.h5", steps=200).burn_in
        50
    """
    with refusals.resuming(options):
        had = storage.read_settings(as_path(path))
        stored = had.scalars() | {name: getattr(had, name) for name in PER_AGENT}
        return simulate(had.model, out=path, **stored | options)


def sweep(
    models: Iterable[Model],
    out: PathLike,
    *,
    over: Mapping[str, Iterable[Any]] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Sweep:
    """Simulate each model into a file of its own, as `eo_solver.sweep` solves each.

    Args:
        models: One for each point.
        out: The folder for the files, the table and the plot.
        over: Several seeds, as `{"seed": [1, 2]}`.
        executor: As in `eo_solver.sweep`.
        options: Those of `simulate`.

    Example:
        >>> len(gcmg_sim.sweep([eo.MG(1), eo.MG(2)], "scan", patterns=10, steps=100))
        2
    """
    return run_sweep(simulate, load_finished, models, out, executor, over, options)


def load_sweep(folder: PathLike) -> Sweep:
    """Read the simulations in a folder as a `Sweep`. Nothing is played, and nothing is written.

    Args:
        folder: It need not have been made by `sweep`.

    Example:
        >>> _ = gcmg_sim.simulate(eo.MG(1), patterns=10, steps=100, out="scan/first.h5")
        >>> len(gcmg_sim.load_sweep("scan"))
        1
    """
    return sweep_table.read(folder, load_finished)
