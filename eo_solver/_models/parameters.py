"""A model as flags and files see it: a name, and a dataclass of numbers."""

import dataclasses
import inspect
import numbers
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from .._core.errors import InputError

OPTIONAL = ("temperature", "impact")
"""Names, files and summaries leave these parameters out while they are 0."""
_DEFINED: "weakref.WeakKeyDictionary[Any, None]" = weakref.WeakKeyDictionary()
"""The classes of models, in order. One that its program has dropped is freed, unless it is kept."""
_KEPT: dict[str, type] = {}
"""By name, the last class to have had a file, which may still be loaded or resumed. The newest
class of all is kept too, under the empty name."""
_LOCK = threading.Lock()
SOURCES: dict[type, str] = {}
"""For each class that a command has loaded, what followed --model."""


def parameter(
    help: str, default: Any = dataclasses.MISSING, key: str = "", symbol: str = ""
) -> Any:
    """A field with a help text. `key` is its name in flags and files, if that differs."""
    return dataclasses.field(default=default, metadata={"help": help, "key": key, "symbol": symbol})


def optional(help: str, symbol: str = "") -> Any:
    """A field for one of `OPTIONAL`. It takes no place among a subclass's positional arguments."""
    metadata = {"help": help, "optional": True, "symbol": symbol}
    return dataclasses.field(default=0.0, kw_only=True, metadata=metadata)


def option(model: Any, name: str) -> float:
    """An `optional` field. A user's subclass may have its own of that name, which is not it."""
    field = model.__dataclass_fields__.get(name)
    return getattr(model, name) if field and field.metadata.get("optional") else 0.0


def with_unset(runs: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The parameters of runs that are set side by side, with 0 for an optional one that is absent.

    It is filled in where a run with the same other parameters has it.
    """
    kinds = [(frozenset(each.keys() - OPTIONAL), each) for each in runs]
    named = {(kind, name) for kind, each in kinds for name in OPTIONAL if name in each}
    filled = []
    for kind, each in kinds:
        values = {name: value for name, value in each.items() if name not in OPTIONAL}
        filled.append(values | {n: each.get(n, 0.0) for n in OPTIONAL if (kind, n) in named})
    return filled


def key_of(field: "dataclasses.Field[Any]") -> str:
    return str(field.metadata.get("key") or field.name)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def parameters_of(model: Any) -> dict[str, float]:
    """The optional ones only if they are set, and those that it works out if they are numbers."""
    return {
        key_of(field): getattr(model, field.name)
        for field in dataclasses.fields(model)
        if (field.init or is_number(getattr(model, field.name, None)))
        and (not field.metadata.get("optional") or getattr(model, field.name))
    }


def is_built_in(model: Any) -> bool:
    """Of a model or its class. The commands know these, and their equations never change."""
    return str(getattr(model, "__module__", "")).startswith("eo_solver.")


def has_own_init(model: Any) -> bool:
    """Whether its class takes arguments that are no fields."""
    return not inspect.signature(type(model)).parameters.keys() <= model.__dataclass_fields__.keys()


def define(kind: Any) -> None:
    """Let `rebuilt` find a class by its `name`."""
    if any(map(is_built_in, _classes_named(kind.name))):
        raise InputError(f"the model name {kind.name!r} is built in: choose another")
    with _LOCK:
        _DEFINED[kind], _KEPT[""] = None, kind


def keep_for_its_file(model: Any) -> None:
    _KEPT[model.name] = type(model)


def _classes_named(name: str) -> list[Any]:
    """The newest comes first."""
    with _LOCK:
        return [each for each in _DEFINED if each.name == name][::-1]


def _has_a_body(kind: Any) -> bool:
    """cloudpickle, as in joblib, makes an empty copy of a class each time that it unpickles it."""
    own = vars(kind).keys() - {"name", "_abc_impl", "_ensemble"}
    return "__dataclass_fields__" in own or not all(key.startswith("__") for key in own)


def _made(kind: Any, parameters: Mapping[str, float]) -> Any:
    fields = {key_of(field): field for field in dataclasses.fields(kind)}
    taken = {key: each for key, each in fields.items() if each.init}
    needed = {key for key, each in taken.items() if not each.metadata.get("optional")}
    if not inspect.isabstract(kind) and needed <= parameters.keys() <= fields.keys():
        with suppress(TypeError):  # Its own __init__ may need more than the fields.
            return kind(**{taken[key].name: parameters[key] for key in taken if key in parameters})
    return None


def rebuilt(name: str, parameters: Mapping[str, float]) -> Iterator[Any]:
    """The model that a file names, by each class of that name, the newest first.

    It is None where the class does not fit the parameters.
    """
    kinds = sorted(_classes_named(name), key=_has_a_body, reverse=True)
    return (_made(kind, parameters) for kind in kinds)


def rebuild(name: str, parameters: Mapping[str, float]) -> Any:
    """By the newest class, or None if this program has not defined one that fits."""
    return next(rebuilt(name, parameters), None)
