"""The layout of a solver's file, around each method's part. docs/file-format.md describes it."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from .._code.record import Code, Part
from .._files import reading, writing
from .._report.curves import series_of, variables_of
from .._run.job import Stored
from .engine import Replica
from .method import Methods
from .result import Result
from .settings import Settings

_CODE = "model-code/parts"
"""No series can have the name of that group."""
REPLICAS, CONTROLS = "replicas", "control-runs"
"""The groups of a run's parts."""


def _code(file: h5py.File) -> Code:
    rows = map(json.loads, file[_CODE][()] if _CODE in file else ())
    return {path: Part(*part) for path, *part in rows}


def _settings(file: h5py.Group, methods: Methods) -> Settings:
    # An older file repeats the parameters here, and a user's may have any of these names.
    header = reading.header(file)
    method, accuracy = methods.of_file(header), header.get("accuracy")
    accuracy = accuracy if isinstance(accuracy, dict) else {}
    if "window" in accuracy:
        accuracy["window"] = tuple(accuracy["window"])
    options = {
        name: header.get(name, flag.when_absent)
        for name, flag in method.flags.items()
        if name in header or not flag.extra
    }
    record, limit = method.grid(options).first_from, header.get("max_steps")
    return Settings(
        method,
        header["model"],
        header["parameters"],
        **{key: header[key] for key in ("copies", "replicas", "seed")},
        last_record=record(header["steps"]),
        options=options,
        max_record=limit and record(limit),
        code=_code(file.file),
        legacy=method.files.is_legacy(file.file),
        controls=header.get(CONTROLS),
        **accuracy,
    )


def read_settings(path: Path, methods: Methods) -> Settings:
    return reading.read(path, "solver", lambda file: _settings(file, methods))


def read(path: Path, methods: Methods) -> Stored:
    def parts(file: h5py.Group, name: str, reader: Callable[..., Replica]) -> dict[int, Replica]:
        names, found = reading.header(file)["series"].split(), {}
        for index in sorted(map(int, file.get(name, ()))):
            group = file[f"{name}/{index}"]
            found[index] = reader(group, {each: group["series"][each][()] for each in names})
        return found

    def stored(file: h5py.Group, controls: dict[int, Replica] | None = None) -> Stored:
        """An extension has the control runs of the finished run that it began from, too."""
        header, settings = reading.header(file), _settings(file, methods)
        replicas = parts(file, REPLICAS, settings.method.files.read_replica)
        controls = controls or parts(file, CONTROLS, settings.method.files.read_control)
        earlier = stored(file[reading.FINISHED], controls) if reading.FINISHED in file else None
        shared = settings.method.files.read_shared(file)
        failure = header.get("failure") if isinstance(header.get("failure"), str) else ""
        more = {"shared": shared, "earlier": earlier, "failure": failure, "controls": controls}
        more["has_states"] = all("state" in each for each in file["replicas"].values())
        return Stored.of(settings, replicas, header["complete"], settings.grid, **more)

    return reading.read(path, "solver", stored)


def place_of(part: str, index: int, is_earlier: bool) -> str:
    """A replica's group, in the file's own run or in the finished one that it began from."""
    return f"{reading.FINISHED}/" * is_earlier + f"{part}/{index}"


@contextmanager
def replica_group(path: Path | None, place: str) -> Iterator[h5py.Group | None]:
    """It yields None without a path, as on the ranks that do not touch the file."""
    if path is None:
        yield None
    else:
        with reading.opened(path, "solver") as file:
            yield file[place]


def write_result(file: h5py.File, settings: Settings, result: Result, failure: str) -> None:
    extras = {name: settings.options.get(name) for name in settings.extras}
    attributes = settings.fixed() | extras | settings.sizes()
    attributes["max_steps"] = settings.max_record and settings.grid.time(settings.max_record)
    if settings.method.files.version >= 3:
        attributes["family"] = settings.method.family
    if settings.tolerance:
        names = ("tolerance", "max_replicas", "window")
        attributes["accuracy"] = {
            name: value for name in names if (value := getattr(settings, name))
        }
    attributes |= {"complete": result.complete, "series": " ".join(series_of(result))}
    attributes |= {"failure": failure or None, CONTROLS: settings.controls}
    version = settings.method.files.version_for(result.model, settings)
    model = (settings.model_name, settings.parameters)
    writing.write_header(file, "solver", *model, attributes, version)
    writing.put_variables(file, variables_of(result))
    if rows := [json.dumps([path, *part]) for path, part in settings.code.items()]:
        writing.put(file, _CODE, np.array(rows, np.bytes_))


def write_replica(file: h5py.File, part: str, index: int, replica: Replica) -> h5py.Group:
    group = file.create_group(f"{part}/{index}")
    writing.put_all(group, replica.series, "series/")
    writing.put_all(group, replica.arrays())
    return group


def copy_replicas(file: h5py.File, part: str, old: Path, places: Mapping[int, str]) -> None:
    """Carry replicas over from the last checkpoint, still compressed."""
    if places:
        with reading.opened(old, "solver") as source:
            for index, place in places.items():
                source.copy(place, file.require_group(part), str(index))
