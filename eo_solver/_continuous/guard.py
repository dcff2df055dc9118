"""Calling a user's rule so that it can neither change its arguments nor wrap a whole number."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.errors import InputError, RunError
from .._models.parameters import is_built_in


class BrokenContract(InputError):
    """A rule does what none may do, in whatever state it is."""


def broken(model: Any, method: str, fault: str) -> BrokenContract:
    return BrokenContract(f"model {model.name}: {method} {fault}")


def changed_arguments(model: Any, method: str) -> BrokenContract:
    remedy = "return a new array instead, as np.maximum(x, 0) does in place of x[x < 0] = 0"
    return broken(model, method, f"changes its arguments: {remedy}")


def _is_array(value: Any) -> bool:
    """NumPy's or CuPy's."""
    return hasattr(value, "__array_function__")


def _widened(value: Any) -> Any:
    """Arithmetic on narrow whole numbers would wrap around, unseen, within the rule."""
    narrow = _is_array(value) and value.dtype.kind in "iu" and value.dtype.itemsize < 8
    return value.astype(np.int64) if narrow else value


def _with_flag(value: Any, writeable: bool) -> Any:
    if type(value) is np.ndarray and value.flags.writeable != writeable:
        value = value.view()
        with suppress(ValueError):  # A broadcast constant may stay read-only.
            value.flags.writeable = writeable
    return value


class Guard:
    """The calls of one replica. A built-in rule is trusted, and called as it is."""

    def __init__(self, model: Any, on_cpu: bool) -> None:
        self._model, self._trusted, self._on_cpu = model, is_built_in(model), on_cpu
        self._changed: dict[str, Any] = {}
        """For each method that is given copies, whether it has changed one."""

    def call(self, method: str, *arguments: Any) -> Any:
        """With read-only views, which cost nothing. Where those will not do, with copies.

        CuPy has no such views, and compiled code may refuse them although it writes nothing.
        """
        function = getattr(self._model, method)
        if self._trusted:
            return function(*arguments)
        if self._on_cpu and method not in self._changed:
            generators = [each for each in arguments if isinstance(each, np.random.Generator)]
            states = [each.bit_generator.state for each in generators]
            try:
                views = [_with_flag(_widened(each), False) for each in arguments]
                found = function(*views)
                return arguments[0] if found is views[0] else _with_flag(found, True)
            except (ArithmeticError, MemoryError, RunError):
                raise
            except Exception:
                for each, state in zip(generators, states, strict=True):
                    each.bit_generator.state = state
        with suppress(TypeError):  # Such as that of np.unpackbits, which takes only bytes.
            return self._with_copies(method, function, list(map(_widened, arguments)))
        return self._with_copies(method, function, arguments)

    def _with_copies(self, method: str, function: Callable[..., Any], arguments: Any) -> Any:
        given = [each.copy() if _is_array(each) else each for each in arguments]
        found, changes = function(*given), self._changed.get(method, 0)
        for before, after in zip(arguments, given, strict=True):
            if _is_array(before):
                changes = changes + ((before != after) & (before == before)).sum()
        self._changed[method] = changes
        return found

    def refuse_changes(self) -> None:
        """Since this waits for a GPU, it is left to the end of a record."""
        for method, changes in self._changed.items():
            if changes:
                raise changed_arguments(self._model, method)


def _agree(first: Any, second: Any) -> bool:
    """But for the rounding of sums whose order varies."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_agree(first[k], second[k]) for k in first)
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape or first.dtype.kind != "f":
        return first.dtype.hasobject or np.array_equal(first, second)
    sizes = np.abs(np.atleast_1d(first))
    size = sizes.max(axis=-1, keepdims=True, initial=0, where=np.isfinite(sizes))
    slack = 1e-4 if first.dtype == np.float32 else 1e-10
    return bool(((abs(first - second) <= slack * size) | ~np.isfinite(first)).all())


def called_twice(model: Any, method: str, *arguments: Any, function: Any = None) -> Any:
    """What a method returns, once it has kept the contract on two equal sets of arguments."""
    function, returned, found = function or getattr(model, method), [], []
    for _ in range(2):
        given = copy.deepcopy(arguments)
        returned.append(function(*given))
        found.append(returned[-1].copy() if _is_array(returned[-1]) else returned[-1])
        for before, after in zip(arguments, given, strict=True):
            if isinstance(before, np.ndarray) and before.tobytes() != after.tobytes():
                raise changed_arguments(model, method)
    if not _agree(*found):
        raise broken(
            model,
            method,
            "gives other numbers when it is called again with the same arguments. It must keep no "
            "memory, and draw nothing from np.random or a generator of its own: use the argument "
            "`random` of start or update, and for the noise of a flow the method `noise`",
        )
    if isinstance(returned[0], np.ndarray) and np.may_share_memory(*returned):
        halved = [
            each / 2 if _is_array(each) and each.dtype.kind == "f" else each for each in given
        ]
        function(*halved)
        if not _agree(found[0], returned[0]):
            fault = "writes each result into one array, which threads would share: make a new one"
            raise broken(model, method, fault)
    return found[0]
