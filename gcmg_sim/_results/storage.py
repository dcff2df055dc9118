"""The layout of a simulator's file. docs/file-format.md describes it."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import h5py

from eo_solver import InputError
from eo_solver._core.arrays import Variable, with_error
from eo_solver._files import reading, writing
from eo_solver._models.parameters import parameters_of, rebuild
from eo_solver._report.curves import panels_of, variables_of
from eo_solver._run.job import Stored

from .._games.record import Record
from .._games.settings import PER_AGENT, SCALARS, GameSettings
from .result import Simulation

_FIELDS = dataclasses.fields(Record)


def _settings(file: h5py.Group, path: Path) -> GameSettings:
    header = reading.header(file)
    model = rebuild(header["model"], header["parameters"])
    if model is None:
        raise InputError(f"{path} holds the model {header['model']!r}, which is not defined here")
    per_agent = {name: file.file[name][()] for name in PER_AGENT if name in file.file}
    return GameSettings(model, **{name: header[name] for name in SCALARS}, **per_agent)


def read_settings(path: Path) -> GameSettings:
    return reading.read(path, "simulation", lambda file: _settings(file, path))


def read(path: Path) -> Stored:
    def stored(file: h5py.Group) -> Stored:
        records = {}
        for index in sorted(map(int, file["samples"])):
            group = file[f"samples/{index}"]
            arrays = {name: group[name][()] for name in group}
            numbers = {
                each.name: int(group.attrs[each.name]) for each in _FIELDS if each.type is int
            }
            records[index] = Record(**arrays, **numbers)  # type: ignore[arg-type]
        earlier = stored(file[reading.FINISHED]) if reading.FINISHED in file else None
        complete = reading.header(file)["complete"]
        return Stored.of(_settings(file, path), records, complete, earlier=earlier)

    return reading.read(path, "simulation", stored)


def write(
    file: h5py.File, settings: GameSettings, run: Simulation, records: Mapping[int, Record]
) -> None:
    attributes = settings.scalars() | {"complete": run.complete, "bin_width": run.bin_width}
    writing.write_header(file, "simulation", run.model.name, parameters_of(run.model), attributes)
    writing.put_variables(file, variables_of(run))
    for name, panel in panels_of(run).items():
        x, mean, error = panel.curves[""]
        curve = {"x": Variable(("x",), x), **with_error("y", "x", mean, error)}
        writing.put_variables(file.create_group(f"curves/{name}"), curve)
    for index, record in sorted(records.items()):
        group = file.create_group(f"samples/{index}")
        group.attrs["spawn_key"] = index
        for field in _FIELDS:
            if field.type is int:
                group.attrs[field.name] = getattr(record, field.name)
            else:
                writing.put(group, field.name, getattr(record, field.name))
