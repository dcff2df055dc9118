"""The one form in which the integrator, the twins and the trial know a model's equations."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._core.arrays import Array, Values, size_of
from ..._core.errors import BlownUp, InputError
from ..._models.continuous import Map
from ..._models.system import Equations, is_map
from ..memory.state import Rates, State
from ..operators.base import Growing
from ..replica import MOST_OBSERVED
from .guard import Guard, Random, fault_of

if TYPE_CHECKING:  # It imports numba, which a summary should not wait for.
    from ..memory.keeping import Memory
    from ..processors.cpu import Processor

Field = Values | None
"""What the agents of a `Flow` or a `Map` feel of each other. A `System` has none."""
Amplitude = float | Values
"""The size of a noise: a number, or an array that broadcasts to its variable."""
SCATTER = 0.01
"""As a share of a part's size: the least length of a `Line`, for agents that are all alike."""
_RESERVED = ("t", "replicas", "steps", "copies", "model", "window", "notes", "rule")


class Member(NamedTuple):
    """All the agents of the system, or of one of its twins, at one time."""

    x: State
    h: Field = None
    push: Values | None = None
    """The small force by which a twin measures a response."""
    coupled: bool = True
    """Whether a twin feels the difference of the outputs."""
    units: Sequence[float] = ()
    """A twin's distance is measured in these, one for each part of the state."""


Members = Sequence[Member]
"""The system, and after it any twins. A rule's methods know a member by its number k in here."""


class Observation(NamedTuple):
    """What `observe` has returned."""

    series: dict[str, float]
    arrays: dict[str, Array]

    def values(self) -> list[float | Array]:
        return [*self.series.values(), *self.arrays.values()]


class Probe(NamedTuple):
    """What a rule makes of one state, in a trial."""

    observed: Observation
    values: Values
    """Some results of every method, by which the rule is recognised."""
    rates: list[Values]
    """For each variable, its drift or its change in a step."""
    noisy: Sequence[Values | bool]
    """For each variable, where it has noise."""
    precise: bool
    """Whether the state is float64, and no method rounds to float32."""


class Line(NamedTuple):
    """A method along a line through states like the system's, from 0 to 1. It gives parts."""

    values: Callable[[float], list[Values]]
    sequel: Callable[[float], list[Values]] | None = None
    """For a map's update: what comes of those values in the next step."""


class Rule(ABC):
    """A model's equations, with one replica's couplings.

    The system, which is the member 0, must be asked before its twins are asked the same.
    """

    names: list[str]
    """Of the variables that are arrays. The state of a `Flow` or a `Map` has the empty name."""
    first: State
    """The first state, on the host."""
    flowing: list[int]
    """The numbers of the variables that have a drift or a noise."""
    memory: "Memory | None" = None
    """A system has one if it asks for its past, or has variables that are matrices."""
    in_own_units = False
    """Whether correlations take each variable in units of its own size."""
    has_twins = False
    has_compiled_noise = True
    """Whether its noise is that of `Processor.gaussians`, and not NumPy's."""
    has_after_step: bool
    draws: tuple[bool, bool]
    """Whether it may need random numbers within a step, and after one."""
    is_timed: bool
    """Whether its drift may change with the time."""

    def __init__(self, model: Equations, processor: "Processor", couplings: Growing) -> None:
        self.model, self.processor, self.couplings = model, processor, couplings
        self.is_map, self.guard = is_map(model), Guard(model, processor, couplings)
        self._narrowed: dict[int, tuple[Values, Values]] = {}
        """The latest arrays of float64, by their identity, each with its float32 copy."""

    @property
    def is_single(self) -> bool:
        return self.processor.real is np.float32

    @contextmanager
    def in_double(self) -> Iterator[None]:
        real, self.processor.real = self.processor.real, np.float64
        try:
            yield
        finally:
            self.processor.real = real

    def given(self, x: Values) -> Values:
        """A variable in the type in which the rule computes. It must not change afterwards."""
        if self.processor.real is np.float64 or x.dtype.char != "d":
            return x
        if id(x) not in self._narrowed:
            self.remember(x, x.astype(np.float32))
        return self._narrowed[id(x)][1]

    def remember(self, wide: Values, narrow: Values) -> None:
        """From now on, `narrow` is what is `given` for `wide`."""
        if len(self._narrowed) >= 2 * len(self.names):
            del self._narrowed[next(iter(self._narrowed))]
        self._narrowed[id(wide)] = wide, narrow

    def type_given(self, x: Values) -> np.dtype:
        return np.dtype(self.processor.real) if x.dtype == np.float64 else x.dtype

    def field(self, x: State, t: float, k: int = 0, twin: Member | None = None) -> Field:
        """It goes with x into the other methods, and is valid until that member's next one."""
        return None

    def admissible(self, x: State, t: float) -> State:
        """A displaced state, within any constraint that takes no time to apply."""
        return x

    def twin_at(self, x: State, t: float, system: Member) -> Member:
        """A new twin of the system, from a state that has been displaced."""
        return Member(x)

    @abstractmethod
    def drift(self, x: State, h: Field, t: float, k: int) -> Rates: ...

    @abstractmethod
    def noise(self, x: State, t: float, k: int) -> list[Amplitude]:
        """For each `flowing` variable, an amplitude that broadcasts to it."""

    @abstractmethod
    def update(self, x: State, h: Field, t: float, k: int, random: Random) -> State: ...

    @abstractmethod
    def after_step(self, x: State, t: float, k: int, dt: float, random: Random) -> State: ...

    @abstractmethod
    def observation(self, x: State, h: Field, t: float) -> Observation: ...

    def observe(self, x: State, h: Field, t: float) -> dict[str, float]:
        return self.observation(x, h, t).series

    @property
    def floats(self) -> list[int]:
        """The numbers of the variables whose type is a float."""
        return [v for v, x in enumerate(self.first) if x.dtype.kind == "f"]

    def split(self, arrays: Sequence[Values]) -> list[Values]:
        """The *parts* of some variables: flat views, each of which has a unit of its own."""
        return [each.reshape(-1) for each in arrays]

    def parts(self, x: Sequence[Values]) -> list[Values]:
        """Returns the parts of a state's real variables."""
        return self.split([each for each in x if each.dtype.kind == "f"])

    def begun(self) -> State:
        """The first state, on the processor."""
        return self.first.having(map(self.processor.put, self.first))

    def sizes(self, x: State) -> dict[str, float]:
        """The largest size in each variable."""
        sizes = dict(zip(self.names, map(size_of, x), strict=True))
        return sizes | self.memory.sizes(x) if self.memory else sizes

    def on_host(self, x: State) -> list[Values]:
        return list(map(self.processor.get, self.parts(x)))

    def amplitudes(self, x: State, t: float) -> list[Values]:
        """The noise of each of the state's parts, on the host."""
        found = {} if self.is_map else dict(zip(self.flowing, self.noise(x, t, 0), strict=True))
        get = self.processor.get
        return self.split([np.broadcast_to(get(found.get(v, 0)), x[v].shape) for v in self.floats])

    def has_noise(self, x: State, t: float) -> bool:
        return any(np.any(self.processor.get(each)) for each in self.noise(x, t, 0))

    def changes(self, x: State, t: float) -> list[Values]:
        """For each of the state's parts, on the host: its drift, or a map's change in a step."""
        h, get = self.field(x, t), self.processor.get
        if self.is_map:
            following = self.update(x, h, t, 0, np.random.default_rng(0))
            return [get(b - a) for a, b in zip(self.parts(x), self.parts(following), strict=True)]
        rates = dict(zip(self.flowing, self.drift(x, h, t, 0), strict=True))
        return self.split([np.array(get(rates.get(v, [0.0]))) for v in self.floats])

    def consequences(self, x: State, t: float) -> list[Values]:
        """On the host, all that decides how the state goes on. Two names of one state agree."""
        if not self.is_map:
            return [*self.changes(x, t), *self.amplitudes(x, t)]
        random = np.random.default_rng(0)
        following = self.update(x, self.field(x, t), t, 0, random)
        corrected = self.after_step(following, t + 1, 0, 1, random)
        return list(map(self.processor.get, self.split(corrected)))

    def longest_step(self) -> float:
        """Without it, adaptive steps could pass over a short pulse, or meet a threshold late."""
        if isinstance(self.model, Map) or not (self.is_timed or self.has_after_step):
            return math.inf
        return float(self.model.time_step())

    def outputs(self, x: State, t: float) -> Sequence[Values]:
        """For each variable, the array whose correlation is measured."""
        return x

    def agents_last(self, values: Values) -> Values:
        """A variable, with the axis of its agents at the end."""
        return values

    def coordinates(self, outputs: Sequence[Values]) -> Array | None:
        """(rows, rank), in the directions of couplings that are drawn as they go; or None."""
        return None

    @abstractmethod
    def probe(self, x: State) -> Probe: ...

    @abstractmethod
    def moving(self, probes: Sequence[Probe]) -> list[bool]:
        """For each part, whether a twin displaces it: no disorder, label, clock or input."""

    @abstractmethod
    def lines(self, system: Member, t: float, scatter: Sequence[float]) -> dict[str, Line]:
        """For each method but the last of a step. They lead from the state of each agent to that
        of the next, give or take the `scatter` of each part. A part without any stays put."""

    @contextmanager
    def aside(self) -> Iterator[None]:
        """The calls within this context leave no trace in the run."""
        rank = self.couplings.rank
        try:
            yield
        finally:
            self.couplings.rank = rank

    def check_contract(self, system: Member, t: float, dt: float) -> None:
        """At a state of a run, the rule may take a branch that the trial never reached."""
        x, h, random = system.x, system.h, np.random.default_rng(0)
        with self.aside(), self.guard_checking():
            self.outputs(x, t)
            self.observe(x, h, t)
            self.after_step(x, t, 0, dt, random)
            if self.is_map:  # A drive need not be defined beyond the run's last step.
                self.update(x, h, max(t - 1, 0), 0, random)
            else:
                self.drift(x, h, max(t - dt / 2, 0), 0)
                self.noise(x, max(t - dt / 2, 0), 0)
        self.refuse_changed_constants(x, max(t - (1 if self.is_map else dt / 2), 0))

    def refuse_changed_constants(self, x: State, t: float) -> None:  # noqa: B027
        """Refuses a rule that has changed what `start` returned, where the guard cannot see."""

    def unseeded(self) -> list[str]:
        """The constants that `start` does not give again, from the same random numbers."""
        return []

    @contextmanager
    def guard_checking(self) -> Iterator[None]:
        self.guard.checking = True
        try:
            yield
        finally:
            self.guard.checking = False

    def _fault(self, method: str, fault: str) -> InputError:
        return fault_of(self.model, method, fault)

    def _as_state(self, method: str, found: object, like: Values) -> Values:
        """A copy of what a method returned, in the type of the variable that it replaces."""
        state = self.processor.arrays.array(found, like.dtype, order="C")
        if state.shape != like.shape:
            raise self._fault(method, "must keep the state's shape")
        narrower = like.dtype.kind != "f" and getattr(found, "dtype", None) != like.dtype
        if narrower and not self.guard.checking and (state != found).sum():
            raise BlownUp(
                f"model {self.model.name}: {method} returns numbers that do not fit the type "
                f"{like.dtype}, which start gave the state. Let start return int64 or floats, or "
                "if the numbers are meant to wrap around, write that with %"
            )
        return state

    def _as_observation(self, found: object) -> Observation:
        """Checks what `observe` returned, and parts its numbers from its arrays."""
        if not (isinstance(found, Mapping) and found):
            raise self._fault("observe", 'must return a dict of numbers, such as {"m": x.mean()}')
        series, arrays = {}, {}
        for name, value in found.items():
            if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
                fault = f"needs an identifier for {name!r}, " + (
                    f"and not one of {', '.join(_RESERVED)}"
                    if name in _RESERVED
                    else "made of letters, plain digits and underscores"
                )
                raise self._fault("observe", fault)
            if (values := self._observed_values(name, value)).ndim:
                arrays[name] = values
            else:
                series[name] = float(values)
        if not series:
            fault = "must return a single number too, by which the run is judged, as a mean is"
            raise self._fault("observe", fault)
        if arrays and (size := sum(each.size for each in arrays.values())) > MOST_OBSERVED:
            raise self._fault(
                "observe",
                f"returns {size:,} numbers in {' and '.join(arrays)}, and its arrays may have "
                f"{MOST_OBSERVED} in all. Return a mean or a histogram. For the agents' own values "
                "there is kept_paths",
            )
        return Observation(series, arrays)

    def _observed_values(self, name: str, value: object) -> Array:
        def on_host(value: object) -> object:
            get = self.processor.get
            return list(map(on_host, value)) if isinstance(value, list | tuple) else get(value)

        with suppress(ValueError):  # The parts of a list may differ in their shapes.
            if (values := np.asarray(on_host(value))).dtype.kind in "biuf" and values.size:
                return values.astype(float)
        fault = f"must return one real number for {name}, or one array of them"
        remedy = ". Of np.histogram, take [0]" if isinstance(value, tuple) else ""
        raise self._fault("observe", fault + remedy)

    def _refuse_type(self, method: str, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            remedy = "make their two parts two rows, or two variables"
            raise self._fault(method, f"returns complex numbers: {remedy}")
        if dtype.kind not in "biu" and dtype not in (np.float32, np.float64):
            raise self._fault(method, f"must return float64, float32 or integers, not {dtype}")
