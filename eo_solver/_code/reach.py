"""All that a model reaches of its user's code: methods, functions, constants and closures.

The walk begins at the methods which the solver calls. A member of a class, an object or a module
is reached if any code that is reached has its name. A library's function counts by its name alone.
"""

import dataclasses
import dis
import enum
import functools
import gc
import inspect
import numbers
import re
import sys
import sysconfig
from abc import ABC
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .._models.base import optional_names
from .._models.parameters import is_built_in
from . import functions
from .record import SEPARATOR, Code, Part

_STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), "<frozen")
_TIME_SCALES = {"time_step", "memory_time", "transient"}
_NO_EQUATIONS = {"name", "_abc_impl", "_family", *_TIME_SCALES}
"""What the solver reads of a model, but which changes no number of a saved run."""
_BOOKKEEPING = {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__"}
_BOOKKEEPING |= {"__getstate__", "__setstate__", "__getnewargs__", "__subclasshook__"}
"""Special methods that Python writes, each version in its own way."""
_MOST_KEYS = 100
"""The entries of a dict up to this size are parts of their own, which a refusal can name."""
_DEEPEST = 30
_BITS = 36
"""Those of a number that count. Machines differ in the last ones of what they compute."""
_CHANGING: dict[int, Any] = {}
"""The caches and counters that rules have been seen to change, by their ids."""


def _forget_dropped_caches() -> None:
    """A list or a dict has no weak references, so this looks for those that nothing else holds."""
    held = _CHANGING.copy()
    for key in held:
        if sys.getrefcount(held[key]) <= 3:  # The two dicts and this call.
            _CHANGING.pop(key, None)


def own_classes(kind: type) -> list[type]:
    """Those that the user wrote, of a model's class and its bases."""
    return [each for each in kind.__mro__ if not is_built_in(each) and each not in (ABC, object)]


def interface_of(kind: type) -> set[str]:
    """The names by which the solver may call on a model of that class."""
    ours = (each for each in kind.__mro__ if is_built_in(each))
    names = {name for each in ours for name in vars(each) if not name.startswith("__")}
    return names | set(optional_names(kind))


def _rounded(values: Any) -> Any:
    with np.errstate(all="ignore"):
        fraction, exponent = np.frexp(np.asarray(values, float))
        return np.ldexp(np.rint(np.ldexp(fraction, _BITS)), exponent - _BITS) + 0.0


def _library_name(thing: Any) -> str:
    """Without its module, since libraries move their functions about."""
    return str(getattr(thing, "__qualname__", None) or getattr(thing, "__name__", ""))


def _shown(value: Any) -> float | str | None:
    if isinstance(value, enum.Enum):
        value = value.name
    elif isinstance(value, np.ufunc) or inspect.isbuiltin(value):
        value = value.__name__
    elif isinstance(value, bool | np.bool_):
        value = str(value)
    if isinstance(value, int | float | np.integer | np.floating) and -1e300 < value < 1e300:
        return value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str) and value.isidentifier() and len(value) < 25 else None


def _is_special(name: str, value: Any, owner: type) -> bool:
    """Whether it is a method that syntax calls without its name, as `f(x)` does `__call__`."""
    if not (name.startswith("__") and isinstance(value, FunctionType)) or "annotate" in name:
        return False
    generated = dataclasses.is_dataclass(owner) and value.__code__.co_filename == "<string>"
    return name not in _BOOKKEEPING and not (generated and name == "__init__")


class Reach:
    """One walk, of a model as it is now."""

    def __init__(self, model: Any, with_time_scales: bool = False) -> None:
        self.parts: dict[str, Part] = {}
        self.functions: dict[str, FunctionType] = {}
        """The user's own among the parts."""
        self._unseen = _NO_EQUATIONS - (_TIME_SCALES if with_time_scales else set())
        self._words: set[str] = set()
        """Those in its texts, by which `eval` or `globals` may find a global."""
        self.names: set[str] = set()
        """The attributes that the code which is reached may ask for."""
        self._model, self._values = model, dict[str, Any]()
        classes = own_classes(type(model))
        packages = {each.__module__.partition(".")[0] for each in classes}
        self._own_packages = packages - sys.stdlib_module_names
        self._visited: dict[int, tuple[str, Any]] = {id(model): ("the model", model)}
        self._queue: deque[tuple[str, Any]] = deque()
        self._namespaces: list[tuple[str, Any]] = []
        if classes:
            base = next(each for each in type(model).__mro__ if is_built_in(each))
            self.parts["the base class"] = Part(functions.digest(base.__name__), "", base.__name__)
            self._namespaces.append(("", model))
            self._walk()

    def code_since(self, earlier: "Reach") -> Code:
        """The parts. What the rule has changed since that walk is a cache, and no constant."""
        code = dict(self.parts)
        _forget_dropped_caches()
        for path, value in self._values.items():
            if earlier.parts.get(path) != code[path] or id(value) in _CHANGING:
                code[path] = Part()
                if isinstance(value, list | dict | set | deque):
                    _CHANGING[id(value)] = value
        return code

    def _walk(self) -> None:
        while True:
            for prefix, owner in self._namespaces:
                members = ((prefix + name, value) for name, value in self._members(owner))
                self._queue += (pair for pair in members if pair[0] not in self.parts)
            if not self._queue:
                return
            while self._queue:
                path, value = self._queue.popleft()
                if isinstance(value, staticmethod | classmethod):
                    value = value.__func__
                self._values[path], self.parts[path] = value, self._part(path, value)

    def _members(self, owner: Any) -> list[tuple[str, Any]]:
        """Those that are reached so far."""
        if type(owner) is dict:  # The globals of a function that looks them up by their names.
            return sorted((n, v) for n, v in owner.items() if n in self._words and n[:2] != "__")
        if isinstance(owner, ModuleType):
            return sorted(
                (n, v) for n, v in vars(owner).items() if n in self.names and n[:2] != "__"
            )
        kind, wanted = owner if isinstance(owner, type) else type(owner), self.names
        left_out: set[str] = set()
        if owner is self._model:
            classes, wanted = own_classes(kind), wanted | interface_of(kind) - self._unseen
            left_out = {each.name for each in dataclasses.fields(owner) if each.init}
        else:
            classes = [each for each in kind.__mro__ if self._is_own(each)]
        by_any_name = not self.names.isdisjoint({"getattr", "vars", "__dict__", "asdict"})
        found: dict[str, Any] = {}
        for each in classes:
            for name, value in vars(each).items():
                if name.startswith("__"):
                    # A model has been made already, so its attributes show what making it did.
                    made = owner is self._model and "init" in name
                    reached = _is_special(name, value, each) and not made
                else:
                    reached = name in wanted or (by_any_name and name not in _NO_EQUATIONS)
                if not reached or name in left_out:
                    continue
                if name not in found:
                    slot = inspect.ismemberdescriptor(value) and owner is not kind
                    found[name] = getattr(owner, name, None) if slot else value
                elif "super" in self.names:
                    found[f"{name} of {each.__name__}"] = value
        own = {} if owner is kind else dict(getattr(owner, "__dict__", {}))
        for name, value in own.items():
            cached = isinstance(found.get(name), functools.cached_property)
            if (name in wanted or by_any_name) and not (cached or name in left_out):
                found[name] = value
        return sorted(found.items(), key=lambda pair: (pair[0] not in own, pair[0]))

    def _is_own(self, thing: Any) -> bool:
        """Of a function, a class or a module: whether it is the user's, and not a library's."""
        if isinstance(thing, FunctionType):
            module, file = thing.__globals__.get("__name__"), thing.__code__.co_filename
        else:
            module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
            file = getattr(sys.modules.get(module), "__file__", None) or ""
            if module in sys.builtin_module_names:
                return False
        package = str(module).partition(".")[0]
        installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
        library = installed or file.startswith(_STANDARD_LIBRARY) or package == "eo_solver"
        return not library or package in self._own_packages

    def _visit(self, path: str, value: Any) -> str:
        """The path by which it was first reached. It is kept, so that no other takes its id."""
        return self._visited.setdefault(id(value), (path, value))[0]

    def _part(self, path: str, value: Any) -> Part:
        own_function = isinstance(value, FunctionType) and self._is_own(value)
        if own_function and self._visit(path, value) == path:
            return self._function(path, value)
        return Part(functions.digest(self._text(path, value, 0)), "", _shown(value))

    def _function(self, path: str, function: FunctionType) -> Part:
        code, reached = function.__code__, {}
        self.functions[path] = function
        for each in functions.nested(code):
            if not {"globals", "eval", "exec"}.isdisjoint(each.co_names):
                self._namespaces.append((path + SEPARATOR, function.__globals__))
            for step in dis.get_instructions(each):
                name = step.argval
                if step.opcode in dis.hasname and step.opname != "STORE_ATTR":
                    self.names.add(name)
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                    reached[name] = function.__globals__[name]
                elif step.opname == "IMPORT_NAME":
                    beside = f"{function.__globals__.get('__package__')}.{name}".rstrip(".")
                    module = sys.modules.get(beside) or sys.modules.get(name)
                    if module and self._is_own(module):
                        reached[name] = module
                elif step.opname == "LOAD_CONST" and isinstance(name, str):
                    self._read(name)
        reached |= _closure_of(function)
        positional = reversed(code.co_varnames[: code.co_argcount])
        reached |= zip(positional, reversed(function.__defaults__ or ()), strict=False)
        reached |= (function.__kwdefaults__ or {}) | vars(function)
        for name in sorted(reached):
            if not name.startswith("__") or name == "__wrapped__":
                self._queue.append((path + SEPARATOR + name, reached[name]))
        bytecode = f"{functions.PYTHON}:{functions.bytecode_digest(code)}"
        return Part(functions.source_digest(function), bytecode)

    def _read(self, text: str) -> None:
        """It may name an attribute, for `getattr`, or hold a formula."""
        self.names.add(text)
        self._words.update(re.findall(r"\w+", text))

    def _text(self, path: str, value: Any, depth: int) -> str:
        """Equal for equal values. The user's own code within the value becomes further parts."""

        def inner(key: Any, item: Any) -> str:
            return self._text(f"{path}[{key}]", item, depth + 1)

        if isinstance(value, str):
            self._read(value)
        if isinstance(value, enum.Enum):
            return value.name + inner("value", value.value)
        if value is None or isinstance(value, str | bytes | bool | np.bool_ | range | slice):
            return ascii(str(value))
        if isinstance(value, numbers.Integral) and abs(int(value)) >= 2**_BITS:
            return hex(int(value))
        if isinstance(value, numbers.Real):
            return ascii(float(_rounded(value)))
        if isinstance(value, np.ndarray | np.generic | complex):
            return self._array_text(path, np.asarray(value), depth)
        if depth > _DEEPEST or isinstance(value, np.random.Generator | np.random.RandomState):
            return type(value).__name__
        if isinstance(value, Mapping | list | tuple) and self._is_own(type(value)):
            self._object_text(path, value, depth)  # A named tuple, say, has names and methods too.
        if is_sparse(value):
            return inner("entries", entries_of(value))
        if isinstance(value, defaultdict):
            self._queue.append((f"{path}.default_factory", value.default_factory))
        if isinstance(value, Mapping):
            if not depth and len(value) <= _MOST_KEYS and all(type(key) is str for key in value):
                self._queue += ((f"{path}[{key!r}]", item) for key, item in value.items())
                return ascii(list(value))
            return inner("items", list(value.items()))
        if isinstance(value, set | frozenset):
            value = sorted(value, key=repr)
        if isinstance(value, list | tuple | deque):
            return f"[{','.join(inner(k, item) for k, item in enumerate(value))}]"
        return self._object_text(path, value, depth)

    def _array_text(self, path: str, values: Any, depth: int) -> str:
        if values.dtype.hasobject:
            return self._text(path, values.tolist(), depth + 1)
        if values.dtype.kind == "c":
            values = np.stack([values.real, values.imag])
        plain = _rounded(values) if values.dtype.kind == "f" else values
        return f"{values.shape}{values.dtype}{functions.digest(plain.tobytes())}"

    def _object_text(self, path: str, value: Any, depth: int) -> str:
        kind = value if isinstance(value, FunctionType | ModuleType | type) else type(value)
        if id(value) in self._visited:
            return f"the same as {self._visited[id(value)][0]}"
        if self._is_own(kind):
            self._visit(path, value)
            if isinstance(value, FunctionType):
                self._queue.append((path, value))
            else:
                self._namespaces.append((f"{path}.", value))
            return "the user's own"
        if isinstance(value, np.ufunc) and value.__name__.endswith("(vectorized)"):
            return self._text(path, list(filter(callable, gc.get_referents(value))), depth + 1)
        if isinstance(value, ModuleType | type | np.ufunc):
            return _library_name(value)
        self._visit(path, value)
        content = self._text(path, content_of(value), depth + 1)
        return f"{type(value).__name__}({content})"


def _closure_of(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            found[name] = cell.cell_contents
    return found


def is_sparse(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.sparse") and hasattr(value, "tocoo")


def entries_of(sparse: Any) -> list[Any]:
    """In one form, since a sparse matrix reorders itself as it is used."""
    rows = sparse.tocsr(copy=True)
    rows.sum_duplicates()
    return [rows.shape, rows.data, *(each.astype(np.int64) for each in (rows.indices, rows.indptr))]


def content_of(value: Any) -> Any:
    """Of a library's object: what it holds, which may be the user's data or functions."""
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.partial | functools.partialmethod):
        return [value.func, value.args, value.keywords]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    with suppress(Exception):  # A stranger's object may answer anything in any way.
        if (wrapped := getattr(value, "__wrapped__", None)) is not None:
            return list(value.registry.items()) if hasattr(value, "registry") else [wrapped]
        if hasattr(value, "get_coeffs"):  # SciPy's older splines also hold memory that is not set.
            return [value.get_knots(), value.get_coeffs(), getattr(value, "ext", None)]
        if isinstance(value, FunctionType):
            return [_library_name(value), _closure_of(value)]
        if inspect.isbuiltin(value):
            return [value.__name__, value.__self__]
        recipe = value.__reduce_ex__(4)  # What pickle would store.
        if isinstance(recipe, str):
            return recipe
        return [*recipe[1:3], *map(list, filter(None, recipe[3:5]))]
    return None
