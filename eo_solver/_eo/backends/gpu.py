"""The CuPy back end: owns the device arrays, and launches the kernels of kernels.cu."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.errors import RunError
from ..._runtime.resources import lanes
from . import noise
from .base import CHUNK, Backend, Rows, State, chunks

BLOCK = 256
OPTIONS = ("--std=c++17", "--fmad=false")


def source() -> str:
    return resources.files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")


@cache
def _kernels(cupy: Any, device: int) -> tuple[Any, Any]:
    module = cupy.RawModule(code=source(), options=OPTIONS)
    return module.get_function("draw"), module.get_function("advance")


def _width(copies: int) -> int:
    return -(-copies // BLOCK) * BLOCK


def device_bytes(copies: int, steps: int) -> int:
    return _width(copies) * (chunks(steps + 1) * (2 * CHUNK + 4) + 8) + 2**25


def free_bytes(cupy: Any) -> int:
    return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()


@contextmanager
def reported() -> Iterator[None]:
    """CuPy's errors have no common base class."""
    try:
        yield
    except Exception as error:
        raise RunError(f"the GPU failed ({type(error).__name__}: {error})") from error


class GpuBackend(Backend):
    """Runs on CuPy's current device. Only the rows and the sums cross the bus in a step."""

    name = "gpu"
    host_bytes = 0.25

    @classmethod
    @reported()
    def at_once(cls, copies: int, steps: int, threads: int) -> int:
        """While the host does one replica's algebra, the device does another's pass."""
        import cupy

        return lanes(threads, device_bytes(copies, steps), free_bytes(cupy))

    @classmethod
    @reported()
    def thread_setup(cls) -> Callable[[], None]:
        import cupy

        # Each thread has a current device of its own, and starts with the first.
        return partial(cupy.cuda.runtime.setDevice, cupy.cuda.runtime.getDevice())

    @reported()
    def __init__(self, copies: range, steps: int, seed: int, replica: int, threads: int) -> None:
        import cupy

        super().__init__(copies, steps, seed, replica, threads)
        self._cupy = cupy
        self._draw, self._advance = _kernels(cupy, cupy.cuda.runtime.getDevice())
        self._width = _width(len(copies))
        self._xi = cupy.zeros((self.depth, self._width, CHUNK), np.int16)
        self._history = cupy.zeros((self.depth, self._width), np.uint32)
        self._scores = cupy.zeros(len(copies), np.float64)
        self._keys, self._quantiles = cupy.asarray(self.keys), cupy.asarray(noise.QUANTILES)
        self._drawn = 0

    @reported()
    def advance(self, rows: Rows) -> NDArray[np.int64]:
        # A kernel reads a scalar's bytes as they come, so each is given its exact C type.
        t, blocks = len(rows.noise), self._width // BLOCK
        while self._drawn < chunks(t + 1):
            sizes = map(np.int64, (self._drawn, self._width, self.copies.start, len(self.copies)))
            self._draw((4 * blocks,), (BLOCK,), (self._xi, self._keys, self._quantiles, *sizes))
            self._drawn += 1
        padded = self._cupy.asarray(rows.padded())
        span = padded.shape[1]
        sums = self._cupy.zeros((3, span), np.int64)
        arrays = (self._xi, self._history, self._scores, padded, sums)
        sizes = map(np.int64, (t, span, self._width, len(self.copies)))
        self._advance((blocks,), (BLOCK,), (*arrays, *sizes, *map(np.float64, rows[:4])))
        return sums.get()[:, : t + 1]

    @reported()
    def state(self, t: int) -> State:
        # Whole rows are contiguous, so they need no second copy on the device.
        history = self._history[: chunks(t + 1)].get()
        return State(self._scores.get(), np.ascontiguousarray(history[:, : len(self.copies)]))

    @reported()
    def restore(self, state: State) -> None:
        self._scores.set(np.ascontiguousarray(state.scores))
        padded = np.zeros((len(state.history), self._width), np.uint32)
        padded[:, : len(self.copies)] = state.history
        self._history[: len(padded)].set(padded)

    def close(self) -> None:
        del self._xi, self._history, self._scores
        self._cupy.get_default_memory_pool().free_all_blocks()
