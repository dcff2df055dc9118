"""What `random.matrix` returns, and all that a rule can make of it.

A matrix is a sum of terms, scale·diag(left)·factor·diag(right). A factor is a Gaussian sample, a
matrix of ones, a product of two matrices, a sum of outer products, or what is left of a tensor.
Nothing is computed until it meets a vector.
"""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol, cast

import numpy as np

from ..._core.arrays import Values
from ..._core.errors import InputError
from ..processors.cpu import Processor

_ENTRIES = "has no entries to look at, since it is never stored"
_STORED = "For an ordinary array, draw random.standard_normal((rows, columns)), with few «copies»"


class MatrixMisused(InputError):
    """A rule asks of a matrix what only a stored one could do, or multiplies the wrong shapes."""


class _NoSuchAttribute(MatrixMisused, AttributeError):
    """So that `hasattr` works."""


class Factor(Protocol):
    @property
    def T(self) -> "Factor": ...

    def times(self, vector: Values, scale: float) -> Values:
        """scale·factor·vector, as a new array or, if it is the same in all rows, as a number."""

    def content(self) -> list[object]:
        """All that tells it from another."""


class Ones(NamedTuple):
    @property
    def T(self) -> "Ones":
        return self

    def times(self, vector: Values, scale: float) -> Values:
        return scale * vector.sum()

    def content(self) -> list[object]:
        return []


class Product:
    def __init__(self, first: "Matrix", second: "Matrix") -> None:
        self.pair = first, second

    @property
    def T(self) -> "Product":
        return Product(self.pair[1].T, self.pair[0].T)

    def times(self, vector: Values, scale: float) -> Values:
        return scale * (self.pair[0] @ (self.pair[1] @ vector))

    def content(self) -> list[object]:
        return list(self.pair)


class MatrixTerm(NamedTuple):
    factor: Factor
    scale: float = 1.0
    left: Values | None = None
    right: Values | None = None

    @property
    def T(self) -> "MatrixTerm":
        return MatrixTerm(self.factor.T, self.scale, self.right, self.left)

    def times(self, vector: Values) -> Values:
        (factor, scale, left, right), dtype = self, vector.dtype
        scaled = vector if right is None else right.astype(dtype, copy=False) * vector
        image = factor.times(scaled, scale)
        return image if left is None else left.astype(dtype, copy=False) * image

    def plus(self, other: "MatrixTerm") -> "MatrixTerm | None":
        """One term for both, if that takes only one product."""
        if self.factor != other.factor:
            return None
        if self.right is not other.right:
            joint = self.T.plus(other.T) if self.left is other.left else None
            return joint and MatrixTerm(self.factor, joint.scale, joint.right, joint.left)
        if self.left is other.left:
            return MatrixTerm(self.factor, self.scale + other.scale, self.left, self.right)
        left = sum(each.scale * (1 if each.left is None else each.left) for each in (self, other))
        return self._replace(scale=1.0, left=cast(Values, left))


def _refuse(fault: str) -> NoReturn:
    raise MatrixMisused(f"a random matrix {fault}")


def number_in(value: Any) -> float | None:
    if isinstance(value, numbers.Real | np.bool_):
        return float(value)
    single = getattr(value, "size", 0) == 1 and hasattr(value, "reshape") and value.ndim <= 2
    return float(value.reshape(())) if single and value.dtype.kind in "biuf" else None


class Unstored(ABC):
    """A random matrix or tensor. Nothing can change it."""

    shape: tuple[int, ...]
    dtype = np.dtype(float)

    @abstractmethod
    def content(self) -> list[object]:
        """All that tells it from another."""

    def __len__(self) -> int:
        return self.shape[0]

    def __deepcopy__(self, memo: object) -> "Unstored":
        return self

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self

    @abstractmethod
    def __mul__(self, other: Any) -> Any: ...

    @abstractmethod
    def __add__(self, other: Any) -> Any: ...

    def __sub__(self, other: object) -> Any:
        if isinstance(other, Unstored):
            return self + -other
        return self + (other if (number := number_in(other)) is None else -number)

    def __rsub__(self, other: object) -> Any:
        return -self + other

    @abstractmethod
    def _lacks(self, name: str) -> str:
        """The refusal of the attribute or the function of that name."""

    def __getattr__(self, name: str) -> NoReturn:
        raise _NoSuchAttribute(self._lacks(name))

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **more: object
    ) -> object:
        names = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv"}
        names |= {"matmul": "matmul", "negative": "neg", "positive": "pos"}
        if method != "__call__" or more or ufunc.__name__ not in names:
            hint = ". Is there a * in the place of an @?"
            raise MatrixMisused(self._lacks(f"np.{ufunc.__name__}") + hint)
        if inputs[0] is self:
            return getattr(self, f"__{names[ufunc.__name__]}__")(*inputs[1:])
        return getattr(self, f"__r{names[ufunc.__name__]}__")(inputs[0])


def name_of(function: Callable[..., object]) -> str:
    return f"np{function.__module__.removeprefix('numpy')}.{function.__name__}"


class Matrix(Unstored):
    """It behaves as the array would, wherever it can without being stored."""

    ndim = 2
    shape: tuple[int, int]

    def __init__(
        self, shape: tuple[int, int], terms: list[MatrixTerm], processor: Processor
    ) -> None:
        self.shape, self.size, self._processor = shape, shape[0] * shape[1], processor
        self.terms = [each for each in terms if each.scale]

    def __repr__(self) -> str:
        return "<a random matrix of the shape ({}, {})>".format(*self.shape)

    @property
    def T(self) -> "Matrix":
        return Matrix(self.shape[::-1], [each.T for each in self.terms], self._processor)

    def transpose(self) -> "Matrix":
        return self.T

    def content(self) -> list[object]:
        return [[term.factor.content(), *term[1:]] for term in self.terms]

    def having(self, terms: Iterable[MatrixTerm]) -> "Matrix":
        return Matrix(self.shape, list(terms), self._processor)

    def _operand(self, value: Any, sign: str) -> Any:
        """Returns the value as an array of numbers, or refuses it."""
        if isinstance(value, list | tuple | numbers.Number):
            value = np.asarray(value)
        if isinstance(value, Unstored):
            _refuse(f"cannot take {sign} with a tensor. Contract that first, as in T @ x")
        if not isinstance(value, np.ndarray | np.generic | self._processor.arrays.ndarray):
            _refuse(
                f"cannot take {sign} with a {type(value).__name__}. Apply each to the vector by "
                "itself, as in J @ x + S @ x or J @ (S @ x)"
            )
        return value

    def __add__(self, other: object) -> "Matrix":
        if isinstance(other, Matrix):
            if other.shape != self.shape:
                _refuse(f"of the shape {self.shape} cannot be added to one of {other.shape}")
            added = other.terms
        elif (number := number_in(other)) is not None:
            added = [MatrixTerm(Ones(), number)]
        else:
            if self._operand(other, "+").size in self.shape:
                _refuse(
                    "cannot be added to a row or a column. Write J @ x + row @ x for a mean of "
                    "each column, and J @ x + column * x.sum() for a mean of each row"
                )
            _refuse(
                "cannot be added to an array. Apply each to the vector by itself, as in "
                "J @ x + A @ x, or J @ x + c * x for c times the identity. For an outer product, "
                "write eo.outer(u, v) in place of np.outer(u, v). A variable that is to gain those "
                "must begin as such a matrix too, as eo.outer(np.zeros(n), np.zeros(n)) does"
            )
        terms = list(self.terms)
        for new in added:
            for k, term in enumerate(terms):
                if term.factor == new.factor and (joint := term.plus(new)):
                    terms[k] = joint
                    break
            else:
                terms.append(new)
        return self.having(terms)

    def __mul__(self, other: Any) -> "Matrix":
        if isinstance(other, Matrix):
            _refuse("cannot be multiplied by another entry by entry. For their product, use @")
        if (number := number_in(other)) is not None:
            return self.having(MatrixTerm(f, scale * number, *by) for f, scale, *by in self.terms)
        other, (rows, columns) = self._operand(other, "*"), self.shape
        if other.dtype.kind == "c":
            _refuse("is real. Scale the product instead, as in z * (J @ x)")
        if other.shape == (rows, 1):
            return (self.T * other.reshape(-1)).T
        if other.shape not in ((columns,), (1, columns)):
            _refuse(
                f"of the shape {self.shape} can be scaled by a number, a row ({columns},) or a "
                f"column ({rows}, 1), and not by the shape {other.shape}. For a random mask that "
                "keeps a share p, scale it by √p. For a mask of blocks, add up matrices that are "
                "each scaled by a row and a column"
            )
        row = self._processor.put(other).reshape(-1).astype(float)
        # Terms that had one scaling still share one, so that they can be joined.
        rights = {id(t.right): row if t.right is None else row * t.right for t in self.terms}
        return self.having(each._replace(right=rights[id(each.right)]) for each in self.terms)

    def __truediv__(self, other: object) -> "Matrix":
        if isinstance(other, Matrix):
            return other.__rtruediv__(self)
        return self * (1 / self._operand(other, "/"))

    def __rtruediv__(self, other: object) -> NoReturn:
        _refuse(f"{_ENTRIES}, so nothing can be divided by it. {_STORED}")

    __radd__, __rmul__ = __add__, __mul__

    def _refuse_shapes(self, first: tuple[int, ...], second: tuple[int, ...]) -> NoReturn:
        raise MatrixMisused(
            f"the shapes {first} and {second} do not fit a product with @. It takes a vector, a "
            "2-D array or a matrix, and the inner lengths must agree: is a .T missing?"
        )

    def __matmul__(self, other: Any) -> Any:
        if type(other) not in (np.ndarray, Matrix):
            other = self._operand(other, "@")
        if other.ndim not in (1, 2) or other.shape[0] != self.shape[1]:
            self._refuse_shapes(self.shape, other.shape)
        if type(other) is Matrix:
            terms = [MatrixTerm(Product(self, other))] if self.terms and other.terms else []
            return Matrix((self.shape[0], other.shape[1]), terms, self._processor)
        if other.dtype.kind == "c":
            return self @ other.real + 1j * (self @ other.imag)
        on, own = self._processor, self._processor.put(other)
        if other.ndim == 1:
            image = self._times(own)
        else:
            image = on.zeros((other.shape[1], self.shape[0]), self._type_for(other))
            for k in range(other.shape[1]):
                image[k] = self._times(own[:, k])
            image = image.T
        return image if own is other else on.get(image)  # `start` runs on the host.

    def __rmatmul__(self, operand: object) -> Values:
        other = self._operand(operand, "@")
        if other.ndim not in (1, 2) or other.shape[-1] != self.shape[0]:
            self._refuse_shapes(other.shape, self.shape)
        return (self.T @ other.T).T

    dot = matvec = matmat = __matmul__

    def rmatvec(self, other: Values) -> Values:
        """With `matvec`, this makes it a linear operator to SciPy's iterative solvers."""
        return self.T @ other

    rmatmat = rmatvec

    def _type_for(self, operand: Values) -> type:
        return np.float64 if operand.dtype == np.float64 else self._processor.real

    def _times(self, vector: Values) -> Values:
        vector = self._processor.arrays.asarray(vector, self._type_for(vector), order="C")
        if len(images := [each.times(vector) for each in self.terms]) > 1:
            images.sort(key=lambda each: -each.ndim)
        if not (images and images[0].ndim):
            images.insert(0, self._processor.zeros((self.shape[0],), vector.dtype))
        for each in images[1:]:
            images[0] += each
        return images[0].astype(vector.dtype, copy=False)

    def __array_function__(
        self, function: Callable[..., object], _: object, arguments: Sequence[object], named: object
    ) -> object:
        if function is np.dot and not named:
            return self @ arguments[1] if arguments[0] is self else self.__rmatmul__(arguments[0])
        if function in (np.shape, np.ndim, np.transpose) and len(arguments) == 1 and not named:
            return self.T if function is np.transpose else getattr(self, function.__name__)
        raise MatrixMisused(self._lacks(name_of(function)))

    def _lacks(self, name: str) -> str:
        return f"a random matrix {self._without(name)}"

    def _without(self, name: str) -> str:
        if name.endswith((".sum", ".mean")) or name in ("sum", "mean"):
            return f"has no {name}: J @ np.ones(J.shape[1]) has the sums of its rows"
        if "eig" in name or "norm" in name or "svd" in name:
            return (
                f"has no {name}. For n × n unit Gaussians, the spectral radius and the norm of a "
                "row tend to √n. The eigs and svds of scipy.sparse.linalg take it as it is"
            )
        if "diag" in name:
            return f"has no {name}. Its diagonal vanishes beside the rest as n grows: leave it in"
        return f"{_ENTRIES}, and so no {name}. Write a product with @. {_STORED}"

    def __array__(self, *_: object, **__: object) -> NoReturn:
        _refuse(
            "cannot become an array, or be combined with a sparse one, since it is never stored. "
            f"Apply each to the vector by itself, as in J @ x + S @ x. {_STORED}"
        )

    def __getitem__(self, index: object) -> NoReturn:
        _refuse(
            "cannot be indexed, since it is never stored. Index the product instead: (J @ x)[i] "
            "for J[i] @ x, and J.T @ (mask * r) for J[mask].T @ r[mask]"
        )

    def __setitem__(self, index: object, value: object) -> NoReturn:
        _refuse(f"{_ENTRIES} or to set. Scale its rows and columns instead, as in J * mask")

    def __pow__(self, other: object) -> NoReturn:
        _refuse(
            "has no powers. For the matrix product write J @ J. For the entries' squares, "
            "(J**2) @ x tends to their variance times x.sum()"
        )

    def _entry_by_entry(self, *_: object) -> NoReturn:
        _refuse(f"{_ENTRIES}, or to compare or round. {_STORED}")

    __abs__ = __lt__ = __le__ = __gt__ = __ge__ = __mod__ = __floordiv__ = _entry_by_entry
    __rpow__ = __float__ = _entry_by_entry
