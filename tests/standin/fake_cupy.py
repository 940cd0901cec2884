"""The part of CuPy that the launcher uses, over host memory. It offers nothing else.

`test_cuda_build` holds each function and error here against the installed CuPy. As in CuPy, a
thread starts on device 0, and the pool keeps what it was given, for each device and stream.
"""

import collections
import mmap
import threading
import weakref
from dataclasses import dataclass, field
from operator import attrgetter
from types import SimpleNamespace

import numpy as np

from tests.standin import host


@dataclass
class Machine:
    """What the stand-in pretends to be, and what was done to it."""

    devices: int = 4
    driver: int = 13000
    nvrtc: tuple = (13, 0)
    capability: tuple = (8, 0)
    shared_memory: int = 164 * 1024
    status: int = 0
    memory: int = 2**30  # of each device
    limit: int = 0  # on each device's pool
    faults: dict = field(default_factory=dict)  # what each kind of call raises
    last_block_only: bool = False
    pinned_freed: int = 0
    used: collections.Counter = field(default_factory=collections.Counter)  # by device
    pooled: collections.Counter = field(default_factory=collections.Counter)  # by device and stream
    peak: int = 0
    touched: set = field(default_factory=set)
    launches: list = field(default_factory=list)
    busy: set = field(default_factory=set)  # streams with work that nobody has waited for
    uploads: int = 0
    downloaded: int = 0  # bytes


machine = Machine()
_current = threading.local()
_accounts = threading.RLock()
_default_streams = {}  # by device


def _device(call=None):
    """Any call but a query of the devices opens a context on the thread's current one."""
    index = getattr(_current, "index", 0)
    machine.touched.add(index)
    if call in machine.faults:
        raise machine.faults[call]
    return index


def _keep_status(self, status):
    self.status = status


# None derives from another, so catching one does not catch the rest.
CUDARuntimeError, CUDADriverError, NVRTCError = (
    type(name, (RuntimeError,), {"__init__": _keep_status})
    for name in ("CUDARuntimeError", "CUDADriverError", "NVRTCError")
)


class CompileException(Exception):
    pass


class OutOfMemoryError(MemoryError):
    pass


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    """NumPy's functions work on it as on CuPy's: on its own device, and not beside host arrays."""

    def __init__(self, data, device):
        self._data = data
        self._device = device

    shape, ndim, size, nbytes, dtype = (
        property(attrgetter(f"_data.{name}"))
        for name in ("shape", "ndim", "size", "nbytes", "dtype")
    )

    def _view(self, data):
        view = ndarray(data, self._device)
        view._base = self
        return view

    def __len__(self):
        return len(self._data)

    def __getitem__(self, key):
        return self._view(self._data[key])

    def reshape(self, *shape):
        return self._view(self._data.reshape(*shape))

    def swapaxes(self, axis1, axis2):
        return self._view(self._data.swapaxes(axis1, axis2))

    def copy(self):
        return np.copy(self)

    def astype(self, dtype, copy=True):
        if self.dtype == dtype and not copy:
            return self
        return self._call(np.ndarray.astype, (self, dtype), {})

    def __setitem__(self, key, value):
        self._data[self._plain(key) if isinstance(key, ndarray) else key] = self._plain(value)
        self._queue()

    def _queue(self):
        assert self._device == _device()
        machine.busy.add(get_current_stream())

    def _plain(self, value):
        if isinstance(value, np.ndarray) and value.ndim:
            raise TypeError("Unsupported type <class 'numpy.ndarray'>")
        if isinstance(value, list | tuple):
            return type(value)(map(self._plain, value))
        return value._data if isinstance(value, ndarray) else value

    def _call(self, function, args, kwargs):
        options = {key: self._plain(value) for key, value in kwargs.items()}
        result = function(*self._plain(args), **options)
        if not isinstance(result, np.ndarray | np.generic):
            return result
        self._queue()
        if kwargs.get("out"):
            return kwargs["out"][0]
        array = empty(result.shape, result.dtype)
        array._data[...] = result
        return array

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        return self._call(getattr(ufunc, method), inputs, kwargs)

    def __array_function__(self, func, types, args, kwargs):
        return asarray(*args) if func is np.asarray else self._call(func, args, kwargs)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    @property
    def __cuda_array_interface__(self):
        return self._data.__array_interface__

    def sort(self):
        assert self._device == _device("sort")
        self._data.sort()

    def get(self, *, out=None):
        assert self._device == _device("get")
        machine.downloaded += self._data.nbytes
        if out is None:
            return self._data.copy()
        assert (out.shape, out.dtype) == (self._data.shape, self._data.dtype)
        assert out.flags.c_contiguous
        out[...] = self._data
        return out


def _release(owner, arena, size):
    with _accounts:
        owner.used[arena[0]] -= size
        owner.pooled[arena] += size


def empty(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    device = _device("empty")
    arena = device, get_current_stream()
    with _accounts:
        machine.pooled[arena] -= min(machine.pooled[arena], size)
        room = min(machine.memory, machine.limit or machine.memory) - machine.used[device] - size
        if room < 0:
            raise OutOfMemoryError(f"allocating {size:,} bytes")
        if MemoryPool().free_bytes() > room:
            MemoryPool().free_all_blocks()
        machine.used[device] += size
        machine.peak = max(machine.peak, machine.used[device])
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
    raw = np.frombuffer(mmap.mmap(-1, size + 1, flags), np.uint8)[:size]
    if size < 2**28:
        raw[:] = 0x7B  # huge numbers, so that reading before writing shows
    array = ndarray(raw.view(dtype).reshape(shape), device)
    weakref.finalize(array, _release, machine, arena, size)
    return array


def zeros(shape, dtype):
    array = empty(shape, dtype)
    array._data[...] = 0
    return array


def asarray(a):
    array = empty(a.shape, a.dtype)
    array._data[...] = a
    machine.uploads += 1
    return array


class RawKernel:
    def __init__(self, library, name):
        self._library = library
        self._name = name

    def __call__(self, grid, block, args, *, shared_mem=0):
        device = _device("launch")
        stream = get_current_stream()
        if any(isinstance(a, np.ndarray) for a in args):
            raise host.KernelFault("a host array was passed to a kernel")
        if any(a._device != device for a in args if isinstance(a, ndarray)):
            raise host.KernelFault("an array lives on another device")
        (blocks,) = grid
        (threads,) = block
        plain = [a._data if isinstance(a, ndarray) else a for a in args]
        machine.launches.append(
            SimpleNamespace(name=self._name, device=device, stream=stream, threads=blocks * threads)
        )
        machine.busy.add(stream)
        first = blocks - 1 if machine.last_block_only else 0
        host.launch(self._library, self._name, blocks, threads, plain, shared_mem, first)


class RawModule:
    def __init__(self, code=None, *, options=()):
        self._source = code, options

    def compile(self):
        _device("compile")
        if machine.capability < ((7, 5) if machine.nvrtc >= (13, 0) else (5, 0)):
            raise CompileException("nvrtc: error: invalid value for --gpu-architecture (-arch)")
        host.load(*self._source)

    def get_function(self, name):
        return RawKernel(host.load(*self._source), name)


class Device:
    def __init__(self, device=None):
        self._index = device

    def use(self):
        _current.index = self._index
        _device("use")


class Stream:
    def __init__(self, *, non_blocking=False):
        self._device = _device()

    def use(self):
        assert self._device == _device()
        _current.stream = self

    def synchronize(self):
        assert self._device == _device("synchronize")
        machine.busy.discard(self)


def get_current_stream():
    if hasattr(_current, "stream"):
        return _current.stream
    return _default_streams.setdefault(_device(), Stream())


class MemoryPool:
    def _arenas(self):
        with _accounts:
            return [arena for arena in list(machine.pooled) if arena[0] == _device()]

    def free_bytes(self):
        return sum(machine.pooled[arena] for arena in self._arenas())

    def used_bytes(self):
        return machine.used[_device()]

    def get_limit(self):
        return machine.limit

    def free_all_blocks(self, stream=None):
        for arena in self._arenas():
            if stream in (None, arena[1]):
                machine.pooled[arena] = 0


class PinnedMemoryPool:
    def free_all_blocks(self):
        machine.pinned_freed += 1


def get_default_pinned_memory_pool():
    return PinnedMemoryPool()


def get_default_memory_pool():
    return MemoryPool()


def getDeviceCount():
    if machine.status:
        raise CUDARuntimeError(machine.status)
    return machine.devices


def driverGetVersion():
    return machine.driver


def runtimeGetVersion():
    return 13000


def getVersion():
    return machine.nvrtc


def getDeviceProperties(device):
    return {
        "name": b"stand-in",
        "major": machine.capability[0],
        "minor": machine.capability[1],
        "multiProcessorCount": 2,
        "sharedMemPerMultiprocessor": machine.shared_memory,
        "totalGlobalMem": machine.memory,
    }


def memGetInfo():
    with _accounts:
        return machine.memory - machine.used[_device()] - MemoryPool().free_bytes(), machine.memory


cuda = SimpleNamespace(
    Device=Device,
    MemoryPool=MemoryPool,
    Stream=Stream,
    get_current_stream=get_current_stream,
    compiler=SimpleNamespace(CompileException=CompileException),
    driver=SimpleNamespace(CUDADriverError=CUDADriverError),
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    nvrtc=SimpleNamespace(NVRTCError=NVRTCError, getVersion=getVersion),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        driverGetVersion=driverGetVersion,
        getDeviceCount=getDeviceCount,
        getDeviceProperties=getDeviceProperties,
        memGetInfo=memGetInfo,
        runtimeGetVersion=runtimeGetVersion,
    ),
)
