"""What the GPU back ends share: their kernels, their streams, their memory and their errors."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from importlib import resources
from typing import Any

from .. import _kernels
from .._core.errors import Halted, RunError

BLOCK = 256
"""The threads in a block of any kernel."""
OPTIONS = ("--std=c++17", "--fmad=false")
_OUT_OF_MEMORY = 2


class GpuFull(Halted):
    """The device has less memory than it had when the run was checked."""


@contextmanager
def reported(intact: bool = True) -> Iterator[None]:
    """CuPy's errors have no common base class. A failure may leave the copies `intact`, or not."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or getattr(error, "status", 0) == _OUT_OF_MEMORY:
            raise (GpuFull if intact else RunError)(
                f"the GPU ran out of memory ({error}). If nvidia-smi shows other programs on it, "
                "wait for them; or use fewer «threads», or «backend=cpu»"
            ) from None
        raise RunError(f"the GPU failed ({type(error).__name__}: {error})") from error


def source(package: str) -> str:
    """Of that package's kernels.cu, with what it shares with others."""

    def text(home: Any, name: str) -> str:
        return (resources.files(home) / name).read_text(encoding="utf-8")

    whole = text(_kernels, "common.cu") + text(package, "kernels.cu")
    return whole.replace('#include "hadamard.cu"', text(_kernels, "hadamard.cu"))


@cache
def _compiled(cupy: Any, device: int, code: str) -> Callable[[str], Any]:
    return cache(cupy.RawModule(code=code, options=OPTIONS).get_function)


@reported()
def free_bytes() -> int:
    """On the current device, and within CUPY_GPU_MEMORY_LIMIT, which CuPy gives to its pool."""
    import cupy

    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free


@reported()
def multiprocessors() -> int:
    import cupy

    runtime = cupy.cuda.runtime
    return runtime.getDeviceProperties(runtime.getDevice())["multiProcessorCount"]


@reported()
def thread_setup() -> Callable[[], None]:
    """Each thread has a current device of its own, and starts with the first."""
    import cupy

    return partial(cupy.cuda.runtime.setDevice, cupy.cuda.runtime.getDevice())


class Stream:
    """A queue of work on the current device, so that to wait for it is to wait for no other."""

    @reported()
    def __init__(self, package: str) -> None:
        """The kernels are those of that package's kernels.cu."""
        import cupy

        self._cupy, self._stream = cupy, cupy.cuda.Stream(non_blocking=True)
        self._kernel = _compiled(cupy, cupy.cuda.runtime.getDevice(), source(package))

    @contextmanager
    def current(self, intact: bool = True) -> Iterator[Any]:
        """Gives CuPy. Every use of the device belongs inside. `intact` is as for `reported`."""
        with reported(intact), self._stream:
            yield self._cupy

    @contextmanager
    def current_for_any_code(self) -> Iterator[None]:
        """Like `current`, but an error that is not the device's stays what it is."""
        try:
            with self._stream:
                yield
        except Exception as error:
            of_the_device = isinstance(error, MemoryError) or hasattr(error, "status")
            with reported() if of_the_device else nullcontext():
                raise

    def launch(self, name: str, blocks: int, *arguments: Any) -> None:
        """A kernel reads a scalar's bytes as they come, so each must have its exact C type."""
        self._kernel(name)((blocks,), (BLOCK,), arguments)

    def close(self) -> None:
        """Give the arrays that have been dropped back to the device, for other streams."""
        self._cupy.get_default_memory_pool().free_all_blocks(self._stream)
