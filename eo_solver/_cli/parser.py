"""The flags of a command, with those of its models."""

import argparse
import dataclasses
import itertools
import sys
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from .._core import console
from .._core.errors import InputError
from .._core.names import as_known, flag_of, unused_name
from .._models.parameters import key_of
from .._version import __version__
from . import numbers, own_models
from .launch import FLAG
from .own_models import Models

_PARAMETER = "parameter "
"""Before its key among the flags that were read, where no other flag can have that name."""
_YIELDING = (
    *("--keep", "--no-controls", "--precision", "--push"),
    *("--response-to", "--same-rule", "--step-tolerance"),
)
"""A parameter of one of these names keeps its flag, as it once did. Ours gains an underscore."""


class ModelFlags(NamedTuple):
    """As far as they were given."""

    name: str | None
    values: dict[str, list[float]]


class _Store(argparse.Action):
    """A flag may be repeated, to override it. But its two names may be taken for two settings."""

    _given: tuple[str | None, Any] | None = None

    def __call__(self, parser: Any, flags: Any, values: Any, flag: str | None = None) -> None:
        if self._given and self._given[0] != flag and self._given[1] != values:
            other = self._given[0]
            console.warn(f"{flag} is another name for {other}: {flag} counts, since it comes last")
        self._given = flag, values
        setattr(flags, self.dest, values)


class Parser(argparse.ArgumentParser):
    """Flags that were not given are absent from the result, so the library's defaults apply."""

    def __init__(self, prog: str, description: str, examples: Mapping[str, str]) -> None:
        """`examples` maps a few words to the flags that they describe."""
        shown = (f"  # {what}\n  {prog} {flags}" for what, flags in examples.items())
        super().__init__(
            prog,
            usage=f"{prog} [flags]",
            description=textwrap.fill(description, 79),
            epilog="\n".join(["examples:", *shown]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        self.register("action", None, _Store)
        self.add_argument("--version", action="version", version=f"{prog} {__version__}")
        self._sections: dict[str, Any] = {}
        self._section: Any = self
        self.models: Models = {}
        self._sweeps = self._own = False
        self._flags: dict[str, str] = {}
        """The flag of each parameter."""
        self._yielding: list[tuple[Any, str, dict[str, Any]]] = []

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def section(self, title: str, description: str | None = None) -> None:
        """The flags that follow are listed under this title."""
        if title not in self._sections:
            self._sections[title] = self.add_argument_group(title, description)
        self._section = self._sections[title]

    def flag(self, *names: str, **more: Any) -> None:
        if names[0] in _YIELDING:
            self._yielding.append((self._section, names[0], more))
        else:
            self._section.add_argument(*names, **more)

    def switch(self, flag: str, help: str) -> None:
        self.flag(flag, action="store_true", help=help)

    def count(self, flag: str, help: str, metavar: str = "N", **more: Any) -> None:
        self.flag(flag, type=numbers.whole, help=help, metavar=metavar, **more)

    def real(self, flag: str, help: str, metavar: str = "X", word: str = "", **more: Any) -> None:
        """It may take that `word` in the place of a number."""

        def real(text: str) -> float | str:
            return word if word and text == word else numbers.real(text)

        self.flag(flag, type=real, help=help, metavar=metavar, **more)

    def time(self, *flags: str, help: str) -> None:
        self.flag(*flags, type=numbers.time, help=help, metavar="T")

    def file(self, flag: str, help: str, **more: Any) -> None:
        self.flag(flag, metavar="FILE", help=help, **more)

    def window(self) -> None:
        text = "the times to average over (default: the last quarter)"
        self.flag("--window", type=numbers.time, help=text, nargs=2, metavar=("FIRST", "LAST"))

    def output_flags(self, plot: str = "") -> None:
        self.section("output")
        self.switch("--json", "print one JSON value")
        if plot:
            self.file("--plot", f"{plot} (.png, .pdf or .svg)")

    def work_flags(self, plot: str) -> None:
        """The output and the machine of a command that carries out runs."""
        self.output_flags(plot)
        self.switch("--quiet", "show no progress")
        self.section("machine")
        self.count("--threads", "default: the CPUs allotted to this process")
        self.switch(FLAG, "ignore mpiexec or srun: each task is a run of its own")

    def model_flags(self, models: Models, sweeps: bool, own: bool = False) -> None:
        """With `own`, a user's model may take the place of these."""
        self.models, self._sweeps, self._own = models, sweeps, own
        self.section("model", "Several values of a parameter make a sweep." if sweeps else None)
        text = f"one of {', '.join(models)} (default: {next(iter(models))})"
        if own:
            text += f"; or your own, as {own_models.FORM} or module:Class"
        self.flag("--model", metavar="NAME", help=text)

    def _add_parameters(self) -> None:
        """They come last, and one whose flag is taken gets an underscore after it."""
        fields: dict[str, dict[str, Any]] = {}
        for name, model in self.models.items():
            for key, field in _fields_of(model).items():
                fields.setdefault(key, {})[name] = field
        for key, own in fields.items():
            flags, taken = [*dict.fromkeys((flag_of(key), f"--{key}"))], self._option_string_actions
            if flags[0] in taken:
                flags = [unused_name(flags[0], taken)]
            how = {"type": numbers.real, "nargs": "+" if self._sweeps else 1, "metavar": "X"}
            self._sections["model"].add_argument(
                *flags, dest=_PARAMETER + key, help=_help_of(own), **how
            )
            self._flags[key] = flags[0]

    def read(self, argv: Sequence[str] | None) -> dict[str, Any]:
        arguments = sys.argv[1:] if argv is None else argv
        if self._own:
            arguments, self.models = own_models.among(arguments, self.models)
        self._add_parameters()
        for section, flag, more in self._yielding:
            spelt = unused_name(flag, self._option_string_actions)
            section.add_argument(spelt, dest=flag[2:].replace("-", "_"), **more)
        known = self._option_string_actions
        arguments = [_flag_as_known(each, known) for each in arguments]
        flags = vars(self.parse_args([numbers.protect(each) for each in arguments]))
        flags.pop("no_mpi", None)  # `Launch` has seen it.
        return flags

    def take_model_flags(self, flags: dict[str, Any]) -> ModelFlags:
        """They are taken out of those that were read."""
        keys = [key for key in self._flags if _PARAMETER + key in flags]
        return ModelFlags(flags.pop("model", None), {k: flags.pop(_PARAMETER + k) for k in keys})

    def build_models(self, given: ModelFlags) -> list[Any]:
        """One for each combination of the values."""
        if (name := given.name or next(iter(self.models))) not in self.models:
            own = f", or your own as {own_models.FORM}" if self._own else ""
            self.error(f"--model must be one of {', '.join(self.models)}{own}, not {name!r}")
        fields, flag = _fields_of(model := self.models[name]), self._flags
        if key := min(given.values.keys() - fields.keys(), default=""):
            takes = ", ".join(flag[each] for each in fields)
            raise InputError(f"{flag[key]} does not apply to --model {name}, which takes {takes}")
        for key, field in fields.items():
            required = field.default is field.default_factory is dataclasses.MISSING
            if required and key not in given.values:
                meaning = field.metadata.get("help", f"it is a parameter of {name}")
                raise InputError(f"{flag[key]} is required: {meaning}")
        names = [fields[key].name for key in given.values]
        combinations = itertools.product(*given.values.values())
        return [model(**dict(zip(names, each, strict=True))) for each in combinations]


def _flag_as_known(argument: str, known: Collection[str]) -> str:
    flag, sign, value = argument.partition("=")
    return as_known(flag, known) + sign + value if flag.startswith("--") else argument


def _fields_of(model: Any) -> dict[str, Any]:
    return {key_of(field): field for field in dataclasses.fields(model) if field.init}


def _help_of(fields: Mapping[str, Any]) -> str:
    """From its field in each model that has it."""
    owners: dict[tuple[str, str], list[str]] = {}
    for name, field in fields.items():
        default = f"; default {field.default:g}" if isinstance(field.default, int | float) else ""
        owners.setdefault((field.metadata.get("help", "a parameter"), default), []).append(name)
    parts = (f"{text} ({', '.join(own)}{default})" for (text, default), own in owners.items())
    return "; ".join(parts).replace("%", "%%")
