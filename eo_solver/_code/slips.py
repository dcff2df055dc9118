"""Slips in a model's class: what it defines in vain, and random numbers that never vary."""

import dataclasses
import difflib
import dis
import inspect
from itertools import takewhile
from typing import Any

from .._core import console
from .._core.errors import InputError
from .._models.base import foreign_names, optional_names
from .reach import Reach, interface_of, own_classes
from .record import SEPARATOR

_ALIKE = 0.8
"""difflib's likeness from which one name is taken for a misspelling of another."""


def _refuse_ignored_defaults(model: Any) -> None:
    for field in dataclasses.fields(model):
        owner = next((each for each in type(model).__mro__ if field.name in vars(each)), None)
        if owner is None or not field.init or getattr(model, field.name) != field.default:
            continue
        written = vars(owner)[field.name]
        if isinstance(written, dataclasses.Field):
            written = written.default
        if not inspect.ismemberdescriptor(written) and written != field.default:
            raise InputError(
                f"model {model.name}: the new default of {field.name} has no effect, and it is "
                f"still {field.default}. Write `{field.name}: float = …` in the class "
                f"{owner.__name__}, and put @dataclass(frozen=True) above that"
            )


def _takes_a_state(method: Any) -> bool:
    """Whether its arguments are those of a part of a rule."""
    if not inspect.isfunction(method):
        return False
    return list(inspect.signature(method).parameters)[1:] in (["x"], ["x", "h"], ["now"])


def _judge_unused(model: Any, owner: type, name: str) -> None:
    fault = f"model {model.name}: nothing uses its {name}"
    keep = "If it is a helper of your own, begin its name with an underscore"
    if remedy := foreign_names(model).get(name):
        raise InputError(f"{fault}. {remedy}")
    if name in model.__dataclass_fields__:
        return
    unwritten = interface_of(type(model)) - vars(owner).keys() - {"name"}
    hooks = {each for each in unwritten - model.__dataclass_fields__.keys() if each[0] != "_"}
    if meant := difflib.get_close_matches(name.lower(), sorted(hooks), 1, _ALIKE):
        raise InputError(f"{fault}. Is that meant to be {meant[0]}? {keep}")
    if _takes_a_state(vars(owner)[name]):
        console.warn(f"{fault}, since the solver calls no method of that name. {keep}")


def _seeds_a_generator(function: Any) -> bool:
    """With a seed that does not come from the argument `random`."""
    steps = list(dis.get_instructions(function))
    for k, step in enumerate(steps[:-1]):
        makes = step.argval in ("default_rng", "RandomState")
        if step.opcode in dis.hasname and (
            makes or (steps[k - 1].argval, step.argval) == ("random", "seed")
        ):
            seed = list(takewhile(lambda each: "CALL" not in each.opname, steps[k + 1 :]))
            given = (each.argval for each in seed if "LOAD" in each.opname)
            if (names := set(map(str, given))) and names.isdisjoint({"random", "rng"}):
                return not step.opname.startswith("IMPORT")
    return False


def _warn_of_fixed_seeds(model: Any, reach: Reach) -> None:
    """The couplings' law may rest on one, and so may what a model works out once."""
    for path, function in reach.functions.items():
        method = path.partition(SEPARATOR)[0]
        if method in ("start", "update", "after_step", "drift") and _seeds_a_generator(function):
            console.warn(
                f"model {model.name}: {method} seeds a generator of its own. With a fixed seed, "
                "each call and each replica gets the same numbers, and the error bars leave out "
                "their spread. Draw from the argument `random` instead"
            )


def check(model: Any, reach: Reach) -> None:
    _refuse_ignored_defaults(model)
    _warn_of_fixed_seeds(model, reach)
    # A field hides a method of its name, and must be read by the model's own code.
    hidden = model.__dataclass_fields__.keys() & optional_names(type(model))
    used = (interface_of(type(model)) - hidden) | reach.names | reach.parts.keys()
    for owner in own_classes(type(model)):
        for name in [*vars(owner), *model.__dataclass_fields__]:
            if not (name in used or name[0] == "_"):
                _judge_unused(model, owner, name)
