"""The part of CuPy that the launcher uses, over host memory. It offers nothing else.

`test_cuda_build` holds each function here against the installed CuPy.
"""

import mmap
import threading
import weakref
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from tests.standin import host


@dataclass
class Machine:
    """What the stand-in pretends to be, and what was done to it."""

    devices: int = 2
    driver: int = 13000
    status: int = 0
    memory: int = 2**30
    used: int = 0
    last_block_only: bool = False
    launches: list = field(default_factory=list)


machine = Machine()
_current = threading.local()


def _device():
    return getattr(_current, "index", 0)


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"status {status}")
        self.status = status


class OutOfMemoryError(MemoryError):
    pass


class ndarray:
    def __init__(self, data):
        self._data, self._device = data, _device()

    def __getitem__(self, key):
        view = ndarray(self._data[key])
        view._base = self
        return view

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    @property
    def __cuda_array_interface__(self):
        return self._data.__array_interface__

    def get(self, *, out=None):
        if out is None:
            return self._data.copy()
        assert (out.shape, out.dtype) == (self._data.shape, self._data.dtype)
        assert out.flags.c_contiguous
        out[...] = self._data
        return out


def _release(owner, size):
    owner.used -= size


def empty(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if machine.used + size > machine.memory:
        raise OutOfMemoryError(f"allocating {size:,} bytes")
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
    raw = np.frombuffer(mmap.mmap(-1, size + 1, flags), np.uint8)[:size]
    if size < 2**28:
        raw[:] = 0x7B  # huge numbers, so that reading before writing shows
    array = ndarray(raw.view(dtype).reshape(shape))
    machine.used += size
    weakref.finalize(array, _release, machine, size)
    return array


def zeros(shape, dtype):
    array = empty(shape, dtype)
    array._data[...] = 0
    return array


def asarray(a):
    array = empty(a.shape, a.dtype)
    array._data[...] = a
    return array


class RawKernel:
    def __init__(self, library, name):
        self._library, self._name = library, name

    def __call__(self, grid, block, args, *, shared_mem=0):
        if any(isinstance(a, np.ndarray) for a in args):
            raise host.KernelFault("a host array was passed to a kernel")
        if any(a._device != _device() for a in args if isinstance(a, ndarray)):
            raise host.KernelFault("an array lives on another device")
        (blocks,), (threads,) = grid, block
        plain = [a._data if isinstance(a, ndarray) else a for a in args]
        record = SimpleNamespace(name=self._name, device=_device(), threads=blocks * threads)
        machine.launches.append(record)
        first = blocks - 1 if machine.last_block_only else 0
        host.launch(self._library, self._name, blocks, threads, plain, shared_mem, first)


class RawModule:
    def __init__(self, code=None, *, options=()):
        self._source = code, options

    def compile(self):
        host.load(*self._source)

    def get_function(self, name):
        return RawKernel(host.load(*self._source), name)


class Device:
    def __init__(self, device=None):
        self._index = device

    def __enter__(self):
        self._outer, _current.index = _device(), self._index

    def __exit__(self, *args):
        _current.index = self._outer

    def synchronize(self):
        assert self._index == _device()


class MemoryPool:
    def free_bytes(self):
        return 0


def get_default_memory_pool():
    return MemoryPool()


def getDeviceCount():
    if machine.status:
        raise CUDARuntimeError(machine.status)
    return machine.devices


def driverGetVersion():
    return machine.driver


def getDeviceProperties(device):
    return {"name": b"stand-in", "multiProcessorCount": 2, "totalGlobalMem": machine.memory}


def memGetInfo():
    return machine.memory - machine.used, machine.memory


cuda = SimpleNamespace(
    Device=Device,
    MemoryPool=MemoryPool,
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        driverGetVersion=driverGetVersion,
        getDeviceCount=getDeviceCount,
        getDeviceProperties=getDeviceProperties,
        memGetInfo=memGetInfo,
    ),
)
