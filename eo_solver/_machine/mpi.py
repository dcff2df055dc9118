"""A run shared among MPI ranks."""

import pickle
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.console import say
from .._core.errors import InputError, Interrupted, RunError
from .._core.signals import STOPPING
from .resources import allotted_cpus, default_threads
from .world import E, T, World

PIECE = 2**26
"""The most bytes that one call carries. Open MPI refuses more than 2 GiB."""


def _cuts(lengths: Sequence[int]) -> Iterator[slice]:
    """Of messages of these lengths, which travel side by side."""
    start = 0
    while left := sum(length > start for length in lengths):
        yield slice(start, start := start + max(PIECE // left, 1))


def _packed(item: Any) -> bytes:
    return pickle.dumps(item, pickle.HIGHEST_PROTOCOL)


def _unpacked(pieces: Iterable[bytes]) -> Any:
    return pickle.loads(b"".join(pieces))


class MpiWorld(World):
    def __init__(self, comm: Any) -> None:
        if not hasattr(comm, "Allreduce"):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
        from mpi4py import MPI

        self._comm, self._in_place = comm, MPI.IN_PLACE
        self.rank, self.size = comm.rank, comm.size
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.node_rank, self.node_size = node.rank, node.size
        self._masks = node.allgather(allotted_cpus())
        node.Free()

    def threads(self) -> int:
        mine = self._masks[self.node_rank]
        return default_threads(sum(bool(mine & other) for other in self._masks), self.node_size)

    def total(self, sums: NDArray[np.int64]) -> NDArray[np.int64]:
        signum, save = self._vote
        votes = np.array([save, *(signum == each for each in STOPPING)], np.int64)
        message = np.concatenate((votes, sums.ravel()))
        self._comm.Allreduce(self._in_place, message)
        signals = (each for each, count in zip(STOPPING, message[1:], strict=False) if count)
        self._vote = (next(signals, 0), bool(message[0]))
        return message[len(votes) :].reshape(sums.shape)

    def gather(self, item: T) -> list[T]:
        return self._collect(self._comm.gather, item)

    def gather_all(self, item: T) -> list[T]:
        return self._collect(self._comm.allgather, item)

    def _collect(self, call: Callable[[bytes], Any], item: T) -> list[T]:
        data = _packed(item)
        rounds = [call(data[cut]) or () for cut in _cuts(self._comm.allgather(len(data)))]
        return [_unpacked(pieces) for pieces in zip(*rounds, strict=True)]

    def scatter(self, items: Sequence[T]) -> T:
        data = [_packed(item) for item in items] if self.is_root else []
        cuts = _cuts(self._comm.bcast([len(each) for each in data]))
        return _unpacked(self._comm.scatter([each[cut] for each in data] or None) for cut in cuts)

    def together(self, action: Callable[[], T]) -> T:
        value: Any = None
        refusal = None
        try:
            value = action()
        except (InputError, RunError) as error:
            refusal = error
        for each in self.gather_all(refusal):
            if each is not None:
                raise self.shared(each)
        return value

    def on_root(self, action: Callable[[], T]) -> T:
        value: Any = self.together(lambda: action() if self.is_root else None)
        data = _packed(value)
        pieces = [self._comm.bcast(data[cut]) for cut in _cuts([self._comm.bcast(len(data))])]
        return value if self.is_root else _unpacked(pieces)

    def shared(self, error: E) -> E:
        error.__dict__["_on_all_ranks"] = True
        return error

    def is_known_to_all(self, error: BaseException) -> bool:
        return self.size == 1 or hasattr(error, "_on_all_ranks")

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self.is_known_to_all(error):
                raise
            if isinstance(error, InputError | RunError | Interrupted | MemoryError | OSError):
                say(f"error on rank {self.rank}: {error}")
            else:
                say(traceback.format_exc())
            time.sleep(0.2)  # Lets the launcher pass the message on before it kills the ranks.
            self._comm.Abort(128 + error.signum if isinstance(error, Interrupted) else 1)
            raise


def world_of(comm: Any) -> World:
    return World() if comm is None else MpiWorld(comm)
