"""The signals that ask a run to save and stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


def _numbers(*names: str) -> tuple[int, ...]:
    return tuple(int(getattr(signal, name)) for name in names if hasattr(signal, name))


_IF_FATAL = _numbers("SIGHUP", "SIGUSR2", "SIGXCPU")
"""Left alone if they are ignored, as under nohup, or if the program has a use for them."""
STOPPING = _numbers("SIGINT", "SIGTERM", "SIGUSR1") + _IF_FATAL
_thread = threading.local()


@dataclass
class _Handler:
    action: Callable[[int], None]
    previous: Any

    def __call__(self, signum: int, frame: Any) -> None:
        self.action(signum)


@dataclass
class Listener:
    also: Callable[[], int]
    caught: list[int] = field(default_factory=list)

    def __call__(self) -> int:
        """The first signal that came here, or that `also` has heard of, or 0."""
        return self.caught[0] if self.caught else self.also()


@contextmanager
def handled_by(action: Callable[[int], None]) -> Iterator[None]:
    """Replace the handlers for a while. Only the main thread can, so elsewhere nothing changes."""
    before = {}
    for number in STOPPING if threading.current_thread() is threading.main_thread() else ():
        previous = signal.getsignal(number)
        if number not in _IF_FATAL or previous == signal.SIG_DFL or isinstance(previous, _Handler):
            before[number] = signal.SIG_DFL if previous is None else previous
            signal.signal(number, _Handler(action, before[number]))
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def listening(also: Callable[[], int] = lambda: 0) -> Iterator[Listener]:
    """Put the signals off. Within another listener of this thread, that one goes on listening."""
    if outer := getattr(_thread, "listener", None):
        yield outer
        return
    listener = _thread.listener = Listener(also)
    try:
        with handled_by(listener.caught.append):
            yield listener
    finally:
        _thread.listener = None


def die_of_sigint() -> None:
    """A shell goes on with its loop after a mere exit status of 130, and stops after this."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.raise_signal(signal.SIGINT)


def _forget() -> None:
    """A forked worker must not go on listening for its parent, or no signal could end it."""
    _thread.listener = None
    for number in STOPPING:
        while isinstance(handler := signal.getsignal(number), _Handler):
            signal.signal(number, handler.previous)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
