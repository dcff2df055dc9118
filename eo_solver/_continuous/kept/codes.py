"""Numbers in 32 bits, with the range of float64."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._core.arrays import Array, Values
from ..._solver.settings import Settings
from ..replica import FLOORS, precision_of

Codes = NDArray[np.uint32]
"""The leading halves of float64 numbers: six digits, over a range that float32 has not."""
_HALF_OF_A_CODE, _HALF_A_WORD = np.uint64(2**31), np.uint64(32)
SIZE_BITS = 0x7FFFFFFF
_ROUNDING = 2.0**-21
"""The largest share of a number that its code loses."""


def encoded(values: ArrayLike) -> Codes:
    bits = np.array(values, float, order="C", ndmin=1).view(np.uint64)
    bits += _HALF_OF_A_CODE
    bits >>= _HALF_A_WORD
    return bits.astype(np.uint32)


def decoded(codes: Codes) -> Array:
    return (codes.astype(np.uint64) << 32).view(float)


def rounding_of(codes: Codes) -> Array:
    """A code that ends in eight zeros is taken to be exact, as that of 1 or of 0.5 is."""
    return decoded(codes) * _ROUNDING * (codes & 0xFF != 0)


def floor_of(state: Values, settings: Settings) -> float:
    if not (settings.options["dt"] and state.dtype in FLOORS):
        return 0.0
    is_single = precision_of(settings.options) == "single"
    return FLOORS[np.dtype(np.float32) if is_single else state.dtype]


def is_held(codes: Codes, floor: float) -> NDArray[np.bool_]:
    return codes & SIZE_BITS == encoded(floor)
