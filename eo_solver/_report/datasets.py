"""Results and sweeps as xarray's datasets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._core.arrays import Variable, plain_attributes
from .._core.console import warn
from .._core.errors import InputError
from .._core.names import unused_name
from .summary import Summary


def _dataset(variables: Mapping[str, Variable], attributes: Mapping[str, Any]) -> Any:
    try:
        import xarray
    except ImportError:
        raise InputError(
            'to_xarray needs xarray. In the clone of eo-solver, run: pip install ".[xarray]"'
        ) from None
    # Copies, so that work on a dataset cannot change its result.
    own = {
        name: (axes, np.array(values), dict(more))
        for name, (axes, values, more) in variables.items()
    }
    return xarray.Dataset(own, attrs=plain_attributes(attributes))


def of_run(variables: Mapping[str, Variable], summary: Summary) -> Any:
    info = {key: value for key, value in summary.info.items() if not key.endswith("_fit")}
    info |= {f"{name}_to_come": left for name, left in info.pop("still_to_come", {}).items()}
    variables = dict(variables)
    ticks = variables.get(axis := "replica")
    if ticks and (ticks.axes != (axis,) or len(ticks.values) != summary.info["replicas"]):
        axis = unused_name(axis, variables)
    for name, values in summary.by_replica.items():
        variables[axis] = Variable((axis,), np.arange(len(values)))
        variables[unused_name(f"{name}_by_replica", variables)] = Variable((axis,), values)
    doubts = {unused_name("doubts", info["parameters"]): " ".join(summary.doubts)}
    return _dataset(variables, info | {"notes": "\n".join(summary.notes)} | doubts)


def _in_order(values: Iterable[Any]) -> list[Any]:
    """A setting that is a text is 0 in a run whose method lacks it."""
    return sorted(set(values), key=lambda each: (isinstance(each, str), each))


def of_sweep(points: Sequence[tuple[Mapping[str, Any], Mapping[str, Any]]]) -> Any:
    """Each point is its place (the model, its parameters and any swept settings), and its row."""
    parameters, rows = [place for place, _ in points], [row for _, row in points]
    if len({frozenset(each) for each in parameters}) != 1:
        raise InputError("these models have different parameters, so they share no axes")
    values = {key: _in_order(each[key] for each in parameters) for key in parameters[0]}
    axes = {key: ticks for key, ticks in values.items() if len(ticks) > 1}
    variables = {key: Variable((key,), ticks) for key, ticks in axes.items()}
    places = [tuple(axes[key].index(each[key]) for key in axes) for each in parameters]
    if len(set(places)) < len({row["file"] for row in rows}):
        warn("several runs have the same parameters and settings, so the dataset has the last one")
    for column in dict.fromkeys(key for row in rows for key in row if key not in values):
        cells_of = ((at, row.get(column)) for at, row in zip(places, rows, strict=True))
        found = {at: cell for at, cell in cells_of if cell is not None}
        text = any(isinstance(cell, str) for cell in found.values())
        blank = "not asked for" if column == "status" else "" if text else np.nan
        cells = np.full([len(ticks) for ticks in axes.values()], blank, object)
        for at, cell in found.items():
            cells[at] = cell
        variables[column] = Variable(tuple(axes), cells.astype(str if text else float))
    return _dataset(variables, {key: ticks[0] for key, ticks in values.items() if key not in axes})
