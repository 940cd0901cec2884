"""Choose the backend that runs a job: the CPU, or one or more GPUs."""

import functools
import os
import re
import warnings

from linwalk_kernels.cpu.backend import CpuBackend
from linwalk_kernels.cuda.backend import CudaBackend
from linwalk_kernels.cuda.device import abandon_devices, device_count, open_device
from linwalk_kernels.errors import BackendWarning, NoCuPyError, NoDeviceError, NoDriverError
from linwalk_kernels.probes import FIRST_USE
from linwalk_kernels.protocol import Backend

GPU_PAYS_FROM = 1.3e9
"""Nanoseconds on all of the CPU's threads from which "auto" prefers a GPU: a kernel's compiling."""
_COLD_START = 4
"""How many times as long a first use takes, with importing CuPy, a context and the first check."""


CPU: Backend = CpuBackend()


def check_name(name: object) -> str:
    """Return `name` if it is a valid value of the `backend` argument, or raise ValueError."""
    pattern = r"auto|cpu|cuda(:(all|[0-9]+(,[0-9]+)*))?"
    if not isinstance(name, str) or not re.fullmatch(pattern, name):
        raise ValueError(
            'backend must be "auto", "cpu", "cuda", "cuda:N", a list such as "cuda:0,2", or '
            f'"cuda:all", not {name!r}.'
        )
    return name


def choose(name: str, cpu_nanoseconds: float) -> Backend:
    """Return the backend of this name, for a job that would take the CPU this long.

    "auto" takes GPU 0 if the job is long enough to repay its start and it passes a check. Only
    "auto" ever falls back to the CPU.
    """
    if check_name(name) == "auto":
        gpu_is_warm = _trusted_gpu.cache_info().currsize > 0
        break_even = GPU_PAYS_FROM if gpu_is_warm else GPU_PAYS_FROM * _COLD_START
        if cpu_nanoseconds >= break_even:
            return _trusted_gpu() or CPU
        return CPU
    if name == "cpu":
        return CPU
    named = name.partition(":")[2] or "0"
    if named == "all":
        # With no GPU, asking for the first gives the error that explains why.
        return _on_gpus(tuple(range(max(device_count(), 1))))
    indices = map(int, named.split(","))
    return _on_gpus(tuple(sorted(set(indices))))


@functools.cache
def _on_gpus(indices: tuple[int, ...]) -> Backend:
    """Return the one CUDA backend for these GPUs, opening them on first use."""
    return CudaBackend([open_device(index) for index in indices])


@functools.cache
def _trusted_gpu() -> Backend | None:
    """Return the backend of GPU 0 if it agrees with the CPU on a few small jobs, else None.

    A machine without a GPU is no cause for a warning, but a GPU that fails is.
    """
    try:
        gpu = _on_gpus((0,))
        for probe in FIRST_USE:
            difference = probe.difference(gpu, CPU)
            if not difference <= probe.tolerance:
                raise RuntimeError(f"its {probe.name} differ from the CPU's by {difference:.1e}")
    except (NoCuPyError, NoDriverError, NoDeviceError):
        return None
    except Exception as error:
        message = (
            f"Using the CPU, as the GPU failed its first check: {error}. Run `linwalk doctor`."
        )
        warnings.warn(message, BackendWarning, stacklevel=2)
        return None
    return gpu


def forget_gpus() -> None:
    """Drop the cached devices and backends, so that the next job opens and checks them anew."""
    for cached in _trusted_gpu, _on_gpus, open_device:
        cached.cache_clear()


def _after_fork() -> None:
    """Make a forked child start without GPUs, as it cannot use its parent's CUDA context."""
    abandon_devices()
    forget_gpus()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
