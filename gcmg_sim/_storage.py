"""The layout of a simulator's file. docs/file-format.md describes it."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import h5py

from eo_solver import InputError
from eo_solver._models.base import rebuild
from eo_solver._runtime import files

from ._record import Record
from ._result import Simulation
from ._settings import PER_AGENT, SCALARS, Settings

_FIELDS = dataclasses.fields(Record)


def _settings(file: h5py.File, path: Path) -> Settings:
    header = files.read_header(file)
    model = rebuild(header["model"], header["parameters"])
    if model is None:
        raise InputError(f"{path} holds the model {header['model']!r}, which is not defined here")
    per_agent = {name: file[name][()] for name in PER_AGENT if name in file}
    return Settings(model, **{name: header[name] for name in SCALARS}, **per_agent)


def read_settings(path: Path) -> Settings:
    with files.read(path, "simulation") as file:
        return _settings(file, path)


def read(path: Path) -> tuple[Settings, list[Record]]:
    with files.read(path, "simulation") as file:
        records = []
        for index in range(len(file["samples"])):
            group = file[f"samples/{index}"]
            arrays = {name: group[name][()] for name in group}
            numbers = {
                each.name: int(group.attrs[each.name]) for each in _FIELDS if each.type is int
            }
            records.append(Record(**arrays, **numbers))  # type: ignore[arg-type]
        return _settings(file, path), records


def write(file: h5py.File, run: Simulation, records: Sequence[Record]) -> None:
    settings = run._settings
    attributes = settings.scalars() | {"complete": run.complete, "bin_width": run.bin_width}
    files.write_header(file, "simulation", run.model.name, run.model._parameters(), attributes)
    files.put(file, "t", run.t)
    files.put_series(file, run._series)
    for name in PER_AGENT:
        if (values := getattr(settings, name)) is not None:
            files.put(file, name, values)
    if run.complete and settings.batch:
        files.put(file, "C", run.C)
    for name, (x, *values) in run._extra_curves().items():
        files.put(file, f"curves/{name}/x", x)
        files.put_series(file[f"curves/{name}"], {"y": (values[0], values[1])})
    for index, record in enumerate(records):
        group = file.create_group(f"samples/{index}")
        group.attrs["spawn_key"] = index
        for field in _FIELDS:
            if field.type is int:
                group.attrs[field.name] = getattr(record, field.name)
            else:
                files.put(group, field.name, getattr(record, field.name))
