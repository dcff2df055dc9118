"""HDF5 files that are replaced whole, so that a reader or a crash never meets half a file."""

import io
import itertools
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._core.arrays import Variable, plain_attributes
from .._core.errors import InputError, RunError
from .._machine.resources import require_space
from .._models.parameters import OPTIONAL
from .._version import __version__
from . import paths, reading
from .lock import WriterLock

try:
    from isal.isal_zlib import compress
except ImportError:  # ISA-L is built for x86 and ARM only.
    from zlib import compress  # type: ignore[assignment]

_CHUNK_BYTES = 2**20


def write_header(
    file: h5py.File,
    kind: str,
    model: str,
    parameters: Mapping[str, float],
    settings: Mapping[str, Any],
    format_version: int = 1,
) -> None:
    """Root attributes: each value by its name, for people, and all of them in `header`, for us.

    We read only text of fixed length. HDF5 keeps other text in a heap without a checksum, and can
    loop for ever on a damaged one.
    """
    if any(parameters.get(name) for name in OPTIONAL):  # A reader of format 1 would ignore it.
        format_version = max(format_version, 2)
    given = {key: value for key, value in settings.items() if value is not None}
    header = given | {"model": model, "kind": kind, "version": __version__}
    ours = header | {"format_version": format_version, "package": "", "header": ""}
    file.attrs.update(plain_attributes({"parameters": parameters, **ours}))
    file.attrs["package"] = np.bytes_("eo-solver")
    file.attrs["header"] = np.bytes_(json.dumps(header | {"parameters": dict(parameters)}))


def put(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    """Store an array, compressed with standard filters. Even a small one gains their checksum."""
    values = np.asarray(values)
    if not (values.size and values.ndim):
        return group.create_dataset(name, data=values)
    dataset = create(group, name, values.shape, values.dtype, chunk_for(values))
    put_chunks(dataset, values)
    return dataset


def put_all(group: h5py.Group, arrays: Mapping[str, Any], prefix: str = "") -> None:
    for name, values in arrays.items():
        put(group, prefix + name, values)


def chunk_for(values: Any) -> tuple[int, ...]:
    """Whole rows while they are short. HDF5 refuses a chunk of 4 GB, which one row can exceed."""
    shape, room = [], max(1, _CHUNK_BYTES // values.itemsize)
    for length in reversed(values.shape):
        shape.append(min(length, room))
        room = max(1, room // length)
    return tuple(reversed(shape))


def create(
    group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any, chunk: tuple[int, ...]
) -> h5py.Dataset:
    return group.create_dataset(name, shape, dtype, chunks=chunk, shuffle=True, compression="gzip")


def put_chunks(dataset: h5py.Dataset, values: Any, column: int = 0) -> None:
    """Fill whole chunks, from `column` on along the last axis.

    We apply HDF5's shuffle and deflate ourselves, since ISA-L deflates several times faster.
    """
    shape, dtype = dataset.chunks, dataset.dtype
    starts = (range(0, length, step) for length, step in zip(values.shape, shape, strict=True))
    for corner in itertools.product(*starts):
        part = values[tuple(slice(at, at + step) for at, step in zip(corner, shape, strict=True))]
        chunk = np.zeros(shape, dtype)
        chunk[tuple(slice(length) for length in part.shape)] = part
        shuffled = chunk.view(np.uint8).reshape(-1, chunk.itemsize).T.tobytes()
        dataset.id.write_direct_chunk((*corner[:-1], corner[-1] + column), compress(shuffled, 1))


def put_variables(group: h5py.Group, variables: Mapping[str, Variable]) -> None:
    """With HDF5's dimension scales, which netCDF and xarray read as named axes."""
    stored = {name: put(group, name, each.values) for name, each in variables.items()}
    for name, (axes, _, attributes) in variables.items():
        stored[name].attrs.update(attributes)
        if axes == (name,):
            stored[name].make_scale(name)
    for name, (axes, _, _) in variables.items():
        for k, axis in enumerate(axes if axes != (name,) else ()):
            stored[name].dims[k].attach_scale(stored[axis])


def keep_finished(file: h5py.File, old: Path, parts: str, with_states: bool) -> None:
    """Carry over the result of the last finished run, while its extension is unfinished."""
    with reading.opened(old, None) as source:
        origin = source if reading.header(source)["complete"] else source.get(reading.FINISHED)
        if origin is None:
            return
        kept = file.create_group(reading.FINISHED)
        kept.attrs["header"] = origin.attrs["header"]
        for index, part in origin[parts].items():
            own = kept.create_group(f"{parts}/{index}")
            own.attrs.update(part.attrs)
            for name in part.keys() - ({"state"} if not with_states else set()):
                part.copy(name, own)


class _Forgiving(io.FileIO):
    """Keeps a write error to itself: HDF5 cannot close a file after one, and may crash."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


class Checkpoint:
    """The sole right to write one file, from construction to `close`."""

    def __init__(self, path: Path, least_size: float) -> None:
        self.path, self._saved = paths.writable(path), False
        self._target = self.path.resolve()
        try:
            self._lock = WriterLock(self._target)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        try:
            paths.clear_temporaries(self._target)
            free = shutil.disk_usage(self._target.parent).free
            require_space(
                least_size, free, f"disk space for {path}", "free some, or use another disk"
            )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lock.close()

    @contextmanager
    def replace(self) -> Iterator[h5py.File]:
        """A new file, which takes the old one's place once it is whole and on the disk."""
        try:
            with paths.replacing(self._target) as descriptor:
                with _Forgiving(descriptor, "r+", closefd=False) as raw:
                    try:
                        # From version 1.8 on, HDF5 has checksums on its own records.
                        with h5py.File(raw, "w", libver=("v108", "v108")) as file:
                            yield file
                    finally:
                        if raw.error:
                            raise raw.error
                os.fsync(descriptor)
                self._lock.check()
        except OSError as error:
            again = ", but without any «overwrite»" if self._saved else ""
            raise RunError(
                f"could not save {self.path}: {error.strerror or error}. Its last checkpoint, "
                f"if it has one, is whole: mend the cause and run the same command again{again}"
            ) from None
        self._saved = True
