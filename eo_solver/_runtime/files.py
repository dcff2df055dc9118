"""HDF5 files that are replaced whole, so that a reader or a crash never meets half a file."""

import glob
import io
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._version import __version__
from . import paths
from .errors import InputError, RunError
from .lock import WriterLock
from .resources import require_space

try:
    from isal.isal_zlib import compress
except ImportError:  # ISA-L is built for x86 and ARM only.
    from zlib import compress  # type: ignore[assignment]

FORMAT_VERSION = 2
"""The newest that we read. A file names the oldest that holds it, for the sake of old readers."""
_READERS = {"solver": "eo-solve or eo_solver", "simulation": "gcmg-sim or gcmg_sim"}


@contextmanager
def read(value: paths.PathLike, kind: str | None = None) -> Iterator[h5py.File]:
    """Open one of our files, and turn any failure to read it into a message."""
    path = paths.as_path(value)
    remedy = "It was left as it is; --overwrite would replace it with a new run"
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    try:
        with open(path, "rb") as raw:
            if raw.read(4) != b"\x89HDF":
                raise InputError(f"{path} is not an HDF5 file. {remedy}")
            # Through a Python file object, HDF5 takes no lock.
            with h5py.File(raw, "r") as file:
                if not np.array_equal(file.attrs.get("package"), b"eo-solver"):
                    raise InputError(f"{path} was not written by eo-solver. {remedy}")
                if file.attrs["format_version"] > FORMAT_VERSION:
                    raise InputError(
                        f"{path} has the newer format {file.attrs['format_version']}, and this "
                        f"release reads up to {FORMAT_VERSION}: upgrade eo-solver"
                    )
                if kind and (found := read_header(file)["kind"]) != kind:
                    raise InputError(f"{path} holds a {found} run: use {_READERS[found]} on it")
                yield file
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    except (InputError, RunError):
        raise
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). {remedy}") from None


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
    given = {key: value for key, value in settings.items() if value is not None}
    header = given | {"model": model, "kind": kind, "version": __version__}
    file.attrs.update({**parameters, **header, "format_version": format_version})
    file.attrs["package"] = np.bytes_("eo-solver")
    file.attrs["header"] = np.bytes_(json.dumps(header | {"parameters": dict(parameters)}))


def read_header(file: h5py.File) -> dict[str, Any]:
    header = json.loads(file.attrs["header"])
    return header["parameters"] | header


def put(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    """Store an array, compressed with standard filters. Even a small one gains their checksum."""
    values = np.asarray(values)
    if not values.size:
        return group.create_dataset(name, data=values)
    rows = max(1, min(len(values), 2**20 * len(values) // values.nbytes))
    dataset = create(group, name, values.shape, values.dtype, (rows, *values.shape[1:]))
    put_chunks(dataset, values)
    return dataset


def create(
    group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any, chunk: tuple[int, ...]
) -> h5py.Dataset:
    return group.create_dataset(name, shape, dtype, chunks=chunk, shuffle=True, compression="gzip")


def put_chunks(dataset: h5py.Dataset, values: Any, column: int = 0) -> None:
    """Fill a line of chunks along the first axis, moved by `column` along the last.

    We apply HDF5's shuffle and deflate ourselves, since ISA-L deflates several times faster.
    """
    shape, dtype = dataset.chunks, dataset.dtype
    for start in range(0, len(values), shape[0]):
        chunk, part = np.zeros(shape, dtype), values[start : start + shape[0]]
        chunk[tuple(slice(length) for length in part.shape)] = part
        shuffled = chunk.view(np.uint8).reshape(-1, chunk.itemsize).T.tobytes()
        corner = [start] + [0] * (len(shape) - 1)
        corner[-1] += column
        dataset.id.write_direct_chunk(tuple(corner), compress(shuffled, 1))


def put_series(file: h5py.Group, series: Mapping[str, tuple[Any, Any]]) -> None:
    """Means, and beside each its standard error."""
    for name, (mean, error) in series.items():
        put(file, name, mean)
        stored = put(file, f"{name}_err", np.full(len(mean), np.nan) if error is None else error)
        if error is None:
            stored.attrs["note"] = "NaN: one replica or sample gives no standard error"


def refuse_differences(path: Path, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
    differences = [
        f"{key} = {paths.shortest(stored[key])}, not {paths.shortest(value)}"
        for key, value in asked.items()
        if key in stored and stored[key] != value
    ]
    if differences:
        raise InputError(
            f"{path} holds a run with other parameters ({'; '.join(differences)}). "
            "Choose another --out, or replace the run with --overwrite"
        )


def refuse_shrinking(path: Path, stored: Mapping[str, int], asked: Mapping[str, int]) -> None:
    for key, value in asked.items():
        if value < stored[key]:
            raise InputError(
                f"{path} holds a run with {key} = {stored[key]}, which can grow but not shrink to "
                f"{value}. Ask for at least {stored[key]}, or choose another --out"
            )


def refuse_moving(options: Mapping[str, Any]) -> None:
    if options.get("overwrite") or "out" in options:
        raise InputError("a resumed run goes on in its own file: leave out --out and --overwrite")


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
        self.path = paths.writable(path)
        self._target = self.path.resolve()
        self._lock = WriterLock(self._target)
        try:
            self._lock.acquire()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        pattern = f".{glob.escape(self._target.name)}.{'[0-9a-f]' * 8}.tmp"
        try:
            for stale in self._target.parent.glob(pattern):
                stale.unlink(missing_ok=True)
            free = shutil.disk_usage(self._target.parent).free
            require_space(least_size, free, f"disk space for {path}", "choose another --out")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lock.release()

    @contextmanager
    def replace(self) -> Iterator[h5py.File]:
        """A new file, which takes the old one's place once it is whole and on the disk."""
        temporary = self._target.with_name(f".{self._target.name}.{uuid.uuid4().hex[:8]}.tmp")
        try:
            with _Forgiving(temporary, "w+") as raw:
                try:
                    # From version 1.8 on, HDF5 has checksums on its own records.
                    with h5py.File(raw, "w", libver=("v108", "v108")) as file:
                        yield file
                finally:
                    if raw.error:
                        raise raw.error
                os.fsync(raw.fileno())
            self._lock.check()
            os.replace(temporary, self._target)
        except OSError as error:
            raise RunError(
                f"could not save {self.path}: {error.strerror or error}. Its last checkpoint, "
                "if it has one, is whole: mend the cause and run the same command again"
            ) from None
        finally:
            with suppress(OSError):
                temporary.unlink()
