"""Runs on somebody else's executor, which all save and stop when any process gets a signal."""

import multiprocessing
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._core import signals
from .._core.errors import Interrupted
from . import seats

_BETWEEN_LOOKS = 0.2
_HEARD: dict[Path, int] = {}
"""The stops that this process knows of, by their markers."""


class _Stop:
    """A request to stop. It reaches other processes as a marker in the folder that they write."""

    def __init__(self, folder: Path) -> None:
        self._marker, self._next_look = folder.absolute() / f".stop-{uuid.uuid4().hex}", 0.0

    def heard(self) -> int:
        if self._marker not in _HEARD and (now := time.monotonic()) >= self._next_look:
            self._next_look = now + _BETWEEN_LOOKS
            with suppress(OSError, ValueError):
                self.remember(int(self._marker.read_text()))
        return _HEARD.get(self._marker, 0)

    def remember(self, signum: int) -> None:
        _HEARD[self._marker] = signum

    def spread(self, signum: int) -> None:
        self.remember(signum)
        with suppress(OSError):
            self._marker.write_text(str(signum))

    def clear(self) -> None:
        with suppress(OSError):
            self._marker.unlink()


def _unless_stopped(call: Callable[[], Any], stop: _Stop) -> tuple[int, Any]:
    """In a worker. The signal is returned, since not every pool passes a KeyboardInterrupt on."""
    with signals.listening(stop.heard) as heard:
        outcome = None
        with suppress(Interrupted), seats.sharing():
            outcome = None if heard() else call()
        if signum := heard():
            stop.remember(signum)
    if signal.SIGTERM in heard.caught and multiprocessing.parent_process():
        # A pool that has lost a worker ends the others with SIGTERM, and then waits for them for
        # ever. So this one, having saved and answered, still obeys.
        obey = threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGTERM))
        obey.daemon = True
        obey.start()
    return signum, outcome


def run_all(
    executor: Executor,
    calls: Sequence[Callable[[], Any]],
    folder: Path,
    ended: Callable[[int], None],
) -> list[Any]:
    """What each call returned or raised. `ended` is told the index of each as it ends.

    After a signal this waits for the saves, while the calls that had not begun return at once.
    """
    stop, signum = _Stop(folder), 0
    futures: dict[Future[Any], int] = {}
    with signals.listening() as heard:
        try:
            for index, call in enumerate(calls):
                futures[executor.submit(_unless_stopped, call, stop)] = index
            pending = set(futures)
            while pending:
                done, pending = wait(pending, _BETWEEN_LOOKS / 4)
                if signum:
                    continue
                told = (each.result()[0] for each in done if not each.exception())
                if signum := heard() or max(told, default=0):
                    stop.spread(signum)
                for each in () if signum else done:
                    ended(futures[each])
        finally:
            stop.clear()
            for each in futures:
                each.cancel()
            # Also in place of the error of a pool that the signal has broken.
            if signum := signum or heard():
                raise Interrupted(signum, str(folder))
    return [each.exception() or each.result()[1] for each in futures]
