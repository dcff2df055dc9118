"""A `System` as a rule: its methods ask for names, and return dicts."""

import copy
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.errors import BrokenContract, InputError
from ..._core.names import as_known
from ..._models.system import System, inputs_of, overrides
from ..memory.keeping import Memory
from ..memory.matrices import MatrixKeeper, sketch_of, sketched
from ..memory.past import Delay, Delays, Past, recalled, spread_over
from ..memory.state import Rates, State
from ..operators.algebra import Matrix, MatrixMisused, Unstored, number_in
from ..operators.source import Draws, Samplers, Source
from ..processors.cpu import Processor
from ..replica import agents_axis
from .base import Amplitude, Field, Line, Member, Observation, Probe, Rule
from .constants import Constants, differing
from .guard import Method, Random, agree, fault_of
from .signatures import PAST, RESERVED, arguments_of, methods_of, nearest

_LATER = (1, 10**3, 10**9)
"""Times at which a method may return variables that it leaves out at first."""
_KEPT = 24
"""The values of each array that are kept of a probe."""


class Kind(NamedTuple):
    """What trying has shown of one variable."""

    dtype: np.dtype | None
    """A matrix has none."""
    flows: bool = False
    reach: float | None = None
    """If its past is asked for, the longest delay in its equations."""


Variables = dict[str, Kind]


class _Results(NamedTuple):
    """What a method gives."""

    arrays: dict[int, Values]
    """By the numbers of the variables."""
    matrices: dict[str, Matrix]
    delays: list[Delay]

    def numbers(self) -> list[Values]:
        """They change when any of its results does."""
        sketches = map(sketch_of, self.matrices.values())
        return [*(self.arrays[v] for v in sorted(self.arrays)), *sketches]


class SystemRule(Rule):
    model: System
    couplings: Source
    in_own_units = True

    def __init__(self, model: System, processor: Processor, samplers: Samplers) -> None:
        super().__init__(model, processor, Source(samplers, processor))
        self._samplers, self.guard.comparable = samplers, sketched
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
            if not (isinstance(name, str) and name.isidentifier()) or name in RESERVED:
                fault = f"needs an identifier for {name!r}, and not t, dt or random"
                raise self._fault("start", fault)
        self.named = dict(found)
        self._arguments = {each: arguments_of(self.model, each, self.named) for each in methods}
        self._delays = Delays(self.model, self.named)
        self._matrices = MatrixKeeper(self.named.values(), self.processor)
        self.has_after_step = "after_step" in methods
        drawing = {method for method, names in self._arguments.items() if "random" in names}
        self.draws = "noise" in methods or "update" in drawing, "after_step" in drawing
        self.is_timed = "t" in self._arguments.get("drift", ())
        self._constants = Constants(self.named, self.processor)
        asked = {name for names in self._arguments.values() for name in names.values()}
        self._constants.remember([name for name in self.named if name in asked])
        self.variables: Variables = variables or self._found_by_trying()
        self._lay_out()
        self._constants.forget(self.variables)
        self._inputs = self._checked_inputs()
        return self

    def _lay_out(self) -> None:
        arrays = {name: kind for name, kind in self.variables.items() if kind.dtype is not None}
        self.names, kinds = list(arrays), list(enumerate(arrays.values()))
        self.flowing = [v for v, kind in kinds if kind.flows]
        self.first = State(self._first(name, kind.dtype) for name, kind in arrays.items())
        reaches = {v: kind.reach for v, kind in kinds if kind.reach is not None}
        if matrices := [name for name in self.variables if name not in arrays]:
            settled = self._matrices.settled
            self.first.matrices = {name: settled(self.named[name], tidy=True) for name in matrices}
        if reaches or matrices:
            span = self._delays.longest if reaches else 0.0
            self.memory = Memory(self.names, self.flowing, reaches, span, self._matrices)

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
                    found: Sequence[Any]
                    if method == "observe":
                        found = self.observation(x, None, t).values()
                    else:
                        found = self._sampled(method, x, t).numbers()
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

    def _first(self, name: str, dtype: np.dtype | None) -> Values:
        state = np.array(self.named[name], dtype, order="C")
        if not (state.size and np.isfinite(state).all()):
            fault = f"returns no numbers for {name}, or some that are not finite"
            raise self._fault("start", fault)
        return state

    def _type_of(self, method: str, name: str, value: object) -> np.dtype:
        if isinstance(value, Matrix):
            raise self._fault(
                method,
                f"returns a matrix for {name}, which start made an array or a number. Let start "
                "return a matrix, such as eo.outer(np.zeros(n), np.zeros(n)); or for a small "
                "array that is stored, write np.outer",
            )
        if isinstance(value, Unstored):
            raise self._fault(
                method,
                f"makes the random tensor {name} a variable, but it is never stored. Keep what "
                "changes in variables of its own, as in T @ x @ x + u * (u @ x)**2",
            )
        self._refuse_type(method, dtype := np.asarray(value).dtype)
        return dtype

    def _kind_after(self, method: str, name: str, value: object, known: Kind | None) -> Kind:
        """A variable becomes a float if it flows, or if any method returns floats for it."""
        flows = method in ("drift", "noise") or bool(known and known.flows)
        if isinstance(self.named[name], Matrix):
            return Kind(None, flows)
        dtype = (known and known.dtype) or self._type_of("start", name, self.named[name])
        returned = self._type_of(method, name, value)
        if dtype.kind != "f" and (flows or not dtype.kind == returned.kind == "b"):
            dtype = np.dtype(float if flows or returned.kind == "f" else np.int64)
        return Kind(dtype, flows)

    def _found_by_trying(self) -> Variables:
        variables: Variables = {}
        drawn: dict[str, list[tuple[int, ...]]] = {}
        reaches: dict[str, float] = {}
        asking = {m for m, names in self._arguments.items() if PAST in names.keys() - self.named}
        methods = [m for m in self._arguments if m != "observe" or m in asking]
        random = np.random.default_rng(0)

        def at_first(name: str, delay: Delay) -> Values:
            first = np.array(state.get(name, self.named[name]))
            places = spread_over(first.shape, np.asarray(delay))[0]
            return np.asarray(first.take(places))

        for t, method in itertools.product((0, 0, *_LATER), methods):
            arrays = ((name, kind.dtype) for name, kind in variables.items())
            state = {name: self._first(name, dtype) for name, dtype in arrays if dtype is not None}
            try:
                past = self._past(method, at_first)
                found = self._call(method, state, t, 0, random, 0.1, past)
            except Exception:
                if not t:
                    raise
                continue  # The rule need not be defined at that time.
            for name, delay in past.asked if past else ():
                reach = 0.0 if method == "observe" else float(np.max(delay))
                reaches[name] = max(reaches.get(name, 0.0), reach)
            if method != "observe":
                drawn[method] = max(drawn.get(method, []), self.couplings.shapes, key=len)
                for name, value in found.items():
                    variables[name] = self._kind_after(method, name, value, variables.get(name))
        if not variables:
            raise self._fault(methods[0], "returns no variable")
        if constant := min(reaches.keys() - variables.keys(), default=""):
            raise self._fault("its rule", f"asks for the past of {constant}, which never changes")
        self.shapes += [shape for each in drawn.values() for shape in each]
        return {
            k: variables[k]._replace(reach=reaches.get(k)) for k in self.named if k in variables
        }

    def _past(self, method: str, read: Callable[[str, Delay], Values]) -> Past | None:
        if PAST in self.named or PAST not in self._arguments.get(method, ()):
            return None
        return Past(self._delays, method, read)

    def _recalled(self, x: State, t: float, name: str, delay: Delay) -> Values:
        if name not in self.names or self.variables[name].reach is None:
            fault = f"asks for the past of {name} at t = {t:g}, but did not at first"
            raise self._fault("its rule", f"{fault}: ask for it at all times")
        v = self.names.index(name)
        return recalled(x, v, t, delay, self.type_given(x[v]))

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
        state: Mapping[str, Any],
        t: float,
        k: int,
        random: Random = None,
        dt: float = 0,
        past: Past | None = None,
    ) -> Mapping[str, Any]:
        if (arguments := self._arguments.get(method)) is None:
            return {}
        if self.is_single and method == "after_step":
            with self.in_double():
                return self._call(method, state, t, k, random, dt, past)
        constants = self._constants.narrow if self.is_single else self._constants.wide
        names = arguments.values()
        state = {name: self._given(state[name]) for name in names if name in state}
        known = {PAST: past, **constants, **self._displaced.get(k, {}), **state, "t": t, "dt": dt}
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
            raise self._fault(method, f"returns {unknown[0]!r}, {nearest(unknown[0], self.named)}")
        return found

    def _given(self, value: Any) -> Any:
        return value if type(value) is Matrix else self.given(value)

    def _called_at(
        self, method: str, x: State, t: float, k: int, random: Random = None, dt: float = 0
    ) -> tuple[Mapping[str, Any], list[Delay]]:
        """What it returns, and the delays that it has asked for."""
        state = dict(zip(self.names, x, strict=True), **x.matrices)
        past = self._past(method, partial(self._recalled, x, t))
        found = self._call(method, state, t, k, random, dt, past)
        return found, [delay for _, delay in past.asked] if past else []

    def _matrix(self, method: str, name: str, value: object, like: Matrix) -> Matrix:
        if method == "noise":
            raise self._fault(method, f"returns {name}, but a matrix can have no noise")
        if not isinstance(value, Unstored) and number_in(value) == 0:
            return 0 * like
        if not (isinstance(value, Matrix) and value.shape == like.shape):
            what = f"the shape {value.shape}" if isinstance(value, Unstored) else "an array"
            fault = f"returns {what} for {name}, which is a matrix of the shape {like.shape}"
            raise self._fault(method, f"{fault}. Write its outer products with eo.outer(u, v)")
        try:
            return self._matrices.accepted(value)
        except MatrixMisused as error:
            raise fault_of(self.model, f"in {method},", str(error), BrokenContract) from None

    def _results(
        self, method: str, x: State, t: float, k: int, random: Random = None, dt: float = 0
    ) -> _Results:
        found, delays = self._called_at(method, x, t, k, random, dt)
        results = _Results({}, {}, delays)
        for name, value in found.items():
            must_flow = method in ("drift", "noise")
            if name not in self.variables or (must_flow and not self.variables[name].flows):
                fault = f"returns {name} at t = {t:g}, but did not at first: return it at all times"
                raise self._fault(method, fault)
            if name in x.matrices:
                results.matrices[name] = self._matrix(method, name, value, x.matrices[name])
                continue
            if not isinstance(value, self.processor.arrays.ndarray):
                dtype = self._type_of(method, name, value)
                value = self.processor.put(np.asarray(value, dtype))
            self._refuse_type(method, value.dtype)
            number = self.names.index(name)
            shape = x[number].shape
            if value.shape != shape and not (method == "noise" and _broadcasts(value.shape, shape)):
                fault = f"returns the shape {value.shape} for {name}, which has the shape {shape}"
                raise self._fault(method, fault)
            results.arrays[number] = value
        return results

    def drift(self, x: State, h: Field, t: float, k: int) -> Rates:
        arrays, rates = self.processor.arrays, Rates()
        found, rates.matrices, rates.delays = self._results("drift", x, t, k)
        for number in self.flowing:
            shape, dtype = x[number].shape, self.type_given(x[number])
            rate = found[number] if number in found else self.processor.zeros(shape, dtype)
            # A rate may be another variable itself, which the next stage overwrites.
            shared = type(rate) is np.ndarray and any(np.may_share_memory(rate, v) for v in x)
            rate = (arrays.array if shared else arrays.asarray)(rate, dtype, order="C")
            rates.append(rate.reshape(-1))
        return rates

    def noise(self, x: State, t: float, k: int) -> list[Amplitude]:
        found = self._results("noise", x, t, k).arrays
        return [found.get(number, 0.0) for number in self.flowing]

    def _replaced(
        self, method: str, x: State, t: float, k: int, random: Random, dt: float = 0
    ) -> State:
        found, matrices, _ = self._results(method, x, t, k, random, dt)
        new = (self._as_state(method, found[v], y) if v in found else y for v, y in enumerate(x))
        return x.having(new, matrices={**x.matrices, **matrices})

    def update(self, x: State, h: Field, t: float, k: int, random: Random) -> State:
        return self._replaced("update", x, t, k, random=random)

    def after_step(self, x: State, t: float, k: int, dt: float, random: Random) -> State:
        return self._replaced("after_step", x, t, k, random=random, dt=dt)

    def observation(self, x: State, h: Field, t: float) -> Observation:
        return self._as_observation(self._called_at("observe", x, t, 0)[0])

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

    def _all_results(self, x: State, t: float) -> dict[str, _Results]:
        methods = (each for each in self._arguments if each != "observe")
        return {each: self._sampled(each, x, t) for each in methods}

    def _sampled(self, method: str, x: State, t: float) -> _Results:
        """As `_results`, with the same random numbers at each call."""
        return self._results(method, x, t, 0, random=np.random.default_rng(1), dt=0.1)

    def probe(self, x: State) -> Probe:
        observed, found = self.observation(x, None, 0), self._all_results(x, 0)
        arrays = [*x, *(numbers for each in found.values() for numbers in each.numbers())]
        delays = [delay for each in found.values() for delay in each.delays]
        values = []
        for each in (*arrays, *observed.values(), *delays):
            flat = np.asarray(each, float).ravel()
            size = np.abs(flat).max(initial=0, where=np.isfinite(flat)) or 1.0
            values += [flat[:: len(flat) // _KEPT + 1] / size, [np.log(size)]]
        rates = [np.zeros(each.shape) for each in x]
        for method in found.keys() - {"noise"}:
            for v, each in found[method].arrays.items():
                rates[v] += each if method == "drift" else each - x[v].astype(float)
        noisy = ["noise" in found and v in found["noise"].arrays for v in range(len(x))]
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
            x = system.x.without_past()
            x = x.having(y + s * directions[v] if v in directions else y for v, y in enumerate(x))
            if self.memory:
                sizes = [s * (size or 1) for size in self.memory.sizes(x).values()]
                x = self.memory.displaced(x, sizes, np.random.default_rng(0))
            for _ in range(repeats):
                with self.aside(), self.couplings.without_jumps():
                    found = self._sampled(method, x, t)
                arrays = (found.arrays.get(v, each) for v, each in enumerate(x))
                x = x.having(arrays, matrices={**x.matrices, **found.matrices})
            return [np.array(on.get(each), float) for each in found.numbers()]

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
