"""Choosing a back end."""

from contextlib import closing

import numpy as np

from ..._core.errors import InputError
from ..._kernels.tiles import MOST_COPIES, TILE
from ..._machine import cuda, devices
from .base import PARTNER, Batch, Couplings, Dynamics
from .cpu import CpuBatch
from .gpu import GpuBatch, device_bytes
from .reference import ReferenceBatch


def choose(name: str, copies: int, systems: int, node_rank: int) -> type[Batch]:
    """The back end for systems of that many copies each. `auto` falls back on the CPU."""
    needed = device_bytes(systems * copies)
    if copies > MOST_COPIES:
        if name == "gpu":
            raise InputError(f"a GPU takes at most {MOST_COPIES} «copies»: use more «replicas»")
    elif devices.take_gpu(name, needed, "use fewer «copies»", node_rank, self_test):
        return GpuBatch
    return ReferenceBatch if name == "numpy" else CpuBatch


def self_test() -> None:
    """Every kernel beside the CPU, with several blocks on each multiprocessor."""
    random, plain = np.random.default_rng(0), Dynamics(-0.5, 1.0, 0.7, 0.3, 0.9, -0.4, 0.1)
    tiles = min(3 * cuda.multiprocessors(), (cuda.free_bytes() - device_bytes(0)) // (32 * TILE))
    copies = TILE * (32 if tiles >= 64 else 2)

    def drawn() -> Couplings:
        gains, sizes = random.standard_normal((2, copies), np.float32) / copies
        gains[::3] = 0
        signs = random.integers(0, 256, (4, copies // 8), np.uint8)
        twist = (sizes - sizes[np.arange(copies) ^ PARTNER]) / copies
        return Couplings(signs, gains, twist, *random.integers(0, 2**64, 2, np.uint64))

    couplings = [drawn() for _ in range(max(2, tiles * TILE // copies))]
    scores = list(random.normal(size=(len(couplings), copies)))
    earlier = [each.signs[:1] for each in couplings]
    for dynamics in (plain, plain._replace(jitter=1 / copies, rest=3.0, sharpness=0.01)):
        arguments = (couplings, dynamics, scores, 2**33)
        cpu = CpuBatch(*arguments)
        with closing(GpuBatch(*arguments)) as gpu:
            for pair in zip(gpu.advance(2, earlier), cpu.advance(2, earlier), strict=True):
                devices.require_same(*pair)
            devices.require_same(gpu.scores(), cpu.scores())
