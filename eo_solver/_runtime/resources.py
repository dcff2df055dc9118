"""The processors and the memory that this process may use."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from .errors import NoRoom


def allotted_cpus() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def _cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """The memory limits that a batch system or a container has put on this process."""
    lines = membership.read_text().splitlines() if membership.exists() else []
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            try:
                yield int((root / controllers / folder / name).read_text())
            except (OSError, ValueError):  # No limit here: no file, or the word "max".
                continue


def available_memory() -> int:
    used = psutil.Process().memory_info().rss
    return int(min([psutil.virtual_memory().available, *(x - used for x in _cgroup_limits())]))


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
