"""One writer for each file, without the file locks that NFS and Lustre often lack.

The writer creates a marker beside the file, and rewrites a counter in it every few seconds. A
marker from this machine is stale when its process is gone. One from another is stale when its
counter stands still, which needs no agreement between the two clocks.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from .errors import InputError, RunError

HEARTBEAT = 2.0
PATIENCE = 30.0


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers."""
    name = socket.gethostname()
    with suppress(OSError):
        name += " " + Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        name += " " + os.readlink("/proc/self/ns/pid")
    return name


def _is_running(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - started) < 5
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


class WriterLock:
    def __init__(self, target: Path) -> None:
        self._target = target
        self._path = target.with_name(f".{target.name}.lock")
        self._owner: dict[str, Any] = {
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "token": uuid.uuid4().hex,
            "beat": 0,
        }
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def acquire(self) -> None:
        while True:
            try:
                self._write("x")
                break
            except FileExistsError:
                self._clear_if_stale()
        self._heart.start()

    def check(self) -> None:
        """Fail if another writer judged this one dead and took over."""
        if not self._is_mine():
            raise RunError(f"another process has taken over {self._target}, so this one stops")

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self._is_mine():
                self._path.unlink()

    def _write(self, mode: str) -> None:
        # Never truncated, and never shorter than before: a reader always finds a whole record.
        with open(self._path, mode) as marker:
            json.dump(self._owner, marker)

    def _read(self) -> dict[str, Any] | None:
        """The marker's record: empty if it is unreadable, and None if there is no marker."""
        try:
            return dict(json.loads(self._path.read_text()))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):
            return {}

    def _is_mine(self) -> bool:
        owner = self._read()
        return owner is None or owner.get("token") == self._owner["token"]

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                if self._is_mine():
                    self._owner["beat"] += 1
                    self._write("r+")

    def _clear_if_stale(self) -> None:
        owner = self._read()
        if owner is None:
            return
        if owner.get("machine") == self._owner["machine"]:
            alive = _is_running(owner["pid"], owner["started"])
        else:
            alive = self._changes(owner, PATIENCE if owner else HEARTBEAT)
        if alive and (owner := self._read()):
            raise InputError(
                f"{self._target} is being written by process {owner['pid']} on "
                f"{owner['machine'].split()[0]}: wait for it, stop it, or choose another --out"
            )
        if not alive and self._read() == owner:
            self._path.unlink(missing_ok=True)

    def _changes(self, owner: dict[str, Any], seconds: float) -> bool:
        if owner:
            print(
                f"waiting up to {seconds:g} s to see whether another machine still writes "
                f"{self._target}",
                file=sys.stderr,
            )
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT / 10)
            if self._read() != owner:
                return True
        return False
