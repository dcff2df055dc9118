"""How this project compiles a function."""

from collections.abc import Callable
from typing import Any

import numba


def jit(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, and cache the code if any folder can hold it.

    There is no `fastmath`: reordered or fused floating-point operations would make a run depend
    on the processor. There is no `parallel` either: numba's thread pools do not survive a fork.
    """
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return numba.njit(function, nogil=True, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a hot kernel: it is compiled into each caller, and may not make or keep arrays.

    That spares it numba's counting of references, which takes atomic operations.
    """
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False)


def targets_avx2(context: Any) -> bool:
    """Whether an intrinsic is being compiled for a processor with AVX2."""
    return "+avx2" in context.codegen().magic_tuple()[2].split(",")
