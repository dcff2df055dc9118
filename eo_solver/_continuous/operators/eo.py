"""An exact sample of Gaussian couplings, drawn only along the directions that the outputs take.

This is the matched estimator of Eissfeller-Opper in a form that needs no inverse, known as
Householder Dice (Lu, IEEE Trans. Inf. Theory 67, 8264). The rows of U are orthonormal, and those of
Y their images, so J·o = Yᵀ·U·o. A new direction u gets, with fresh ξ of variance 1/M, the image

    ξ + (√(1 + γ) - 1)(u·ξ) u + Uᵀ(γ·Y·u + (√(1 - γ²) - 1)·U·ξ)

A system's matrix, of any shape, has directions on each side: U with Y = A·U, and V with Z = Aᵀ·V. A
new direction u, with fresh unit Gaussians ξ, has the image ξ + (Z·u - V·ξ)·V, and likewise from
the other side. A matrix with a symmetry is a sum of such a sample and its transpose.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..._core.arrays import Values
from ..._models.continuous import Gaussian
from ..processors.cpu import Processor, padded_length
from ..replica import COUPLINGS, Streams
from .base import Coupler, Growing, MatrixSample, with_room
from .direct import shares_of_transpose

_NEW, _NEW_IN_A_SYSTEM = 1e-3, 1e-5
"""The share of a vector that must lie outside the known directions to make a new one. It is less in
a system, since a learning rule takes differences of products."""
_NEW_IN_FLOAT64 = 1e-12
_FIRST_ROWS = 64


class Directions(Growing):
    """The orthonormal directions that a matrix has been applied to, and their images."""

    def __init__(self, length: int, image_length: int, new: float, processor: Processor) -> None:
        self._new = new if processor.products is np.float32 else _NEW_IN_FLOAT64
        self._processor, self.rank = processor, 0
        self._directions = processor.zeros((_FIRST_ROWS, length), processor.products)
        self._images = processor.zeros((_FIRST_ROWS, image_length), processor.products)

    @property
    def known(self) -> Values:
        return self._directions[: self.rank]

    @property
    def images(self) -> Values:
        return self._images[: self.rank]

    def image_of(self, vector: Values, draw: Callable[[Values], Values]) -> tuple[Values, float]:
        """Returns it over a unit, and that unit. `draw` gives the image of a new direction."""
        on, known = self._processor, self.known
        rest, unit = on.scaled(vector)
        whole, weights = on.dot(rest, rest), on.project(known, rest)
        on.add_rows(rest, -weights, known)
        if on.dot(rest, rest) > self._new**2 * whole and self.rank < len(rest):
            correction = on.project(known, rest)
            on.add_rows(rest, -correction, known)
            length = math.sqrt(on.dot(rest, rest))
            kept = self._directions, self._images
            self._directions, self._images = with_room(kept, self.rank, on)
            direction = rest / on.products(length)
            self._directions[self.rank], self._images[self.rank] = direction, draw(direction)
            self.rank += 1
            weights = np.append(weights + correction, length)
        image = on.arrays.zeros(self._images.shape[1], on.products)
        on.add_rows(image, weights, self.images)
        return image, unit

    def drawn(self) -> dict[str, Values]:
        return {"directions": self.known, "images": self.images}

    def restore(self, drawn: Mapping[str, Values]) -> None:
        self._directions, self._images = (
            self._processor.put(drawn[name]) for name in ("directions", "images")
        )
        self.rank = len(self._directions)


class EoCoupler(Directions, Coupler):
    def __init__(
        self, couplings: Gaussian, copies: int, streams: Streams, processor: Processor
    ) -> None:
        super().__init__(copies, copies, _NEW, processor)
        self._couplings, self._streams = couplings, streams

    def apply(self, output: Values, field: Values) -> None:
        field[:], unit = self.image_of(output, self._drawn)
        field *= self._couplings.spread * unit
        field += self._couplings.mean * output.mean()

    def _drawn(self, direction: Values) -> Values:
        on, copies, gamma = self._processor, len(direction), self._couplings.symmetry
        image = self._streams.of(COUPLINGS, self.rank).standard_normal(copies, np.float32)
        image = on.put((image / np.float32(math.sqrt(copies))).astype(on.products, copy=False))
        if gamma:
            own = (math.sqrt(1 + gamma) - 1) * on.dot(direction, image)
            weights = gamma * on.project(self.images, direction)
            weights += (math.sqrt(1 - gamma**2) - 1) * on.project(self.known, image)
            on.add_rows(image, weights, self.known)
            on.add_rows(image, np.array([own]), direction.reshape(1, -1))
        return image

    def coordinates(self, output: Values) -> Values:
        values, unit = self._processor.scaled(output)
        return unit * self._processor.project(self.known, values)


class EoSample(MatrixSample):
    growing: list[Directions]

    def __init__(
        self, shape: tuple[int, int], symmetry: float, streams: Streams, processor: Processor
    ) -> None:
        self._shape, self._symmetry = shape, symmetry
        self._streams, self._processor = streams, processor
        rows, columns = map(padded_length, shape)
        sides = ((columns, rows), (rows, columns))
        self.growing = [Directions(*lengths, _NEW_IN_A_SYSTEM, processor) for lengths in sides]

    def times(self, vector: Values, scale: float, transposed: bool) -> Values:
        if not self._symmetry:
            return self._times(vector, scale, int(transposed))
        shares = shares_of_transpose(self._symmetry)
        first, second = (self._times(vector, scale * shares[k ^ transposed] / 2, k) for k in (0, 1))
        return first + second

    def _times(self, vector: Values, scale: float, side: int) -> Values:
        own, padded = self.growing[side], self._processor.padded(vector)
        image, unit = own.image_of(padded, partial(self._drawn, side))
        return scale * unit * image[: self._shape[side]].astype(float)

    def _drawn(self, side: int, direction: Values) -> Values:
        on, own, other = self._processor, self.growing[side], self.growing[1 - side]
        random = self._streams.of(COUPLINGS, 2 * own.rank + side)
        drawn = random.standard_normal(self._shape[side], np.float32)
        image = on.padded(on.put(drawn.astype(on.products, copy=False)))
        weights = on.project(other.images, direction) - on.project(other.known, image)
        on.add_rows(image, weights, other.known)
        return image
