"""Trying a user's rule on a few copies: to refuse a faulty one, and to recognise it again."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.errors import InputError
from .._kernels import spectra
from .._models.continuous import Flow, Gaussian, Map, Spectrum
from .guard import BrokenContract, called_twice

DISTANCE = 1e-6
"""Of a twin from the system."""
_COPIES, _KEPT = 256, 24
_SCALES = (-1, 1e-3, 30)
"""A rule is recognised by its values at its first state, and at these multiples of it."""
_RESERVED = ("t", "replicas", "steps", "copies", "model", "window", "notes", "rule")


class Trial(NamedTuple):
    state: Any
    """A first state of a few copies."""
    output_rows: int
    series: list[str]
    fingerprint: Array
    """Values of all the rule's methods."""
    couplings: Gaussian | Spectrum
    moving: Any
    """For each row, False if it is quenched disorder or a clock. It broadcasts to the state."""
    precise: bool
    """Whether the state is float64, and no method rounds to float32."""

    def has(self, fingerprint: Array) -> bool:
        """But for the rounding of another machine."""
        slack = 1e-4 if self.state.dtype == np.float32 else 1e-11
        return self.fingerprint.shape == fingerprint.shape and np.allclose(
            self.fingerprint, fingerprint, slack, slack, equal_nan=True
        )


def _fault(model: Any, method: str, fault: str) -> InputError:
    return InputError(f"model {model.name}: {method} {fault}")


def gaussian_in(fingerprint: Array) -> Gaussian | None:
    """The couplings of a file's rule. A `Spectrum` has its rising values there instead."""
    law = fingerprint[:_COPIES]
    if len(law) == _COPIES and (np.diff(law) >= -1e-9 * np.abs(law).max()).all():
        return None
    return Gaussian(*law[:3])


def _array(model: Any, method: str, found: Any, copies: int, shape: Any = None) -> Any:
    if type(found) is not np.ndarray:
        raise _fault(model, method, f"must return a NumPy array, not {type(found).__name__}")
    if found.dtype.kind == "c":
        raise _fault(model, method, "returns complex numbers: make their two parts two rows")
    if found.dtype.kind not in "biu" and found.dtype not in (np.float32, np.float64):
        raise _fault(model, method, f"must return float64, float32 or integers, not {found.dtype}")
    fits = found.ndim in (1, 2) and found.size and found.shape[-1] == copies
    if not (fits if shape is None else found.shape == shape):
        wanted = f"({copies},) or (rows, {copies})" if shape is None else f"{shape} of the state"
        fault = f"returns the shape {found.shape} for {copies} copies, and not the shape {wanted}"
        raise _fault(model, method, fault)
    return found


def first_state(model: Any, random: Any, copies: int) -> Any:
    state = _array(model, "start", model.start(random, copies), copies)
    if not np.isfinite(state).all():
        raise _fault(model, "start", "returns numbers that are not finite")
    whole_numbers_flow = state.dtype.kind != "f" and not isinstance(model, Map)
    return np.array(state, float if whole_numbers_flow else state.dtype, order="C")


def observed(model: Any, found: Any, get: Callable[[Any], Any] = np.asarray) -> dict[str, float]:
    """From what `observe` returned. `get` brings a value to the host."""
    if not (isinstance(found, Mapping) and found):
        raise _fault(model, "observe", 'must return a dict of numbers, such as {"m": x.mean()}')
    found = {name: get(value) for name, value in found.items()}
    for name, value in found.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
            fault = f"needs an identifier for {name!r}, and not one of {', '.join(_RESERVED)}"
            raise _fault(model, "observe", fault)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise _fault(model, "observe", f"must return one real number for {name}, as a mean is")
    return {name: float(value) for name, value in found.items()}


def couplings_of(model: Any) -> Gaussian | Spectrum:
    if not isinstance(found := model.couplings(), Gaussian | Spectrum):
        fault = f"must return a Gaussian or a Spectrum, not {type(found).__name__}"
        raise _fault(model, "couplings", fault)
    return found


def _next_state(model: Any, method: str, x: Any, *more: Any) -> Any:
    found = _array(model, method, called_twice(model, method, x, *more), _COPIES, x.shape)
    if not np.can_cast(found.dtype, x.dtype, "same_kind"):
        fault = f"returns {found.dtype}, but start gave the state the type {x.dtype}"
        raise _fault(model, method, fault)
    return found


def _amplitude(model: Any, x: Any) -> Any:
    amplitude = np.asarray(called_twice(model, "noise", x))
    with suppress(ValueError):
        if amplitude.dtype.kind in "iuf":
            return np.broadcast_to(amplitude, x.shape)
    raise _fault(model, "noise", "must return a real number, or an array that fits the state")


class _Sample(NamedTuple):
    """What a rule makes of a state, in a field that is made up."""

    output: Any
    series: dict[str, float]
    values: Array
    """Some of every method's."""
    moving: Any
    precise: bool


def _varies(change: Array) -> Any:
    """For each row, whether its copies change by different amounts."""
    return ~np.isclose(change, change[..., :1], 0, 1e-12).all(axis=-1, keepdims=True)


def _sample(model: Any, x: Any) -> _Sample:
    random = np.random.default_rng(1)
    output = _array(model, "output", called_twice(model, "output", x), _COPIES)
    h = random.standard_normal(output.shape).astype(np.float32 if x.dtype == np.float32 else float)
    series = observed(model, called_twice(model, "observe", x, h))
    arrays = [x, output, _next_state(model, "constrain", x)]
    if isinstance(model, Map):
        arrays += [_next_state(model, "update", x, h, random)]
        moves = _varies(arrays[3].astype(float) - x)
    else:
        arrays += [_next_state(model, "drift", x, h), _amplitude(model, x)]
        moves = _varies(arrays[3].astype(float)) | arrays[4].any(axis=-1, keepdims=True)
    kept = [each[..., :: _COPIES // _KEPT].ravel() for each in arrays]
    values = np.concatenate([*kept, list(series.values())], dtype=float)
    precise = x.dtype == np.float64 and all(each.dtype != np.float32 for each in arrays[:4])
    return _Sample(output, series, values, moves, precise)


def check_signatures(model: Any) -> None:
    kind = Map if isinstance(model, Map) else Flow
    optional = ("output", "constrain", *(("noise", "time_step") if kind is Flow else ()))
    for method in (*kind.__abstractmethods__, *optional):
        wanted = inspect.signature(getattr(kind, method))
        try:
            inspect.signature(getattr(model, method)).bind(*list(wanted.parameters)[1:])
        except TypeError:
            raise _fault(
                model, method, f"must be a method of ({', '.join(wanted.parameters)})"
            ) from None
        except ValueError:  # A compiled function may have no signature.
            continue


def _law_of(couplings: Gaussian | Spectrum) -> Array:
    if isinstance(couplings, Spectrum):
        return np.append(spectra.cell_means(couplings.eigenvalues, _COPIES), couplings.mean)
    return np.array([couplings.spread, couplings.symmetry, couplings.mean])


def check_contract(model: Any, x: Any, h: Any) -> None:
    """At a state of a run, where the rule may take a branch that the trial never reached."""
    calls: dict[str, Any] = {"output": [x], "observe": [x, h], "constrain": [x]}
    if isinstance(model, Map):
        calls["update"] = [x, h, np.random.default_rng(0)]
    else:
        calls |= {"drift": [x, h], "noise": [x]}
    for method, arguments in calls.items():
        called_twice(model, method, *arguments)


def trial(model: Any) -> Trial:
    check_signatures(model)
    with np.errstate(all="ignore"):
        couplings = couplings_of(model)
        law = called_twice(model, "couplings", function=lambda: _law_of(couplings_of(model)))
        called_twice(model, "start", np.random.default_rng(0), _COPIES)
        x = first_state(model, np.random.default_rng(0), _COPIES)
        samples = [first := _sample(model, x)]
        if x.dtype.kind == "f":
            # Copies that all start alike would show the rule at one point only.
            spread = x + np.random.default_rng(2).uniform(size=x.shape).astype(x.dtype)
            for scale in (1, *_SCALES):
                try:
                    samples.append(_sample(model, scale * spread))
                except BrokenContract:
                    raise
                except Exception:  # The rule need not be defined there.
                    continue
    fingerprint = np.concatenate([law, *(each.values for each in samples)])
    moving = np.any([each.moving for each in samples], axis=0)
    moving |= not moving.any()  # A twin must differ somewhere.
    rows = first.output.size // _COPIES
    return Trial(x, rows, list(first.series), fingerprint, couplings, moving, first.precise)
