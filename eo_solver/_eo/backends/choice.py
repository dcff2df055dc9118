"""Choosing a back end."""

from contextlib import closing

import numpy as np

from ..._kernels import coins
from ..._kernels.quantiles import LARGEST, UNIT
from ..._machine import cuda, devices
from .base import CHUNK, Backend, CopyStates, Rows
from .cpu import CpuBackend
from .gpu import GpuBackend, device_bytes
from .reference import ReferenceBackend
from .rounding import round_row

_TEST_CHUNKS = 10


def choose(name: str, copies: int, steps: int, node_rank: int = 0) -> type[Backend]:
    """The back end for that many copies on this process. `auto` falls back on the CPU."""
    remedy = "use fewer «copies» or «steps», or more GPUs with MPI"
    if devices.take_gpu(name, device_bytes(copies, steps), remedy, node_rank, self_test):
        return GpuBackend
    return ReferenceBackend if name == "numpy" else CpuBackend


def self_test() -> None:
    """Beside the CPU, with several blocks on each multiprocessor, and a ragged last one.

    It takes the first steps, and then crosses the end of a chunk after a random history.
    """
    late, random = _TEST_CHUNKS * CHUNK, np.random.default_rng(0)
    block_bytes = device_bytes(cuda.BLOCK, late + 1) - device_bytes(0, 0)
    blocks = min(3 * cuda.multiprocessors(), cuda.free_bytes() // block_bytes // 2)
    copies = blocks * cuda.BLOCK + 45
    history = random.integers(0, 2**32, (_TEST_CHUNKS, copies), np.uint32)
    arguments = (range(7, 7 + copies), late + 1, 0, 0, 1)
    with closing(GpuBackend(*arguments)) as gpu, closing(CpuBackend(*arguments)) as cpu:
        for t in (0, 1, 2, late, late + 1):
            noise_unit, noise_row = round_row(random.normal(size=t) * UNIT, LARGEST)
            memory_unit, memory_row = round_row(random.normal(size=t), 1)
            sharpness = coins.sharpness(t % 2)
            rows = Rows(0.9, 0.1, noise_unit, memory_unit, noise_row, memory_row, sharpness)
            for each in (gpu, cpu) if t == late else ():
                each.restore(CopyStates(each.state(0).scores, history))
            devices.require_same(*((each.advance(rows), *each.state(t)) for each in (gpu, cpu)))
