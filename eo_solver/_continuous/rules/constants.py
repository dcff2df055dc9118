"""A system's constants, which may be any objects: what they hold, and whether that has changed."""

import copy
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import zip_longest
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ..._code.reach import content_of, entries_of, is_sparse
from ..operators.algebra import Unstored
from ..processors.cpu import Processor
from .guard import agree

_DEEPEST = 30
_OPAQUE = (type, ModuleType, np.ufunc, np.random.Generator, np.random.RandomState)


def _inside(value: Any) -> Any:
    if isinstance(value, Unstored):
        return value.content()
    if is_sparse(value):
        return entries_of(value)
    if isinstance(value, Mapping):
        return [*value.keys(), *value.values()]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple | np.ndarray):
        return np.ravel(value) if isinstance(value, np.ndarray) else value
    defaults = [value.__defaults__] if isinstance(value, FunctionType) else []
    return [] if isinstance(value, _OPAQUE) else [content_of(value), *defaults]


def _leaves(value: Any, on: Processor, seen: dict[int, object], depth: int = 0) -> Iterator[Any]:
    """The arrays, numbers and texts in it, on the host. `seen` has the objects met so far."""
    value = on.get(value)
    is_array = isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject
    if is_array or value is None or isinstance(value, numbers.Number | str | bytes):
        yield value
    elif depth < _DEEPEST and (id(value) not in seen or isinstance(value, tuple)):
        seen[id(value)] = value
        for each in _inside(value):
            yield from _leaves(each, on, seen, depth + 1)


def differing(first: Mapping[str, Any], second: Mapping[str, Any], on: Processor) -> list[str]:
    """The names in `first` for which `second` holds other numbers."""

    def alike(a: Any, b: Any) -> bool:
        if isinstance(a, np.ndarray | np.floating | float):
            return type(a) is type(b) and agree(a, b)
        return type(a) is type(b) and bool(a == b)

    def is_same(name: str) -> bool:
        pairs = zip_longest(_leaves(first[name], on, {}), _leaves(second.get(name), on, {}))
        return all(alike(*pair) for pair in pairs)

    return [name for name in first if not is_same(name)]


def _moved(value: Any, put: Callable[[object], object]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_moved(each, put) for each in value)
    return {k: _moved(v, put) for k, v in value.items()} if type(value) is dict else put(value)


def _in_float32(value: object) -> object:
    """Narrows an array, a sparse matrix or a NumPy number. Python's numbers widen nothing."""
    is_wide = getattr(value, "dtype", None) == np.float64 and not isinstance(value, Unstored)
    return value.astype(np.float32) if is_wide and hasattr(value, "astype") else value


class Constants:
    """By name, on a processor. The guard protects bare arrays, and this keeps a copy of others."""

    def __init__(self, named: Mapping[str, Any], processor: Processor) -> None:
        self.wide: dict[str, Any] = _moved(dict(named), processor.put)
        self._processor, self._first = processor, dict[str, Any]()

    @cached_property
    def narrow(self) -> dict[str, Any]:
        """For single precision."""
        return _moved(self.wide, _in_float32)

    def remember(self, names: Collection[str]) -> None:
        for name in names:
            if type(self.wide[name]) is not self._processor.arrays.ndarray:
                with suppress(Exception):  # A lock or a factorisation has no copy.
                    self._first[name] = copy.deepcopy(self.wide[name])

    def forget(self, names: Collection[str]) -> None:
        for each in (self.wide, self._first):
            for name in names:
                each.pop(name, None)

    def as_begun(self, named: Mapping[str, Any]) -> dict[str, Any]:
        """`named` is what they were made from, in which the rule may since have filled a cache."""
        return {name: self._first.get(name, value) for name, value in named.items()}

    def undone_changes(self) -> Iterator[tuple[str, "Constants"]]:
        """Each constant that has changed, with these constants as they would be if it had not."""
        changed = differing(self._first, self.wide, self._processor)
        if "narrow" in vars(self):
            changed += differing(_moved(self._first, _in_float32), self.narrow, self._processor)
        for name in dict.fromkeys(changed):
            first = copy.deepcopy(self._first[name])
            yield name, Constants(self.wide | {name: first}, self._processor)
