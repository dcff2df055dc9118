"""Running a sweep, for the solver and the simulator alike."""

import inspect
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._code.reach import Reach
from .._code.record import telling_apart
from .._core import checks, console
from .._core.errors import InputError, RunError
from .._core.names import flattened
from .._files import paths
from .._machine import pools
from .._machine.mpi import world_of
from .._models.base import ModelBase, check_model
from .._models.parameters import parameters_of
from .._run import refusals
from . import sweep_table
from .curves import Curves
from .points import Point, Sweep
from .summary import Summary, describe

SWEEPABLE: dict[str, Callable[[str, Any], Any]] = {
    "copies": checks.whole,
    "dt": lambda name, dt: dt if str(dt) == "auto" else checks.in_any_unit(name, dt, above=0),
    "interval": partial(checks.real, above=0),
    "push": partial(checks.in_any_unit, above=0),
    "response_from": lambda name, t: t if str(t) == "all" else checks.in_any_unit(name, t, 0),
    "seed": partial(checks.whole, minimum=0),
    "step_tolerance": partial(checks.real, above=0),
}
"""The settings that can have several values, in their order in a file's name."""


class _Request(NamedTuple):
    model: ModelBase
    parameters: dict[str, Any]
    """With whatever else tells the model from the sweep's others."""
    settings: dict[str, Any]
    """Those that are swept."""

    def values(self) -> dict[str, Any]:
        return flattened(self.parameters, self.settings)

    def label(self) -> str:
        return describe(self.model.name, self.values())


def sweepable(run: Callable[..., Any]) -> list[str]:
    return [name for name in SWEEPABLE if name in inspect.signature(run).parameters]


def _combinations(run: Callable[..., Any], over: Any, options: Mapping[str, Any]) -> list[Any]:
    if not isinstance(over, Mapping):
        raise InputError(f'over must map settings to values, as {{"seed": [1, 2]}}, not {over!r}')
    lists = {}
    for name, values in over.items():
        checks.choice("a setting to sweep over", name, sweepable(run))
        if name in options:
            raise InputError(f"{name} is given twice: by itself, and in over")
        many = np.iterable(values) and not isinstance(values, str)
        lists[name] = [SWEEPABLE[name](name, each) for each in values] if many else []
        if not lists[name]:
            raise InputError(f"over needs a list of at least one {name}, not {values!r}")
    combinations = (
        dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())
    )
    return [dict(sorted(each.items())) for each in combinations]


def _distinct_parameters(models: list[ModelBase]) -> list[dict[str, Any]]:
    """For their files' names. A time scale is there only if nothing else tells two models apart."""
    tables = [parameters_of(each) for each in models]
    for with_time_scales in (False, True):
        codes = (Reach(each, with_time_scales).parts for each in models)
        names = (each.name for each in models)
        tables = telling_apart(list(zip(names, tables, codes, strict=True)))
    return tables


def _from_here(path: Path, home: Path) -> Path:
    """As it was given, unless this process is now in another folder than the sweep's `home`."""
    return path if os.path.realpath(path) == os.path.realpath(home / path) else home / path


def _run_point(
    run: Callable[..., Curves], model: ModelBase, path: Path, home: Path, options: Any
) -> Summary:
    point = partial(run, model, out=_from_here(path, home), **options)
    with refusals.advising("choose another «out», or delete that file"):
        try:
            return point().summary()
        except refusals.Outgrown as refusal:  # The point has been extended, which is no fault.
            return point(**refusal.sizes).summary()


def _outcomes(
    run: Callable[..., Curves],
    targets: dict[Path, _Request],
    executor: Executor | None,
    options: dict[str, Any],
) -> list[Any]:
    """A summary or an error for each."""
    speaks = options.get("progress") and world_of(options.get("comm")).is_root
    requests, numbers = list(targets.values()), itertools.count(1)

    def announce(index: int) -> None:
        if speaks:
            console.say(f"point {next(numbers)} of {len(requests)}, {requests[index].label()}")

    if executor:
        options = {"threads": 1, **options, "progress": False}
    calls = [
        partial(_run_point, run, model, path, Path.cwd(), options | settings)
        for path, (model, _, settings) in targets.items()
    ]
    if executor:
        return pools.run_all(executor, calls, next(iter(targets)).parent, announce)
    outcomes: list[Any] = []
    for index, call in enumerate(calls):
        announce(index)
        try:
            outcomes.append(call())
        except Exception as error:
            outcomes.append(error)
    return outcomes


def run_sweep(
    run: Callable[..., Curves],
    load: sweep_table.Load,
    models: Iterable[ModelBase],
    out: paths.PathLike,
    executor: Executor | None,
    over: Mapping[str, Iterable[Any]] | None,
    options: dict[str, Any],
) -> Sweep:
    inspect.signature(run).bind(None, **options)  # A misspelt option fails once, not at each point.
    if not isinstance(models, Iterable) or not (models := list(map(check_model, models))):
        raise InputError("a sweep needs a list of at least one model")
    if executor and options.get("comm") is not None:
        raise InputError("share a sweep by its points (executor) or by its copies (comm), not both")
    combinations = _combinations(run, {} if over is None else over, options)
    folder, home, world = paths.as_path(out), Path.cwd(), world_of(options.get("comm"))
    world.on_root(lambda: paths.export(folder / sweep_table.NAME))
    pairs = zip(models, world.on_root(lambda: _distinct_parameters(models)), strict=True)
    requests = [_Request(*pair, settings) for pair in pairs for settings in combinations]
    files = [paths.file_in(folder, each.model.name, each.values()) for each in requests]
    targets = dict(zip(files, requests, strict=True))
    outcomes = dict(zip(targets, _outcomes(run, targets, executor, options), strict=True))

    errors = {path: each for path, each in outcomes.items() if not isinstance(each, Summary)}
    same_error = len(errors) == len(outcomes) and len(set(map(str, errors.values()))) == 1
    if same_error and isinstance(errors[files[0]], InputError | RunError):
        raise errors[files[0]]  # The request is at fault, not a point.
    points = [
        Point(model, path, None, errors[path].with_traceback(None))
        if path in errors
        else Point(model, path, outcomes[path], None)
        for path, (model, _, _) in zip(files, requests, strict=True)
    ]
    result = Sweep(points, [each.settings for each in requests])

    def report() -> None:
        for path, error in errors.items():
            console.warn(f"{targets[path].label()} failed: {error}")
        _write_table_and_picture(_from_here(folder, home), result, load, options.get("window"))

    world.on_root(report)
    return result


def _write_table_and_picture(
    folder: Path, sweep: Sweep, load: sweep_table.Load, window: Any
) -> None:
    """The picture is of all the folder's finished runs of this sweep's kinds of model."""
    whole, kinds = sweep, {point.model.name for point in sweep}
    with console.at_most_a_warning(str(folder / sweep_table.NAME)):
        whole = sweep_table.update(folder, sweep, load, window)
    infos = ((each, each.summary.info) for each in whole if each.summary is not None)
    if shown := [each for each, info in infos if info["complete"] and info["model"] in kinds]:
        with console.at_most_a_warning(str(folder / "summary.png")):
            Sweep(shown).plot(folder / "summary.png")
