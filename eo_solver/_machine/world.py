"""The processes that share a run. This class is the case of one; `mpi.MpiWorld` has many."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .resources import default_threads

T = TypeVar("T")
E = TypeVar("E", bound=BaseException)


class World:
    rank, size = 0, 1
    node_rank, node_size = 0, 1
    """The rank and the size among the processes on this machine."""
    _vote = (0, False)

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, copies: int, rank: int | None = None) -> range:
        """The copies of a rank, by default this one."""
        rank = self.rank if rank is None else rank
        return range(copies * rank // self.size, copies * (rank + 1) // self.size)

    def threads(self) -> int:
        return default_threads()

    def total(self, sums: NDArray[np.int64]) -> NDArray[np.int64]:
        """Add an array over the ranks."""
        return sums

    def propose(self, signum: int, save: bool) -> None:
        """Ask to stop on a signal, or to save. The request travels with the next `total`."""
        self._vote = (signum, save)

    def decision(self) -> tuple[int, bool]:
        """What any rank has proposed."""
        return self._vote

    def gather(self, item: T) -> list[T]:
        """Every rank's item on the root, and an empty list elsewhere."""
        return [item]

    def gather_all(self, item: T) -> list[T]:
        return [item]

    def scatter(self, items: Sequence[T]) -> T:
        """Each rank's item, out of the root's list."""
        return items[0]

    def together(self, action: Callable[[], T]) -> T:
        """Act on every rank. If any is refused, all raise that error."""
        return action()

    def on_root(self, action: Callable[[], T]) -> T:
        """Act on the root, and give its result or its error to all."""
        return action()

    def shared(self, error: E) -> E:
        """Mark an error as one that all ranks raise."""
        return error

    def is_known_to_all(self, error: BaseException) -> bool:
        return True

    @contextmanager
    def guard(self) -> Iterator[None]:
        """End all the ranks on an error that only some of them know of."""
        yield
