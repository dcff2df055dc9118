"""Which methods a `System` has, and what each asks for by the names of its arguments."""

import difflib
import inspect
from collections.abc import Collection
from typing import Any

from ..._core import checks
from ..._core.names import as_known
from ..._models.base import ModelBase
from ..._models.system import System, has_method
from .guard import fault_of

_GIVEN = {
    "drift": ("t",),
    "noise": ("t",),
    "update": ("t", "random"),
    "after_step": ("t", "random", "dt"),
    "observe": ("t",),
}
"""What each method may ask for, beside the names of `start`."""
RESERVED = _GIVEN["after_step"]
PAST = "past"
"""Any method may ask for this too, unless it is among the names of `start`."""


def methods_of(model: System) -> list[str]:
    """Returns those that it has, and refuses them unless they make a flow or a map."""
    own = [name for name in _GIVEN if has_method(model, name)]
    for name in (*own, "time_step"):
        if not callable(getattr(model, name)):
            raise fault_of(model, name, "must be a method. If it is a constant, rename it")
    if ("drift" in own) == ("update" in own):
        raise fault_of(model, "it", "needs one of the methods drift and update, and only one")
    if "update" in own and "noise" in own:
        raise fault_of(model, "noise", "is for flows. A map draws its noise in update, from random")
    try:
        inspect.signature(model.start).bind("random", "n")
    except TypeError:
        raise fault_of(model, "start", "must be a method of (self, random, n)") from None
    return own


def draws_after_step(model: ModelBase) -> bool:
    """Whether it has a noise of its own there, of which adaptive steps would know nothing."""
    if not (isinstance(model, System) and has_method(model, "after_step")):
        return False
    asked = inspect.signature(model.after_step).parameters  # type: ignore[attr-defined]
    return "random" in asked or any(each.kind is each.VAR_KEYWORD for each in asked.values())


def nearest(name: str, names: Collection[str]) -> str:
    by_lower = {each.lower(): each for each in names}
    (best,) = difflib.get_close_matches(str(name).lower(), by_lower, 1, 0)
    return f"which start never named. The nearest is {by_lower[best]}, of {', '.join(names)}"


def longest_delay_of(model: Any) -> float:
    found = model.longest_delay
    if callable(found):
        try:
            inspect.signature(found).bind()
        except TypeError:
            raise fault_of(model, "longest_delay", "must take no argument but self") from None
        found = found()
    return checks.in_any_unit(f"the longest_delay of {model.name}", found, minimum=0)


def asks_for_past(model: ModelBase) -> bool:
    if not (isinstance(model, System) and hasattr(model, "longest_delay")):
        return False
    methods = (getattr(model, name) for name in methods_of(model))
    return any(PAST in inspect.signature(each).parameters for each in methods)


def arguments_of(model: System, method: str, named: Collection[str]) -> dict[str, str]:
    """Maps each of its arguments to the name that it stands for."""
    known, asked = [*named, *_GIVEN[method]], dict[str, str]()
    known += [PAST] * hasattr(model, "longest_delay")
    for name, each in inspect.signature(getattr(model, method)).parameters.items():
        if each.kind is each.VAR_KEYWORD:
            return asked | {key: key for key in known if key not in asked.values()}
        if each.kind in (each.POSITIONAL_ONLY, each.VAR_POSITIONAL):
            fault = f"is given its arguments by name, which {name} cannot take"
            raise fault_of(model, method, fault)
        if (key := as_known(name, known)) in known:
            asked[name] = key
        elif name in RESERVED:
            owners = " and ".join(each for each, given in _GIVEN.items() if name in given)
            raise fault_of(model, method, f"asks for {name}, which only {owners} can have")
        elif name in model.__dataclass_fields__ and each.default is each.empty:
            raise fault_of(model, method, f"asks for {name}, which is a field: write self.{name}")
        elif name == PAST and each.default is each.empty:
            fault = "asks for past, so the system needs a method longest_delay(self)"
            raise fault_of(model, method, fault)
        elif name == "n" and each.default is each.empty:
            raise fault_of(model, method, "asks for n: take len of an array, or let start return n")
        elif each.default is each.empty:
            raise fault_of(model, method, f"asks for {name}, {nearest(name, named)}")
    return asked
