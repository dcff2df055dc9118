"""Words beside a run's result. None of them is worth a run, so none can fail."""

import inspect
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from . import advice

_NOT_THE_USERS = ("eo_solver", "gcmg_sim", "contextlib", "functools", "threading", "concurrent")


class Caution(UserWarning):
    """One of this package's own warnings."""


class _Log:
    """Standard error, which may be closed, full, or a pipe or terminal that has gone."""

    def write(self, text: str) -> None:
        with suppress(OSError, ValueError, AttributeError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        """Each write has done so."""

    def isatty(self) -> bool:
        with suppress(OSError, ValueError, AttributeError):
            return sys.stderr.isatty()
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


LOG = _Log()


def say(line: str) -> None:
    LOG.write(f"{line}\n")


def warn(message: str) -> None:
    """It points at the user's own line, if this thread has one."""
    frames = traceback.walk_stack(inspect.currentframe())
    modules = (each.f_globals.get("__name__", "") for each, _ in frames)
    own = (k for k, name in enumerate(modules, 1) if name.partition(".")[0] not in _NOT_THE_USERS)
    warnings.warn(advice.worded(message), Caution, stacklevel=next(own, 2))


@contextmanager
def at_most_a_warning(what: str) -> Iterator[None]:
    """For an output that can be made again from the saved runs, such as a picture."""
    try:
        yield
    except Exception as error:
        warn(f"could not write {what}: {error or type(error).__name__}")
