"""The few CuPy calls that the GPU back ends make, on top of an emulator.

It is as strict as CuPy or stricter. Device arrays are not NumPy arrays, and may be used on their
own stream and device only. A scalar must have exactly the kernel's type, because CuPy passes its
bytes on unconverted.
"""

import math
import mmap
import threading
import weakref
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.cuda import emulators
from tests.cuda.device_array import FUNCTIONS, GUARD, DeviceArray

_NORESERVE = 0x4000
_RUNNING = threading.RLock()
"""Kernels run one after another, whichever thread launched them."""
SCALARS = {"i64": np.int64, "u64": np.uint64, "int": np.int32}
SCALARS |= {"float": np.float32, "double": np.float64}
POINTEES = {
    "uint4": "i2 u1",
    "short": "i2",
    "bits16": "u1",
    "unsigned": "u4",
    "float": "f4",
    "double": "f8",
    "i64": "i8",
    "u64": "i8 u8 u1",
}


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"status {status}")
        self.status = status


class Cupy(ModuleType):
    """With two devices. Tests may change its attributes."""

    def __init__(self, emulator=emulators.on_fibers):
        super().__init__("cupy")
        self.emulator, self.log, self._current = emulator, [], threading.local()
        self.total = self.free = 10**10
        self.used = self.limit = self.taken = 0
        """`taken` is what another program has allocated, unknown to `memGetInfo`."""
        self.part = 1
        """Only the last of that many parts of a grid is run."""
        self.card = {"name": b"Card", "major": 8, "minor": 0, "multiProcessorCount": 1}
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 2,
            getDevice=lambda: self.place()[0],
            setDevice=lambda device: setattr(self._current, "device", device),
            getDeviceProperties=lambda device: (
                self.card
                | {
                    "totalGlobalMem": self.total,
                    "pciDomainID": 0,
                    "pciBusID": device,
                    "pciDeviceID": 0,
                }
            ),
            memGetInfo=lambda: (self.free - self.used, self.total),
            driverGetVersion=lambda: 12040,
        )
        nvrtc = SimpleNamespace(getVersion=lambda: (13, 0))
        self.cuda = SimpleNamespace(runtime=runtime, nvrtc=nvrtc, Stream=self._stream)

    def place(self):
        """The current device and stream."""
        return getattr(self._current, "device", 0), getattr(self._current, "stream", None)

    def _stream(self, *, non_blocking):
        assert non_blocking
        current = self._current

        class Stream:
            def __enter__(self):
                current.stream = self

            def __exit__(self, *_):
                current.stream = None

        return Stream()

    def get_default_memory_pool(self):
        return SimpleNamespace(
            free_bytes=lambda: 0,
            used_bytes=lambda: self.used,
            get_limit=lambda: self.limit,
            free_all_blocks=lambda stream=None: None,
        )

    def _account(self, size):
        with _RUNNING:
            self.used += size

    def zeros(self, shape, dtype):
        """The pages that are never touched take no memory."""
        assert self.place()[1], "the default stream would make the replicas wait for each other"
        size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
        if self.used + size > min(self.free - self.taken, self.limit or math.inf):
            raise MemoryError(f"Out of memory allocating {size:,} bytes")
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _NORESERVE
        memory = np.frombuffer(mmap.mmap(-1, size + 2 * GUARD, flags), np.uint8)
        memory[:GUARD] = memory[-GUARD:] = 0xAB
        self._account(size)
        weakref.finalize(memory, self._account, -size)
        values = memory[GUARD:-GUARD].view(dtype).reshape(shape)
        return DeviceArray(self, values, memory, self.place())

    ndarray = DeviceArray

    def array(self, values, dtype=None, order="C"):
        values = values.seen() if isinstance(values, DeviceArray) else values
        values = np.array(values, dtype)
        array = self.zeros(values.shape, values.dtype)
        array.set(values)
        return array

    def asarray(self, values, dtype=None, order="C"):
        if isinstance(values, DeviceArray) and values.seen().flags.c_contiguous:
            return values.astype(dtype or values.dtype, copy=False)
        return self.array(values, dtype)

    def __getattr__(self, name):
        if name not in FUNCTIONS:
            raise AttributeError(name)
        return getattr(np, name)  # NumPy hands the call back to the arrays.

    def RawModule(self, *, code, options):
        assert isinstance(options, tuple)
        with _RUNNING:
            run = self.emulator(code)

        def get_function(name):
            def launch(grid, block, args):
                assert block == (256,) and isinstance(grid, tuple) and isinstance(args, tuple)
                kinds = emulators.signatures(code)[name]
                buffers = [_buffer(*pair) for pair in zip(kinds, args, strict=True)]
                self.log.append((name, self.place()))
                with _RUNNING:
                    run(name, range(grid[0] - grid[0] // self.part, grid[0]), buffers)
                for each in args:
                    assert not isinstance(each, DeviceArray) or each.checked().size

            return launch

        return SimpleNamespace(get_function=get_function)


def _buffer(kind, value):
    kind = kind.removeprefix("const ")
    if kind in SCALARS:
        assert type(value) is SCALARS[kind], kind
        return np.array(value)
    assert value.checked().dtype.str[1:] in POINTEES[kind.removesuffix("*")], kind
    return value.checked()
