"""Options as their reader would type them: flags in the shell, and keywords in Python.

The text of an error, a warning or a note may have placeholders: «max_steps» for an option's name,
and «dt=auto» or «overwrite=True» with its value.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .names import flag_of

_commands: list[str] = []
"""Those that are running. All threads see this, as those of a sweep must."""


@contextmanager
def within_command(name: str) -> Iterator[None]:
    _commands.append(name)
    try:
        yield
    finally:
        _commands.pop()


def is_for_shell() -> bool:
    return bool(_commands)


def either(in_shell: str, in_python: str) -> str:
    return in_shell if is_for_shell() else in_python


def worded(text: str) -> str:
    """With its placeholders filled in."""

    def filled(found: re.Match[str]) -> str:
        name, value = found.groups()
        if value is None:
            return either(flag_of(name), name)
        return options(**{name: int(value) if value.isdigit() else value == "True" or value})

    return re.sub(r"«([a-z_]+)(?:=(\w+))?»", filled, text)


def options(**values: Any) -> str:
    """With their values. A switch is True, and any that is None or False is left out."""
    given = [(name, v) for name, v in values.items() if v is not None and v is not False]
    if is_for_shell():
        return " ".join(flag_of(name) + _as_arguments(value) for name, value in given)
    return ", ".join(f"{name}={_as_literal(value)}" for name, value in given)


def rounded(number: float) -> float:
    """To the three digits that advice needs."""
    return float(f"{number:.3g}")


def _as_literal(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_as_literal, value))})"
    return repr(value) if isinstance(value, str | bool) else f"{value:.15g}"


def _as_arguments(value: Any) -> str:
    if isinstance(value, tuple | list):
        return "".join(map(_as_arguments, value))
    return "" if value is True else f" {value if isinstance(value, str) else _as_literal(value)}"
