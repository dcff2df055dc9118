"""The signals that ask a run to save and stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOPPING = tuple(
    int(getattr(signal, name)) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
)


@contextmanager
def handled_by(handler: Callable[[int], None]) -> Iterator[None]:
    """Replace the handlers for a while. Only the main thread can, so elsewhere nothing changes."""
    in_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, lambda signum, _: handler(signum))
        for number in (STOPPING if in_main else ())
    }
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)
