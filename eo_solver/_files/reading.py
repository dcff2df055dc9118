"""Opening our files, and telling a fault of their content from one of the file system."""

import errno
import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from .._core.errors import FileRefused, InputError, RunError
from . import paths

FORMAT_VERSION = 6
"""The newest that we read. A file names the oldest that holds it, for the sake of old readers."""
_READERS = {"solver": "eo-solve or eo_solver", "simulation": "gcmg-sim or gcmg_sim"}
FINISHED = "last-finished"
"""The group in which an unfinished extension keeps the result that it began from."""
_KEPT = "It was left as it is"
_ATTEMPTS = 8
T = TypeVar("T")


class OtherKind(FileRefused):
    """A simulator's file where a solver's is wanted, or the reverse."""


class _Replaced(RunError):
    """A checkpoint took the file's place. On NFS that ends the reading of the old one."""


class _Watched:
    """A file that remembers the system's error, which HDF5 may report as one of its own."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._raw, name)

        def watched(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except OSError as error:
                self.error = error
                raise

        return watched


def read(value: paths.PathLike, kind: str | None, reader: Callable[[h5py.File], T]) -> T:
    """What `reader` finds in a file that somebody may be writing."""
    for attempt in range(_ATTEMPTS - 1):
        try:
            with opened(value, kind) as file:
                return reader(file)
        except _Replaced:
            time.sleep(0.02 * 2**attempt)
    with opened(value, kind) as file:
        return reader(file)


@contextmanager
def opened(value: paths.PathLike, kind: str | None) -> Iterator[h5py.File]:
    """Open one of our files, and turn any failure to read it into a message."""
    path, source = paths.as_path(value), _Watched(None)
    if not paths.identity(path):
        raise InputError(f"there is no file {path}")
    try:
        with open(path, "rb") as raw:
            source = _Watched(raw)
            if source.read(4) != b"\x89HDF":
                raise FileRefused(f"{path} is not an HDF5 file. {_KEPT}")
            # Through a Python file object, HDF5 takes no lock.
            with h5py.File(source, "r") as file:
                _check(path, file, kind)
                yield file
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    except (InputError, RunError):
        raise
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError, SystemError) as error:
        cause = source.error or error
        # A damaged address gives EINVAL, so that one is no fault of the system's.
        if not isinstance(cause, OSError) or cause.errno in (None, errno.EINVAL):
            raise FileRefused(f"{path} is truncated or damaged ({error}). {_KEPT}") from None
        failure = _Replaced if cause.errno in (errno.ESTALE, errno.ENOENT) else RunError
        raise failure(f"could not read {path}: {cause.strerror}. Try again") from None


def _check(path: Path, file: h5py.File, kind: str | None) -> None:
    if not np.array_equal(file.attrs.get("package"), b"eo-solver"):
        raise FileRefused(f"{path} was not written by eo-solver. {_KEPT}")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format {file.attrs['format_version']}, and this "
            f"release reads up to {FORMAT_VERSION}: upgrade eo-solver"
        )
    if kind and (found := header(file)["kind"]) != kind:
        raise OtherKind(f"{path} holds a {found} run: use {_READERS[found]} on it")


def header(file: h5py.Group) -> dict[str, Any]:
    """What `files.write_header` stored. The model's parameters are under "parameters"."""
    return json.loads(file.attrs["header"])
