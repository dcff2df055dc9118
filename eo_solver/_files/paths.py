"""Where output goes: names made of parameters, checks before any work, and replacing a file."""

import errno
import glob
import hashlib
import itertools
import os
import re
import shlex
import shutil
import stat
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._core.console import say
from .._core.errors import InputError, RunError

PathLike = str | os.PathLike[str]
PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
READER_PATIENCE = 600.0 if os.name == "nt" else 1.0
"""In seconds. Elsewhere a refusal is hardly ever a reader's doing."""


def as_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{value!r} is not a file name")
    return Path(os.path.expanduser(value))


def shortest(value: Any) -> str:
    """A value as text, with all its digits and no more."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def for_shell(path: PathLike) -> str:
    """As an argument to paste into a command."""
    return shlex.quote(f"./{path}" if str(path).startswith(("-", "~")) else str(path))


def _longest_name(folder: Path) -> int:
    """In bytes, on the file system that the folder is or will be on."""
    for each in (folder, *folder.parents):
        with suppress(OSError, AttributeError):
            return limit if (limit := os.pathconf(each, "PC_NAME_MAX")) > 0 else 255
    return 255


def _fitted(folder: Path, stem: str, ending: str = "") -> str:
    """The name, or if it is too long, its beginning and a digest. Room is left for companions."""
    room, whole = _longest_name(folder) - 25 - len(ending), os.fsencode(stem)
    if len(whole) > room:
        beginning = whole[: room - 17].decode(errors="ignore")
        stem = f"{beginning}_{hashlib.sha256(whole).hexdigest()[:16]}"
    return stem + ending


def file_in(folder: Path, model: str, settings: Mapping[str, Any]) -> Path:
    words = [model, *(f"{key}={shortest(value)}".lstrip("=") for key, value in settings.items())]
    return folder / _fitted(folder, re.sub(r"[^\w.+=-]|^[.-]", "_", "_".join(words)), ".h5")


def companion(path: Path, ending: str) -> Path:
    """A hidden file that belongs to this one."""
    return path.with_name(f".{_fitted(path.parent, path.name)}.{ending}")


def identity(path: Path) -> tuple[int, ...] | None:
    """Changes whenever a file is replaced, and is None if there is none."""
    for _ in range(5):
        try:
            status = os.stat(path)
        except OSError as error:
            if error.errno not in (errno.ESTALE, errno.EIO):
                return None
            cause = error.strerror  # To take this for "no file" would overwrite a run.
            time.sleep(0.05)
        else:
            found = (status.st_ino, status.st_size, status.st_mtime_ns)
            return found if stat.S_ISREG(status.st_mode) else None
    raise RunError(f"could not read {path}: {cause}. Try again")


@contextmanager
def replacing(path: Path) -> Iterator[int]:
    """The descriptor of a new file, which takes the old one's place and rights once it is whole."""
    target = path.resolve()
    temporary, old = companion(target, f"{uuid.uuid4().hex[:8]}.tmp"), identity(target)
    try:
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        descriptor = os.open(temporary, flags, 0o600 if old else 0o666)
        try:
            yield descriptor
        finally:
            os.close(descriptor)
        _copy_rights(target, temporary)
        _replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _replace(new: Path, old: Path) -> None:
    """Windows refuses while a reader has the old file open, so this waits for it."""
    deadline, pause = time.monotonic() + READER_PATIENCE, 0.01
    while True:
        try:
            return os.replace(new, old)
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
        if pause < 1 <= 2 * pause:
            say(f"waiting for another program to close {old}")
        time.sleep(pause := min(2 * pause, 1))


def _copy_rights(old: Path, new: Path) -> None:
    """The owner, the group, the mode and any access list, as far as we may."""
    with suppress(OSError, AttributeError):
        os.chown(new, -1, old.stat().st_gid)
        os.chown(new, old.stat().st_uid, -1)
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new)


def kept_copy(path: Path, ending: str) -> Path:
    """Copies a file to a new name beside it, with that ending, and returns the name."""
    names = (f".{ending}{k if k > 1 else ''}" for k in itertools.count(1))
    copies = (path.with_name(_fitted(path.parent, path.name, each)) for each in names)
    copy = next(each for each in copies if not os.path.lexists(each))
    try:
        return Path(shutil.copy2(path, copy))
    except OSError as error:
        copy.unlink(missing_ok=True)
        raise RunError(f"could not copy {path} to {copy}: {error.strerror}") from None


def clear_temporaries(path: Path) -> None:
    """Those that killed writers left. Only the file's sole writer may call this."""
    for stale in path.parent.glob(f"{glob.escape(companion(path, '').name)}{'[0-9a-f]' * 8}.tmp"):
        stale.unlink(missing_ok=True)


def writable(value: PathLike) -> Path:
    """The path, once its folder exists and has taken a file."""
    path = as_path(value)
    try:
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise InputError(f"cannot write {path}: it is {kind}. Give the name of a file")
        if len(os.fsencode(path.name)) > _longest_name(path.parent):
            raise InputError(f"cannot write {path}: the name is too long")
        path.parent.mkdir(parents=True, exist_ok=True)
        # Not by tempfile, which on Windows tries names almost for ever in a read-only folder.
        probe = path.with_name(f".{uuid.uuid4().hex[:12]}.probe")
        probe.touch(exist_ok=False)
        probe.unlink()
        return path
    except FileExistsError:
        raise InputError(f"cannot write {path}: {path.parent} is not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def export(value: PathLike) -> Path:
    """A writable path for a table or a picture, which must not destroy a run."""
    path = writable(value)
    if path.exists():
        with open(path, "rb") as file:
            if file.read(4) == b"\x89HDF":
                raise InputError(f"{path} is an HDF5 file and would be lost: choose another name")
    return path


def picture(value: PathLike) -> Path:
    if as_path(value).suffix.lower() not in PICTURES:
        raise InputError(f"cannot plot to {value}: the name must end in {', '.join(PICTURES)}")
    return export(value)
