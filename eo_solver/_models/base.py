"""What every model has, whatever its family: a name, parameters, time scales and labels.

A model's hooks have underscores, so that they are no public names. The functions here call them.
"""

import dataclasses
from abc import ABC
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from .._core import checks
from .._core.errors import InputError
from .parameters import define, is_built_in, is_number, key_of

MEMORY_TIMES = 3
_SHORTEST_WINDOW = 24
"""In decisions."""


class Label(NamedTuple):
    """How an observable or a parameter is shown."""

    meaning: str = ""
    symbol: str = ""
    """For pictures, in matplotlib's mathematics."""
    bursts: bool = False
    """Whether a burst can dwarf the rest, so that it may need a logarithmic axis."""


class TimeScales(NamedTuple):
    memory: float = 0.0
    """The time over which the past is forgotten."""
    transient: float = 0.0
    """Before this, the series may still show the start."""
    plateau: bool = False
    """Whether the start can hold the series flat until then."""
    hold: float = 1.0
    """The time between two decisions, or 1 if that is less."""

    def least_time(self, tick: float = 1) -> float:
        """The shortest run whose last quarter is past the transient, and long beside the memory."""
        window = max(MEMORY_TIMES * self.memory, _SHORTEST_WINDOW * self.hold * tick)
        return min(max(4 * window, 4 / 3 * self.transient), checks.LARGEST)


@dataclass(frozen=True)
class ModelBase(ABC):
    """A frozen dataclass whose fields are numbers."""

    name: ClassVar[str]
    """Identifies the model in files. Defaults to the name of the class."""
    _family: ClassVar[str]
    """The kind of agent, which decides the methods that apply."""
    _observables: ClassVar[Mapping[str, Label]] = {}
    """In the order of a summary. Others that the model reports follow, under their bare names."""

    _optional_names: ClassVar[tuple[str, ...]] = ()
    """What the solver uses if a model has it, although the base class has not."""
    _foreign_names: ClassVar[Mapping[str, str]] = {}
    """Methods that users expect of this kind of model, but which it lacks, each with a remedy."""

    def __init_subclass__(cls, family: str = "") -> None:
        if family:  # The base of a family is no model itself.
            cls._family = family
        else:
            cls.name = cls.__dict__.get("name", cls.__name__)
            define(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if not field.init and not is_number(getattr(self, field.name, None)):
                continue  # The model works it out for itself, perhaps only after this call.
            if field.name == "inputs" and isinstance(getattr(self, field.name), tuple | list | str):
                raise InputError("inputs is no field: write `inputs = (…)` without an annotation")
            number = checks.real if is_built_in(self) else checks.in_any_unit
            value = number(key_of(field), getattr(self, field.name))
            if field.type in (int, "int"):
                value = checks.whole(key_of(field), value, -(2**62))
            object.__setattr__(self, field.name, value)

    def memory_time(self) -> float:
        """The time over which the past is forgotten, or 0 where the model sets no such scale."""
        return 0.0

    def transient(self) -> float:
        """The time before which a flat curve may be a plateau of the initial condition."""
        return 0.0

    def _time_scales(self) -> TimeScales:
        return TimeScales(self.memory_time(), self.transient())


def check_model(model: Any) -> ModelBase:
    if not isinstance(model, ModelBase):
        raise InputError(f"the model must be an instance of a model's class, not {model!r}")
    return model


def family_of(model: ModelBase) -> str:
    return model._family


def optional_names(kind: type[ModelBase]) -> tuple[str, ...]:
    return kind._optional_names


def foreign_names(model: ModelBase) -> Mapping[str, str]:
    return model._foreign_names


def time_scales(model: ModelBase) -> TimeScales:
    return model._time_scales()


def labels_of(model: ModelBase | None) -> dict[str, Label]:
    """Of its observables, and then of its parameters. A model that is not defined here has none."""
    if model is None:
        return {}
    symbols = {key_of(each): each.metadata.get("symbol") for each in dataclasses.fields(model)}
    return {**model._observables, **{key: Label(symbol=s) for key, s in symbols.items() if s}}
