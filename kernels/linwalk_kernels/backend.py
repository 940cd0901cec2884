"""The interface that every backend offers, and the choice between them."""

import functools
import os
import re
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from linwalk_kernels.cpu.backend import CpuBackend
from linwalk_kernels.cuda.backend import CudaBackend
from linwalk_kernels.cuda.device import device_count, open_device
from linwalk_kernels.errors import BackendWarning, NoCuPyError, NoDeviceError, NoDriverError
from linwalk_kernels.jobs import (
    Batch,
    Cells,
    Contrast,
    EventBatch,
    Fit,
    Floats,
    Ints,
    NullJob,
    Region,
)
from linwalk_kernels.null_samples.histogram import Histogram
from linwalk_kernels.planting import Proposal, Weighted
from linwalk_kernels.probes import FIRST_USE

GPU_PAYS_FROM = 1.3e9
"""Nanoseconds on all of the CPU's threads from which "auto" prefers a GPU: a kernel's compiling."""
_COLD_START = 4
"""How many times as long a first use takes, with importing CuPy, a context and the first check."""


class Backend(Protocol):
    """Each call does one piece of a job, on host arrays, and may come from any thread.

    A result depends only on the job and on which paths or samples are asked for. Windows ascend.
    """

    @property
    def name(self) -> str: ...

    @property
    def grain(self) -> float:
        """A good size for one call, in nanoseconds of one CPU core."""

    @property
    def path_multiple(self) -> int:
        """Fewer paths than this take no less time."""

    @property
    def buffer_scale(self) -> int:
        """How many times larger than a CPU thread's the arrays of one call should be."""

    def workers(self, threads: int) -> int:
        """How many calls should run at once, given this many CPU threads."""

    def session(self) -> AbstractContextManager[None]:
        """Spans the calls of one job. They may share what they set up, which is freed at its end."""

    def normals(self, seed: int, first: int, count: int, length: int, dim: int) -> Floats:
        """The noise of paths first … first + count − 1, as (path, time, component)."""

    def null_paths(self, job: NullJob, windows: Sequence[int], first: int, out: Floats) -> None:
        """Fill (path, window, time, component) with Γ, and with NaN where it is undefined."""

    def null_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        """The largest scores, as (window set, length, path)."""

    def null_histogram(self, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
        """The same maxima, counted in bins."""

    def sorted_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        """The maxima of a single cell, ascending."""

    def record_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> list[Ints]:
        """The maxima of a single window set at every length, packed as in `running_maxima`."""

    def weighted_maxima(
        self, job: NullJob, cells: Cells, proposal: Proposal, first: int, count: int
    ) -> Weighted:
        """For importance sampling with a single window set; see `planting`."""

    def drift_process(
        self, batch: Batch, fit: Fit, windows: Sequence[int], start: int, stop: int, out: Contrast
    ) -> None:
        """Fill samples start … stop − 1 of G for a mean, a mean increment or a slope."""

    def moment_process(
        self,
        batch: Batch,
        region: Region,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        """Fill samples start … stop − 1 of the mean-and-variance process."""

    def event_process(self, batch: EventBatch, windows: Sequence[int], out: Contrast) -> None:
        """Fill the rate process of every train."""


CPU: Backend = CpuBackend()


def check_name(name: object) -> str:
    pattern = r"auto|cpu|cuda(:(all|[0-9]+(,[0-9]+)*))?"
    if not isinstance(name, str) or not re.fullmatch(pattern, name):
        raise ValueError(
            'backend must be "auto", "cpu", "cuda", "cuda:N", a list such as "cuda:0,2", or '
            f'"cuda:all", not {name!r}.'
        )
    return name


def choose(name: str, cpu_nanoseconds: float) -> Backend:
    """The backend for a job that would take the CPU this long. Only "auto" ever falls back."""
    if check_name(name) == "auto":
        warm = _trusted_gpu.cache_info().currsize > 0
        pays = cpu_nanoseconds >= GPU_PAYS_FROM * (1 if warm else _COLD_START)
        return (pays and _trusted_gpu()) or CPU
    if name == "cpu":
        return CPU
    named = name.partition(":")[2] or "0"
    indices = range(max(device_count(), 1)) if named == "all" else map(int, named.split(","))
    return _on_gpus(tuple(sorted(set(indices))))


@functools.cache
def _on_gpus(indices: tuple[int, ...]) -> Backend:
    return CudaBackend([open_device(index) for index in indices])


@functools.cache
def _trusted_gpu() -> Backend | None:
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
    for cached in _trusted_gpu, _on_gpus, open_device:
        cached.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget_gpus)  # a child cannot use its context
