"""What all commands share: the parser, the model flags, and how they end."""

import argparse
import dataclasses
import io
import itertools
import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, redirect_stdout
from typing import Any, NoReturn

from .._core import console, signals
from .._core.errors import InputError, Interrupted, RunError
from .._machine import seats
from .._models.base import ModelBase
from .._models.parameters import key_of
from .._version import __version__
from . import numbers
from .launch import FLAG, Launch

Models = Mapping[str, type[ModelBase]]


class Parser(argparse.ArgumentParser):
    """Flags that were not given are absent from the result, so the library's defaults apply."""

    def __init__(self, prog: str, description: str, example: str) -> None:
        super().__init__(
            prog,
            description=description,
            epilog=f"example: {prog} {example}",
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        self.add_argument("--version", action="version", version=f"{prog} {__version__}")
        self.switch("--json", "print one JSON value")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def read(self, argv: Sequence[str] | None) -> dict[str, Any]:
        arguments = sys.argv[1:] if argv is None else argv
        flags = vars(self.parse_args([numbers.protect(each) for each in arguments]))
        flags.pop("no_mpi", None)  # `Launch` has seen it.
        return flags

    def launcher_flag(self) -> None:
        self.switch(FLAG, "ignore mpiexec or srun: each task is a run of its own")

    def switch(self, flag: str, help: str) -> None:
        self.add_argument(flag, action="store_true", help=help)

    def count(self, flag: str, help: str, **more: Any) -> None:
        more.setdefault("metavar", "N")
        self.add_argument(flag, type=numbers.whole, help=help, **more)

    def real(self, flag: str, help: str, metavar: str = "X", **more: Any) -> None:
        self.add_argument(flag, type=numbers.real, help=help, metavar=metavar, **more)

    def file(self, flag: str, help: str, **more: Any) -> None:
        self.add_argument(flag, metavar="FILE", help=help, **more)

    def window(self) -> None:
        text = "the times to average over (default: the last quarter)"
        self.add_argument(
            "--window", type=numbers.time, help=text, nargs=2, metavar=("FIRST", "LAST")
        )

    def model_flags(self, models: Models, sweeps: bool) -> None:
        group = self.add_argument_group(
            "model", "Several values make a sweep, as do several seeds." if sweeps else None
        )
        group.add_argument("--model", choices=list(models), help=f"default: {next(iter(models))}")
        for key, fields in _parameter_flags(models).items():
            group.add_argument(
                f"--{key}",
                type=numbers.real,
                nargs="+" if sweeps else 1,
                metavar="X",
                help=_help_of(fields),
            )


def _parameter_flags(models: Models) -> dict[str, dict[str, Any]]:
    """For each flag, its field in each model that has it."""
    flags: dict[str, dict[str, Any]] = {}
    for name, model in models.items():
        for field in dataclasses.fields(model):
            flags.setdefault(key_of(field), {})[name] = field
    return flags


def _help_of(fields: Mapping[str, Any]) -> str:
    owners: dict[tuple[str, str], list[str]] = {}
    for name, field in fields.items():
        default = "" if field.default is dataclasses.MISSING else f"; default {field.default:g}"
        owners.setdefault((field.metadata["help"], default), []).append(name)
    return "; ".join(
        f"{text} ({', '.join(own)}{default})" for (text, default), own in owners.items()
    )


def take_model_flags(flags: dict[str, Any], models: Models) -> dict[str, Any]:
    return {key: flags.pop(key) for key in ("model", *_parameter_flags(models)) if key in flags}


def build_models(given: Mapping[str, Any], models: Models) -> list[Any]:
    """One model for each combination of the values."""
    model = models[given.get("model", next(iter(models)))]
    fields = {key_of(field): field for field in dataclasses.fields(model)}
    values = {key: each for key, each in given.items() if key != "model"}
    for key in values.keys() - fields.keys():
        takes = ", ".join(f"--{each}" for each in fields)
        raise InputError(f"--{key} does not apply to --model {model.name}, which takes {takes}")
    for key, field in fields.items():
        if key not in values and field.default is dataclasses.MISSING:
            raise InputError(f"--{key} is required: {field.metadata['help']}")
    names = [fields[key].name for key in values]
    combinations = itertools.product(*values.values())
    return [model(**dict(zip(names, each, strict=True))) for each in combinations]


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
        elif launch.comm is None and text.startswith("error"):
            time.sleep(1)  # A launcher may kill the first rank, unheard, when another one exits.

    output = None if launch and launch.rank else sys.stdout
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with (
            warnings.catch_warnings(),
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
        status = 2 if isinstance(error, InputError) else 1
    _settle(sys.stdout)
    _settle(sys.stderr)
    # A launcher answers a rank's death by killing the others, perhaps while the root still saves.
    if status == 128 + signal.SIGINT and not (launch and launch.comm):
        signals.die_of_sigint()
    return status
