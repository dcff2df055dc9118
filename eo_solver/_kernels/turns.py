"""Lets threads that make many short compiled calls take turns in the interpreter without sleeping.

A thread that finds the GIL taken goes to sleep, and waking it takes longer than the few lines of
Python that it waited for. So a short kernel ends by spinning until the others have left. `TURN`
is only a hint: if it is wrong, the spinning runs out and the GIL does its job as usual.
"""

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from .jit import inlined

TURN = np.zeros(1, np.int64)
"""1 while a thread is in the interpreter. It is an argument, since cached code has no addresses."""
_SPINS = 20_000
"""About 0.1 ms."""


@intrinsic
def _exchange(_: Any, turn: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(turn)(context, builder, args[0]).data
        return builder.atomic_rmw("xchg", address, args[1], "seq_cst")

    return types.int64(turn, types.int64), emit


@inlined
def give_way(turn: Any) -> None:
    """The first line of a kernel."""
    _exchange(turn, 0)


@inlined
def wait_for(turn: Any) -> None:
    """Its last."""
    for _ in range(_SPINS):
        if not _exchange(turn, 1):
            return
