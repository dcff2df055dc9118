"""An exact sample of Gaussian couplings, drawn only along the directions that the outputs take.

This is the matched estimator of Eissfeller-Opper in a form that needs no inverse, known as
Householder Dice (Lu, IEEE Trans. Inf. Theory 67, 8264). The rows of U are orthonormal, and those of
Y their images, so J·o = Yᵀ·U·o. A new direction u gets, with fresh ξ of variance 1/M, the image

    ξ + (√(1 + γ) - 1)(u·ξ) u + Uᵀ(γ·Y·u + (√(1 - γ²) - 1)·U·ξ)
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.errors import Halted
from ..._models.continuous import Gaussian
from ..processors.cpu import Processor
from .base import COUPLINGS, Coupler, Streams

_NEW = 1e-3
"""The share of an output that must lie outside the known directions to make a new one."""
_FIRST_ROWS = 64


class EoCoupler(Coupler):
    def __init__(
        self, couplings: Gaussian, copies: int, streams: Streams, processor: Processor
    ) -> None:
        self._couplings, self._streams, self._processor = couplings, streams, processor
        self._directions, self._images = processor.zeros((2, _FIRST_ROWS, copies), np.float32)

    def apply(self, output: Any, field: Any) -> None:
        on = self._processor
        rest, unit = on.scaled(output)
        known, whole = self._directions[: self.rank], on.dot(rest, rest)
        weights = on.project(known, rest)
        on.add_rows(rest, -weights, known)
        if on.dot(rest, rest) > _NEW**2 * whole and self.rank < len(rest):
            correction = on.project(known, rest)
            on.add_rows(rest, -correction, known)
            length = math.sqrt(on.dot(rest, rest))
            self._draw(rest / np.float32(length))
            weights = np.append(weights + correction, length)
        image = on.arrays.zeros(len(rest), np.float32)
        on.add_rows(image, weights, self._images[: self.rank])
        field[:] = image
        field *= self._couplings.spread * unit
        field += self._couplings.mean * output.mean()

    def _draw(self, direction: Any) -> None:
        if self.rank == len(self._directions):
            self._make_room()
        known, images = self._directions[: self.rank], self._images[: self.rank]
        on, copies, gamma = self._processor, len(direction), self._couplings.symmetry
        image = self._streams.of(COUPLINGS, self.rank).standard_normal(copies, np.float32)
        image = on.put(image / np.float32(math.sqrt(copies)))
        if gamma:
            own = (math.sqrt(1 + gamma) - 1) * on.dot(direction, image)
            weights = gamma * on.project(images, direction)
            weights += (math.sqrt(1 - gamma**2) - 1) * on.project(known, image)
            on.add_rows(image, weights, known)
            on.add_rows(image, np.array([own]), direction.reshape(1, -1))
        self._directions[self.rank], self._images[self.rank] = direction, image
        self.rank += 1

    def _make_room(self) -> None:
        rank, copies = self._directions.shape
        rows = rank + max(rank // 2, _FIRST_ROWS)
        if 2 * 8 * rows * copies > self._processor.available_memory():  # Others grow too.
            raise Halted(
                f"the outputs have taken {rank} directions, and the memory holds no more. Go on "
                "with fewer --threads or on a larger machine, or start a run with fewer --copies "
                "or by --method spectral, which keeps no history"
            )
        larger = self._processor.zeros((2, rows, copies), np.float32)
        larger[0, :rank], larger[1, :rank] = self._directions, self._images
        self._directions, self._images = larger

    def coordinates(self, output: Any) -> Any:
        values, unit = self._processor.scaled(output)
        return unit * self._processor.project(self._directions[: self.rank], values)

    def drawn(self) -> dict[str, Any]:
        return {"directions": self._directions[: self.rank], "images": self._images[: self.rank]}

    def restore(self, drawn: Mapping[str, Any]) -> None:
        self._directions, self._images = (
            self._processor.put(drawn[name]) for name in ("directions", "images")
        )
        self.rank = len(self._directions)
