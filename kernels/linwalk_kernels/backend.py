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
from linwalk_kernels.cuda.device import open_device
from linwalk_kernels.errors import BackendWarning, NoCuPyError, NoDeviceError, NoDriverError
from linwalk_kernels.jobs import Batch, Cells, Contrast, EventBatch, Fit, Floats, NullJob, Region
from linwalk_kernels.null_samples.histogram import Histogram
from linwalk_kernels.planting import Proposal, Weighted
from linwalk_kernels.probes import FIRST_USE

GPU_PAYS_FROM = 1e8
"""Nanoseconds on all of the CPU's threads from which "auto" prefers a GPU."""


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
    if not isinstance(name, str) or not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", name):
        raise ValueError(f'backend must be "auto", "cpu", "cuda" or "cuda:N", not {name!r}.')
    return name


def choose(name: str, cpu_nanoseconds: float) -> Backend:
    """The backend for a job that would take the CPU this long. Only "auto" ever falls back."""
    if check_name(name) == "auto":
        return (cpu_nanoseconds >= GPU_PAYS_FROM and _trusted_gpu()) or CPU
    if name == "cpu":
        return CPU
    return CudaBackend(open_device(int(name.partition(":")[2] or 0)))


@functools.cache
def _trusted_gpu() -> Backend | None:
    try:
        gpu = CudaBackend(open_device(0))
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


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_trusted_gpu.cache_clear)  # a child cannot use its context
