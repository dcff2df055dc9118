"""The layout of a solver's file. docs/file-format.md describes it."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from .._models.base import Array
from .._runtime import files
from .._runtime.world import World
from .._solver.result import Result
from .._solver.settings import Settings
from .backends.base import State, chunks
from .replica import Replica

BLOCK = 65_536
"""Copies pass between the ranks and the file in blocks, so that no rank ever holds them all."""
_ARRAYS = ("dead", "C", "G", "L", "streaks")


class Snapshot(NamedTuple):
    """What a replica resumes from: the recursion's record, and this rank's copies."""

    t: int
    sums: NDArray[np.int64]
    fingerprints: Array
    state: State


class Stored(NamedTuple):
    settings: Settings
    replicas: list[Replica]
    complete: bool


def _settings(file: h5py.File) -> Settings:
    header = files.read_header(file)
    values = (header[key] for key in ("copies", "steps", "replicas", "seed", "estimator"))
    return Settings(header["model"], header["parameters"], *values, header.get("max_steps"))  # type: ignore[call-arg]


def read_settings(path: Path) -> Settings:
    with files.read(path, "solver") as file:
        return _settings(file)


def read(path: Path) -> Stored:
    with files.read(path, "solver") as file:
        header = files.read_header(file)
        groups = [file[f"replicas/{index}"] for index in range(len(file["replicas"]))]
        replicas = [
            Replica(
                {name: group["series"][name][()] for name in header["series"].split()},
                *(group[name][()] for name in _ARRAYS),
            )
            for group in groups
        ]
        return Stored(_settings(file), replicas, header["complete"])


def write_result(file: h5py.File, result: Result) -> None:
    settings = result._settings
    attributes = settings.fixed() | settings.sizes() | {"max_steps": settings.max_steps}
    attributes |= {"complete": result.complete, "series": " ".join(result._series)}
    files.write_header(file, "solver", settings.model_name, settings.parameters, attributes)
    files.put_series(file, result._series)
    files.put(file, "dead_steps", result.dead_steps)
    for name in ("C", "G", "L"):
        files.put(file, name, result._mean_matrix(name))


def copy_replicas(file: h5py.File, old: Path, indices: list[int]) -> None:
    """Carry replicas over from the last checkpoint, still compressed."""
    if indices:
        with files.read(old, "solver") as source:
            for index in indices:
                source.copy(f"replicas/{index}", file.require_group("replicas"), str(index))


def _blocks(copies: int) -> Iterator[range]:
    return (range(start, min(start + BLOCK, copies)) for start in range(0, copies, BLOCK))


def _overlap(of: range, within: range) -> slice:
    """The part of `within` that lies in `of`, counted from the start of `within`."""
    return slice(max(of.start - within.start, 0), max(of.stop - within.start, 0))


def write_replica(
    file: h5py.File | None,
    index: int,
    replica: Replica,
    snapshot: Snapshot,
    copies: int,
    world: World,
) -> None:
    """All ranks call this, and the root alone has a file."""
    if file is not None:
        group = file.create_group(f"replicas/{index}")
        for name, values in replica.series.items():
            files.put(group, f"series/{name}", values)
        for name in _ARRAYS:
            files.put(group, name, getattr(replica, name))
        files.put(group, "state/sums", snapshot.sums)
        files.put(group, "state/fingerprints", snapshot.fingerprints)
        width, depth = min(BLOCK, copies), chunks(snapshot.t + 1)
        scores = files.create(group, "state/scores", (copies,), "<f8", (width,))
        history = files.create(group, "state/history", (depth, copies), "<u4", (1, width))
    for block in _blocks(copies):
        mine = _overlap(block, world.share(copies))
        parts = world.gather(State(snapshot.state.scores[mine], snapshot.state.history[:, mine]))
        if file is not None:
            files.put_chunks(scores, np.hstack([part.scores for part in parts]), block.start)
            files.put_chunks(history, np.hstack([part.history for part in parts]), block.start)


def read_snapshot(path: Path, index: int, t: int, copies: int, world: World) -> Snapshot:
    """All ranks call this; the root reads, and deals the copies out."""
    share = world.share(copies)
    state = State(np.empty(len(share)), np.empty((chunks(t + 1), len(share)), np.uint32))
    with ExitStack() as stack:
        if world.is_root:
            group = stack.enter_context(files.read(path, "solver"))[f"replicas/{index}/state"]
        sums, fingerprints = world.on_root(lambda: (group["sums"][()], group["fingerprints"][()]))
        for block in _blocks(copies):
            parts = []
            if world.is_root:
                columns = slice(block.start, block.stop)
                scores, history = group["scores"][columns], group["history"][:, columns]
                cuts = (_overlap(world.share(copies, rank), block) for rank in range(world.size))
                parts = [(scores[cut], history[:, cut]) for cut in cuts]
            mine = _overlap(block, share)
            state.scores[mine], state.history[:, mine] = world.scatter(parts)
    return Snapshot(t, sums, fingerprints, state)
