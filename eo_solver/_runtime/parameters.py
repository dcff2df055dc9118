"""A model as flags and files see it: a name, and a dataclass of numbers."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .errors import InputError

_DEFINED: dict[str, Any] = {}


def parameter(help: str, default: Any = dataclasses.MISSING, key: str | None = None) -> Any:
    """A field with a help text. `key` is its name in flags and files, if that differs."""
    return dataclasses.field(default=default, metadata={"help": help, "key": key})


def key_of(field: "dataclasses.Field[Any]") -> str:
    return str(field.metadata.get("key") or field.name)


def parameters_of(model: Any) -> dict[str, float]:
    return {key_of(field): getattr(model, field.name) for field in dataclasses.fields(model)}


def define(name: str, kind: type) -> None:
    """Let `rebuild` find a class."""
    taken = _DEFINED.get(name)
    if taken and taken.__module__.startswith("eo_solver."):
        raise InputError(f"the model name {name!r} is built in: choose another")
    _DEFINED[name] = kind


def rebuild(name: str, parameters: Mapping[str, float]) -> Any:
    """The model that a file names, or None if this program has not defined it."""
    if name not in _DEFINED:
        return None
    names = {key_of(field): field.name for field in dataclasses.fields(_DEFINED[name])}
    if names.keys() != parameters.keys():
        return None
    return _DEFINED[name](**{names[key]: value for key, value in parameters.items()})
