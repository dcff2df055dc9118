"""The few CuPy calls that the GPU back end makes, on top of emulator.h.

It is as strict as CuPy or stricter: device arrays are not NumPy arrays, and a scalar must have
exactly the kernel's type, because CuPy passes its bytes on unconverted.
"""

import ctypes
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np

GUARD = 4096
_STREAM = threading.RLock()
"""Kernels run one after another, whichever thread launched them."""
SCALARS = {"i64": (np.int64, ctypes.c_longlong), "double": (np.float64, ctypes.c_double)}
POINTEES = {"uint4": "i2", "short": "i2", "unsigned": "u4", "double": "f8", "u64": "i8 u8"}


class DeviceArray:
    def __init__(self, values, memory):
        self._values, self._memory, self.shape = values, memory, values.shape

    def __getitem__(self, index):
        return DeviceArray(self._values[index], self._memory)

    def get(self):
        assert self._values.flags.c_contiguous
        return self._values.copy()

    def set(self, values):
        assert (values.shape, values.dtype) == (self.shape, self._values.dtype)
        assert self._values.flags.c_contiguous
        self._values[...] = values


def asarray(values):
    memory = np.full(values.nbytes + 2 * GUARD, 0xAB, np.uint8)
    inside = memory[GUARD:-GUARD].view(values.dtype).reshape(values.shape)
    inside[...] = values
    return DeviceArray(inside, memory)


def _signatures(code):
    found = re.findall(
        r'extern "C" __global__ void __launch_bounds__\(\w+\)\s+(\w+)\((.*?)\)', code, re.S
    )
    return {name: [each.strip() for each in text.split(",")] for name, text in found}


@cache
def _library(code):
    launchers = [
        f'extern "C" int launch_{name}(unsigned blocks, unsigned threads, {", ".join(parameters)})'
        f"{{ return emulator::launch(blocks, threads, [=] {{ {name}("
        f"{', '.join(each.split()[-1] for each in parameters)}); }}); }}"
        for name, parameters in _signatures(code).items()
    ]
    header = Path(__file__).with_name("emulator.h")
    # -Bsymbolic, because the C library has an `advance` of its own.
    flags = "-O1 -ffp-contract=off -fno-strict-aliasing -shared -fPIC -Wl,-Bsymbolic -xc++ -"
    with tempfile.TemporaryDirectory() as folder:
        compiler = ["g++", "-include", header, *flags.split(), "-o", f"{folder}/kernels.so"]
        subprocess.run(compiler, input="\n".join([code, *launchers]), text=True, check=True)
        return ctypes.CDLL(f"{folder}/kernels.so")


def _argument(parameter, value):
    kind = parameter.removeprefix("const ").split()[0]
    if kind in SCALARS:
        assert type(value) is SCALARS[kind][0], parameter
        return SCALARS[kind][1](value)
    assert value._values.flags.c_contiguous, parameter
    assert value._values.dtype.str[1:] in POINTEES[kind.removesuffix("*")], parameter
    return ctypes.c_void_p(value._values.ctypes.data)


class RawModule:
    def __init__(self, *, code, options=()):
        assert isinstance(options, tuple)
        self._code = code

    def get_function(self, name):
        with _STREAM:
            launcher, parameters = (
                _library(self._code)[f"launch_{name}"],
                _signatures(self._code)[name],
            )

        def launch(grid, block, args):
            assert all(isinstance(each, tuple) for each in (grid, block, args))
            values = [_argument(*pair) for pair in zip(parameters, args, strict=True)]
            with _STREAM:
                assert launcher(*grid, *block, *values) == 0, "a barrier was never reached"
            for memory in (each._memory for each in args if isinstance(each, DeviceArray)):
                assert (memory[:GUARD] == 0xAB).all() and (memory[-GUARD:] == 0xAB).all()

        return launch


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"status {status}")
        self.status = status


def cupy():
    """A fresh stand-in for the module, with two devices of 1 GB."""
    runtime, current = SimpleNamespace(CUDARuntimeError=CUDARuntimeError), threading.local()
    runtime.getDeviceCount = lambda: 2
    runtime.getDevice = lambda: getattr(current, "device", 0)
    runtime.setDevice = lambda device: setattr(current, "device", device)
    runtime.memGetInfo = lambda: (10**9, 10**9)
    pool = SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)
    module = ModuleType("cupy")
    module.__dict__.update(
        RawModule=RawModule,
        asarray=asarray,
        zeros=lambda shape, dtype: asarray(np.zeros(shape, dtype)),
        cuda=SimpleNamespace(runtime=runtime),
        get_default_memory_pool=lambda: pool,
    )
    return module
