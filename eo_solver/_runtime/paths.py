"""Where output goes: names made of parameters, and checks before any work is done."""

import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import InputError

PathLike = str | os.PathLike[str]
PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def as_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{value!r} is not a file name")
    return Path(os.path.expanduser(value))


def shortest(value: Any) -> str:
    """A value as text, with all its digits and no more."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def file_name(model: str, settings: Mapping[str, Any]) -> str:
    words = [model, *(f"{key}={shortest(value)}".lstrip("=") for key, value in settings.items())]
    return re.sub(r"[^\w.+=-]|^[.-]", "_", "_".join(words)) + ".h5"


def writable(value: PathLike) -> Path:
    """The path, once its folder exists and has taken a file."""
    path = as_path(value)
    try:
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise InputError(f"cannot write {path}: it is {kind}. Give the name of a file")
        if len(os.fsencode(path.name)) > 230:  # Leaves room for the names of its companions.
            raise InputError(f"cannot write {path}: the name is too long")
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path.parent):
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
