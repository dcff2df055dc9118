"""What `random.tensor` returns, and all that a rule can make of it.

A tensor is a sum of terms. Each is a multiple of a tensor of ones, or of a Gaussian sample with its
axes in some order. A product with a vector only remembers the vector, until one axis is left.
"""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from ..._core.arrays import Values
from ..operators.algebra import (
    Matrix,
    MatrixMisused,
    MatrixTerm,
    Ones,
    Unstored,
    name_of,
    number_in,
)
from ..processors.cpu import Processor

_CONTRACT = 'Contract it with vectors, as in T @ x @ y or np.einsum("ijk,i,k->j", T, x, y)'
_STORED = "For an ordinary array, draw random.standard_normal(shape), with few «copies»"


class Core(Protocol):
    """A Gaussian sample."""

    @property
    def seed(self) -> int: ...

    def contracted(self, axis: int, vectors: Sequence[Values], scale: float) -> Values:
        """As `TensorSample.contracted`."""


class TensorTerm(NamedTuple):
    core: Core | None
    """None stands for a tensor of ones."""
    axes: tuple[int, ...]
    """For each axis that is left, the core's."""
    scale: float = 1.0
    held: Mapping[int, Values] = {}
    """The vectors on the core's other axes."""

    def content(self) -> list[object]:
        return [self.core and self.core.seed, *self[1:]]

    def with_vector(self, axis: int, vector: Values) -> "TensorTerm":
        left = self._replace(axes=self.axes[:axis] + self.axes[axis + 1 :])
        if self.core is None:
            return left._replace(scale=self.scale * float(vector.sum(dtype=np.float64)))
        return left._replace(held={**self.held, self.axes[axis]: vector})

    def is_like(self, other: "TensorTerm") -> bool:
        if self.core != other.core or self.held or other.held:
            return False
        return self.core is None or self.axes == other.axes


class _Slice:
    """A term with two axes left, as a factor of a `Matrix`."""

    def __init__(self, term: TensorTerm) -> None:
        self._term = term

    @property
    def T(self) -> "_Slice":
        return _Slice(self._term._replace(axes=self._term.axes[::-1]))

    def times(self, vector: Values, scale: float) -> Values:
        core, (axis,), _, held = self._term.with_vector(1, vector)
        assert core
        return core.contracted(axis, [held[each] for each in sorted(held)], scale)

    def content(self) -> list[object]:
        return self._term.content()


def _refuse(fault: str) -> NoReturn:
    raise MatrixMisused(f"a random tensor {fault}")


class Tensor(Unstored):
    """It behaves as the array would, wherever it can without being stored."""

    def __init__(
        self, shape: tuple[int, ...], terms: Iterable[TensorTerm], processor: Processor
    ) -> None:
        self.shape, self.ndim, self.size = shape, len(shape), math.prod(shape)
        self.terms, self._processor = [each for each in terms if each.scale], processor

    def __repr__(self) -> str:
        return f"<a random tensor of the shape {self.shape}>"

    def content(self) -> list[object]:
        return [each.content() for each in self.terms]

    def _axes(self, axes: Iterable[Any]) -> list[int]:
        axes = list(axes)
        if not all(
            isinstance(k, numbers.Integral) and -self.ndim <= int(k) < self.ndim for k in axes
        ):
            _refuse(f"of the shape {self.shape} has no axes {tuple(axes)}")
        return [int(each) % self.ndim for each in axes]

    def transpose(self, *axes: Any) -> "Tensor":
        axes = axes[0] if len(axes) == 1 and not isinstance(axes[0], numbers.Integral) else axes
        order = self._axes(range(self.ndim)[::-1] if axes is None or not len(axes) else axes)
        if sorted(order) != list(range(self.ndim)):
            _refuse(f"of the shape {self.shape} cannot be transposed by {tuple(axes)}")
        terms = (each._replace(axes=tuple(each.axes[k] for k in order)) for each in self.terms)
        return Tensor(tuple(self.shape[k] for k in order), terms, self._processor)

    @property
    def T(self) -> "Tensor":
        return self.transpose()

    def swapaxes(self, axis1: int, axis2: int) -> "Tensor":
        (first, second), order = self._axes((axis1, axis2)), list(range(self.ndim))
        order[first], order[second] = second, first
        return self.transpose(order)

    def __add__(self, other: object) -> "Tensor":
        if isinstance(other, Tensor) and other.shape == self.shape:
            added = other.terms
        elif isinstance(other, Unstored):
            _refuse(f"of the shape {self.shape} cannot be added to one of {other.shape}")
        elif (number := number_in(other)) is not None:
            added = [TensorTerm(None, tuple(range(self.ndim)), number)]
        else:
            _refuse(
                "cannot be added to an array. Contract each by itself, as in T @ x @ x + "
                "u * (u @ x)**2 for the spike u ⊗ u ⊗ u"
            )
        terms = list(self.terms)
        for new in added:
            if (k := next((k for k, old in enumerate(terms) if old.is_like(new)), None)) is None:
                terms.append(new)
            else:
                terms[k] = new._replace(scale=terms[k].scale + new.scale)
        return Tensor(self.shape, terms, self._processor)

    def _factor(self, other: object) -> float:
        if (number := None if isinstance(other, Unstored) else number_in(other)) is None:
            _refuse(
                "can be scaled by a real number only. Scale the vectors or the result instead, as "
                "in a * (T @ (b * x) @ x). For a random mask that keeps a share p, scale it by √p"
            )
        return number

    def __mul__(self, other: object) -> "Tensor":
        number = self._factor(other)
        terms = (each._replace(scale=each.scale * number) for each in self.terms)
        return Tensor(self.shape, terms, self._processor)

    def __truediv__(self, other: object) -> "Tensor":
        return self * (1 / np.float64(self._factor(other)))

    __radd__, __rmul__ = __add__, __mul__

    def _vector(self, given: Any, axis: int) -> Values:
        """A copy of it on the processor, in floats."""
        on = self._processor
        vector: Any = np.asarray(given) if isinstance(given, list | tuple) else given
        if not isinstance(vector, np.ndarray | on.arrays.ndarray) or vector.ndim != 1:
            _refuse(
                "is contracted with one vector at a time. For the columns of a matrix X, write "
                "np.stack([T @ x @ x for x in X.T], axis=1)"
            )
        if vector.dtype.kind not in "biuf":
            _refuse("is real. Contract it with the two parts of a complex vector, each by itself")
        if len(vector) != self.shape[axis]:
            _refuse(
                f"of the shape {self.shape} cannot take a vector of the length {len(vector)} on "
                f"its axis {axis}. T @ x contracts the last axis, and x @ T the one before"
            )
        return on.put(vector).astype(np.float64 if vector.dtype == np.float64 else on.real)

    def _contracted(self, axis: int, given: Any) -> "Tensor | Matrix":
        vector, shape = self._vector(given, axis), self.shape[:axis] + self.shape[axis + 1 :]
        terms = [each.with_vector(axis, vector) for each in self.terms]
        if len(shape) > 2:
            return Tensor(shape, terms, self._processor)
        own = [MatrixTerm(_Slice(each) if each.core else Ones(), each.scale) for each in terms]
        return Matrix((shape[0], shape[1]), own, self._processor)

    def __matmul__(self, other: object) -> "Tensor | Matrix":
        return self._contracted(self.ndim - 1, other)

    def __rmatmul__(self, other: object) -> "Tensor | Matrix":
        return self._contracted(self.ndim - 2, other)

    dot = __matmul__

    def _einsum(self, subscripts: object, *operands: Any) -> Any:
        text = subscripts.replace(" ", "") if isinstance(subscripts, str) else ""
        if not (parts := re.fullmatch(r"([a-zA-Z,]+)(?:->([a-zA-Z]*))?", text)):
            _refuse(f"takes np.einsum with a letter for each axis. {_CONTRACT}")
        inputs, place = parts[1].split(","), [each is self for each in operands].index(True)
        if len(inputs) != len(operands) or len(letters := inputs[place]) != self.ndim:
            _refuse(f"of the shape {self.shape} does not fit the subscripts {text!r}")
        if len(set(letters)) < self.ndim:
            _refuse(f"has no diagonal or trace, since it is never stored. {_STORED}")
        once = "".join(sorted(each for each in letters if parts[1].count(each) == 1))
        output, vectors = once if parts[2] is None else parts[2], dict[str, Any]()
        for k, (own, operand) in enumerate(zip(inputs, operands, strict=True)):
            if k != place and (len(own) != 1 or own not in letters or own in output):
                _refuse(
                    "takes np.einsum only with vectors, on indices that are summed over. Multiply "
                    "by anything else afterwards, and loop over the rows of a batch"
                )
            if k != place:
                self._vector(operand, letters.index(own))
                vector = np.asarray(operand) if isinstance(operand, list | tuple) else operand
                vectors[own] = vectors[own] * vector if own in vectors else vector
        if len(set(output)) < len(output) or not set(output) <= set(letters):
            _refuse(f"of the shape {self.shape} does not fit the subscripts {text!r}")
        summed = [each for each in letters if each not in output]
        found: Any = self.transpose([letters.index(each) for each in (*output, *summed)])
        for each in reversed(summed):
            ones = None if each in vectors else self._processor.put(np.ones(found.shape[-1]))
            found = found @ vectors.get(each, ones)
        return found

    def __array_function__(
        self, function: Callable[..., object], _: object, arguments: Sequence[Any], named: Any
    ) -> object:
        if function is np.einsum and named.keys() <= {"optimize"}:
            return self._einsum(*arguments)
        if function is np.dot and not named:
            return self @ arguments[1] if arguments[0] is self else self.__rmatmul__(arguments[0])
        if function in (np.transpose, np.swapaxes) and arguments:
            return getattr(self, function.__name__)(*arguments[1:], *named.values())
        if function in (np.shape, np.ndim) and arguments:
            return getattr(self, function.__name__)
        raise MatrixMisused(self._lacks(name_of(function)))

    def _lacks(self, name: str) -> str:
        return f"a random tensor is never stored, and so has no {name}. {_CONTRACT}. {_STORED}"

    def _entry_by_entry(self, *_: object, **__: object) -> NoReturn:
        raise MatrixMisused(self._lacks("entries to look at, to index or to set"))

    __abs__ = __lt__ = __le__ = __gt__ = __ge__ = __mod__ = __floordiv__ = _entry_by_entry
    __pow__ = __rpow__ = __rtruediv__ = __float__ = __array__ = _entry_by_entry
    __getitem__ = __setitem__ = _entry_by_entry
