"""The simulator's entry points: check the request, find what a file already holds, and run."""

import dataclasses
import os
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from eo_solver import InputError, Model
from eo_solver._report.sweeps import Sweep, run_sweep
from eo_solver._runtime import checks, files, loop, resources
from eo_solver._runtime.paths import PathLike, as_path
from eo_solver._runtime.world import World
from eo_solver._solver.settings import CHECKPOINT_EVERY

from . import _settings, _storage
from ._population import population
from ._record import Record
from ._result import Simulation
from ._settings import PER_AGENT, Settings


def simulate(
    model: Model,
    *,
    patterns: int,
    mode: str = "online",
    steps: int | None = None,
    burn_in: int | None = None,
    samples: int = _settings.SAMPLES,
    seed: int = 0,
    update_every: int = 1,
    history: str = "random",
    strategies: int | None = None,
    y0_spread: float = 0.0,
    agent_lam: Any = None,
    agent_epsilon: Any = None,
    series: bool = False,
    max_lag: int = _settings.MAX_LAG,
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
    mode = checks.choice("mode", mode, _settings.MODES)
    patterns = checks.whole("patterns", patterns)
    steps = checks.whole(
        "steps", _settings.default_steps(mode, patterns) if steps is None else steps
    )
    strategies = None if strategies is None else checks.whole("strategies", strategies)
    people = population(model, patterns, strategies)
    if not people.agents:
        raise InputError(f"with {patterns} patterns no agent is left to adapt: raise --patterns")
    settings = Settings(
        model,
        mode,
        patterns,
        steps,
        _settings.default_burn_in(mode, patterns, steps)
        if burn_in is None
        else checks.whole("burn_in", burn_in, 0),
        checks.whole("samples", samples),
        checks.whole("seed", seed, 0),
        checks.whole("update_every", update_every),
        checks.choice("history", history, _settings.HISTORIES),
        people.slots,
        checks.real("y0_spread", y0_spread, minimum=0),
        bool(series),
        checks.whole("max_lag", max_lag),
        _settings.per_agent("agent_lam", agent_lam, people.agents),
        _settings.per_agent("agent_epsilon", agent_epsilon, people.agents),
    )
    _settings.check(settings)
    world = World()
    threads = world.threads() if threads is None else checks.whole("threads", threads)
    threads = min(threads, settings.samples)
    every = checks.real("checkpoint_every", checkpoint_every, minimum=0)
    path = None if out is None else as_path(out)
    old = None if overwrite else path

    settings, records = _continued(settings, old, burn_in is None)
    if records and (held := Simulation(settings, records, path)).complete:
        return held
    _check_memory(settings, threads)
    with ExitStack() as stack:
        checkpoint = None
        if path:
            checkpoint = stack.enter_context(
                closing(files.Checkpoint(path, 4000 * settings.samples))
            )
            # Another writer may have got further between the first look and the claim.
            settings, records = _continued(settings, old, burn_in is None)

        from ._job import SimulationJob  # Imports numba, which a refusal should not wait for.

        job = stack.enter_context(closing(SimulationJob(settings, records, threads, checkpoint)))
        loop.drive(job, path, every, progress, world)
        return job.result()


def _continued(
    asked: Settings, path: Path | None, any_burn_in: bool
) -> tuple[Settings, list[Record]]:
    """The run to work on, with whatever the file holds of it."""
    if not path or not os.path.isfile(path):
        return asked, []
    had, records = _storage.read(path)
    if any_burn_in:
        asked = dataclasses.replace(asked, burn_in=had.burn_in)
    files.refuse_differences(path, had.fixed(), asked.fixed())
    files.refuse_shrinking(path, had.sizes(), asked.sizes())
    return asked, records


def _check_memory(settings: Settings, threads: int) -> None:
    people, times = settings.population, settings.steps + 1
    words = people.slots * people.words
    strategies = 8 * words * settings.patterns * (1 if settings.batch and people.slots == 1 else 2)
    record = 1024 * words + 64 * people.total + 32 * settings.patterns + 4 * settings.max_lag + 4000
    record += 64 * times // settings.bin_width
    record += 8 * words * min(times, _settings.CORRELATION_TIMES) * settings.batch
    record += 8 * times * (settings.returns_per_step + 1) * settings.series
    resources.require_space(
        threads * (strategies + 5e7) + settings.samples * record + 1e8,
        resources.available_memory(),
        "memory",
        "use fewer --patterns, --samples or --threads"
        + ", or leave out --series" * settings.series,
    )
    if people.total >= 2**30:
        raise InputError(f"{people.total} agents are too many: returns are 32-bit integers")


def load(path: PathLike) -> Simulation:
    """Read a simulator's file, finished or not."""
    return Simulation(*_storage.read(as_path(path)), as_path(path))


def resume(path: PathLike, **options: Any) -> Simulation:
    """Finish a saved run, or extend it to more `steps` or `samples`. It keeps its burn-in."""
    files.refuse_moving(options)
    had = _storage.read_settings(as_path(path))
    stored = had.scalars() | {name: getattr(had, name) for name in PER_AGENT}
    return simulate(had.model, out=path, **stored | options)


def sweep(
    models: Iterable[Model], out: PathLike, *, executor: Executor | None = None, **options: Any
) -> Sweep:
    """`eo_solver.sweep`, with `simulate` and its `options` in place of `solve`."""
    return run_sweep(simulate, models, out, executor, options)
