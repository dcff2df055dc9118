"""A dense matrix: a plain finite system, and so the check on the other methods."""

import math

import numpy as np

from ..._core.arrays import Values
from ..._kernels import spectra
from ..._kernels.jit import jit
from ..._models.continuous import Gaussian, Spectrum
from ..processors.cpu import Processor, padded_length
from ..processors.vectors import add_multiple, dot
from ..replica import COUPLINGS, Streams
from .base import Coupler, MatrixSample


def shares_of_transpose(symmetry: float) -> tuple[float, float]:
    """(a, b), such that (a·G + b·Gᵀ)/2 has that symmetry if G has none."""
    even, odd = math.sqrt(1 + symmetry), math.sqrt(1 - symmetry)
    return even + odd, even - odd


@jit
def _rotated(mirrors: Values, eigenvalues: Values, values: Values) -> Values:
    """Q·diag(e)·Qᵀ·values, where Q is the product of the reflections in the unit `mirrors`."""
    for k in range(len(mirrors)):
        add_multiple(values, -2 * dot(mirrors[k], values), mirrors[k])
    values *= eigenvalues
    for k in range(len(mirrors) - 1, -1, -1):
        add_multiple(values, -2 * dot(mirrors[k], values), mirrors[k])
    return values


class DirectCoupler(Coupler):
    def __init__(
        self, couplings: Gaussian | Spectrum, copies: int, streams: Streams, processor: Processor
    ) -> None:
        self._couplings, self._processor = couplings, processor
        matrix = streams.of(COUPLINGS).standard_normal((copies, copies), np.float32)
        if isinstance(couplings, Spectrum):
            # Mirror k sends axis k to a random direction among the axes from k on: Q is uniform.
            matrix = np.triu(matrix)
            diagonal = np.einsum("ii->i", matrix)
            diagonal += np.copysign(np.linalg.norm(matrix, axis=1), diagonal)
            matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
            self._eigenvalues = spectra.cell_means(couplings.eigenvalues, copies).astype(np.float32)
            matrix = matrix.astype(processor.products, copy=False)
        else:
            own, transposed = shares_of_transpose(couplings.symmetry)
            matrix = np.ascontiguousarray(own * matrix + transposed * matrix.T)
            matrix *= couplings.spread / (2 * math.sqrt(copies))
            matrix = processor.put(matrix.astype(processor.products, copy=False))
        self._matrix = matrix

    def apply(self, output: Values, field: Values) -> None:
        processor = self._processor
        values, unit = processor.scaled(output)
        if isinstance(self._couplings, Spectrum):  # One mirror after another is no work for a GPU.
            image = _rotated(self._matrix, self._eigenvalues, processor.get(values))
        else:
            image = processor.project(self._matrix, values)
        field[:] = processor.put(image)
        field *= unit
        field += self._couplings.mean * output.mean()


class DirectSample(MatrixSample):
    def __init__(
        self, shape: tuple[int, int], symmetry: float, streams: Streams, processor: Processor
    ) -> None:
        self._shape, self._processor = shape, processor
        drawn = streams.of(COUPLINGS).standard_normal(shape, np.float32)
        if symmetry:
            own, transposed = shares_of_transpose(symmetry)
            drawn = own / 2 * drawn + transposed / 2 * drawn.T
        drawn = np.pad(drawn, ((0, 0), (0, padded_length(shape[1]) - shape[1])))
        self._rows: Values = processor.put(drawn.astype(processor.products, copy=False))

    def times(self, vector: Values, scale: float, transposed: bool) -> Values:
        on = self._processor
        values, unit = on.scaled(on.padded(vector))
        if not transposed:
            return scale * unit * on.put(on.project(self._rows, values))
        image = on.zeros((self._rows.shape[1],), on.products)
        on.add_rows(image, on.get(values)[: len(vector)].astype(float), self._rows)
        return scale * unit * image[: self._shape[1]].astype(float)
