"""Finding a GPU, and proving that it computes what the CPU does before it is trusted."""

from contextlib import closing
from functools import cache
from typing import Any

import numpy as np

from ..._runtime.errors import InputError, RunError
from ..._runtime.resources import require_space
from . import noise
from .base import Rows
from .gpu import GpuBackend, device_bytes, free_bytes, reported

_INSTALL = 'pip install ".[cuda12]" or ".[cuda13]", whichever CUDA version nvidia-smi shows'


class NoGpu(InputError):
    """This machine has no GPU that CuPy can use, which is ordinary for `auto`."""


def prepare(copies: int, steps: int, node_rank: int) -> type[GpuBackend]:
    """Select this rank's device, and check its memory and its results."""
    try:
        import cupy
    except ImportError as error:
        raise NoGpu(
            f"the GPU back end needs CuPy ({error}). In the clone of eo-solver, run: {_INSTALL}"
        ) from None
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != 100:  # cudaErrorNoDevice
            raise NoGpu(
                f"there is no NVIDIA driver that suits this CuPy ({error}). Install or update "
                f"the driver, or run: {_INSTALL}; or use --backend cpu"
            ) from None
        count = 0
    if not count:
        raise NoGpu(
            "no GPU is visible. Check nvidia-smi and CUDA_VISIBLE_DEVICES, ask the batch system "
            "for one (--gpus-per-task=1), or use --backend cpu"
        )
    with reported():
        if node_rank:  # A lone process keeps the device that its user made current.
            cupy.cuda.runtime.setDevice(node_rank % count)
        device = cupy.cuda.runtime.getDevice()
        free = free_bytes(cupy)
    remedy = "use fewer --copies or --steps, or more GPUs with MPI"
    require_space(device_bytes(copies, steps), free, "GPU memory", remedy)
    _self_test(cupy, device)
    return GpuBackend


@cache
def _self_test(cupy: Any, device: int) -> None:
    """Cross a chunk of steps, with a ragged number of copies, beside the CPU."""
    from .cpu import CpuBackend
    from .rounding import round_row

    steps, random = 34, np.random.default_rng(0)
    arguments = (range(7, 307), steps, 0, 0, 1)
    with closing(GpuBackend(*arguments)) as gpu, closing(CpuBackend(*arguments)) as cpu:
        for t in range(steps + 1):
            noise_unit, noise_row = round_row(random.normal(size=t) * noise.UNIT, noise.LARGEST)
            memory_unit, memory_row = round_row(random.normal(size=t), 1)
            rows = Rows(0.9, 0.1, noise_unit, memory_unit, noise_row, memory_row)
            found: Any = (gpu.advance(rows), *gpu.state(t))
            expected: Any = (cpu.advance(rows), *cpu.state(t))
            if not all(map(np.array_equal, found, expected)):
                raise RunError(
                    f"the GPU disagrees with the CPU at step {t} of its self-test. Please report "
                    "this with the card and the CuPy version; --backend cpu is not affected"
                )
