"""The solver's entry points, which join a model, a method and the run loop."""

import dataclasses
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from ._code import slips
from ._code.reach import Reach
from ._core import advice, checks, console
from ._core.errors import InputError
from ._files.paths import PathLike, as_path
from ._machine.mpi import world_of
from ._methods import METHODS
from ._models.base import ModelBase, check_model
from ._models.parameters import parameters_of
from ._report import sweep_table
from ._report.points import Sweep
from ._report.sweeps import run_sweep
from ._run import loop, refusals
from ._run.job import CHECKPOINT_EVERY, Options
from ._solver import clashes, storage
from ._solver.job import SolverJob
from ._solver.method import Method
from ._solver.result import Result, model_of
from ._solver.settings import BACKENDS, MAX_REPLICAS, STEPS, Settings

_TWICE = "time is another name for steps: give one of them"


class _Default(int):
    """A default that can be told from the same number, given."""


_STEPS = _Default(STEPS)


def solve(
    model: ModelBase,
    *,
    method: str | None = None,
    mode: str = "batch",
    interval: float | None = None,
    copies: int | None = None,
    steps: float = _STEPS,
    time: float | None = None,
    dt: float | str | None = None,
    step_tolerance: float | None = None,
    precision: str = "double",
    every: float | None = None,
    lyapunov: bool = False,
    response_from: float | str | None = None,
    response_to: str | None = None,
    push: float | None = None,
    keep: int | None = None,
    replicas: int | None = None,
    controls: bool = True,
    seed: int = 0,
    estimator: str = "matched",
    backend: str = "auto",
    threads: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    same_rule: bool = False,
    checkpoint_every: float = CHECKPOINT_EVERY,
    window: tuple[float, float] | None = None,
    until_stationary: bool = False,
    max_steps: float | None = None,
    tolerance: float | None = None,
    max_replicas: int | None = None,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Solve a model's dynamics from the time 0 to `steps`, in the limit of infinitely many agents.

    The options are the flags of `eo-solve`. The defaults of `copies`, `replicas` and `max_steps`
    depend on the method, and `eo-solve --help` lists them.

    Args:
        model: An instance of a model's class, such as `GCMG(ns=4)`.
        method: For two-state agents "eo", the default, which gives the correlation and the
            response, or "spectral", whose cost is linear in time. For any other model
            "spectral", the default, "eo" or "direct".
        mode: "batch" or "online", for a minority game. The on-line game is solved by "spectral",
            and its unit of time is as many rounds as there are patterns.
        interval: The time between two decisions of an on-line game. By default it tends to 0.
        copies: How many copies of the agent stand in for infinitely many.
        steps: The last time.
        time: Another name for `steps`.
        dt: The step of a flow's integrator, or "auto" for steps that choose themselves. By default
            it is the model's `time_step()`, or "auto" for a `System` with neither `noise` nor
            `after_step`.
        step_tolerance: The relative error of one such step, by default 1e-4.
        precision: With "single", the rule of continuous agents computes in float32, which is much
            faster if it has a tanh, a sine or a noise. The state is still added up in float64.
            With "full", the products with random matrices are taken in float64 too.
        every: The time between two records of continuous agents' series. By default it is 1.
        lyapunov: Add the series `lyapunov`, the largest Lyapunov exponent of continuous agents.
        response_from: Add the series `response`, that of continuous agents to a small field which
            is on from this time. With "all", measure the whole response G(t, s).
        response_to: For a `System`, the name of the constant that is displaced from then on. Each
            variable X of its shape gives a series `response_X`.
        push: The size of that field, for chaos or a rule that jumps. By default it is
            infinitesimal.
        keep: How many continuous agents of each variable have their paths kept, in each replica.
            By default it is as many as fit 20 MB.
        replicas: How many independent populations of copies there are. They give the error bars.
        controls: For continuous agents and systems, make the small control runs that measure the
            bias of the size, the step and the rounding. A run of one replica has none.
        seed: The seed of all random numbers.
        estimator: "matched", or the paper's "plain", for two-state agents by "eo".
        backend: "cpu", "gpu", or "auto" for a GPU if there is one, though not for continuous
            agents with under 2^20 numbers. "numpy" is a slow reference for two-state agents.
        threads: The most threads to use. By default it takes the CPUs allotted to the process.
        out: The file to which the run is saved as it goes. The same call then finishes, extends
            or reloads it. Without it nothing is saved.
        overwrite: Replace whatever that file holds.
        same_rule: Go on with that file although the code of your model has changed, on your word
            that its equations have not.
        checkpoint_every: The seconds between two saves.
        window: The first and last time that a summary averages over, by default the last quarter.
        until_stationary: Go on beyond `steps` until the series have settled.
        max_steps: The time at which `until_stationary` gives up.
        tolerance: Add replicas until the standard error of the first series' mean is at most this
            share of it.
        max_replicas: The number at which `tolerance` gives up, by default 1000.
        progress: Show a progress bar.
        comm: An mpi4py communicator. All its ranks make this call, and share the work.

    Raises:
        InputError: A parameter or the file is refused.
        RunError: The run cannot go on.
        Interrupted: A signal has stopped it.

    Example:
        >>> result = eo.solve(eo.Network(gain=2), time=20, copies=1024, lyapunov=True)
        >>> list(result.summary())
        ['second_moment', 'lyapunov']
    """
    asked = {"mode": mode, "interval": interval, "estimator": estimator, "dt": dt, "every": every}
    asked |= {"lyapunov": lyapunov, "response_from": response_from, "response_to": response_to}
    asked |= {"step_tolerance": step_tolerance, "keep": keep, "precision": precision}
    asked["push"] = push
    untried = Reach(check_model(model))
    chosen = METHODS.choose(model, method, asked)
    slips.check(model, untried)
    own = chosen.options(model, asked)
    copies = chosen.copies(model, None if copies is None else checks.whole("«copies»", copies))
    if time is not None and steps != STEPS:
        raise InputError(_TWICE)
    if time is not None and steps is not _STEPS and time != steps:
        console.warn(f"time is another name for steps: time={time} counts, and not steps={steps}")
    until_stationary = checks.switch("until_stationary", until_stationary)
    controls, grid = checks.switch("controls", controls), chosen.grid(own)
    last = grid.last_record(*(("«steps»", steps) if time is None else ("«time»", time)))
    if max_steps is not None and not until_stationary:
        raise InputError("«max_steps» is the limit of «until_stationary»: give both")
    if until_stationary and window is not None:
        raise InputError("«until_stationary» chooses its own window: leave «window» out")
    if until_stationary and max_steps is None:
        max_steps = max(grid.time(last), grid.tick * chosen.step_limit(model, copies))
    if window is not None:
        first, end = grid.window(window, last)
        window = grid.time(first), grid.time(end)
    settings = Settings(
        chosen,
        model.name,
        parameters_of(model),
        copies,
        last,
        seed=checks.whole("«seed»", seed, 0),
        options=own,
        max_record=grid.last_record("«max_steps»", max_steps, last) if until_stationary else None,
        window=None if tolerance is None else window,
        controls=controls if chosen.has_controls else None,
        **_replicas(chosen, replicas, tolerance, max_replicas, until_stationary),
    )
    chosen.check(model, settings)
    backend = checks.choice("«backend»", backend, BACKENDS)
    options = Options.checked(out, overwrite, checkpoint_every, threads, progress, comm)
    if any(
        other != (settings, controls) for other in options.world.gather_all((settings, controls))
    ):
        raise InputError(
            "the ranks share one run, but their parameters differ. If each is a run of its own, "
            + advice.either("add --no-mpi", "leave out comm")
        )
    code = Reach(model).code_since(untried)
    settings = dataclasses.replace(settings, code=options.world.on_root(lambda: code))
    same_rule = checks.switch("same_rule", same_rule)
    result = loop.run(SolverJob(model, METHODS, settings, backend, window, options, same_rule))
    if options.world.is_root:
        clashes.warn_once(result, settings.parameters, settings.options)
    return result


def _replicas(
    method: Method, replicas: Any, tolerance: Any, limit: Any, until_stationary: bool
) -> dict[str, Any]:
    """The settings that say how many there are, and may be."""
    if tolerance is None:
        if limit is not None:
            raise InputError("«max_replicas» is the limit of «tolerance»: give both")
        count = method.defaults["replicas"] if replicas is None else replicas
        return {"replicas": checks.whole("«replicas»", count, 2 if until_stationary else 1)}
    if (tolerance := checks.real("«tolerance»", tolerance, above=0)) >= 1:
        raise InputError(
            f"«tolerance» is a share, such as 0.01 for 1%, so below 1: not {tolerance:g}"
        )
    count = None if replicas is None else checks.whole("«replicas»", replicas, 2)
    if limit is None:
        limit = max(MAX_REPLICAS, count or 0)
    limit = checks.whole("«max_replicas»", limit, count or 2)
    count = count or min(method.defaults["replicas"], limit)
    return {"replicas": count, "tolerance": tolerance, "max_replicas": limit}


def load(path: PathLike) -> Result:
    """Read a solver's file, finished or not. No code is taken from it, and no writer is disturbed.

    Args:
        path: The file.

    Example:
        >>> _ = eo.solve(eo.SK(), copies=2000, steps=5, out="glass.h5")
        >>> eo.load("glass.h5").model
        SK(kappa=0.0, eta=1.0, temperature=0.0)
    """
    stored = storage.read(as_path(path), METHODS)
    return Result(METHODS, stored, as_path(path))


def load_finished(path: Path) -> Result:
    """While an extension is unfinished, the result that it began from."""
    stored = storage.read(path, METHODS)
    return Result(METHODS, stored.earlier or stored, path)


def resume(
    path: PathLike, *, steps: float | None = None, replicas: int | None = None, **options: Any
) -> Result:
    """Finish a saved run, or extend it. The class of a model of your own must be defined first.

    Args:
        path: The run's file.
        steps: A new last time. That of an unfinished run can also be lowered, as far as the work
            that is done.
        replicas: A new number of replicas, which can be lowered in the same way.
        options: Those of `solve`.

    Example:
        >>> _ = eo.solve(eo.SK(), copies=2000, steps=5, out="glass.h5")
        >>> eo.resume("glass.h5", steps=8).steps
        8
    """
    steps = _steps_among(options, steps)
    with refusals.resuming(options):
        path = as_path(path)
        had = world_of(options.get("comm")).on_root(lambda: storage.read_settings(path, METHODS))
        if (model := model_of(had, resuming=True)) is None:
            raise InputError(
                f"{path} holds the model {had.model_name!r}, with the parameters "
                f"{', '.join(had.parameters)}, which this program does not define. "
                + advice.either("Add --model FILE.py:Class", "Define that class first")
                + ". If the class takes more than its fields, give the model to solve in Python, "
                "with this file as out"
            )
        return solve(model, out=path, **_options_of(had, steps, replicas, options) | options)


def _steps_among(options: dict[str, Any], steps: Any) -> Any:
    """The last time, under either name. The name `time` is taken out of the options."""
    if (time := options.pop("time", None)) is not None and steps is not None:
        raise InputError(_TWICE)
    return steps if time is None else time


def _options_of(had: Settings, steps: Any, replicas: Any, options: Any) -> dict[str, Any]:
    """The options that carry a saved run on, in the light of those that were given."""
    stored = {"method": had.method.name, "copies": had.copies, "seed": had.seed}
    stored |= {name: value for name, value in had.options.items() if value or name in had.extras}
    stored["controls"] = had.controls is not False
    if had.max_record and steps is None and options.get("until_stationary", True):
        stored |= {"until_stationary": True, "max_steps": had.grid.time(had.max_record)}

    def within(size: float, limit: str) -> float:
        """A limit that is given anew bounds the target. The job raises that to the work done."""
        given = options.get(limit)
        return (
            size if given is None else min(size, checks.in_any_unit(f"«{limit}»", given, above=0))
        )

    stored["steps"] = within(had.sizes()["steps"], "max_steps") if steps is None else steps
    stored["replicas"] = within(had.replicas, "max_replicas")
    if replicas is not None:
        stored["replicas"] = checks.whole("«replicas»", replicas)
    if replicas is None and options.get("tolerance") is not None:
        stored["replicas"] = max(stored["replicas"], 2)
    if had.max_replicas and options.get("tolerance", True) is not None:
        limit = max(had.max_replicas, stored["replicas"])
        stored |= {"tolerance": had.tolerance, "max_replicas": limit}
        if steps is None and not options.get("until_stationary"):
            stored["window"] = had.window
    return stored


def sweep(
    models: Iterable[ModelBase],
    out: PathLike,
    *,
    over: Mapping[str, Iterable[Any]] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Sweep:
    """Solve each model into a file of its own, and make a table and a plot of them all.

    A rerun does only what is missing, and a point that fails does not stop the others.

    Args:
        models: One for each point.
        out: The folder for the files, summary.csv and summary.png.
        over: Solve each model at several values of "seed", "copies", "interval", "dt",
            "step_tolerance", "response_from" or "push", as with `{"seed": [1, 2, 3]}`.
        executor: Any `concurrent.futures.Executor`. The points then run on it, by default on one
            thread each.
        options: Those of `solve`.

    Example:
        >>> points = eo.sweep([eo.SK(0), eo.SK(0.5)], "scan", copies=2000, steps=5)
        >>> [point.model.kappa for point in points]
        [0.0, 0.5]
    """
    if (steps := _steps_among(options, options.get("steps"))) is not None:
        options["steps"] = steps
    return run_sweep(solve, load_finished, models, out, executor, over, options)


def load_sweep(folder: PathLike) -> Sweep:
    """Read the runs in a folder as a `Sweep`. Nothing is solved, and nothing is written.

    Args:
        folder: It need not have been made by `sweep`.

    Example:
        >>> _ = eo.solve(eo.SK(), copies=2000, steps=5, out="scan/first.h5")
        >>> len(eo.load_sweep("scan"))
        1
    """
    return sweep_table.read(folder, load_finished)
