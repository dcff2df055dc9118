"""The simulator's entry points, which check a request and hand it to the run loop."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from eo_solver import InputError, Model
from eo_solver._core import checks
from eo_solver._files.paths import PathLike, as_path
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
    """Play `samples` independent games of a `GCMG` or an `MG`, for the times 0 to `steps`.

    Averages are over the times after `burn_in`. The same `seed` and `patterns` give the same
    strategies under any other parameters. `agent_lam` and `agent_epsilon` give each agent its own λ
    and ε, and `y0_spread` adds a Gaussian of that width to each initial score. `series` keeps every
    A(t) and μ(t). With `out`, the run is saved as it goes, and the same call finishes, extends or
    reloads it. docs/simulator.md has the rest.
    """
    mode = checks.choice("mode", mode, MODES)
    patterns = checks.whole("patterns", patterns)
    steps = checks.whole("steps", default_steps(mode, patterns) if steps is None else steps)
    strategies = None if strategies is None else checks.whole("strategies", strategies)
    people = players_of(model, patterns, strategies)
    if not people.agents:
        raise InputError(f"with {patterns} patterns no agent is left to adapt: raise --patterns")
    settings = GameSettings(
        model,
        mode,
        patterns,
        steps,
        default_burn_in(mode, patterns, steps)
        if burn_in is None
        else checks.whole("burn_in", burn_in, 0),
        checks.whole("samples", samples),
        checks.whole("seed", seed, 0),
        checks.whole("update_every", update_every),
        checks.choice("history", history, HISTORIES),
        people.slots,
        checks.real("y0_spread", y0_spread, minimum=0),
        bool(series),
        checks.whole("max_lag", max_lag),
        per_agent("agent_lam", agent_lam, people.agents),
        per_agent("agent_epsilon", agent_epsilon, people.agents),
    )
    check(settings)
    options = Options.checked(out, overwrite, checkpoint_every, threads, progress)
    return loop.run(SimulationJob(settings, burn_in is None, options))


def load(path: PathLike) -> Simulation:
    """Read a simulator's file, finished or not."""
    stored = storage.read(as_path(path))
    return Simulation(stored.settings, stored.parts, as_path(path))


def load_finished(path: Path) -> Simulation:
    """While an extension is unfinished, the result that it began from."""
    stored = storage.read(path)
    stored = stored.earlier or stored
    return Simulation(stored.settings, stored.parts, path)


def resume(path: PathLike, **options: Any) -> Simulation:
    """Finish a saved run, or extend it to more `steps` or `samples`. It keeps its burn-in."""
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
    """`eo_solver.sweep`, with `simulate` and its `options` in place of `solve`.

    `over` takes "seed".
    """
    return run_sweep(simulate, load_finished, models, out, executor, over, options)


def load_sweep(folder: PathLike) -> Sweep:
    """The simulations in a folder, as in its table. Nothing is played, and nothing is written."""
    return sweep_table.read(folder, load_finished)
