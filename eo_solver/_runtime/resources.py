"""The processors and the memory that this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import NoRoom

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def allotted_cpus() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def _cgroup_numbers(controller: str, new: str, old: str) -> Iterator[list[int]]:
    """The numbers in some files of this process's cgroup, and then of each one above it.

    `new` and `old` name the files in versions 2 and 1 of cgroups.
    """
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            files = (
                CGROUPS / controllers / folder / n for n in (old if controllers else new).split()
            )
            with suppress(OSError, ValueError):  # No limit here: no file, or the word "max".
                yield [int(word) for file in files for word in file.read_text().split()]


def default_threads(on_these_cpus: int = 1, on_this_node: int = 1) -> int:
    """For one of that many processes: what the affinity mask, a quota and the environment allow."""
    limits = [len(allotted_cpus()) // on_these_cpus]
    for numbers in _cgroup_numbers("cpu", "cpu.max", "cpu.cfs_quota_us cpu.cfs_period_us"):
        if len(numbers) == 2 and min(numbers) > 0:  # The quota and its period.
            limits.append(math.ceil(numbers[0] / numbers[1]) // on_this_node)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        with suppress(ValueError):  # OpenMP takes a list, for nested levels.
            if (asked := int(os.environ.get(name, "").split(",")[0])) > 0:
                limits.append(asked)
    return max(1, min(limits))


def available_memory() -> int:
    used = psutil.Process().memory_info().rss
    limits = _cgroup_numbers("memory", "memory.max", "memory.limit_in_bytes")
    return int(
        min([psutil.virtual_memory().available, *(x - used for each in limits for x in each)])
    )


def require_space(needed: float, available: float, kind: str, remedy: str) -> None:
    if needed > available:
        raise NoRoom(
            f"this run needs about {needed / 1e9:,.2f} GB of {kind}, and "
            f"{available / 1e9:,.2f} GB is available: {remedy}"
        )


def lanes(wanted: int, each: float, available: float) -> int:
    """How many tasks of `each` bytes to run at once: one, or as many as half the memory holds.

    More lanes only save time, so they leave room for whatever else the machine is doing.
    """
    return int(max(1, min(wanted, available / 2 // each)))
