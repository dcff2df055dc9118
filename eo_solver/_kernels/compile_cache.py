"""A cache of compiled code that can only save time.

numba's own watches a function's file alone, though the code holds constants and helpers from
others. It also keeps an index apart from the code, and two writers can mismatch the two. Here an
entry is one file, named for its signature and processor, and valid for one state of all the source.
"""

import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


_ROOT = Path(__file__).parents[2]
_SOURCE = _digest(
    f"{numba.__version__} {llvmlite.__version__}".encode(),
    *(
        path.read_bytes()
        for package in ("eo_solver", "gcmg_sim")
        for path in sorted((_ROOT / package).rglob("*.py"))
        if path.is_file()
    ),
)
"""Taken once, so that it describes the code that was imported even after a `git pull`."""


class _Entries:
    """In the place of numba's `IndexDataCacheFile`."""

    def __init__(self, folder: str, name: str, own_source: Any) -> None:
        self._folder, self._name = Path(folder), name
        self._stamp = _SOURCE + repr(own_source).encode()

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{_digest(repr(key[:2]).encode()).hex()[:16]}.nbc"

    def _seal(self, key: Any, code: bytes) -> bytes:
        return _digest(self._stamp, repr(key).encode(), code)

    def load(self, key: Any) -> Any:
        data = self._path(key).read_bytes()
        return pickle.loads(data[32:]) if data[:32] == self._seal(key, data[32:]) else None

    def save(self, key: Any, compiled: Any) -> None:
        code, temporary = dumps(compiled), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            temporary.write_bytes(self._seal(key, code) + code)
            os.replace(temporary, self._path(key))
        finally:
            temporary.unlink(missing_ok=True)


class Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        own_source = self._impl.locator.get_source_stamp()
        self._cache_file = _Entries(self.cache_path, self._impl.filename_base, own_source)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
