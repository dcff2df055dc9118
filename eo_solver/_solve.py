"""The solver's entry points: check the request, find what a file already holds, and run."""

import dataclasses
import os
import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from ._eo import storage
from ._eo.backends.base import MAX_STEPS, Backend
from ._eo.backends.choice import choose
from ._models.base import Model, check_model, rebuild
from ._report.sweeps import Sweep, run_sweep
from ._runtime import checks, files, loop, resources
from ._runtime.errors import InputError
from ._runtime.paths import PathLike, as_path
from ._runtime.world import World, world_of
from ._solver.result import Result
from ._solver.settings import (
    BACKENDS,
    CHECKPOINT_EVERY,
    COPIES,
    ESTIMATORS,
    REPLICAS,
    STEPS,
    Settings,
    check_enough_copies,
    few_copies_warning,
    step_limit,
)


def solve(
    model: Model,
    *,
    copies: int = COPIES,
    steps: int = STEPS,
    replicas: int = REPLICAS,
    seed: int = 0,
    estimator: str = "matched",
    backend: str = "auto",
    threads: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
    window: tuple[int, int] | None = None,
    until_stationary: bool = False,
    max_steps: int | None = None,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Solve a model's effective process for the times 0 to `steps`.

    `replicas` independent populations of `copies` copies give the error bars. With `out`, the run
    is saved as it goes, and the same call finishes, extends or reloads it. `until_stationary` goes
    on beyond `steps`, up to `max_steps`, until the last quarter has stopped drifting. With an
    mpi4py communicator `comm`, all its ranks make this call and share the copies.
    """
    check_model(model)._check_solvable()
    copies, steps = checks.whole("copies", copies), checks.whole("steps", steps)
    estimator = checks.choice("estimator", estimator, ESTIMATORS)
    if max_steps is not None and not until_stationary:
        raise InputError("--max-steps is the limit of --until-stationary: give both")
    if until_stationary and window is not None:
        raise InputError("--until-stationary chooses its own window: leave --window out")
    settings = Settings(
        model.name,
        model._parameters(),
        copies,
        steps,
        checks.whole("replicas", replicas, 2 if until_stationary else 1),
        checks.whole("seed", seed, 0),
        estimator if model.allows_matched() else "plain",
        step_limit(model, copies, steps, max_steps) if until_stationary else None,
    )
    check_enough_copies(model, copies, settings.max_steps or steps)
    backend = checks.choice("backend", backend, BACKENDS)
    threads = None if threads is None else checks.whole("threads", threads)
    every = checks.real("checkpoint_every", checkpoint_every, minimum=0)
    window = None if window is None else checks.window(window, steps)
    path = None if out is None else as_path(out)

    world = world_of(comm)
    with world.guard(), ExitStack() as stack:
        if any(other != settings for other in world.gather_all(settings)):
            raise world.shared(InputError("the ranks share one run, but their parameters differ"))
        stored = world.on_root(lambda: _continued(settings, None if overwrite else path))
        if stored.complete:
            return Result(stored.settings, stored.replicas, True, path, model, window)
        engine = world.together(lambda: _engine(backend, stored.settings, world))
        checkpoint = None
        if path:
            checkpoint = world.together(lambda: _claim(path, settings, world, stack))
            # Another writer may have got further between the first look and the claim.
            stored = world.on_root(lambda: _continued(settings, None if overwrite else path))
        threads = threads or world.threads()
        _announce(model, stored.settings, engine, threads, progress, world)

        from ._solver.job import SolverJob

        job = SolverJob(
            model, stored.settings, stored.replicas, engine, threads, path, checkpoint, world
        )
        loop.drive(stack.enter_context(closing(job)), path, every, progress, world)
        return job.result(window)


def _continued(asked: Settings, path: Path | None) -> storage.Stored:
    """The run to work on, with whatever the file holds of it."""
    if not path or not os.path.isfile(path):
        return storage.Stored(asked, [], False)
    had, replicas, complete = storage.read(path)
    files.refuse_differences(path, had.fixed(), asked.fixed())
    if asked.max_steps:
        steps = max(asked.steps, had.steps)
        asked = dataclasses.replace(asked, steps=steps, max_steps=max(asked.max_steps, steps))
    files.refuse_shrinking(path, had.sizes(), asked.sizes())
    return storage.Stored(asked, replicas, complete and had == asked)


def _engine(name: str, settings: Settings, world: World) -> type[Backend]:
    """The back end, once it is known that the run fits."""
    steps = settings.max_steps or settings.steps
    if settings.copies < world.size:
        raise InputError(f"{settings.copies} copies cannot be shared among {world.size} ranks")
    share = len(world.share(settings.copies))
    engine = choose(name, share, steps, world.node_rank)
    # In bytes per (t, s): 20 for each replica's results, and 80 for the recursion and for saving.
    needed = share * ((steps + 32) * engine.host_bytes + 24)
    needed += (20 * settings.replicas + 80) * (steps + 1) ** 2 + 4000 * settings.replicas + 1e8
    if settings.max_steps:
        needed += settings.replicas * (share * (steps / 8 + 8) + 12 * steps**2)
    resources.require_space(
        needed * world.node_size,
        resources.available_memory(),
        "memory",
        "use fewer --copies, --steps or --replicas, or share the copies among machines with MPI",
    )
    if steps > MAX_STEPS:
        raise InputError(f"steps must be at most {MAX_STEPS}, or the integer sums lose precision")
    return engine


def _claim(path: Path, settings: Settings, world: World, stack: ExitStack) -> Any:
    if not world.is_root:
        return None
    least_size = 4 * settings.replicas * settings.copies  # The scores hardly compress.
    return stack.enter_context(closing(files.Checkpoint(path, least_size)))


def _announce(
    model: Model, settings: Settings, engine: type[Backend], threads: int, shown: bool, world: World
) -> None:
    names = sorted(set(world.gather(engine.name)))
    if not world.is_root:
        return
    if few := few_copies_warning(model, settings.copies, settings.steps):
        warnings.warn(few, stacklevel=3)
    if shown:
        details = f", threads: {threads}" if "cpu" in names else ""
        details += f", ranks: {world.size}" if world.size > 1 else ""
        print(f"back end: {' and '.join(names)}{details}", file=sys.stderr, flush=True)


def load(path: PathLike) -> Result:
    """Read a solver's file, finished or not. No code is taken from it, and no writer disturbed."""
    return Result(*storage.read(as_path(path)), as_path(path))


def resume(
    path: PathLike, *, steps: int | None = None, replicas: int | None = None, **options: Any
) -> Result:
    """Finish a saved run, or extend it to more `steps` or `replicas`.

    The result is that of an uninterrupted run, bit for bit. `options` are those of `solve`. The
    class of a model of your own must be defined before this call.
    """
    path = as_path(path)
    had = world_of(options.get("comm")).on_root(lambda: storage.read_settings(path))
    model = rebuild(had.model_name, had.parameters)
    if model is None:
        raise InputError(
            f"{path} holds the model {had.model_name!r}, with the parameters "
            f"{', '.join(had.parameters)}, which this program does not define. "
            "Resume it from the script that defines that class"
        )
    files.refuse_moving(options)
    stored: dict[str, Any] = {"copies": had.copies, "seed": had.seed, "estimator": had.estimator}
    if had.max_steps and steps is None and options.get("until_stationary", True):
        stored |= {"until_stationary": True, "max_steps": had.max_steps}
    stored["steps"] = had.steps if steps is None else steps
    stored["replicas"] = had.replicas if replicas is None else replicas
    return solve(model, out=path, **stored | options)


def sweep(
    models: Iterable[Model], out: PathLike, *, executor: Executor | None = None, **options: Any
) -> Sweep:
    """Solve each model into its own file in the folder `out`, with a table and a plot of them all.

    A rerun does only what is missing, and a point that fails does not stop the others. With an
    `executor` the points run on it, by default on one thread each. `options` are those of `solve`.
    """
    return run_sweep(solve, models, out, executor, options)
