"""The values of single copies, from the states with which a file's replicas would go on."""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from ..._core.arrays import Array
from ..._core.errors import InputError
from ..._files import reading
from ..engine import Replica
from ..method import Views


def values_of(
    name: str,
    views: Views,
    replicas: Mapping[int, Replica],
    path: Path | None,
    first: int,
    last: int,
) -> Array:
    """As (replicas, copies). They are too many to be read with every result."""

    def of_replica(file: h5py.File, index: int) -> Array | None:
        group, own = file.get(f"replicas/{index}", {}), replicas[index]
        key, series = next(iter(own.series.items()))
        if "state" in group and np.array_equal(group["series"].get(key), series):
            return views.of_copies(name, own, group["state"], first, last)
        return None

    if path and path.exists():
        found = reading.read(path, "solver", lambda file: [of_replica(file, k) for k in replicas])
        if all(each is not None for each in found):
            return np.array(found, float)
    if not all(each.few_copies for each in replicas.values()):
        raise InputError(
            f"the {name} of the copies is read from {path}, which has changed since this result "
            "was made: load it again"
        )
    few = (views.of_copies(name, x, x.few_copies, first, last) for x in replicas.values())
    return np.array(list(few), float)
