"""Calling a user's rule so that it cannot change its arguments, and checking its contract."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.arrays import Values
from ..._core.errors import BrokenContract, InputError, NoRoom, RunError
from ..._models.base import ModelBase
from ..._models.parameters import is_built_in
from ..operators.base import Growing
from .footprint import LESS_MEMORY

if TYPE_CHECKING:  # It imports numba, which a summary should not wait for.
    from ..processors.cpu import Processor

Method = Callable[..., Any]
"""One of a user's. What it returns is checked by its caller."""
Random = np.random.Generator | None
"""A generator is None where the rule is known to draw nothing."""
UNDEFINED = (ArithmeticError, LookupError, ValueError)
"""What a rule may raise at a state or a time that its run never reaches, as a table does."""


class _RuleTooLarge(NoRoom, MemoryError):
    """A method of a rule has asked for more memory than there is."""


def fault_of(
    model: ModelBase, method: str, fault: str, kind: type[InputError] = InputError
) -> InputError:
    return kind(f"model {model.name}: {method} {fault}")


def _with_flag(value: object, writeable: bool) -> object:
    if type(value) is np.ndarray and value.flags.writeable != writeable:
        value = value.view()
        if not writeable:
            value.setflags(write=False)
            return value
        with suppress(ValueError):  # A broadcast constant may stay read-only.
            value.setflags(write=True)
    return value


def agree(first: object, second: object) -> bool:
    """Whether they are equal, but for the rounding of sums whose order varies."""
    if not isinstance(first, np.ndarray | np.generic | float | int):
        return True  # Whatever it is, it is refused for its type.
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape or first.dtype.kind != "f":
        return np.array_equal(first, second)
    sizes = np.abs(np.atleast_1d(first))
    size = sizes.max(axis=-1, keepdims=True, initial=0, where=np.isfinite(sizes))
    slack = 1e-4 if first.dtype == np.float32 else 1e-10
    return bool(((abs(first - second) <= slack * size) | ~np.isfinite(first)).all())


def _leaves(found: object) -> list[Any]:
    return list(found.values()) if isinstance(found, Mapping) else [found]


class Guard:
    """The calls of one replica. A built-in rule is trusted, and called as it is."""

    def __init__(self, model: ModelBase, processor: "Processor", couplings: Growing) -> None:
        self._model, self._processor, self._couplings = model, processor, couplings
        self.trusted = is_built_in(model)
        self.checking = False
        """Whether each call is made twice, to compare the two."""
        self.comparable: Callable[[object], object] = lambda found: found
        """It turns what a method has returned into what two calls are compared by."""
        self._changed: dict[str, Values | int] = {}
        """For each method that is given copies, how many of their entries it has changed."""

    def call(
        self, name: str, method: Method, arguments: Sequence[object], random: Random = None
    ) -> Any:
        """`random` is the generator behind any among the arguments."""
        if self.trusted:
            return method(*arguments)
        try:
            return self._watched(name, method, arguments, random)
        except MemoryError as error:
            fault = f"runs out of memory ({str(error) or 'no size is given'}). {LESS_MEMORY}"
            raise fault_of(self._model, name, fault, _RuleTooLarge) from None

    def _watched(
        self, name: str, method: Method, arguments: Sequence[object], random: Random
    ) -> object:
        """Calls the method with read-only views, which cost nothing, or else with copies.

        CuPy has no such views, and compiled code may refuse them although it writes nothing.
        """
        rewind = self._bookmark(random)
        if self.checking:
            return self._twice(name, method, arguments, rewind)
        if self._processor.name == "cpu" and name not in self._changed:
            views = [_with_flag(each, False) for each in arguments]
            try:
                found = method(*views)
            except (ArithmeticError, MemoryError, InputError, RunError):
                raise
            except Exception:
                rewind()
            else:
                return arguments[0] if views and found is views[0] else _with_flag(found, True)
        return self._with_copies(name, method, arguments)

    def refuse_changes(self) -> None:
        """Since this waits for a GPU, it is left to the end of a record."""
        if guilty := [name for name, changes in self._changed.items() if changes]:
            raise self._broken(
                guilty[0],
                "changes its arguments: return a new array instead, as np.maximum(x, 0) does in "
                "place of x[x < 0] = 0",
            )

    def _broken(self, name: str, fault: str) -> InputError:
        return fault_of(self._model, name, fault, BrokenContract)

    def _is_array(self, value: object) -> bool:
        return isinstance(value, np.ndarray | self._processor.arrays.ndarray)

    def _bookmark(self, random: Random) -> Callable[[], None]:
        """Returns a function that undoes the draws made from now on."""
        state, rank = random.bit_generator.state if random else {}, self._couplings.rank

        def rewind() -> None:
            self._couplings.rank = rank
            if random:
                random.bit_generator.state = state

        return rewind

    def _with_copies(self, name: str, method: Method, arguments: Sequence[Any]) -> object:
        given = [each.copy() if self._is_array(each) else each for each in arguments]
        found, changes = method(*given), self._changed.get(name, 0)
        for before, after in zip(arguments, given, strict=True):
            if self._is_array(before):
                changes = changes + ((before != after) & (before == before)).sum()
        self._changed[name] = changes
        return found

    def _twice(
        self, name: str, method: Method, arguments: Sequence[Any], rewind: Callable[[], None]
    ) -> Any:
        def on_host(found: object) -> list[object]:
            leaves = _leaves(found if name == "start" else self.comparable(found))
            return [self._processor.get(x.copy()) if self._is_array(x) else x for x in leaves]

        def call(given: Sequence[object]) -> object:
            rewind()
            return self._with_copies(name, method, given)

        needs_copies = name in self._changed
        values = on_host(first := call(arguments))
        second = call(arguments)
        self.refuse_changes()
        if not all(map(agree, values, on_host(second))):
            raise self._broken(
                name,
                "gives other numbers when it is called again with the same arguments. It must keep "
                "no memory, change no constant in place, and draw nothing from np.random or a "
                "generator of its own: use the argument `random`, or for the noise of a flow the "
                "method `noise`",
            )
        pairs = zip(_leaves(first), _leaves(second), strict=False)
        if any(type(a) is type(b) is np.ndarray and np.may_share_memory(a, b) for a, b in pairs):
            real = [self._is_array(each) and each.dtype.kind == "f" for each in arguments]
            call([each / 2 if half else each for each, half in zip(arguments, real, strict=True)])
            if not all(map(agree, values, on_host(first))):
                fault = (
                    "writes each result into one array, which threads would share: make a new one"
                )
                raise self._broken(name, fault)
        if not needs_copies:
            del self._changed[name]
        return second
