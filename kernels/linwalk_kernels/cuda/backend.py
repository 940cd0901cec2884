"""The CUDA backend, on one GPU or several."""

import math
import queue
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from linwalk_kernels.arrays import Floats, Ints
from linwalk_kernels.cuda import null, process
from linwalk_kernels.cuda.device import STREAMS, Device, DeviceArray
from linwalk_kernels.errors import DeviceMemoryError
from linwalk_kernels.jobs import Batch, Cells, Contrast, Estimator, EventBatch, NullJob, Region
from linwalk_kernels.null.histogram import Histogram
from linwalk_kernels.planting import Proposal, Weighted

P = ParamSpec("P")
R = TypeVar("R")


class CudaBackend:
    """Runs the calls of `Backend`, which describes them, on one GPU or several.

    Each call goes to the GPU that has been waiting longest, so faster ones take more.
    """

    grain = 1e10
    buffer_scale = 32
    path_multiple = 1

    def __init__(self, devices: Sequence[Device]) -> None:
        self.devices = tuple(devices)
        self.name = "cuda:" + ",".join(str(device.index) for device in devices)
        self._idle: queue.SimpleQueue[Device] = queue.SimpleQueue()
        for device in self.devices * STREAMS:
            self._idle.put(device)

    def workers(self, threads: int) -> int:
        """Return how many calls should run at once: one for each stream of each GPU, at most."""
        return len(self.devices) * min(threads, STREAMS)

    @contextmanager
    def session(self) -> Iterator[None]:
        """Keep every GPU's constants and pooled memory for as long as this context lasts."""
        with ExitStack() as stack:
            for device in self.devices:
                stack.enter_context(device.session())
            yield

    def _run(
        self, work: Callable[Concatenate[Device, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """Wait for a free GPU stream, and return `work(device, *args, **kwargs)` run there."""
        device = self._idle.get()
        try:
            return device.run(lambda device: work(device, *args, **kwargs))
        finally:
            self._idle.put(device)

    def on_results(self, work: Callable[[], R]) -> R:
        """Return `work()`, which makes or changes arrays that stay on the backend's one GPU."""
        (device,) = self.devices
        return device.on_results(work)

    def result_array(self, shape: tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        """Return an unfilled array on the one GPU, to serve as an `out` and then be the user's."""
        try:
            return self.on_results(lambda: self.devices[0].empty(shape, dtype))
        except DeviceMemoryError as error:
            size = math.prod(shape) * np.dtype(dtype).itemsize
            raise DeviceMemoryError(
                f"{self.name} has no room for {size / 1e9:,.3g} GB of the result. Give "
                'chunks="auto", or smaller chunks, to compute it piece by piece.'
            ) from error

    def normals(self, seed: int, first: int, count: int, length: int, dim: int) -> Floats:
        """Return the noise of `count` paths from `first` on, as (path, time, component)."""
        return self._run(null.normals, seed, first, count, length, dim)

    def null_paths(self, job: NullJob, windows: Sequence[int], first: int, out: Floats) -> None:
        """Fill `out`, (path, window, time, component), with Γ of the paths from `first` on."""
        self._run(null.null_paths, job, windows, first, out)

    def null_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        """Return the largest scores of `count` null paths, as (window set, length, path)."""
        return self._run(null.null_maxima, job, cells, first, count)

    def null_histogram(self, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
        """Return the maxima of `count` null paths from `first` on, counted in bins."""
        return self._run(null.null_histogram, job, cells, first, count)

    def sorted_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        """Return the maxima of `count` null paths for a single cell, ascending."""
        return self._run(null.sorted_maxima, job, cells, first, count)

    def record_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> list[Ints]:
        """Return the maxima of `count` null paths at every length, as packed records."""
        return self._run(null.record_maxima, job, cells, first, count)

    def weighted_maxima(
        self, job: NullJob, cells: Cells, proposal: Proposal, first: int, count: int
    ) -> Weighted:
        """Return the maxima and density sums of `count` importance-sampled paths."""
        return self._run(null.weighted_maxima, job, cells, proposal, first, count)

    def drift_process(
        self,
        batch: Batch,
        fit: Estimator,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        """Fill samples start … stop − 1 of G for a mean, a mean increment or a slope."""
        self._run(process.window_process, batch, fit, None, windows, start, stop, out)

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
        self._run(process.window_process, batch, Estimator.LEVEL, region, windows, start, stop, out)

    def event_process(self, batch: EventBatch, windows: Sequence[int], out: Contrast) -> None:
        """Fill the rate process of every event train."""
        self._run(process.event_process, batch, windows, out)
