"""A GPU, reached through CuPy. No other file calls CuPy."""

import functools
import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from linwalk_kernels.cuda.program import Program
from linwalk_kernels.errors import (
    BackendError,
    DeviceMemoryError,
    NoCuPyError,
    NoDeviceError,
    NoDriverError,
)
from linwalk_kernels.parallel import spans

DeviceArray = Any

WARP = 32
BLOCK = 4 * WARP
SHARED_BYTES = 48 * 1024
LAUNCH_WORK = 2**31
"""Samples times windows in one launch: small enough that Ctrl-C is heard on a slow GPU."""

_INSTALL = "Install the extra that matches the CUDA version in `nvidia-smi`: cuda12 or cuda13."
_INSUFFICIENT_DRIVER, _NO_DEVICE, _STUB_LIBRARY = 35, 100, 34
_MEMORY_ALLOCATION = 2


def _import_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise NoCuPyError(f"CuPy is not installed. {_INSTALL}") from None
        raise BackendError(f"CuPy is installed but does not load: {error} {_INSTALL}") from error


def device_count() -> int:
    runtime = _import_cupy().cuda.runtime
    try:
        return int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        if error.status == _NO_DEVICE:
            return 0
        if error.status not in (_INSUFFICIENT_DRIVER, _STUB_LIBRARY):
            raise BackendError(
                f"CUDA does not start: {error}. Check `nvidia-smi`. A process forked after its "
                'parent used the GPU cannot use it; start workers with "spawn".'
            ) from error
        if version := runtime.driverGetVersion():
            raise BackendError(
                f"The NVIDIA driver supports CUDA {version // 1000}.{version % 1000 // 10}, too "
                "old "
                f"for this CuPy. Update the driver. Or: {_INSTALL}"
            ) from error
        raise NoDriverError(
            "No NVIDIA driver was found. Install one (in a container, pass the GPU in), or use "
            'backend="cpu".'
        ) from None


@functools.cache
def open_device(index: int) -> "Device":
    count = device_count()
    if index >= count:
        raise NoDeviceError(
            f"There is no GPU cuda:{index}; the driver shows {count}. Check CUDA_VISIBLE_DEVICES, "
            "and on a cluster ask for a GPU with the job."
        )
    return Device(index)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=open_device.cache_clear)


class Device:
    def __init__(self, index: int) -> None:
        self._cupy = _import_cupy()
        self._lock = threading.Lock()
        self._modules: dict[Program, Any] = {}
        self.index = index
        properties = self._cupy.cuda.runtime.getDeviceProperties(index)
        self.title: str = properties["name"].decode()
        self.multiprocessors: int = properties["multiProcessorCount"]
        self.total_bytes: int = properties["totalGlobalMem"]

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make this the thread's device. One caller at a time, as each plans with free memory."""
        cuda = self._cupy.cuda
        try:
            with self._lock, cuda.Device(self.index):
                yield
        except cuda.memory.OutOfMemoryError as error:
            raise self._out_of_memory(str(error)) from error
        except cuda.runtime.CUDARuntimeError as error:
            if error.status == _MEMORY_ALLOCATION:
                raise self._out_of_memory(str(error)) from error
            raise BackendError(
                f"cuda:{self.index} failed: {error}. Run `linwalk doctor`."
            ) from error

    def _out_of_memory(self, detail: str) -> DeviceMemoryError:
        return DeviceMemoryError(
            f"cuda:{self.index} is out of memory ({detail}). Free some (see `nvidia-smi`), pick "
            'another device, or use backend="cpu".'
        )

    def fitting(self, each: int, *, fixed: int = 0, least: int = 1) -> int:
        """How many things of `each` bytes fit, beside `fixed` bytes, in half the free memory."""
        free = self._cupy.cuda.runtime.memGetInfo()[0]
        free += self._cupy.get_default_memory_pool().free_bytes()
        if fixed + least * each > free:
            raise self._out_of_memory(f"{fixed + least * each:,} bytes needed, {free:,} free")
        return int(max((free - fixed) // 2 // each, least))

    def upload(self, array: NDArray[Any], dtype: DTypeLike) -> DeviceArray:
        # Kernels ignore strides and check no types.
        return self._cupy.asarray(np.ascontiguousarray(array, dtype))

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.empty(shape, dtype)

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.zeros(shape, dtype)

    def download(self, array: DeviceArray, out: NDArray[Any] | None = None) -> NDArray[Any]:
        return array.get(out=out)

    def launch(
        self,
        program: Program,
        name: str,
        items: int,
        *arguments: DeviceArray | np.generic,
        threads_each: int = 1,
        most: int = LAUNCH_WORK // 16,
        block: int = BLOCK,
        shared_bytes: int = 0,
    ) -> None:
        """Run a kernel over its items, at most `most` a launch. It first gets (start, count)."""
        function = self._function(program, name)
        for start, stop in spans(0, items, max(most, 1)):
            blocks = -(-(stop - start) * threads_each // block)
            span = np.int64(start), np.int64(stop - start)
            function((blocks,), (block,), (*span, *arguments), shared_mem=shared_bytes)
            self._cupy.cuda.Device(self.index).synchronize()

    def _function(self, program: Program, name: str) -> Any:
        if program not in self._modules:
            module = self._cupy.RawModule(code=program.code, options=program.options)
            try:
                module.compile()
            except Exception as error:
                raise BackendError(
                    f"NVRTC cannot build {program.file}: {error} {_INSTALL}"
                ) from error
            self._modules[program] = module
        return self._modules[program].get_function(name)
