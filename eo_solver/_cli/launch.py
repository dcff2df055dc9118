"""A command that `mpiexec` or `srun` may have started several times."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from .._core.errors import InputError

FLAG = "--no-mpi"
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_FARM = f"If each task is a run of its own, with its own --out, add {FLAG}"


def _number(names: Sequence[str]) -> int | None:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), None)


class Launch:
    """What the launcher's environment says. It is read before the flags, whose errors need it."""

    def __init__(self, argv: Sequence[str] | None) -> None:
        self.comm: Any = None
        self._size: int | None = 1
        """None if the launcher does not tell."""
        self.farm = FLAG in (sys.argv[1:] if argv is None else argv)
        if not self.farm:
            self._size = _number(_SIZES) or (None if "PMIX_RANK" in os.environ else 1)
        self.rank = 0 if self._size == 1 else _number(_RANKS) or 0

    def refuse_ranks(self) -> None:
        if (self._size or 1) > 1 or self.rank:
            raise InputError(
                "this command does not use MPI, so each rank would repeat the same run: "
                f"start one process, and give it --threads. {_FARM}"
            )

    def connect(self) -> None:
        """Set `comm` to the communicator of all the ranks, if there may be several."""
        if self._size == 1:
            return
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"started by an MPI launcher, but mpi4py cannot be loaded ({error}), so the ranks "
                'would repeat one run. In the clone of eo-solver, run: pip install ".[mpi]", and '
                f"load the MPI library that this launcher belongs to. {_FARM}"
            ) from None
        if MPI.COMM_WORLD.size == 1 and ((self._size or 1) > 1 or self.rank):
            raise InputError(
                "the launcher started several processes, but MPI sees one, so they would repeat "
                "one run. Use the launcher of the MPI library that mpi4py loads. With srun, try "
                f"--mpi=pmix for Open MPI, and --mpi=pmi2 for MPICH. {_FARM}"
            )
        self.comm, self.rank = MPI.COMM_WORLD, MPI.COMM_WORLD.rank
