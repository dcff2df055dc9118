"""CuPy arrays, on which a NumPy rule runs as it stands. vectors.py defines the operations."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._core.arrays import Values
from ..._kernels.quantiles import QUANTILES, UNIT
from ..._machine import cuda
from .cpu import Processor, T


class _Draws:
    """A NumPy `Generator` for a rule on the GPU. It draws on the host, so the numbers are equal."""

    def __init__(self, random: np.random.Generator, processor: Processor) -> None:
        self._random, self._processor = random, processor

    def __getattr__(self, name: str) -> Callable[..., object]:
        method, get = getattr(self._random, name), self._processor.get

        def draw(*arguments: object, **named: object) -> object:
            named = {key: get(each) for key, each in named.items()}
            return self._processor.put(method(*map(get, arguments), **named))

        return draw


class GpuProcessor(Processor):
    """CuPy's current device, with a stream for one replica."""

    name = "gpu"

    def __init__(self) -> None:
        import cupy

        self.arrays, self.stream = cupy, cuda.Stream(__package__)
        self._quantiles: Values | None = None

    def working(self) -> AbstractContextManager[object]:
        return self.stream.current_for_any_code()

    def put(self, values: T) -> T:
        return self.arrays.asarray(values) if isinstance(values, np.ndarray) else values

    def get(self, values: T) -> T:
        return values.get() if isinstance(values, self.arrays.ndarray) else values

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Values:
        return self.arrays.zeros(shape, dtype)

    def generator(self, random: np.random.Generator) -> object:
        return _Draws(random, self)

    def available_memory(self) -> float:
        return cuda.free_bytes()

    def close(self) -> None:
        self._quantiles = None
        self.stream.close()

    def narrowed(self, values: Values, scale: float) -> Values:
        return (values.astype(np.float64, copy=False) * scale).astype(np.float32)

    def dot(self, first: Values, second: Values) -> float:
        return float((first * second).sum(dtype=np.float64))

    def project(self, rows: Values, values: Values) -> Values:
        if not len(rows):
            return np.zeros(0)
        if rows.dtype == np.float64:
            return self.get(rows @ values)
        sums = self.zeros((len(rows),), np.float64)
        self.stream.launch("project", len(rows), sums, rows, values, np.int64(len(values)))
        return self.get(sums)

    def add_rows(self, out: Values, weights: Values, rows: Values) -> None:
        if len(rows) and rows.dtype == np.float64:
            out += self.put(weights) @ rows
        elif len(rows):
            weights, sizes = self.put(weights.astype(np.float32)), map(np.int64, rows.shape)
            self.stream.launch("add_rows", -(-len(out) // cuda.BLOCK), out, weights, rows, *sizes)

    def squares(self, first: Values, second: Values) -> tuple[float, float]:
        apart = second - first
        return self.dot(first, first), self.dot(apart, apart)

    def between(self, first: Values, second: Values, share: float) -> Values:
        return first + share * (second - first)

    def stage(
        self,
        x: Values,
        so_far: Values | None,
        rate: Values,
        weight: float,
        reach: float,
        total: Values,
        ahead: Values,
    ) -> None:
        self.arrays.add(0 if so_far is None else so_far, weight * rate, out=total)
        self.arrays.add(x, reach * rate, out=ahead)

    def _floored(self, values: Values, floor: float) -> Values:
        return self.arrays.sign(values) * self.arrays.maximum(abs(values), floor)

    def last_stage(self, total: Values, rate: Values, weight: float, floor: float) -> None:
        total += weight * rate
        total[...] = self._floored(total, floor)

    def combined(
        self, base: Values | None, rates: Sequence[Values], weights: Values, floor: float
    ) -> Values:
        terms = (weight * rate for weight, rate in zip(weights.tolist(), rates, strict=True))
        total: Any = sum(terms, 0.0 if base is None else base)
        return self._floored(total, floor) if floor else total

    def added_up(
        self, x: Values, change: Values, rate: Values, weight: float, floor: float
    ) -> tuple[Values, Values]:
        wide = self._floored(x + (change + weight * rate), floor)
        return wide, wide.astype(np.float32)

    def gaussians(self, key: int, count: int, spread: float, dtype: DTypeLike) -> Values:
        if self._quantiles is None:
            self._quantiles = self.put(QUANTILES)
        out = self.zeros((count,), np.float64)
        scalars = (np.uint64(key), np.float64(spread * UNIT), np.int64(count))
        self.stream.launch("gaussians", -(-count // cuda.BLOCK), out, self._quantiles, *scalars)
        return out.astype(dtype, copy=False)

    def kept(self, values: Values, overwritten: Values | None) -> Values:
        return values if overwritten is None else values.copy()

    def step_errors(
        self, start: Values, end: Values, estimate: Values, peak: float, tiny: float
    ) -> tuple[float, float, float, float]:
        size = self.arrays.maximum(abs(start), abs(end)).astype(np.float64, copy=False)
        error = abs(estimate)
        share, worst = (error / (size + tiny)).mean(), (error / (size + peak + 1e-300)).max()
        return float(share), float(error.mean()), float(size.mean()), float(worst)
