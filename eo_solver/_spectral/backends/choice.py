"""Choosing a back end."""

from contextlib import closing

import numpy as np

from ..._runtime import cuda, devices
from ..._runtime.errors import InputError
from .base import PARTNER, Batch, Couplings, Dynamics
from .cpu import CpuBatch
from .gpu import MOST_COPIES, TILE, GpuBatch, device_bytes
from .reference import ReferenceBatch


def choose(name: str, copies: int, node_rank: int = 0) -> type[Batch]:
    """The back end for replicas of that many copies. `auto` falls back on the CPU."""
    if copies > MOST_COPIES:
        if name == "gpu":
            raise InputError(f"a GPU takes at most {MOST_COPIES} --copies: use more --replicas")
    elif devices.take_gpu(name, device_bytes(copies), "use fewer --copies", node_rank, self_test):
        return GpuBatch
    return ReferenceBatch if name == "numpy" else CpuBatch


def self_test() -> None:
    """Every kernel beside the CPU, with several blocks on each multiprocessor."""
    random, dynamics = np.random.default_rng(0), Dynamics(-0.5, 1.0, 0.7, 0.3, 0.9, -0.4, 0.1)
    tiles = min(3 * cuda.multiprocessors(), (cuda.free_bytes() - device_bytes(0)) // (32 * TILE))
    copies = TILE * (32 if tiles >= 64 else 2)

    def drawn() -> Couplings:
        gains, sizes = random.standard_normal((2, copies), np.float32) / copies
        gains[::3] = 0
        signs = random.integers(0, 256, (4, copies // 8), np.uint8)
        return Couplings(signs, gains, (sizes - sizes[np.arange(copies) ^ PARTNER]) / copies)

    couplings = [drawn() for _ in range(max(2, tiles * TILE // copies))]
    scores = list(random.normal(size=(len(couplings), copies)))
    earlier = [each.signs[:1] for each in couplings]
    cpu = CpuBatch(couplings, dynamics, scores)
    with closing(GpuBatch(couplings, dynamics, scores)) as gpu:
        for found, expected in zip(gpu.advance(2, earlier), cpu.advance(2, earlier), strict=True):
            devices.require_same(found, expected)
        devices.require_same(gpu.scores(), cpu.scores())
