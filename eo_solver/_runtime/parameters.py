"""A model as flags and files see it: a name, and a dataclass of numbers."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from .errors import InputError

OPTIONAL = ("temperature", "impact")
"""Names, files and summaries leave these parameters out while they are 0."""
_DEFINED: list[Any] = []


def parameter(help: str, default: Any = dataclasses.MISSING, key: str | None = None) -> Any:
    """A field with a help text. `key` is its name in flags and files, if that differs."""
    return dataclasses.field(default=default, metadata={"help": help, "key": key})


def optional(help: str) -> Any:
    """A field for one of `OPTIONAL`. It takes no place among a subclass's positional arguments."""
    return dataclasses.field(default=0.0, kw_only=True, metadata={"help": help, "optional": True})


def option(model: Any, name: str) -> float:
    """An `optional` field. A user's subclass may have its own of that name, which is not it."""
    field = model.__dataclass_fields__.get(name)
    return getattr(model, name) if field and field.metadata.get("optional") else 0.0


def with_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """For comparing runs."""
    return {**values, **{name: values.get(name, 0.0) for name in OPTIONAL}}


def key_of(field: "dataclasses.Field[Any]") -> str:
    return str(field.metadata.get("key") or field.name)


def parameters_of(model: Any, among: Iterable[Any] = ()) -> dict[str, float]:
    """The optional ones only if they are set, in this model or in one of those it is `among`."""
    return {
        key_of(field): getattr(model, field.name)
        for field in dataclasses.fields(model)
        if not field.metadata.get("optional")
        or any(option(each, field.name) for each in (model, *among))
    }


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
    needed = {
        key_of(each) for each in dataclasses.fields(kind) if not each.metadata.get("optional")
    }
    if not needed <= parameters.keys() <= names.keys():
        return None
    return kind(**{names[key]: value for key, value in parameters.items()})
