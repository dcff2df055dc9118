"""A model as flags and files see it: a name, and a dataclass of numbers."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

from .errors import InputError

_DEFINED: list[Any] = []


def parameter(help: str, default: Any = dataclasses.MISSING, key: str | None = None) -> Any:
    """A field with a help text. `key` is its name in flags and files, if that differs."""
    return dataclasses.field(default=default, metadata={"help": help, "key": key})


def key_of(field: "dataclasses.Field[Any]") -> str:
    return str(field.metadata.get("key") or field.name)


def parameters_of(model: Any) -> dict[str, float]:
    return {key_of(field): getattr(model, field.name) for field in dataclasses.fields(model)}


def define(kind: Any) -> None:
    """Let `rebuild` find a class by its `name`."""
    if any(
        each.name == kind.name and each.__module__.startswith("eo_solver.") for each in _DEFINED
    ):
        raise InputError(f"the model name {kind.name!r} is built in: choose another")
    _DEFINED.append(kind)


def _has_a_body(kind: Any) -> bool:
    """cloudpickle, as in joblib, makes an empty twin of a class each time that it unpickles it."""
    own = vars(kind).keys() - {"name", "_abc_impl"}
    return "__dataclass_fields__" in own or not all(key.startswith("__") for key in own)


def rebuild(name: str, parameters: Mapping[str, float]) -> Any:
    """The model that a file names, or None if this program has not defined it."""
    newest_first = (each for each in reversed(_DEFINED) if each.name == name)
    kind = max(newest_first, key=_has_a_body, default=None)
    if kind is None or inspect.isabstract(kind):
        return None
    names = {key_of(field): field.name for field in dataclasses.fields(kind)}
    if names.keys() != parameters.keys():
        return None
    return kind(**{names[key]: value for key, value in parameters.items()})
