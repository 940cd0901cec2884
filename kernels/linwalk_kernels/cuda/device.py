"""A GPU, reached through CuPy. No other file calls CuPy.

All calls happen on threads of our own that have selected this GPU and no other. So the caller's
current device stays as it is, and no context is opened on a GPU that was not named.
"""

import ctypes
import functools
import importlib
import queue
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from linwalk_kernels.cuda import failures
from linwalk_kernels.cuda.program import Program
from linwalk_kernels.errors import BackendError, NoDeviceError
from linwalk_kernels.integers import ceil_div
from linwalk_kernels.parallel import on_fresh_thread, spans

R = TypeVar("R")
DeviceArray = Any
Argument = DeviceArray | np.generic

WARP = 32  # threads that run in step
BLOCK = 4 * WARP  # threads of a block, unless a launch says otherwise
SHARED_BYTES = 48 * 1024  # the shared memory that a block may have on any card
LAUNCH_WORK = 2**31
"""Samples times windows in one launch: small enough that Ctrl-C is heard on a slow GPU."""
STREAMS = 2
"""Calls at a time on one GPU, so that one's copies overlap the other's kernels."""


_opened: weakref.WeakSet["Device"] = weakref.WeakSet()


def abandon_devices() -> None:
    """Keep a forked child from ever destroying the open devices, whose streams are its parent's.

    An extra reference to each, never released, stops its finalisers from running.
    """
    for device in _opened:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(device))


def _import_cupy() -> Any:
    """Return the `cupy` module, or raise a BackendError if it is missing, broken or too old."""
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:
        raise failures.on_import(error) from error
    failures.check_version(cupy.__version__)
    return cupy


def device_count() -> int:
    """Return the number of GPUs that the driver shows; raise BackendError if CUDA cannot start."""
    runtime = _import_cupy().cuda.runtime
    try:
        return int(runtime.getDeviceCount())
    except RuntimeError as error:
        if getattr(error, "status", None) == failures.NO_DEVICE:
            return 0
        raise failures.on_start(error, versions().get("driver", 0)) from error


def versions() -> dict[str, int]:
    """Return the versions of CUDA's driver, runtime and NVRTC, as far as they can be had.

    Each is 1000·major + 10·minor.
    """
    cuda = _import_cupy().cuda
    found = {}
    with suppress(RuntimeError, OSError):
        found["driver"] = cuda.runtime.driverGetVersion()
        found["runtime"] = cuda.runtime.runtimeGetVersion()
        major, minor = cuda.nvrtc.getVersion()
        found["nvrtc"] = 1000 * major + 10 * minor
    return found


@functools.cache
def open_device(index: int) -> "Device":
    """Return the one `Device` for GPU number `index`, or raise NoDeviceError."""
    count = device_count()
    if index >= count:
        raise NoDeviceError(
            f"There is no GPU cuda:{index}; the driver shows {count}. Check CUDA_VISIBLE_DEVICES, "
            "and on a cluster ask for a GPU with the job."
        )
    return Device(index)


class Device:
    """One GPU, with its streams, compiled programs and constants.

    `run` gives access. The other methods are for the work that it runs.
    """

    def __init__(self, index: int) -> None:
        self._cupy = _import_cupy()
        self.index = index
        _opened.add(self)
        with self._translating_errors():
            properties = self._cupy.cuda.runtime.getDeviceProperties(index)
        self.title: str = properties["name"].decode()
        self.capability: tuple[int, int] = properties["major"], properties["minor"]
        self.multiprocessors: int = properties["multiProcessorCount"]
        self.shared_bytes: int = properties["sharedMemPerMultiprocessor"]
        self.total_bytes: int = properties["totalGlobalMem"]
        self._lock = threading.Lock()
        self._modules: dict[Program, Any] = {}
        self._constants: dict[tuple[str, bytes], DeviceArray] = {}
        self._sessions = 0
        self._streams: dict[int, Any] = {}
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for slot in range(STREAMS):
            self._idle.put(slot)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Turn what CuPy raises in this context into a BackendError that says what to do."""
        try:
            yield
        except BackendError:
            raise
        except (RuntimeError, OSError, MemoryError) as error:
            raise failures.on_use(error, self.index) from error

    def _on_this_gpu(self, work: Callable[[], R]) -> R:
        """Return `work()`, run on a new thread that has selected this GPU."""

        def run() -> R:
            with self._translating_errors():
                # Not as a context: leaving that selects GPU 0.
                self._cupy.cuda.Device(self.index).use()
                return work()

        return on_fresh_thread(run)

    def run(self, work: Callable[["Device"], R]) -> R:
        """Call `work(self)` on a stream of its own, once one is free."""

        def on_stream() -> R:
            """Take a free stream, creating it on first use, and do the work on it."""
            slot = self._idle.get()
            try:
                if slot not in self._streams:
                    self._streams[slot] = self._cupy.cuda.Stream(non_blocking=True)
                self._streams[slot].use()
                return work(self)
            except BaseException as error:
                # The traceback's frames would otherwise hold on to device memory.
                traceback.clear_frames(error.__traceback__)
                raise
            finally:
                self._idle.put(slot)

        with self.session():
            return self._on_this_gpu(on_stream)

    def on_results(self, work: Callable[[], R]) -> R:
        """Call `work()` on this GPU's default stream, and wait until the GPU has done it.

        Arrays that the user keeps are made here. CuPy's pool gives a freed block at once to the
        next array of the stream that allocated it, so a block of one of our streams could be
        overwritten while the user's kernels still read it. And our streams do not wait for the
        default one, so it must be idle before they write to such an array.
        """

        def finished() -> R:
            result = work()
            self.synchronize()
            return result

        return self._on_this_gpu(finished)

    def synchronize(self) -> None:
        """Wait until the GPU has done the work on this thread's stream."""
        self._cupy.cuda.get_current_stream().synchronize()

    @contextmanager
    def session(self) -> Iterator[None]:
        """Keep constants and pooled memory until the last open session ends, and then free them."""
        with self._lock:
            self._sessions += 1
        try:
            yield
        finally:
            with self._lock:
                self._sessions -= 1
                if not self._sessions and self._streams:
                    self._constants.clear()
                    with suppress(BackendError):  # a broken GPU has raised its error already
                        self._on_this_gpu(self._return_memory)

    def _return_memory(self) -> None:
        """Wait for the streams, and give the unused memory of CuPy's pools back to the driver."""
        for stream in self._streams.values():
            stream.synchronize()
            self._cupy.get_default_memory_pool().free_all_blocks(stream)
        self._cupy.get_default_pinned_memory_pool().free_all_blocks()  # uploads pass through it

    def free_bytes(self) -> int:
        """Return the GPU memory that can still be allocated, within any limit on CuPy's pool."""
        pool = self._cupy.get_default_memory_pool()
        free = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        limit = pool.get_limit()
        return int(min(free, limit - pool.used_bytes()) if limit else free)

    def fitting(self, each: int, *, fixed: int = 0, least: int = 1) -> int:
        """Return how many things of `each` bytes fit, beside `fixed` bytes, in one stream's share.

        Raise DeviceMemoryError if not even `least` of them fit in all the free memory.
        """
        free = self.free_bytes()
        if fixed + least * each > free:
            detail = f"{fixed + least * each:,} bytes needed, {free:,} free"
            raise failures.out_of_memory(self.index, detail)
        return max((free // (STREAMS + 1) - fixed) // each, least)

    def upload(self, array: NDArray[Any], dtype: DTypeLike) -> DeviceArray:
        """Copy a host array to the GPU, as a contiguous array of this type."""
        # Kernels ignore strides and check no types.
        return self._cupy.asarray(np.ascontiguousarray(array, dtype))

    def constant(self, array: NDArray[Any], dtype: DTypeLike) -> DeviceArray:
        """Return a flat copy of `array` on the GPU, uploaded once in a session for every stream."""
        flat = np.ascontiguousarray(array, dtype).reshape(-1)
        key = flat.dtype.str, flat.tobytes()
        with self._lock:
            if key not in self._constants:
                self._constants[key] = self.upload(flat, dtype)
                self.synchronize()
            return self._constants[key]

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.empty(shape, dtype)

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.zeros(shape, dtype)

    def sorted(self, array: DeviceArray) -> DeviceArray:
        """Sort an array on the GPU in place, and return it."""
        array.sort()
        return array

    def download(self, array: DeviceArray, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Copy an array from the GPU to the host, into `out` if that is given."""
        return array.get(out=out)

    def deliver(self, array: DeviceArray, out: NDArray[Any] | DeviceArray) -> None:
        """Copy an array into a result, which is on the host or on this GPU, and wait for that."""
        if isinstance(out, np.ndarray):
            self.download(array, out)
        else:
            out[...] = array
            self.synchronize()

    def launch(
        self,
        program: Program,
        name: str,
        items: int,
        *arguments: Argument,
        threads_each: int = 1,
        most: int = LAUNCH_WORK // 16,
        most_threads: int = 2**36,
        block: int = BLOCK,
        shared_bytes: int = 0,
    ) -> None:
        """Run the kernel `name` of a program over `items` items, at most `most` in one launch.

        The kernel gets its launch's (start, count) before the `arguments`. An item has
        `threads_each` threads. A kernel that `most_threads` leaves with fewer than its items need
        must loop over them.
        """
        function = self._function(program, name)
        for start, stop in spans(0, items, max(most, 1)):
            n_threads = min((stop - start) * threads_each, most_threads)
            blocks = ceil_div(n_threads, block)
            span = np.int64(start), np.int64(stop - start)
            function((blocks,), (block,), (*span, *arguments), shared_mem=shared_bytes)
            if stop < items:  # or Ctrl-C would have to wait for a whole queue of launches
                self.synchronize()

    def _function(self, program: Program, name: str) -> Any:
        """Return the kernel `name` of a program, which NVRTC compiles on its first use."""
        with self._lock:
            if program not in self._modules:
                module = self._cupy.RawModule(code=program.code, options=program.options)
                try:
                    module.compile()
                except Exception as error:
                    # An error of the driver is not one of compiling.
                    if hasattr(error, "status") and "NVRTC" not in type(error).__name__:
                        raise
                    raise failures.on_compile(
                        error, program.file, self.title, self.capability
                    ) from error
                self._modules[program] = module
        return self._modules[program].get_function(name)
