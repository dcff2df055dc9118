"""Fast random rotations: mix(S·x) = H·S′·H·S·x, which is P times an orthogonal matrix."""

from abc import ABC, abstractmethod

import numpy as np

from ..._core.arrays import Values
from ..._kernels.hadamard import SIGN_ROWS, mix, workspace
from ..processors.cpu import Processor
from ..processors.vectors import mixed, narrow


def signs_of(bits: Values) -> Values:
    return 1.0 - 2.0 * np.unpackbits(bits, axis=-1, bitorder="little")


class Rotation(ABC):
    def __init__(self, bits: Values, processor: Processor) -> None:
        """`bits` has two rows of packed signs: S and S′."""
        self._processor, self._size = processor, 8 * bits.shape[1]

    def _padded(self, vector: Values, scale: float) -> Values:
        padded = self._processor.zeros((self._size,), float)
        padded[: len(vector)] = vector
        padded *= scale
        return padded

    @abstractmethod
    def forth(self, vector: Values, scale: float) -> Values:
        """scale·mix(S·vector), for a vector of any length up to P."""

    @abstractmethod
    def back(self, values: Values) -> Values:
        """S·mix(values), the transpose. It may overwrite the values."""


class FastRotation(Rotation):
    """In float32."""

    def __init__(self, bits: Values, processor: Processor) -> None:
        super().__init__(bits, processor)
        self._outer = signs_of(bits[0]).astype(np.float32)
        self._mix = workspace(self._size), bits[1], SIGN_ROWS

    def forth(self, vector: Values, scale: float) -> Values:
        values = np.zeros(self._size, np.float32)
        narrow(self._processor.padded(vector), scale, values)
        values *= self._outer
        mix(values, *self._mix)
        return values

    def back(self, values: Values) -> Values:
        mix(values, *self._mix)
        values *= self._outer
        return values


class FullRotation(Rotation):
    """In float64."""

    def __init__(self, bits: Values, processor: Processor) -> None:
        super().__init__(bits, processor)
        (self._outer, self._inner), self._none = signs_of(bits), np.ones(self._size)

    def forth(self, vector: Values, scale: float) -> Values:
        return mixed(self._outer, self._padded(vector, scale), self._inner)

    def back(self, values: Values) -> Values:
        return self._outer * mixed(self._none, values, self._inner)
