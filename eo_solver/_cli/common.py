"""What all commands share: their output, and how they end."""

import io
import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from typing import Any

from .._core import advice, console, signals
from .._core.errors import InputError, Interrupted, RunError
from .._machine import seats
from .launch import Launch


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def deliver(*outputs: Callable[[], Any]) -> None:
    """Make every output, even if one fails, and then raise the first failure."""
    failures = []
    for output in outputs:
        try:
            output()
        except (InputError, OSError) as error:
            failures.append(error)
    if failures:
        raise failures[0]


def draw(path: Any, plot: Callable[[Any], Any]) -> None:
    """The picture of --plot, if one was asked for."""
    if path is not None:
        with console.at_most_a_warning(str(path)):
            plot(path)


def _interrupt(signum: int) -> None:
    raise Interrupted(signum)


def _settle(stream: Any) -> None:
    """Python would try a failed write again as it exits, and then change the exit status."""
    try:
        if stream:
            stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def run_command(prog: str, body: Callable[[], int], launch: Launch | None = None) -> int:
    """Run a command's body, and turn what it raises into a line and an exit status.

    Of a `launch`, the first rank alone speaks.
    """

    def say(text: str) -> None:
        if not (launch and launch.rank):
            console.say(f"{prog}: {text}")

    output = None if launch and launch.rank else sys.stdout
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with (
            warnings.catch_warnings(),
            advice.within_command(prog),
            signals.handled_by(_interrupt),
            redirect_stdout(output or io.StringIO()),
            seats.sharing() if launch and launch.farm else nullcontext(),
        ):
            warnings.simplefilter("always", console.Caution)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            status = body()
            print(end="", flush=True)
    except Interrupted as stop:
        say(f"{stop}. {stop.advice}" if stop.advice else str(stop))
        status = 128 + stop.signum
    except BrokenPipeError:
        status = 128 + getattr(signal, "SIGPIPE", 13)  # Windows has none.
    except (InputError, RunError, OSError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}")
        if launch and launch.rank and launch.comm is None:
            time.sleep(1)  # A launcher may kill the first rank, unheard, when another one exits.
        status = 2 if isinstance(error, InputError) else 1
    _settle(sys.stdout)
    _settle(sys.stderr)
    # A launcher answers a rank's death by killing the others, perhaps while the root still saves.
    if status == 128 + signal.SIGINT and not (launch and launch.comm):
        signals.die_of_sigint()
    return status
