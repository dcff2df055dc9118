"""Variables that are matrices: multiples of the matrices from `start`, plus outer products.

Within a step such a variable is any `Matrix` of those terms, so the stages share what they have in
common. After the step it is *settled*: it has one term for each of those matrices, and one `Outer`.
A twin has the system's `Outer`, and a second one for the difference between the two. That is
compressed by itself, so that no cut can lose it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.errors import Halted
from ..._machine import resources
from ..operators.algebra import Factor, Matrix, MatrixMisused, MatrixTerm, Ones, Product
from ..operators.outer import Factors, Outer, factors_of
from ..processors.cpu import Processor

_CUT, _CUT_IN_FULL = 1e-7, 1e-12
"""A compression drops the directions below this share of the largest, as a product rounds them."""
_FEWEST_NEW = 8
"""The terms are compressed once they are twice as many as after the last time, and so many more."""
_COPIES = 8
"""Up to the next compression, the memory peaks at about this many times the factors' bytes."""
_SIDES = ("left", "right")
_CPU = Processor()


def _parted(matrix: Matrix) -> tuple[list[MatrixTerm], list[MatrixTerm]]:
    """Its terms with a matrix from `start`, and its outer products."""
    learned = [each for each in matrix.terms if isinstance(each.factor, Outer)]
    return [each for each in matrix.terms if not isinstance(each.factor, Outer)], learned


def _size(term: MatrixTerm, shape: tuple[int, int]) -> float:
    """About the most by which it stretches a vector, unless its outer products cancel."""
    scalings = math.prod(_CPU.rms(each) for each in term[2:] if each is not None)
    if isinstance(term.factor, Outer):
        own = math.hypot(*term.factor.factors.weights)
    else:
        own = math.sqrt(math.prod(shape) if isinstance(term.factor, Ones) else max(shape))
    return abs(term.scale) * scalings * own


def sizes_of(matrix: Matrix) -> list[float]:
    """Of its two parts. Outer products that a rule has just made may cancel, and that counts."""
    fixed, learned = _parted(matrix)
    is_new = [each.factor.factors.rank is None for each in learned]  # type: ignore[attr-defined]
    new = [factors_of(each) for each, fresh in zip(learned, is_new, strict=True) if fresh]
    old = (each for each, fresh in zip(learned, is_new, strict=True) if not fresh)
    return [
        sum(_size(each, matrix.shape) for each in fixed),
        sum(_size(each, matrix.shape) for each in old) + (Factors.joined(new).norm() if new else 0),
    ]


def sketch_of(matrix: Matrix) -> Array:
    """A few rows of numbers that change when it does. They take no product with a random matrix."""
    fixed, learned = _parted(matrix)
    own = matrix.having(learned)
    images = [side @ np.cos(np.arange(side.shape[1])) for side in (own, own.T)]
    return np.concatenate([*images, [sum(_size(each, matrix.shape) for each in fixed)]])


def sketched(found: object) -> object:
    """What a method has returned, with arrays that stand for any matrices."""
    if not isinstance(found, Mapping):
        return found
    return {name: sketch_of(x) if isinstance(x, Matrix) else x for name, x in found.items()}


def combined(base: Matrix, rates: Iterable[Matrix | None], weights: Iterable[float]) -> Matrix:
    for rate, weight in zip(rates, weights, strict=False):
        base = base if rate is None or not weight else base + weight * rate
    return base


def _sum_of(first: MatrixTerm, second: MatrixTerm) -> MatrixTerm:
    """New scalings keep the first one's scale, so a twin's products stay near the system's."""
    for side in _SIDES:
        if np.array_equal(getattr(first, side), getattr(second, side)):
            second = second._replace(**{side: getattr(first, side)})
    if (joint := first.plus(second)) is None:
        raise MatrixMisused(
            "a matrix that is a variable cannot have both its rows and its columns scaled anew. "
            "Keep the scales as variables of their own, as in a * (W @ (b * x))"
        )
    for side in _SIDES:
        if (new := getattr(joint, side)) is not getattr(first, side):
            joint = joint._replace(scale=first.scale, **{side: new * (joint.scale / first.scale)})
    return joint


class MatrixKeeper:
    """What one replica does with such variables."""

    def __init__(self, named: Iterable[object], processor: Processor) -> None:
        """`named` is all that `start` returned."""
        terms = (term for each in named if isinstance(each, Matrix) for term in _parted(each)[0])
        self._known: list[Factor] = [Ones(), *(f for t in terms for f in (t.factor, t.factor.T))]
        """A file knows them by their numbers in here."""
        self._processor = processor

    def accepted(self, matrix: Matrix) -> Matrix:
        """What a method has returned for such a variable, in terms that can be kept."""
        return matrix.having(new for each in matrix.terms for new in self._accepted(each))

    def _accepted(self, term: MatrixTerm) -> Iterator[MatrixTerm]:
        if isinstance(term.factor, Outer) or term.factor in self._known:
            yield term
        elif isinstance(term.factor, Product) and (outer := _as_outer(term.factor)):
            yield term._replace(factor=outer)
        else:
            raise MatrixMisused(
                "a matrix that is a variable must be a sum of eo.outer products and of multiples "
                "of the matrices that start returns, each under a name of its own. For a new "
                "random matrix at each step, or a product of two, keep its effect on the vectors"
            )

    def _fixed(self, terms: Sequence[MatrixTerm]) -> list[MatrixTerm]:
        """One term for each matrix, in a fixed order and with arrays of its own, as in a file."""
        joint: dict[int, MatrixTerm] = {}
        for term in terms:
            k = self._known.index(term.factor)
            joint[k] = _sum_of(joint[k], term) if k in joint else term
        return [
            MatrixTerm(*term[:2], *(None if x is None else x.copy() for x in term[2:]))
            for _, term in sorted(joint.items())
        ]

    def settled(self, matrix: Matrix, tidy: bool = False) -> Matrix:
        """If it must be `tidy`, its outer products are orthogonal, and none cancel."""
        fixed, learned = _parted(matrix)
        terms = self._fixed(fixed)
        if learned:
            own = Factors.joined(list(map(factors_of, learned)))
            rank, count = own.rank or 0, len(own.weights)
            if count >= 2 * rank + _FEWEST_NEW or (tidy and count > rank):
                _require_room(own)
                own = own.compressed(
                    _CUT if self._processor.products is np.float32 else _CUT_IN_FULL
                )
            terms += [MatrixTerm(Outer(own))] * bool(len(own.weights))
        return Matrix(matrix.shape, terms, self._processor)

    def beside(self, system: Matrix, difference: Matrix) -> Matrix:
        """The twin of a settled matrix, from a settled difference."""
        (ours, shared), (apart, own) = _parted(system), _parted(difference)
        return system.having([*self._fixed([*ours, *apart]), *shared, *own])

    def saved(self, matrix: Matrix, system: Matrix | None) -> dict[str, Values]:
        """A twin leaves out what it shares with its `system`."""
        fixed, learned = _parted(matrix)
        numbers = [[self._known.index(each.factor), each.scale] for each in fixed]
        kept: dict[str, Values] = {"multiples": np.array(numbers, float).reshape(-1, 2)}
        for k, term in enumerate(fixed):
            kept |= {f"{side}{k}": x for side in _SIDES if (x := getattr(term, side)) is not None}
        for term in learned[len(_parted(system)[1]) if system is not None else 0 :]:
            own = factors_of(term)
            kept |= {"weights": own.weights, "left": own.left, "right": own.right}
            kept["rank"] = np.array([own.rank])
        return kept

    def restored(self, like: Matrix, saved: Mapping[str, Values], is_twin: bool) -> Matrix:
        """For a twin, `like` is the system's."""
        terms = [
            MatrixTerm(self._known[int(number)], scale, *(saved.get(f"{x}{k}") for x in _SIDES))
            for k, (number, scale) in enumerate(saved["multiples"].tolist())
        ]
        terms += _parted(like)[1] if is_twin else []
        if "weights" in saved:
            weights, left, right = (saved[each] for each in ("weights", *_SIDES))
            own = Factors(like.shape, weights, left, right, int(saved["rank"][0]))
            terms.append(MatrixTerm(Outer(own)))
        return like.having(terms)


def _as_outer(product: Product) -> Outer | None:
    """A product is a sum of outer products if one of its two matrices is, as in Oja's rule."""
    ways = []
    for first, second, transposed in ((*product.pair, False), (*product.T.pair, True)):
        fixed, learned = _parted(first)
        if not fixed:
            ways.append((Factors.joined(list(map(factors_of, learned))), second, transposed))
    if not ways:
        return None
    own, other, transposed = min(ways, key=lambda way: len(way[0].weights))
    (rows, inner), columns = own.shape, other.shape[1]
    right = [row[:inner] @ other for row in own.right]
    return Outer(Factors.of((rows, columns), own.left[:, :rows], right, own.weights), transposed)


def _require_room(factors: Factors) -> None:
    if _COPIES * (factors.left.nbytes + factors.right.nbytes) > resources.available_memory():
        raise Halted(
            f"a matrix has grown to {len(factors.weights):,} outer products, and the memory holds "
            "no more. Go on with fewer «threads» or on a larger machine, or start a run with "
            "fewer «copies»"
        )
