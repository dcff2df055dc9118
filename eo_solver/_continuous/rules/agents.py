"""A `Flow` or a `Map` as a rule: one variable x, and the field h = J·output(x)."""

import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._code.reach import Reach
from ..._core import console
from ..._core.arrays import Array, Values
from ..._kernels import spectra
from ..._models.continuous import Flow, Gaussian, Map, Spectrum
from ..._models.system import inputs_of, overrides
from ..memory.state import Rates, State
from ..operators.base import Coupler
from ..processors.cpu import Processor
from ..replica import FINGERPRINT_COPIES
from .base import SCATTER, Amplitude, Field, Line, Member, Observation, Probe, Rule
from .guard import Random, fault_of

_STRIDE = 10
"""A probe keeps the values of one in this many copies."""


def timed_methods(model: Flow | Map) -> set[str]:
    """Returns those that take the time t as a further argument, and refuses a wrong signature."""
    kind, timed = Map if isinstance(model, Map) else Flow, set()
    optional = ("output", "constrain", *(("noise", "time_step") if kind is Flow else ()))
    for method in (*kind.__abstractmethods__, *optional):
        usual = list(inspect.signature(getattr(kind, method)).parameters)[1:]
        try:
            signature = inspect.signature(getattr(model, method))
            further = list(signature.parameters)[len(usual) :] if usual else []
            if "t" in further and signature.parameters["t"].default is inspect.Parameter.empty:
                timed.add(method)
            elif "t" in further:
                console.warn(
                    f"model {model.name}: the argument t of {method} keeps its default. Leave "
                    "that out if it is meant to be the time"
                )
            signature.bind(*usual, **({"t": 0} if method in timed else {}))
        except TypeError:
            wanted = ", ".join(["self", *usual])
            fault = f"must be a method of ({wanted})" + (", and t if it likes" if usual else "")
            raise fault_of(model, method, fault) from None
        except ValueError:  # A compiled function may have no signature.
            continue
    return timed


def couplings_of(model: Flow | Map) -> Gaussian | Spectrum:
    if not isinstance(found := model.couplings(), Gaussian | Spectrum):
        fault = f"must return a Gaussian or a Spectrum, not {type(found).__name__}"
        raise fault_of(model, "couplings", fault)
    return found


def law_of(couplings: Gaussian | Spectrum) -> Values:
    """The numbers with which a fingerprint begins."""
    if isinstance(couplings, Spectrum):
        return np.append(
            spectra.cell_means(couplings.eigenvalues, FINGERPRINT_COPIES), couplings.mean
        )
    return np.array([couplings.spread, couplings.symmetry, couplings.mean])


class Uncoupled(Coupler):
    """For a rule in a trial, which is given its fields."""

    def apply(self, output: Values, field: Values) -> None:
        field[...] = 0


class _Fielded(NamedTuple):
    """A state whose field has been found, with what that took."""

    x: Values
    t: float
    output: Values
    h: Values


class AgentRule(Rule):
    model: Flow | Map
    couplings: Coupler
    names, flowing = [""], [0]
    has_compiled_noise = False
    """Unless it is in single precision, it keeps the numbers of release 1.0."""

    def __init__(
        self,
        model: Flow | Map,
        timed: set[str],
        processor: Processor,
        coupler: Coupler,
        unit: float = 1.0,
    ) -> None:
        """The couplings are `unit` times the coupler's."""
        super().__init__(model, processor, coupler)
        self._unit = unit
        self.timed, self.is_timed = timed, not timed.isdisjoint({"drift", "output"})
        self.has_after_step = overrides(model.constrain, Flow.constrain)
        self.draws = not isinstance(model, Flow) or overrides(model.noise, Flow.noise), False
        self._has_output = overrides(model.output, Flow.output)
        self._fields: dict[tuple[int, str], Values] = {}
        """There is one for each member and type. The stages share it, to stay in the cache."""
        self._latest: dict[int, _Fielded] = {}
        """By the number of the member."""
        self._shortcut = getattr(model, "_drift_from_output", None) if self.guard.trusted else None
        self._output_shape: tuple[int, ...] = ()

    def begin(self, random: np.random.Generator, copies: int) -> "AgentRule":
        """Draw the first state."""
        found = self._call("start", 0, random, copies, random=random)
        state = self._checked("start", found, copies)
        if not np.isfinite(state).all():
            raise self._fault("start", "returns numbers that are not finite")
        whole_numbers_flow = state.dtype.kind != "f" and not self.is_map
        self.first = State(
            [np.array(state, float if whole_numbers_flow else state.dtype, order="C")]
        )
        return self

    def refuse_random_couplings(self, law: Array) -> None:
        """`law` is that of an earlier call of the method."""
        if not np.allclose(law_of(couplings_of(self.model)), law, 1e-9, 1e-9 * np.abs(law).max()):
            fault = "gives other numbers when it is called again: seed the generator that it uses"
            raise self._fault("couplings", fault)

    def _call(self, name: str, t: float, x: Any, *more: object, random: Random = None) -> Any:
        method = getattr(self.model, name)
        method = partial(method, t=t) if name in self.timed else method
        if name not in ("start", "constrain"):
            x = self.given(x)
        if self.is_map and name != "start" and x.dtype.kind in "iu" and not self.guard.checking:
            # Arithmetic on narrow whole numbers would wrap around, unseen, within the rule.
            with suppress(TypeError):  # Some functions take bytes only, as np.unpackbits does.
                wide = x.astype(np.int64) if x.dtype.itemsize < 8 else x
                return self.guard.call(name, method, (wide, *more), random)
        return self.guard.call(name, method, (x, *more), random)

    def _as_real(self, values: Values, x: Values) -> Values:
        on = self.processor
        return on.arrays.asarray(values, np.float32 if x.dtype.char == "f" else on.real, order="C")

    def split(self, arrays: Sequence[Values]) -> list[Values]:
        """Each row of the state is a part."""
        copies = self.first[0].shape[-1]
        return [row for each in arrays for row in each.reshape(-1, copies)]

    def outputs(self, x: State, t: float) -> Sequence[Values]:
        known = self._latest.get(0)
        if known and known.x is x[0] and known.t == t and not self.guard.checking:
            return [known.output]
        return [self._new_output(x, t)]

    def _new_output(self, x: State, t: float) -> Values:
        if not self._has_output:
            return self._as_real(self.given(x[0]), x[0])
        output = self._as_real(self._call("output", t, x[0]), x[0])
        self._output_shape = self._output_shape or (*output.shape[:-1], x[0].shape[-1])
        if output.shape != self._output_shape:  # The compiled loops check no bounds.
            raise self._fault("output", "must keep its shape")
        return output

    def _coupled(
        self, apply: Callable[..., None], output: Values, k: int, *known: Values
    ) -> Values:
        if (field := self._fields.get(key := (k, output.dtype.char))) is None:
            field = self._fields[key] = self.processor.zeros(output.shape, output.dtype)
        if self._unit != 1:
            output = self._unit * output
            known = known and (self._unit * known[0], known[1])
        if output.ndim == 1:
            apply(output, field, *known)
        else:
            for row in range(len(output)):
                apply(output[row], field[row], *[each[row] for each in known])
        return field

    def field(self, x: State, t: float, k: int = 0, twin: Member | None = None) -> Values:
        self._latest.pop(k if twin else 0, None)  # Its memory can then serve the next output.
        if k and twin and not twin.coupled:
            return self._latest[0].h + (0 if twin.push is None else twin.push)
        output = self._new_output(x, t)
        if k and twin:
            field = self._coupled(self.couplings.apply_near, output, k, *self._latest[0][2:])
            if twin.push is not None:
                field += twin.push
        else:
            field = self._coupled(self.couplings.apply, output, 0)
        self._latest[k if twin else 0] = _Fielded(x[0], t, output, field)
        return field

    def admissible(self, x: State, t: float) -> State:
        return self.after_step(x, t, 1, 0, None)

    def twin_at(self, x: State, t: float, system: Member) -> Member:
        change = self.outputs(x, t)[0] - self.outputs(system.x, t)[0]
        return Member(x, system.h + self._coupled(self.couplings.apply, change, 0))

    def drift(self, x: State, h: Field, t: float, k: int) -> Rates:
        if self._shortcut and (known := self._latest.get(k)) and known.x is x[0]:
            rate = self.guard.call("drift", self._shortcut, (self.given(x[0]), h, known.output))
        else:
            rate = self._call("drift", t, x[0], h)
        return Rates([self._as_real(rate, x[0]).reshape(x[0].size)])

    def noise(self, x: State, t: float, k: int) -> list[Amplitude]:
        return [self._call("noise", t, x[0])]

    def update(self, x: State, h: Field, t: float, k: int, random: Random) -> State:
        draws = random and self.processor.generator(random)
        found = self._call("update", t, x[0], h, draws, random=random)
        return State([self._as_state("update", found, x[0])])

    def after_step(self, x: State, t: float, k: int, dt: float, random: Random) -> State:
        kept = self._call("constrain", t, x[0]) if self.has_after_step else x[0]
        return x if kept is x[0] else State([self._as_state("constrain", kept, x[0])])

    def observation(self, x: State, h: Field, t: float) -> Observation:
        return self._as_observation(self._call("observe", t, x[0], h))

    def coordinates(self, outputs: Sequence[Values]) -> Array | None:
        if not self.couplings.rank:
            return None
        rows = outputs[0].reshape(-1, copies := outputs[0].shape[-1])
        return np.array([self.couplings.coordinates(row) for row in rows]) / math.sqrt(copies)

    def _checked(
        self, method: str, found: object, copies: int, shape: tuple[int, ...] | None = None
    ) -> Values:
        if type(found) is not np.ndarray:
            raise self._fault(method, f"must return a NumPy array, not {type(found).__name__}")
        self._refuse_type(method, found.dtype)
        fits = found.ndim in (1, 2) and found.size and found.shape[-1] == copies
        if not (fits if shape is None else found.shape == shape):
            wanted = f"{shape} of the state" if shape else f"({copies},) or (rows, {copies})"
            fault = f"returns the shape {found.shape} for {copies} copies, and not the shape"
            raise self._fault(method, f"{fault} {wanted}")
        return found

    def _next_state(self, method: str, x: Values, *more: object, random: Random = None) -> Values:
        found = self._call(method, 0, x, *more, random=random)
        found, unsigned = self._checked(method, found, x.shape[-1], x.shape), x.dtype.kind == "u"
        if not np.can_cast(found.dtype, np.int64 if unsigned else x.dtype, "same_kind"):
            fault = f"returns {found.dtype}, but start gave the state the type {x.dtype}"
            raise self._fault(method, fault)
        return found

    def _amplitude(self, x: Values) -> Values:
        amplitude = np.asarray(self._call("noise", 0, x))
        with suppress(ValueError):
            if amplitude.dtype.kind in "iuf":
                return np.broadcast_to(amplitude, x.shape)
        raise self._fault("noise", f"must return a real number, or fit the state's shape {x.shape}")

    def probe(self, state: State) -> Probe:
        """It makes up a field, since the trial has no couplings."""
        (x,), random = state, np.random.default_rng(1)
        output = self._checked("output", self._call("output", 0, x), x.shape[-1])
        h = self._as_real(random.standard_normal(output.shape), x)
        observed = self.observation(state, h, 0)
        arrays = [x, output, self._next_state("constrain", x)]
        if self.is_map:
            arrays += [self._next_state("update", x, h, random, random=random)]
            rate, amplitude = arrays[3].astype(float) - x, np.zeros(1)
        else:
            arrays += [self._next_state("drift", x, h), amplitude := self._amplitude(x)]
            rate = arrays[3].astype(float)
        kept = [each[..., ::_STRIDE].ravel() for each in arrays]
        values = np.concatenate([*kept, *map(np.ravel, observed.values())], dtype=float)
        precise = x.dtype == np.float64 and all(each.dtype != np.float32 for each in arrays[:4])
        return Probe(observed, values, [rate], [np.any(amplitude, -1, keepdims=True)], precise)

    def moving(self, probes: Sequence[Probe]) -> list[bool]:
        """The rows whose copies change by different amounts, but for the inputs."""
        rows = np.zeros(1, bool)
        for _, _, (rate,), (noisy,), _ in probes:
            rounding = 1e-12 * np.minimum(np.abs(np.nan_to_num(rate)).max(-1, keepdims=True), 1)
            alike = (abs(rate - rate[..., :1]) <= rounding).all(axis=-1, keepdims=True)
            rows = rows | noisy | ~alike
        own = np.ones(rows.size, bool)
        own[self._input_rows(rows.size)] = False
        rows = rows.ravel() & own
        return (rows if rows.any() else own).tolist()  # A twin must differ somewhere.

    def _input_rows(self, rows: int) -> list[int]:
        """An attribute of that name which the model's own code reads is something else."""
        if (inputs := inputs_of(self.model)) is None or "inputs" in Reach(self.model).names:
            return []
        found = np.atleast_1d(np.asarray(inputs, np.object_)).tolist()
        if all(isinstance(each, int | np.integer) and -rows <= each < rows for each in found):
            return found
        console.warn(
            f"model {self.model.name}: inputs has no effect, since it is no tuple of the numbers "
            f"of rows, from 0 to {rows - 1}"
        )
        return []

    def lines(self, system: Member, t: float, scatter: Sequence[float]) -> dict[str, Line]:
        """For a few copies, in a field that goes from that of each to that of the next too."""
        assert system.h is not None
        x, h = (self.processor.get(v[..., :FINGERPRINT_COPIES]) for v in (system.x[0], system.h))
        random, spread = np.random.default_rng(0), np.reshape(scatter, (*x.shape[:-1], 1))
        dx = (np.roll(x, 1, -1) - x + spread * random.standard_normal(x.shape)) * (spread > 0)
        dh = np.roll(h, 1, -1) - h + SCATTER * np.abs(h).max() * random.standard_normal(h.shape)

        def called(method: str, x: Values, s: float) -> Values:
            arguments = {"drift": [h + s * dh], "update": [h + s * dh, np.random.default_rng(1)]}
            named = {"t": t} if method in self.timed else {}
            found = getattr(self.model, method)(x, *arguments.get(method, ()), **named)
            return np.array(found, float)

        def values(method: str, s: float) -> list[Values]:
            return list(np.atleast_2d(called(method, x + s * dx, s)))

        def sequel(s: float) -> list[Values]:
            following = called("update", x + s * dx, s)
            found = (called(method, following, s) for method in ("output", "update"))
            return [row for each in found for row in np.atleast_2d(each)]

        methods = ("output", *(("update",) if self.is_map else ("drift", "noise")))
        return {m: Line(partial(values, m), sequel if m == "update" else None) for m in methods}
