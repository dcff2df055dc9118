"""Arrays for compiled loops, and arrays with named axes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .names import flattened

Array = NDArray[np.float64]
Values = NDArray[Any]
"""An array of any type of number. On a GPU it is CuPy's, which has the same interface."""


class Variable(NamedTuple):
    """A variable that is named after its one axis holds the coordinates of that axis."""

    axes: tuple[str, ...]
    values: Any
    attributes: dict[str, str] = {}


def error_of(mean: Variable, error: Any) -> Variable:
    if error is not None:
        return Variable(mean.axes, error)
    note = "NaN: one replica or sample gives no standard error"
    return Variable(mean.axes, np.full(np.shape(mean.values), np.nan), {"note": note})


def with_error(name: str, axis: str, mean: Any, error: Any) -> dict[str, Variable]:
    """A mean, and beside it its standard error. Any axes after the first are numbered."""
    further = {f"{name}_axis{k}": n for k, n in enumerate(np.shape(mean)[1:])}
    found = Variable((axis, *further), mean)
    ticks = {each: Variable((each,), np.arange(n)) for each, n in further.items()}
    return ticks | {name: found, f"{name}_err": error_of(found, error)}


def merged(*layers: Mapping[str, Variable]) -> dict[str, Variable]:
    """As `flattened`. An axis whose coordinates gain an underscore gains it too."""
    keys = [{name: (k, name) for name in layer} for k, layer in enumerate(layers)]
    renamed = {key: name for name, key in flattened(*keys).items()}
    return {
        name: layers[k][old]._replace(
            axes=tuple(renamed.get((k, axis), axis) for axis in layers[k][old].axes)
        )
        for (k, old), name in renamed.items()
    }


def plain_attributes(values: Mapping[str, Any]) -> dict[str, Any]:
    """As netCDF can hold them: flat, with no None, and with 0 and 1 for the booleans."""
    nested = [plain_attributes(each) for each in values.values() if isinstance(each, Mapping)]
    own = {
        key: int(value) if isinstance(value, bool) else value
        for key, value in values.items()
        if not (value is None or isinstance(value, Mapping))
    }
    return flattened(*nested, own)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Values:
    """An array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def aligned(values: Values) -> Values:
    """A copy that starts on a cache line."""
    copy = aligned_zeros(values.shape, values.dtype)
    copy[...] = values
    return copy


def size_of(values: Values) -> float:
    """The largest size of an entry, or NaN if an entry is NaN. It makes no new array."""
    return max(float(values.max()), -float(values.min()))
