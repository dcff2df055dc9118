"""A `System` as a rule: its methods ask for names, and return dicts."""

import copy
import difflib
import inspect
import itertools
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.errors import BrokenContract, InputError
from ..._core.names import as_known
from ..._models.base import ModelBase
from ..._models.system import System, has_method, inputs_of, overrides
from ..operators.algebra import MatrixMisused, Unstored
from ..operators.source import Draws, Samplers, Source
from ..processors.cpu import Processor
from ..replica import agents_axis
from .base import Amplitude, Field, Line, Member, Observation, Probe, Rule, State
from .constants import Constants, differing
from .guard import Method, Random, agree, fault_of

Variables = dict[str, tuple[np.dtype, bool]]
"""For each variable of a system, its type and whether it flows."""
_GIVEN = {
    "drift": ("t",),
    "noise": ("t",),
    "update": ("t", "random"),
    "after_step": ("t", "random", "dt"),
    "observe": ("t",),
}
"""What each method may ask for, beside the names of `start`."""
_LATER = (1, 10**3, 10**9)
"""Times at which a method may return variables that it leaves out at first."""
_KEPT = 24
"""The values of each array that are kept of a probe."""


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


def _nearest(name: str, names: Collection[str]) -> str:
    by_lower = {each.lower(): each for each in names}
    (best,) = difflib.get_close_matches(str(name).lower(), by_lower, 1, 0)
    return f"which start never named. The nearest is {by_lower[best]}, of {', '.join(names)}"


class SystemRule(Rule):
    model: System
    couplings: Source
    in_own_units = True

    def __init__(self, model: System, processor: Processor, samplers: Samplers) -> None:
        super().__init__(model, processor, Source(samplers, processor))
        self._samplers = samplers
        self.named: dict[str, Any] = {}
        """All that `start` returned."""
        self.shapes: list[tuple[int, ...]] = []
        """The shapes of the matrices and tensors that it draws."""
        self._displaced: dict[int, dict[str, Values]] = {}
        """The constants that a twin has in the place of the system's, by its number."""

    def begin(
        self, random: np.random.Generator, n: int, variables: Variables | None = None
    ) -> "SystemRule":
        """Run `start`. `variables` is that of an earlier rule, and is otherwise found by trying."""
        methods, draws = methods_of(self.model), Draws(random, self.couplings)
        self._begun_with = copy.deepcopy(random), n
        found = self._guarded("start", self.model.start, (draws, n), 0, random)
        self.couplings.keep()
        self.shapes = self.couplings.shapes
        if not (isinstance(found, Mapping) and found):
            raise self._fault("start", 'must return a dict by name, such as {"x": np.zeros(n)}')
        for name in found:
            if not (isinstance(name, str) and name.isidentifier()) or name in _GIVEN["after_step"]:
                fault = f"needs an identifier for {name!r}, and not t, dt or random"
                raise self._fault("start", fault)
        self.named = dict(found)
        self._arguments = {method: self._arguments_of(method) for method in methods}
        self.has_after_step = "after_step" in methods
        drawing = {method for method, names in self._arguments.items() if "random" in names}
        self.draws = "noise" in methods or "update" in drawing, "after_step" in drawing
        self.is_timed = "t" in self._arguments.get("drift", ())
        self._constants = Constants(self.named, self.processor)
        asked = {name for names in self._arguments.values() for name in names.values()}
        self._constants.remember([name for name in self.named if name in asked])
        self.variables: Variables = variables or self._found_by_trying()
        self.names = list(self.variables)
        self.flowing = [k for k, (_, flows) in enumerate(self.variables.values()) if flows]
        self.first = [self._first(name, dtype) for name, (dtype, _) in self.variables.items()]
        self._constants.forget(self.variables)
        self._inputs = self._checked_inputs()
        return self

    def unseeded(self) -> list[str]:
        random, n = self._begun_with
        source = Source(self._samplers, self.processor)
        with self.in_double():
            again = self.model.start(Draws(copy.deepcopy(random), source), n)
        first = self._constants.as_begun(self.named)
        return differing(first, again, self.processor)

    def refuse_changed_constants(self, x: State, t: float) -> None:
        """A cache or a scratch array within a constant may change, since no result shows that."""

        def results(method: str, constants: Constants, double: bool) -> list[Any]:
            own, self._constants = self._constants, constants
            try:
                with self.aside(), self.in_double() if double else nullcontext():
                    if method == "observe":
                        found = self.observation(x, None, t).values()
                    else:
                        found = list(self._sampled(method, x, t).values())
                    return [np.array(self.processor.get(each)) for each in found]
            finally:
                self._constants = own

        for method, double in itertools.product(self._arguments, {True, not self.is_single}):
            for name, undone in self._constants.undone_changes():
                pair = (results(method, each, double) for each in (undone, self._constants))
                if not all(map(agree, *pair)):
                    fault = (
                        f"changes the constant {name} in place, which a resumed run would not "
                        "know. Make what changes a variable: let start return it as an array, and "
                        "let a method return its new value"
                    )
                    raise fault_of(self.model, "its rule", fault, BrokenContract)

    def _arguments_of(self, method: str) -> dict[str, str]:
        """Maps each of its arguments to the name that it stands for."""
        known, asked = [*self.named, *_GIVEN[method]], dict[str, str]()
        for name, each in inspect.signature(getattr(self.model, method)).parameters.items():
            if each.kind is each.VAR_KEYWORD:
                return asked | {key: key for key in known if key not in asked.values()}
            if each.kind in (each.POSITIONAL_ONLY, each.VAR_POSITIONAL):
                fault = f"is given its arguments by name, which {name} cannot take"
                raise self._fault(method, fault)
            if (key := as_known(name, known)) in known:
                asked[name] = key
            elif name in _GIVEN["after_step"]:
                owners = " and ".join(each for each, given in _GIVEN.items() if name in given)
                raise self._fault(method, f"asks for {name}, which only {owners} can have")
            elif name in self.model.__dataclass_fields__ and each.default is each.empty:
                raise self._fault(method, f"asks for {name}, which is a field: write self.{name}")
            elif name == "n" and each.default is each.empty:
                raise self._fault(method, "asks for n: take len of an array, or let start return n")
            elif each.default is each.empty:
                raise self._fault(method, f"asks for {name}, {_nearest(name, self.named)}")
        return asked

    def _checked_inputs(self) -> list[str]:
        if (inputs := inputs_of(self.model)) is None:
            return []
        inputs = [inputs] if isinstance(inputs, str) else inputs
        if isinstance(inputs, Collection):
            inputs = [as_known(str(each), self.names) for each in inputs]
        if not (isinstance(inputs, list) and set(inputs) <= set(self.names)):
            names = ", ".join(self.names)
            raise self._fault("inputs", f"must be a tuple of the names of variables: {names}")
        return list(inputs)

    def _first(self, name: str, dtype: np.dtype) -> Values:
        state = np.array(self.named[name], dtype, order="C")
        if not (state.size and np.isfinite(state).all()):
            fault = f"returns no numbers for {name}, or some that are not finite"
            raise self._fault("start", fault)
        return state

    def _type_of(self, method: str, name: str, value: object) -> np.dtype:
        if isinstance(value, Unstored):
            raise self._fault(
                method,
                f"makes the random {type(value).__name__.lower()} {name} a variable, but it is "
                "never stored. Keep what changes in variables of its own, as in "
                "J @ x + u * (v @ x)",
            )
        self._refuse_type(method, dtype := np.asarray(value).dtype)
        return dtype

    def _found_by_trying(self) -> Variables:
        """A variable becomes a float if it flows, or if any method returns floats for it."""
        variables: Variables = {}
        drawn: dict[str, list[tuple[int, ...]]] = {}
        methods, random = [m for m in self._arguments if m != "observe"], np.random.default_rng(0)
        for t in (0, 0, *_LATER):
            for method in methods:
                state = {name: self._first(name, dtype) for name, (dtype, _) in variables.items()}
                try:
                    found = self._call(method, state, t, 0, random=random, dt=0.1)
                except Exception:
                    if not t:
                        raise
                    continue  # The rule need not be defined at that time.
                drawn[method] = max(drawn.get(method, []), self.couplings.shapes, key=len)
                for name, value in found.items():
                    first = self._type_of("start", name, self.named[name])
                    dtype, flows = variables.get(name, (first, False))
                    flows |= method in ("drift", "noise")
                    returned = self._type_of(method, name, value)
                    if dtype.kind != "f" and (flows or not dtype.kind == returned.kind == "b"):
                        dtype = np.dtype(float if flows or returned.kind == "f" else np.int64)
                    variables[name] = dtype, flows
        if not variables:
            raise self._fault(methods[0], "returns no variable")
        self.shapes += [shape for each in drawn.values() for shape in each]
        return {name: variables[name] for name in self.named if name in variables}

    def _guarded(
        self, method: str, function: Method, values: Sequence[object], k: int, random: Random
    ) -> Any:
        def begun(*values: object) -> object:
            self.couplings.begin(k > 0, self.has_twins)
            return function(*values)

        try:
            return self.guard.call(method, begun, values, random)
        except MatrixMisused as error:
            raise fault_of(self.model, f"in {method},", str(error), BrokenContract) from None

    def _call(
        self,
        method: str,
        state: Mapping[str, Values],
        t: float,
        k: int,
        random: Random = None,
        dt: float = 0,
    ) -> Mapping[str, Any]:
        if (arguments := self._arguments.get(method)) is None:
            return {}
        if self.is_single and method == "after_step":
            with self.in_double():
                return self._call(method, state, t, k, random, dt)
        constants = self._constants.narrow if self.is_single else self._constants.wide
        names = arguments.values()
        state = {name: self.given(state[name]) for name in names if name in state}
        known = {**constants, **self._displaced.get(k, {}), **state, "t": t, "dt": dt}
        if "random" in names and random:
            known["random"] = self.processor.generator(Draws(random, self.couplings))
        # A variable that is one number is given as a number, which no method can change.
        values = [v[()] if type(v := known[n]) is np.ndarray and not v.ndim else v for n in names]
        function = getattr(self.model, method)
        by_name = lambda *values: function(**dict(zip(arguments, values, strict=True)))  # noqa: E731
        found = self._guarded(method, by_name, values, k, random if "random" in names else None)
        if method == "observe":
            return found
        if not isinstance(found, Mapping):
            fault = f'must return a dict by name, such as {{"x": -x}}, not {type(found).__name__}'
            raise self._fault(method, fault)
        if found.keys() <= self.named.keys():
            return found
        found = {as_known(name, self.named): value for name, value in found.items()}
        if unknown := [name for name in found if name not in self.named]:
            raise self._fault(method, f"returns {unknown[0]!r}, {_nearest(unknown[0], self.named)}")
        return found

    def _results(
        self, method: str, x: State, t: float, k: int, random: Random = None, dt: float = 0
    ) -> dict[int, Values]:
        """Returns what the method gives, by the numbers of the variables."""
        results, state = {}, dict(zip(self.names, x, strict=True))
        for name, value in self._call(method, state, t, k, random, dt).items():
            must_flow = method in ("drift", "noise")
            if name not in self.variables or (must_flow and not self.variables[name][1]):
                fault = f"returns {name} at t = {t:g}, but did not at first: return it at all times"
                raise self._fault(method, fault)
            if not isinstance(value, self.processor.arrays.ndarray):
                value = self.processor.put(np.asarray(value, self._type_of(method, name, value)))
            self._refuse_type(method, value.dtype)
            number = self.names.index(name)
            shape = x[number].shape
            if value.shape != shape and not (method == "noise" and _broadcasts(value.shape, shape)):
                fault = f"returns the shape {value.shape} for {name}, which has the shape {shape}"
                raise self._fault(method, fault)
            results[number] = value
        return results

    def drift(self, x: State, h: Field, t: float, k: int) -> list[Values]:
        found, arrays, rates = self._results("drift", x, t, k), self.processor.arrays, []
        for number in self.flowing:
            shape, dtype = x[number].shape, self.type_given(x[number])
            rate = found[number] if number in found else self.processor.zeros(shape, dtype)
            # A rate may be another variable itself, which the next stage overwrites.
            shared = type(rate) is np.ndarray and any(np.may_share_memory(rate, v) for v in x)
            rate = (arrays.array if shared else arrays.asarray)(rate, dtype, order="C")
            rates.append(rate.reshape(-1))
        return rates

    def noise(self, x: State, t: float, k: int) -> list[Amplitude]:
        found = self._results("noise", x, t, k)
        return [found.get(number, 0.0) for number in self.flowing]

    def _replaced(
        self, method: str, x: State, t: float, k: int, random: Random, dt: float = 0
    ) -> State:
        found = self._results(method, x, t, k, random, dt)
        return [self._as_state(method, found[v], y) if v in found else y for v, y in enumerate(x)]

    def update(self, x: State, h: Field, t: float, k: int, random: Random) -> State:
        return self._replaced("update", x, t, k, random=random)

    def after_step(self, x: State, t: float, k: int, dt: float, random: Random) -> State:
        return self._replaced("after_step", x, t, k, random=random, dt=dt)

    def observation(self, x: State, h: Field, t: float) -> Observation:
        state = dict(zip(self.names, x, strict=True))
        return self._as_observation(self._call("observe", state, t, 0))

    def constant(self, name: str) -> Array:
        """Returns, on the host, a constant that a twin can displace."""

        def is_real(value: object) -> bool:
            plain = isinstance(value, np.ndarray | np.generic | float | int)
            return plain and np.asarray(value).dtype.kind in "iuf"

        asked = {
            n for m, names in self._arguments.items() if m != "observe" for n in names.values()
        }
        fit = [n for n in self._constants.wide if n in asked and is_real(self.named[n])]
        if (name := as_known(name, fit)) not in fit:
            fit = [n for n in fit if any(np.shape(self.named[n]) == x.shape for x in self.first)]
            raise InputError(
                f"model {self.model.name} has no response to {name}. That takes a constant which "
                "start returns as an array of numbers, and which the equations ask for"
                + (f": {', '.join(fit)}" if fit else ', such as "field": np.zeros(n)')
            )
        return np.asarray(self.named[name], float)

    def displace(self, k: int, name: str, values: Array) -> None:
        """The twin k has these in the place of that constant."""
        self._displaced[k] = {as_known(name, self.named): self.processor.put(values)}

    def agents_last(self, values: Values) -> Values:
        axis = agents_axis(values.shape)
        return values if axis == values.ndim - 1 else np.moveaxis(values, axis, -1)

    def _all_results(self, x: State, t: float) -> dict[str, dict[int, Values]]:
        methods = (each for each in self._arguments if each != "observe")
        return {each: self._sampled(each, x, t) for each in methods}

    def _sampled(self, method: str, x: State, t: float) -> dict[int, Values]:
        """As `_results`, with the same random numbers at each call."""
        return self._results(method, x, t, 0, random=np.random.default_rng(1), dt=0.1)

    def probe(self, x: State) -> Probe:
        observed, found = self.observation(x, None, 0), self._all_results(x, 0)
        arrays = [*x, *(each[v] for each in found.values() for v in sorted(each))]
        values = []
        for each in (*arrays, *observed.values()):
            flat = np.asarray(each, float).ravel()
            size = np.abs(flat).max(initial=0, where=np.isfinite(flat)) or 1.0
            values += [flat[:: len(flat) // _KEPT + 1] / size, [np.log(size)]]
        rates = [np.zeros(each.shape) for each in x]
        for method in found.keys() - {"noise"}:
            for v, each in found[method].items():
                rates[v] += each if method == "drift" else each - x[v].astype(float)
        noisy = [v in found.get("noise", {}) for v in range(len(x))]
        precise = all(each.dtype != np.float32 for each in arrays)
        return Probe(observed, np.concatenate(values), rates, noisy, precise)

    def moving(self, probes: Sequence[Probe]) -> list[bool]:
        """The real variables whose change depends on the state."""

        def varies(v: int) -> bool:
            first = probes[0].rates[v]
            return any(p.noisy[v] or not np.allclose(p.rates[v], first, 1e-9, 0) for p in probes)

        own = [v for v in self.floats if self.names[v] not in self._inputs]
        moving = list(filter(varies, own)) or own
        return [v in moving for v in self.floats]

    def lines(self, system: Member, t: float, scatter: Sequence[float]) -> dict[str, Line]:
        on, random, directions = self.processor, np.random.default_rng(0), {}
        for v, spread in zip(self.floats, scatter, strict=True):
            if spread:
                x = on.get(system.x[v])
                following = np.roll(x, 1, agents_axis(x.shape)) if x.ndim else x
                shift = following - x + spread * random.standard_normal(x.shape)
                directions[v] = on.put(np.asarray(shift))

        def values(method: str, repeats: int, s: float) -> list[Values]:
            x = [x + s * directions[v] if v in directions else x for v, x in enumerate(system.x)]
            for _ in range(repeats):
                with self.aside(), self.couplings.without_jumps():
                    found = self._sampled(method, x, t)
                x = [found.get(v, each) for v, each in enumerate(x)]
            return [np.array(on.get(found[v]), float) for v in sorted(found)]

        return {
            m: Line(partial(values, m, 1), partial(values, m, 2) if m == "update" else None)
            for m in self._arguments.keys() - {"observe", "after_step"}
        }

    def longest_step(self) -> float:
        """A system's `time_step` holds too if it has one of its own."""
        own = overrides(self.model.time_step, System.time_step)
        return float(self.model.time_step()) if own else super().longest_step()


def _broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    with suppress(ValueError):
        return np.broadcast_shapes(shape, to) == to
    return False
