"""Finding a GPU that can be trusted with a run, or saying why there is none."""

import os
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .._core.console import warn
from .._core.errors import InputError, RunError
from . import cuda, seats
from .resources import require_space

_INSTALL = (
    'In the clone of eo-solver, run: pip install ".[cuda12]", which suits any card; or ".[cuda13]" '
    "if nvidia-smi shows CUDA 13 and the card is a Turing (sm_75) or newer"
)
# Two packages of CuPy share their files, so to uninstall one breaks the other.
_TO_CUDA_12 = (
    'in the clone of eo-solver, run: pip uninstall cupy-cuda13x; pip install ".[cuda12]"; '
    "pip install --force-reinstall --no-deps cupy-cuda12x"
)
_REINSTALL = (
    "If `pip list` shows two packages of CuPy, uninstall one. Then mend the other, with: "
    "pip install --force-reinstall --no-deps cupy-cuda12x (or cupy-cuda13x)"
)
_OLD_DRIVER, _BUSY, _NO_DEVICE = 35, 46, 100
_CAUSES = {
    3: "CUDA cannot start in a process that was forked after its parent had used it. Give the "
    'pool mp_context=multiprocessing.get_context("spawn")',
    802: "the GPUs are not ready. On a machine with NVSwitch, nvidia-fabricmanager must be running",
    803: "the driver's library does not match its kernel module. Reboot after an update of the "
    "driver, or take a stale libcuda or cuda-compat out of LD_LIBRARY_PATH",
    999: "the driver is in a bad state, as after a suspend or a fault of the card. Reload the "
    "module nvidia_uvm, or reboot",
}


class NoGpu(InputError):
    """There is no sign that a GPU was meant to be used, so `auto` passes over it in silence."""


def take_gpu(
    backend: str, needed: float, remedy: str, node_rank: int, self_test: Callable[[], None]
) -> bool:
    """Make a device with `needed` bytes current, if the `backend` is gpu or auto."""
    if backend not in ("auto", "gpu"):
        return False
    try:
        cupy = _import_cupy()
        device = _select(cupy, _count(cupy), needed, node_rank)
        _check_architecture(cupy, device)
        require_space(needed, cuda.free_bytes(), "GPU memory", remedy)
        _once(self_test, cupy, device)
    except (InputError, RunError) as error:
        fall_back(backend, error)
    except Exception as error:  # Half a package can be imported, and then fail in any way.
        cause = f"{type(error).__name__}: {error}"
        fall_back(backend, InputError(f"CuPy is broken ({cause}). {_REINSTALL}"))
    else:
        return True
    return False


def fall_back(backend: str, reason: Exception) -> None:
    """Returns if the CPU may stand in for the GPU."""
    if backend == "gpu":
        raise reason
    if not isinstance(reason, NoGpu):
        warn(f"using the CPU, because {reason}")


def require_same(found: Any, expected: Any, *, same: Callable[..., Any] = np.array_equal) -> None:
    """For a self-test: two sequences of arrays, the GPU's and the CPU's."""
    if not all(same(*pair) for pair in zip(found, expected, strict=True)):
        raise RunError(
            "the GPU disagrees with the CPU in its self-test. Please report this with the card "
            "and the CuPy version; «backend=cpu» is not affected"
        )


@cache
def _once(self_test: Callable[[], None], cupy: Any, device: int) -> None:
    self_test()


def _invisible() -> NoGpu:
    return NoGpu(
        "no GPU is visible. Check nvidia-smi and CUDA_VISIBLE_DEVICES, ask the batch system for "
        "one (--gpus-per-task=1), or use «backend=cpu»"
    )


def _import_cupy() -> Any:
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        raise _invisible()
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise NoGpu(f"the GPU back end needs CuPy. {_INSTALL}") from None
        cause = " ".join(str(error).replace("==", "").split())
        remedy = _REINSTALL
        if (
            isinstance(error, OSError) and error.filename
        ):  # A library that is missing names no file.
            remedy = "It makes a folder for its cache: set CUPY_CACHE_DIR to one that you can write"
        raise InputError(f"CuPy is installed, but cannot be imported ({cause}). {remedy}") from None
    return cupy


def _count(cupy: Any) -> int:
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except Exception as error:
        status = getattr(error, "status", 0)
        if status == _NO_DEVICE:
            raise _invisible() from None
        cause = _CAUSES.get(status, "CUDA did not start. Check nvidia-smi")
        if status == _OLD_DRIVER:
            cause = _driver_fault(runtime.driverGetVersion())
        raise InputError(f"{cause}; or use «backend=cpu» ({error})") from None
    if not count:
        raise _invisible()
    return count


def _driver_fault(version: int) -> str:
    if not version:
        return "CuPy finds no NVIDIA driver. Go to a GPU node, or give the container the GPUs"
    old = f"the NVIDIA driver serves CUDA {version // 1000} only, too old for this CuPy. Update it"
    return f"{old}; or {_TO_CUDA_12}" if version // 1000 == 12 else old


def _select(cupy: Any, count: int, needed: float, node_rank: int) -> int:
    """A lone process keeps the device that its user made current."""
    runtime = cupy.cuda.runtime
    with cuda.reported():
        current = node_rank % count if node_rank else runtime.getDevice()
        if node_rank or not seats.among_others():
            device = current if _opens(runtime, current) else None
        else:
            cards = [runtime.getDeviceProperties(k) for k in range(count)]
            device = seats.take(cards, current, needed, partial(_opens, runtime))
    if device is None:
        raise InputError(
            "the GPU is in exclusive mode, and another process has it. Start no more processes "
            "than there are cards, or use «backend=cpu»"
        )
    return device


def _opens(runtime: Any, device: int) -> bool:
    """Make it current, unless it takes one process only and has one."""
    try:
        runtime.setDevice(device)
        runtime.memGetInfo()
    except Exception as error:
        if getattr(error, "status", 0) != _BUSY:
            raise
        return False
    return True


def _check_architecture(cupy: Any, device: int) -> None:
    with cuda.reported():
        card, version = cupy.cuda.runtime.getDeviceProperties(device), cupy.cuda.nvrtc.getVersion()
    if version[0] >= 13 and (architecture := 10 * card["major"] + card["minor"]) < 75:
        raise InputError(
            f"CUDA {version[0]} cannot compile for this {card['name'].decode()} "
            f"(sm_{architecture}), whatever version nvidia-smi shows: {_TO_CUDA_12}"
        )
