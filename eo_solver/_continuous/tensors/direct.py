"""A dense tensor: a plain finite system, and so the check on the other methods."""

import math
from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Values
from ..._kernels.jit import jit
from ..._kernels.simd import load, splat, total
from ..processors.cpu import Processor
from ..processors.vectors import add_rows
from ..replica import COUPLINGS, Streams
from .base import Contraction, TensorSample


@jit
def _along_rows(rows: Values, vector: Values) -> Values:
    """rows·vector, for rows of any length."""
    out, length = np.empty(len(rows), rows.dtype), len(vector)
    for k in range(len(rows)):
        lanes = splat(rows.dtype.type(0), 32)
        for at in range(0, length - 31, 32):
            lanes += load(rows, k * length + at, 32) * load(vector, at, 32)
        out[k] = total(lanes)
        for at in range(length // 32 * 32, length):
            out[k] += rows[k, at] * vector[at]
    return out


class DirectTensor(TensorSample[Values]):
    """It stays on the host."""

    def __init__(
        self, shape: tuple[int, ...], symmetric: bool, streams: Streams, processor: Processor
    ) -> None:
        super().__init__(shape, False, streams, processor)
        entries = streams.of(COUPLINGS).standard_normal(shape, np.float32)
        # The orders of k + 1 axes are those of the first k, with the next put in any place.
        for k in range(1, len(shape)) if symmetric else ():
            entries = sum((entries.swapaxes(j, k) for j in range(k)), entries) / math.sqrt(k + 1)
        self._entries: Values = np.ascontiguousarray(entries, processor.products)

    def _form(self, axis: int, vector: Values, length: float) -> Values:
        return (self._processor.get(vector) / np.float64(length)).astype(self._entries.dtype)

    def _total(self, contractions: Sequence[Contraction]) -> Values:
        return self._processor.put(np.sum([self._one(*each) for each in contractions], axis=0))

    def _one(self, axis: int, weight: float, forms: dict[int, Values]) -> Values:
        left = self._entries
        for b in range(axis):
            rows = left.reshape(len(forms[b]), -1)
            add_rows(left := np.zeros(rows.shape[1], rows.dtype), forms[b], rows)
        for b in range(len(forms), axis, -1):
            left = _along_rows(left.reshape(-1, len(forms[b])), forms[b])
        return weight * left.astype(float)
