"""Parameter sweeps, for the solver and the simulator alike."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple, overload

from .._models.base import Model, check_model
from .._runtime import paths
from .._runtime.errors import InputError, RunError
from .._runtime.mpi import world_of
from .._runtime.parameters import parameters_of
from .curves import Curves
from .summary import Summary, against, describe
from .tables import write_csv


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

    def plot(self, path: paths.PathLike) -> None:
        """Draw each quantity against the parameter with the most values."""
        from .pictures import draw_sweep

        draw_sweep(self._measured(), path)

    def _measured(self) -> list[tuple[dict[str, float], Summary]]:
        return [(parameters_of(point.model), point.summary) for point in self if point.summary]


def _row(point: Point) -> dict[str, Any]:
    model, path, summary, error = point
    row: dict[str, Any] = {"model": model.name, **parameters_of(model)}
    for name, value in (summary or {}).items():
        row |= {name: value.mean, f"{name}_err": value.stderr}
    if summary is not None:
        status = ("steps", "drifting", "stationary")
        row |= {key: summary.info[key] for key in status if key in summary.info}
    notes = "; ".join(summary.notes) if summary is not None else str(error)
    return row | {"status": "ok" if error is None else "failed", "file": path.name, "notes": notes}


def _run_point(run: Callable[..., Curves], model: Model, path: Path, options: Any) -> Summary:
    return run(model, out=path, **options).summary()


def _outcomes(
    run: Callable[..., Curves],
    targets: dict[Path, Model],
    executor: Executor | None,
    options: dict[str, Any],
) -> Iterator[Point]:
    futures = {}
    speaks = options.get("progress") and world_of(options.get("comm")).is_root
    if executor:
        options = {"threads": 1, **options, "progress": False}
        for path, model in targets.items():
            futures[path] = executor.submit(_run_point, run, model, path, options)
    try:
        for number, (path, model) in enumerate(targets.items(), 1):
            if speaks:
                label = describe(model.name, parameters_of(model))
                print(f"point {number} of {len(targets)}, {label}", file=sys.stderr, flush=True)
            try:
                if executor:
                    yield Point(model, path, futures[path].result(), None)
                else:
                    yield Point(model, path, _run_point(run, model, path, options), None)
            except Exception as error:
                yield Point(model, path, None, error.with_traceback(None))
    finally:
        for future in futures.values():
            future.cancel()


def run_sweep(
    run: Callable[..., Curves],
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
    world.on_root(lambda: paths.export(folder / "summary.csv"))
    targets = {folder / paths.file_name(each.name, parameters_of(each)): each for each in models}
    result = Sweep(list(_outcomes(run, targets, executor, options)))

    errors = [point.error for point in result.failures]
    same_error = len(errors) == len(result) and len(set(map(str, errors))) == 1
    if same_error and isinstance(errors[0], InputError | RunError):
        raise errors[0]  # The request is at fault, not a point.
    world.on_root(lambda: _report(result, folder))
    return result


def _report(result: Sweep, folder: Path) -> None:
    write_csv(folder / "summary.csv", [_row(point) for point in result])
    for model, _, _, error in result.failures:
        warnings.warn(f"{describe(model.name, parameters_of(model))} failed: {error}", stacklevel=2)
    if len(result.failures) < len(result):
        result.plot(folder / "summary.png")
