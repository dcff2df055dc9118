"""Choosing a back end."""

from ..._runtime.console import warn
from ..._runtime.errors import InputError, RunError
from .base import Backend


def choose(name: str, copies: int, steps: int, node_rank: int = 0) -> type[Backend]:
    """The back end for that many copies on this process. `auto` falls back on the CPU."""
    if name == "numpy":
        from .reference import ReferenceBackend

        return ReferenceBackend
    if name != "cpu":
        from . import gpu_setup

        try:
            return gpu_setup.prepare(copies, steps, node_rank)
        except (InputError, RunError) as error:
            if name == "gpu":
                raise
            if not isinstance(error, gpu_setup.NoGpu):
                warn(f"using the CPU, because {error}")
    from .cpu import CpuBackend

    return CpuBackend
