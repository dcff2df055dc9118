"""A tensor by Eissfeller-Opper: Gaussian noise from a Cholesky factor, plus the response to it.

Each axis a keeps the contractions in which it was open: their vectors V, a row ξ of fresh noise for
each, and the Cholesky factor L of their Gram matrix Π_b (v_b·v′_b). For new vectors v of the length
1, let ℓ be L_a⁻¹ times their Gram entries with the kept ones. Then

    result = ℓ·ξ_a + √(1 - |ℓ|²)·ξ_new + Σ_{b ≠ a} Σ_k G_b[k]·Π_{c ≠ a, b}(V_c[k]·v_c)·V_a[k]

where k runs over the contractions that b has kept, and G_b = L_b⁻ᵀ·(ξ_b·v_b) is the response,
estimated as K·L⁻¹. A symmetric tensor keeps one list for all its axes, and averages each product
over the orders of the vectors. All is in float64, since in float32 the factor fails within steps.

With plain Gaussians for ξ, each new one would change all earlier results a little, through G. That
bias is about the number kept over the length n of an axis. So, as in the games' matched estimator,
a new ξ is made orthogonal to the vectors V_a so far, and scaled to make up for what it has lost.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._core import triangles
from ..._core.arrays import Array, Values
from ..._core.errors import BlownUp
from ..._kernels.triangular import inner, row_times, solve_column, solve_row, times_column
from ..operators.base import Growing, with_room
from ..processors.cpu import Processor, padded_length
from ..replica import COUPLINGS, Streams
from .base import Contraction, TensorSample

_NEW = 1e-5
"""A contraction is kept if over this share of its variance is new. At 1e-9 the factor fails."""
_BESIDE_THE_LAST, _NEW_AT_MOST = 0.05, 2e-3
"""With noise it also needs the first share of what the last one brought, up to the second share of
its own. So a step keeps one contraction and not two, which halves the cost and the bias."""
_BROKEN = 1e-3
"""The kept contractions can explain this share more than all of a variance only by rounding."""
_ROUNDING = 1e-13
"""A part of a vector below this share of it is no direction."""
_MOST_REMOVED = 0.75
"""A new ξ is made orthogonal to at most this share of all directions: the latest ones."""
_KICKED = 1e-3
"""A contraction with this share of new variance has come from a jump or a noise, and not from a
smooth motion. Measurement shows that only then does the response make up for a lost direction."""


class _Rows(Growing):
    """Vectors of one length, with a row of a packed triangle for each, and perhaps some numbers."""

    def __init__(self, length: int, numbers: int, processor: Processor) -> None:
        self._processor, self._length, self.rank = processor, length, 0
        self._rows = processor.zeros((0, padded_length(length)), float)
        self.triangle, self._numbers = np.zeros(0), np.zeros((0, numbers), np.int64)

    @property
    def known(self) -> Values:
        return self._rows[: self.rank]

    @property
    def diagonal(self) -> Array:
        return self.triangle[triangles.size(np.arange(1, self.rank + 1)) - 1]

    @property
    def crowding(self) -> float:
        return self.rank / self._length if self._numbers.shape[1] else 0.0

    def numbers(self, slot: int) -> Values:
        return self._numbers[: self.rank, slot]

    def add(self, vector: Values, row: Array, numbers: Sequence[int] = ()) -> None:
        k, start = self.rank, triangles.size(self.rank)
        (self._rows,) = with_room([self._rows], k, self._processor)
        if k == len(self._numbers):
            self._numbers = np.pad(self._numbers, ((0, len(self._rows) - k), (0, 0)))
            self.triangle = np.pad(self.triangle, (0, triangles.size(len(self._rows)) - start))
        self._rows[k], self._numbers[k], self.triangle[start : start + k + 1] = vector, numbers, row
        self.rank += 1

    def drawn(self) -> dict[str, Values]:
        triangle, numbers = self.triangle[: triangles.size(self.rank)], self._numbers[: self.rank]
        return {"rows": self.known, "triangle": triangle, "numbers": numbers}

    def restore(self, drawn: Mapping[str, Values]) -> None:
        self._rows, self.rank = self._processor.put(drawn["rows"]), len(drawn["rows"])
        self.triangle, self._numbers = drawn["triangle"], drawn["numbers"]


class _Probe:
    """A vector of the length 1 during one call, with its overlaps as far as they were needed.

    Its `pool` has the kept vectors V of its axis: orthonormal rows, and V's coordinates in those.
    """

    def __init__(self, values: Values, pool: _Rows, processor: Processor) -> None:
        self.values, self._pool, self._processor = values, pool, processor
        self._overlaps: dict[_Rows, Array] = {}
        self._with_pool = np.zeros(0)
        self._number: int | None = None

    def overlaps(self, rows: _Rows) -> Array:
        had = self._overlaps.get(rows, np.zeros(0))
        if len(had) < rows.rank:
            new = self._processor.project(rows.known[len(had) :], self.values)
            had = self._overlaps[rows] = np.append(had, new)
        return had

    def with_kept(self, numbers: Values) -> Array:
        """Its overlaps with those vectors of its pool."""
        if len(self._with_pool) < self._pool.rank:
            self._with_pool = times_column(self._pool.triangle, self.overlaps(self._pool))
        return self._with_pool[numbers]

    def number(self) -> int:
        """In its pool, which it joins if it has not yet."""
        if self._number is None:
            on, pool, rest = self._processor, self._pool, self.values.copy()
            on.add_rows(rest, -(coordinates := self.overlaps(pool)), pool.known)
            on.add_rows(rest, -(correction := on.project(pool.known, rest)), pool.known)
            length = math.sqrt(on.dot(rest, rest))
            length *= length > _ROUNDING
            self._number = pool.rank
            pool.add(rest / (length or math.inf), np.append(coordinates + correction, length))
        return self._number


class _Echo(NamedTuple):
    """One term of the response: what a list of contractions gives back."""

    kept: _Rows
    probe: _Probe
    """The vector on that list's open axis."""
    slot: int
    """Which of its vectors is on the axis that is open now."""
    share: float
    products: Array
    """Of the other vectors' overlaps."""


_Orders = Mapping[tuple[_Probe, ...], float]
"""The orders of a contraction's vectors that are averaged over, each with its share."""


def _products(kept: _Rows, probes: Mapping[int, _Probe]) -> Array:
    """Of the overlaps with each kept contraction's vectors, in those slots."""
    return np.prod([each.with_kept(kept.numbers(slot)) for slot, each in probes.items()], axis=0)


class EoTensor(TensorSample[_Probe]):
    """A *slot* counts a contraction's vectors, so it skips the open axis."""

    def __init__(
        self, shape: tuple[int, ...], symmetric: bool, streams: Streams, processor: Processor
    ) -> None:
        super().__init__(shape, False, streams, processor)
        self._symmetric, lengths = symmetric, shape[: 1 if symmetric else None]
        kept, pools = ([_Rows(n, k, processor) for n in lengths] for k in (len(shape) - 1, 0))
        self.growing, repeats = [*kept, *pools], len(shape) // len(lengths)
        self._kept, self._pools = kept * repeats, pools * repeats
        """By axis. A list of contractions has ξ, L, and the numbers of its vectors in the pools."""
        self._probes: list[_Probe] = []

    def _form(self, axis: int, vector: Values, length: float) -> _Probe:
        values = self._processor.padded(vector.astype(float) / length)
        for each in self._probes if self._symmetric else ():
            if not (each.values != values).sum():
                return each
        self._probes.append(_Probe(values, self._pools[axis], self._processor))
        return self._probes[-1]

    def _total(self, contractions: Sequence[Contraction]) -> Values:
        on, axis, self._probes = self._processor, contractions[0].axis, []
        kept, pool, noises, responses = self._kept[axis], self._pools[axis], [], []
        for _, weight, by_axis in contractions:
            probes = tuple(by_axis.values())
            counts = Counter(permutations(probes) if self._symmetric else [probes])
            orders = {order: count / counts.total() for order, count in counts.items()}
            weight *= math.sqrt(counts.total())
            noises.append(weight * self._noise(axis, probes, orders))
            responses.append(np.zeros(pool.rank))
            for echo in self._echoes(axis, orders):
                own = solve_row(echo.probe.overlaps(echo.kept), echo.kept.triangle) * echo.products
                numbers = echo.kept.numbers(echo.slot)
                responses[-1] += np.bincount(numbers, weight * echo.share * own, pool.rank)
        total = on.zeros((padded_length(self.shape[axis]),), float)
        on.add_rows(total, _added(noises, kept.rank), kept.known)
        on.add_rows(total, row_times(_added(responses, pool.rank), pool.triangle), pool.known)
        return total[: self.shape[axis]]

    def _echoes(self, axis: int, orders: _Orders) -> Iterator[_Echo]:
        for order, share in orders.items():
            for k, probe in enumerate(order):
                b, others = k + (k >= axis), [*order[:k], *order[k + 1 :]]
                slot = k if self._symmetric else axis - (axis > b)
                if (kept := self._kept[b]).rank:
                    slots = (each for each in range(len(order)) if each != slot)
                    products = _products(kept, dict(zip(slots, others, strict=True)))
                    yield _Echo(kept, probe, slot, share, products)

    def _noise(self, axis: int, probes: tuple[_Probe, ...], orders: _Orders) -> Array:
        """The weights of the rows ξ."""
        kept, dot, whole = self._kept[axis], self._processor.dot, 0.0
        gram = np.zeros(kept.rank)
        for order, share in orders.items():
            gram += share * _products(kept, dict(enumerate(order)))
            pairs = zip(probes, order, strict=True)
            whole += share * math.prod(dot(a.values, b.values) for a, b in pairs if a is not b)
        row = solve_column(kept.triangle, gram)
        least = _ROUNDING if kept.keeps_all else _NEW
        if kept.is_noisy and kept.rank and not kept.keeps_all:
            least = np.clip(_BESIDE_THE_LAST * kept.diagonal[-1] ** 2, _NEW, _NEW_AT_MOST)
        if (left := whole - inner(row, row)) < -_BROKEN * whole:
            raise BlownUp(
                f"after {kept.rank} contractions of a tensor, their Cholesky factor has lost its "
                "digits. Solve with «method=spectral», or up to an earlier «time»"
            )
        if left > least * whole:
            row, numbers = np.append(row, math.sqrt(left)), [each.number() for each in probes]
            kept.add(self._fresh(axis, orders), row, numbers)
        return row

    def _fresh(self, axis: int, orders: _Orders) -> Values:
        """A new ξ. The response supplies some of the variance of the directions that it loses."""
        on, pool, n = self._processor, self._pools[axis], self.shape[axis]
        random = self._streams.of(COUPLINGS, self._kept[axis].rank, axis * (not self._symmetric))
        noise, first = on.padded(on.put(random.standard_normal(n))), -int(_MOST_REMOVED * n)
        on.add_rows(noise, -on.project(pool.known[first:], noise), pool.known[first:])
        supplied = sum(
            echo.share * np.sum(echo.products[echo.kept.diagonal**2 > _KICKED] ** 2)
            for echo in self._echoes(axis, orders)
        )
        lost = int(np.count_nonzero(pool.diagonal[first:]))
        noise *= math.sqrt((n - min(float(supplied) / (len(self.shape) - 1), lost)) / (n - lost))
        return noise


def _added(rows: Sequence[Array], length: int) -> Array:
    """Each is filled up with zeros."""
    total = np.zeros(length)
    for row in rows:
        total[: len(row)] += row
    return total
