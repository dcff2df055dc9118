"""The processors and the memory that this process may use."""

import itertools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from .._core.errors import NoRoom

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def allotted_cpus() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def _cgroups(controller: str) -> Iterator[Path]:
    """The folder of this process's cgroup, and then of each one above it, in either version."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []:
        _, controllers, path = line.split(":", 2)
        names = controllers.split(",")
        if controllers and controller not in names:
            continue
        # Version 1 may mount the controllers under their names in another order, or under one.
        mounts = [*(",".join(order) for order in itertools.permutations(names)), controller]
        mount = next((CGROUPS / name for name in mounts if (CGROUPS / name).is_dir()), CGROUPS)
        group = Path(path.lstrip("/"))
        yield from (mount / folder for folder in (group, *group.parents))


def _numbers(folder: Path, *files: str) -> list[int]:
    """Those in whichever of the files exist. The word "max" is no limit, and so no number."""
    found = []
    for name in files:
        with suppress(OSError, ValueError):
            found += [int(word) for word in (folder / name).read_text().split()]
    return found


def _memory_in_use(folder: Path) -> int:
    """By all the processes of a cgroup, without the cached files that the system can drop."""
    used = sum(_numbers(folder, "memory.current", "memory.usage_in_bytes"))
    with suppress(OSError, ValueError):
        counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        for name in ("active_file", "inactive_file"):
            used -= int(counts.get(f"total_{name}", counts.get(name, 0)))
    return max(used, psutil.Process().memory_info().rss)


def default_threads(on_these_cpus: int = 1, on_this_node: int = 1) -> int:
    """For one of that many processes: what the affinity mask, a quota and the environment allow."""
    limits = [len(allotted_cpus()) // on_these_cpus]
    for folder in _cgroups("cpu"):
        numbers = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2 and min(numbers) > 0:  # The quota and its period.
            limits.append(math.ceil(numbers[0] / numbers[1]) // on_this_node)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        with suppress(ValueError):  # OpenMP takes a list, for nested levels.
            if (asked := int(os.environ.get(name, "").split(",")[0])) > 0:
                limits.append(asked)
    return max(1, min(limits))


def available_memory() -> int:
    rooms = [psutil.virtual_memory().available]
    for folder in _cgroups("memory"):
        # Beyond memory.high a process is not killed, but slowed almost to a standstill.
        if limits := _numbers(folder, "memory.max", "memory.high", "memory.limit_in_bytes"):
            rooms.append(max(min(limits) - _memory_in_use(folder), 0))
    return int(min(rooms))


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
