"""How this project compiles a function."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from .compile_cache import Cache


def jit(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, and cache the code if any folder can hold it.

    There is no `fastmath`: reordered or fused floating-point operations would make a run depend
    on the processor. There is no `parallel` either: numba's thread pools do not survive a fork.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    # No folder may be writable. And the cache rests on numba's internals, which may change.
    with suppress(Exception):
        vars(compiled).update(_cache=Cache(function))
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a hot kernel: it is compiled into each caller, and may not make or keep arrays.

    That spares it numba's counting of references, which takes atomic operations.
    """
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False)


def targets_avx2(context: Any) -> bool:
    """Whether an intrinsic is being compiled for a processor with AVX2."""
    return "+avx2" in context.codegen().magic_tuple()[2].split(",")
