"""A run shared among MPI ranks."""

import os
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .console import say
from .errors import InputError, Interrupted, RunError
from .resources import allotted_cpus, default_threads
from .signals import STOPPING
from .world import E, T, World

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks() -> int:
    """How many copies of this command a launcher says it started."""
    for name in _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 2 if os.environ.get("PMIX_RANK", "0") != "0" else 1


def refuse_launcher() -> None:
    if launched_ranks() > 1:
        raise InputError(
            "this command does not use MPI, so each rank would repeat the same run: "
            "start one process, and give it --threads"
        )


def launcher_comm() -> Any:
    """The communicator of all ranks under a launcher, and None otherwise."""
    ranks = launched_ranks()
    unknown_size = "PMIX_RANK" in os.environ and not any(name in os.environ for name in _SIZES)
    if ranks == 1 and not unknown_size:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"started by an MPI launcher, but mpi4py cannot be loaded ({error}), so the ranks "
            'would repeat one run. In the clone of eo-solver, run: pip install ".[mpi]" '
            "(and pip install mpich, if the machine has no MPI library)"
        ) from None
    if MPI.COMM_WORLD.size == 1 < ranks:
        raise InputError(
            f"the launcher started {ranks} processes, but MPI sees one, so they would repeat one "
            "run. Use the launcher of the MPI library that mpi4py loads (with srun, try --mpi=pmix)"
        )
    return MPI.COMM_WORLD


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
        return self._comm.gather(item) or []

    def gather_all(self, item: T) -> list[T]:
        return self._comm.allgather(item)

    def scatter(self, items: Sequence[T]) -> T:
        return self._comm.scatter(items if self.is_root else None)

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
        return self._comm.bcast(self.together(lambda: action() if self.is_root else None))

    def shared(self, error: E) -> E:
        error.__dict__["_on_all_ranks"] = True
        return error

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self.size == 1 or hasattr(error, "_on_all_ranks"):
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
