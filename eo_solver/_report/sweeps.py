"""Parameter sweeps, for the solver and the simulator alike."""

import inspect
import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from .._models.base import Model, check_model
from .._runtime import console, paths, pools
from .._runtime.errors import InputError, RunError
from .._runtime.mpi import world_of
from .._runtime.parameters import OPTIONAL, parameters_of
from . import datasets, sweep_table
from .curves import Curves
from .summary import Summary, against, describe, in_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Point(NamedTuple):
    """One point of a sweep. It has either a `summary` or an `error`."""

    model: Model
    path: Path
    summary: Summary | None
    error: Exception | None


class Sweep(Sequence[Point]):
    """The points of a sweep, in the order of its models."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = list(points)

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Point]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._points[index]

    def __len__(self) -> int:
        return len(self._points)

    @property
    def failures(self) -> list[Point]:
        return [point for point in self if point.error is not None]

    def curve(self, x: str, y: str) -> tuple[list[float], list[float], list[float] | None]:
        """(x, mean, standard error) of the quantity `y` against the parameter `x`, in order."""
        return against(self._measured(), x, y)

    def plot(self, path: paths.PathLike | None = None) -> "Figure":
        """A figure of each quantity against the parameter with the most values, saved to `path`."""
        from .pictures import draw_sweep

        return draw_sweep(self._measured(), path)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the table, with the swept parameters as its axes.

        Where there is no number, `status` says why.
        """
        return datasets.of_sweep(self._parameters(), [_row(point) for point in self])

    def __repr__(self) -> str:
        tables = self._parameters()
        keys = dict.fromkeys(key for table in tables for key in table)
        swept = [key for key in keys if len({table.get(key) for table in tables}) > 1]
        names = list(dict.fromkeys(name for each in self for name in each.summary or ()))[:4]
        rows, notes = [["", *swept, *names]], []
        for table, (_, _, summary, error) in zip(tables, self, strict=True):
            place = [paths.shortest(table.get(key, "")) for key in swept]
            values: Mapping[str, Any] = summary or {}
            rows.append(["", *place, *(str(values.get(name, "")) for name in names)])
            where = ", ".join(f"{key} = {at}" for key, at in zip(swept, place, strict=True))
            said = [f"failed: {error}"] if summary is None else summary.notes
            notes += [f"note{where and f' at {where}'}: {text}" for text in said]
        fixed = {key: tables[0][key] for key in keys if key not in swept}
        heading = describe(f"sweep of {len(self)} points", fixed)
        return "\n".join([heading, *in_columns(rows), *notes])

    def _parameters(self) -> list[dict[str, Any]]:
        models = [point.model for point in self]
        return [{"model": each.name, **parameters_of(each, models)} for each in models]

    def _measured(self) -> list[tuple[dict[str, float], Summary]]:
        return [
            (point.summary.info["parameters"], point.summary) for point in self if point.summary
        ]


def _run_point(
    run: Callable[..., Curves], model: Model, path: Path, home: Path, options: Any
) -> Summary:
    """A worker may have been started in another folder than the sweep's `home`."""
    at_home = os.path.realpath(path) == os.path.realpath(home / path)
    return run(model, out=path if at_home else home / path, **options).summary()


def _points(
    run: Callable[..., Curves],
    targets: dict[Path, Model],
    executor: Executor | None,
    options: dict[str, Any],
) -> list[Point]:
    speaks = options.get("progress") and world_of(options.get("comm")).is_root
    models, numbers = list(targets.values()), itertools.count(1)

    def announce(index: int) -> None:
        if speaks:
            console.say(f"point {next(numbers)} of {len(models)}, {_label(models[index])}")

    if executor:
        options = {"threads": 1, **options, "progress": False}
    calls = [
        partial(_run_point, run, each, at, Path.cwd(), options) for at, each in targets.items()
    ]
    outcomes: list[Any] = []
    if executor:
        outcomes = pools.run_all(executor, calls, next(iter(targets)).parent, announce)
    for index, call in enumerate(() if executor else calls):
        announce(index)
        try:
            outcomes.append(call())
        except Exception as error:
            outcomes.append(error)
    for model, outcome in zip(models, outcomes, strict=True):
        if isinstance(outcome, Summary):  # A parameter that is swept is named where it is 0 too.
            outcome.info["parameters"] = parameters_of(model, models)
    return [
        Point(model, path, outcome, None)
        if isinstance(outcome, Summary)
        else Point(model, path, None, outcome.with_traceback(None))
        for (path, model), outcome in zip(targets.items(), outcomes, strict=True)
    ]


def _label(model: Model) -> str:
    return describe(model.name, parameters_of(model))


def run_sweep(
    run: Callable[..., Curves],
    load: Callable[[Path], Curves],
    models: Iterable[Model],
    out: paths.PathLike,
    executor: Executor | None,
    options: dict[str, Any],
) -> Sweep:
    inspect.signature(run).bind(None, **options)  # A misspelt option fails once, not at each point.
    if not isinstance(models, Iterable) or not (models := list(map(check_model, models))):
        raise InputError("a sweep needs a list of at least one model")
    if executor and options.get("comm") is not None:
        raise InputError("share a sweep by its points (executor) or by its copies (comm), not both")
    folder, world = paths.as_path(out), world_of(options.get("comm"))
    location = world.on_root(lambda: paths.export(folder / sweep_table.NAME).parent.absolute())
    targets = {paths.file_in(folder, each.name, parameters_of(each)): each for each in models}
    result = Sweep(_points(run, targets, executor, options))

    errors = [point.error for point in result.failures]
    same_error = len(errors) == len(result) and len(set(map(str, errors))) == 1
    if same_error and isinstance(errors[0], InputError | RunError):
        raise errors[0]  # The request is at fault, not a point.
    world.on_root(lambda: _report(result, location, load))
    return result


def _row(point: Point) -> sweep_table.Row:
    model, path, summary, error = point
    if summary is not None:
        return sweep_table.row_of(summary, path)
    failure = {"status": "failed", "file": path.name, "notes": str(error)}
    return {"model": model.name, **parameters_of(model), **failure}


def _report(result: Sweep, folder: Path, load: Callable[[Path], Curves]) -> None:
    """The table, and a picture of all its finished runs of this sweep's kinds of model."""
    for model, _, _, error in result.failures:
        console.warn(f"{_label(model)} failed: {error}")
    rows = [_row(point) for point in result]
    with console.at_most_a_warning(str(folder / sweep_table.NAME)):
        rows = sweep_table.update(folder, rows, load)
    keys = {point.model.name: parameters_of(point.model) for point in result}
    if rows := [row for row in rows if row["status"] == "ok" and row.get("model") in keys]:
        with console.at_most_a_warning(str(folder / "summary.png")):
            from .pictures import draw_sweep

            tables = [
                {
                    key: row[key]
                    for key in (*keys[row["model"]], *OPTIONAL)
                    if row.get(key) is not None
                }
                for row in rows
            ]
            points = zip(tables, map(sweep_table.measured, rows), strict=True)
            draw_sweep(list(points), folder / "summary.png")
