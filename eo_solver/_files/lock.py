"""One writer for each file, without the file locks that NFS and Lustre often lack.

The writer creates a marker beside the file, and rewrites a counter in it every few seconds. A
marker from this machine is stale when its process is gone. One from another is stale when its
counter stands still, which needs no agreement between the two clocks.
"""

import errno
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from .._core.console import say
from .._core.errors import InputError, RunError
from .paths import companion

HEARTBEAT = 2.0
PATIENCE = 30.0


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers."""
    name = socket.gethostname()
    with suppress(OSError):
        name += " " + Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        name += " " + os.readlink("/proc/self/ns/pid")
    return name


def _start_ticks(pid: int) -> int | None:
    """When a process began, counted from the boot. On Linux, psutil's date moves with the clock."""
    with suppress(OSError, IndexError, ValueError):
        return int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19])
    return None


def _is_running(owner: dict[str, Any]) -> bool | None:
    """For a marker from this machine. None if its process number may have been used again."""
    try:
        process = psutil.Process(owner["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        if owner.get("ticks") and (ticks := _start_ticks(owner["pid"])):
            return ticks == owner["ticks"]
        return abs(process.create_time() - owner["started"]) < 5 or None
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


class WriterLock:
    """Held from construction to `close`. It waits up to `patience` seconds for another writer."""

    def __init__(self, target: Path, patience: float = 0.0) -> None:
        self._target = target
        self._path = companion(target, "lock")
        self._owner: dict[str, Any] = {
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "ticks": _start_ticks(os.getpid()),
            "token": uuid.uuid4().hex,
            "beat": 0,
        }
        self._acquire(time.monotonic() + patience)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _acquire(self, deadline: float) -> None:
        while True:
            try:
                return self._write("x")
            except FileExistsError:
                owner = self._live_owner()
            if owner and time.monotonic() >= deadline:
                raise InputError(
                    f"{self._target} is being written by process {owner['pid']} on "
                    f"{owner['machine'].split()[0]}: wait for it, or stop it"
                )
            if owner:
                time.sleep(HEARTBEAT / 20)

    def check(self) -> None:
        """Fail if another writer judged this one dead and took over."""
        if not self._is_mine():
            raise RunError(f"another process has taken over {self._target}, so this one stops")

    def close(self) -> None:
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
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESTALE):
                return None
            raise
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

    def _live_owner(self) -> dict[str, Any] | None:
        """The other writer's record. A dead one's marker is cleared."""
        owner = self._read()
        if owner is None:
            return None
        alive = _is_running(owner) if owner.get("machine") == self._owner["machine"] else None
        if alive is None:
            alive = self._changes(owner, PATIENCE if owner else HEARTBEAT)
        if not alive and self._read() == owner:
            self._path.unlink(missing_ok=True)
        return self._read() if alive else None

    def _changes(self, owner: dict[str, Any], seconds: float) -> bool:
        if owner:
            say(f"waiting up to {seconds:g} s to see if another job still writes {self._target}")
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT / 10)
            if self._read() != owner:
                return True
        return False
