"""A tensor as a sparse one between fast random rotations.

Every axis b is padded to one power of two, P, and has a rotation R_b = H·S′·H·S/P of its own. Each
of K terms has a cyclic shift d_b for each axis, and one for a vector s of random signs. With the
open axis a,

    y_b = R_b·v_b, clipped at ±4 of its root mean square
    out[i + d_a] = Σ over the terms of  s[i + d_s]·Π_{b ≠ a} y_b[i + d_b]
    result = R_aᵀ·out·√(P^(p - 1)/K)

With one rotation for all the axes and no clip, a state would condense on a few terms. The bias
falls as 1/K, and K grows as √P, so that the bias falls as an error bar does.

The shifts of the axes are independent and range over all of P. Terms whose shifts lay near each
other would be faster, but a state condenses on the small clusters that they join. Instead they are
summed in the order of one factor's shift, and s is read near the place of the axis 0. So that
factor and s slide through the first cache, and only the others stream from the second.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._core.arrays import Values
from ..._machine import cuda
from ..operators.rotations import FastRotation, FullRotation, Rotation
from ..operators.spectral import padded_side
from ..operators.spectral_gpu import GpuRotation
from ..processors.cpu import Processor
from ..processors.gpu import GpuProcessor
from ..replica import COUPLINGS, Streams
from .base import Contraction, TensorSample
from .kernels import GROUP, add_terms, cyclic

TERMS = {3: 2, 4: 8}
"""K/√P, by the order. Higher orders would take too many."""
_CLIP = 4.0


class SpectralTensor(TensorSample[Values]):
    """A form is y, over its root mean square."""

    _rotation: Callable[..., Rotation] = FastRotation

    def __init__(
        self, shape: tuple[int, ...], symmetric: bool, streams: Streams, processor: Processor
    ) -> None:
        super().__init__(shape, symmetric, streams, processor)
        random, order, size = streams.of(COUPLINGS), len(shape), padded_side(max(shape))
        self._size, self._dtype = size, processor.products
        bits = random.integers(0, 256, (order, 2, size // 8), np.uint8)
        self._rotations = [self._rotation(each, processor) for each in bits]
        self._signs = self._factor(processor.put(random.choice([-1.0, 1.0], size)))
        count = GROUP * math.ceil(TERMS[order] * math.sqrt(size) / GROUP)
        self._norm, shifts = 1 / (size * math.sqrt(count)), random.integers(0, size, (count, order))
        shifts = np.column_stack([shifts, shifts[:, 0] + random.permutation(count)])
        self._shifts = [processor.put(_seen_from(axis, shifts, size)) for axis in range(order)]

    def _factor(self, values: Values, limit: float = math.inf) -> Values:
        """Clipped, and as the kernel takes them."""
        return cyclic(values.astype(self._dtype, copy=False), limit)

    def _rotated(self, axis: int, vector: Values, length: float) -> Values:
        return self._rotations[axis].forth(vector, 1 / (length * math.sqrt(self._size)))

    def _form(self, axis: int, vector: Values, length: float) -> Values:
        return self._factor(self._rotated(axis, vector, length), _CLIP)

    def _forms_of_change(
        self, axis: int, vectors: Sequence[Values], lengths: Sequence[float]
    ) -> list[Values | None]:
        """The difference is that of the clipped ones, in float64."""
        if not all(lengths):
            return super()._forms_of_change(axis, vectors, lengths)
        old, change = (
            lengths[k] * self._rotated(axis, vectors[k], lengths[k]).astype(float) for k in (0, 1)
        )
        new, old = _clipped(old + change, _CLIP * lengths[2]), _clipped(old, _CLIP * lengths[0])
        return [self._factor(y / x) for y, x in zip((old, new - old, new), lengths, strict=True)]

    def _total(self, contractions: Sequence[Contraction]) -> Values:
        on, length = self._processor, self.shape[contractions[0].axis]
        axes = dict.fromkeys(each.axis for each in contractions)
        sums = {axis: on.arrays.zeros(self._size, self._dtype) for axis in axes}
        for axis, weight, forms in contractions:
            self._add_terms(sums[axis], weight, list(forms.values()), axis)
        total, *others = (self._rotations[axis].back(out)[:length] for axis, out in sums.items())
        for each in others:
            total += each
        return total.astype(float) * self._norm

    def _add_terms(self, out: Values, weight: float, factors: list[Values], axis: int) -> None:
        three = [*factors, None][:3]
        add_terms(out, weight, *three, self._signs, self._shifts[axis])


def _seen_from(axis: int, shifts: Values, size: int) -> Values:
    """The last argument of `add_terms`: the shifts less those of the open axis."""
    others = [b for b in range(shifts.shape[1] - 1) if b != axis]
    own = (shifts[:, [*(others * 2)[:3], -1]] - shifts[:, [axis]]) % size
    return np.ascontiguousarray(own[own[:, 0].argsort(kind="stable")])


def _clipped(values: Values, limit: float) -> Values:
    return np.clip(values, -limit, limit)


class FullSpectralTensor(SpectralTensor):
    _rotation = FullRotation


class GpuSpectralTensor(SpectralTensor):
    _rotation = GpuRotation
    _processor: GpuProcessor

    def _factor(self, values: Values, limit: float = math.inf) -> Values:
        return _clipped(values, limit).astype(np.float32)

    def _add_terms(self, out: Values, weight: float, factors: list[Values], axis: int) -> None:
        arrays = (out, *[*factors, factors[0]][:3], self._signs, shifts := self._shifts[axis])
        counts = map(np.int32, (len(factors), len(shifts), self._size))
        blocks = self._size // cuda.BLOCK
        self._processor.stream.launch("add_terms", blocks, *arrays, np.float32(weight), *counts)
