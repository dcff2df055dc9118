"""What a method is to a tensor. One operation is enough: to contract it with a vector on every axis
but one, which is called *open*.

A method has to do that only for a tensor of independent unit Gaussians. A symmetric one of the
order p is the sum of such a tensor's p! transposes, over √p!.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

from ..._core.arrays import Values
from ..operators.base import Growing
from ..processors.cpu import Processor
from ..replica import Streams

ORDERS = range(3, 7)
Form = TypeVar("Form")
"""A vector of the length 1, as a method needs it."""


class Contraction(NamedTuple):
    axis: int
    """The open one."""
    weight: float
    forms: dict[int, Any]
    """By the other axes, in their order."""


@lru_cache(256)
def _arrangements(labels: tuple[int, ...]) -> list[tuple[int, tuple[int, ...], float]]:
    """For a symmetric tensor: each open axis, the labels on the others, and the weight of that.

    Equal labels stand for equal vectors, whose exchange gives the same contraction again.
    """
    order, counts = len(labels) + 1, Counter(itertools.permutations(labels))
    root = math.sqrt(math.factorial(order))
    return [(axis, own, count / root) for axis in range(order) for own, count in counts.items()]


class TensorSample(ABC, Generic[Form]):
    growing: Sequence[Growing] = ()
    """Its parts that are drawn as it goes."""

    def __init__(
        self, shape: tuple[int, ...], symmetric: bool, streams: Streams, processor: Processor
    ) -> None:
        self.shape, self._is_a_sum = shape, symmetric
        self._streams, self._processor = streams, processor

    @abstractmethod
    def _form(self, axis: int, vector: Values, length: float) -> Form:
        """Of a vector of that length, which is not 0."""

    def _forms_of_change(
        self, axis: int, vectors: Sequence[Values], lengths: Sequence[float]
    ) -> list[Form | None]:
        """Of a known vector, of a difference from it, and of their sum."""
        pairs = zip(vectors, lengths, strict=True)
        return [self._form(axis, vector, length) if length else None for vector, length in pairs]

    @abstractmethod
    def _total(self, contractions: Sequence[Contraction]) -> Values:
        """Their weighted sum, in a new array of float64. No weight is larger than 1."""

    def _length(self, vector: Values) -> float:
        return self._processor.rms(vector) * math.sqrt(len(vector))

    def contracted(
        self,
        axis: int,
        vectors: Sequence[Values],
        scale: float,
        known: Sequence[Values] | None = None,
    ) -> Values:
        """The `vectors` are for the other axes, in their order.

        With `known` ones nearby, it is the result less theirs, without the rounding of the two.
        That is a sum of contractions with one difference each: T(δx, y) + T(x + δx, δy).
        """
        ways = [(axis, tuple(range(len(vectors))), 1.0)]
        if self._is_a_sum:
            ways = _arrangements(_labels(vectors, known))

        @cache
        def versions(label: int) -> tuple[list[Values], list[float]]:
            new = vectors[label]
            own = [new] if known is None else [known[label], new - known[label], new]
            return own, list(map(self._length, own))

        @cache
        def forms(axis: int, label: int) -> list[Form | None]:
            own, lengths = versions(label)
            if known is None:
                return [self._form(axis, own[0], lengths[0])]
            return self._forms_of_change(axis, own, lengths)

        places, found = range(len(vectors)), []
        choices = [[1 + (k < j) - (k > j) for k in places] for j in places] if known else []
        for (opened, labels, weight), choice in itertools.product(
            ways, choices or [[0] * len(places)]
        ):
            others = (each for each in range(len(self.shape)) if each != opened)
            chosen = list(zip(others, labels, choice, strict=True))
            weight *= scale * math.prod(versions(label)[1][k] for _, label, k in chosen)
            if weight:
                own = {b: forms(b, label)[k] for b, label, k in chosen}
                found.append(Contraction(opened, weight, own))
        if not found:
            return self._processor.zeros((self.shape[axis],), float)
        unit = max(abs(each.weight) for each in found)
        total = self._total([each._replace(weight=each.weight / unit) for each in found])
        total *= unit
        return total


def _labels(vectors: Sequence[Values], known: Sequence[Values] | None) -> tuple[int, ...]:
    """For each vector, the number of the first that is equal to it."""

    def are_equal(j: int, k: int) -> bool:
        return j == k or not any((own[j] != own[k]).sum() for own in (vectors, known) if own)

    return tuple(next(j for j in range(k + 1) if are_equal(j, k)) for k in range(len(vectors)))
