"""The CUDA backend, on one GPU or several."""

import queue
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Concatenate, ParamSpec, TypeVar

from linwalk_kernels.arrays import Floats, Ints
from linwalk_kernels.cuda import null, process
from linwalk_kernels.cuda.device import STREAMS, Device
from linwalk_kernels.jobs import Batch, Cells, Contrast, Estimator, EventBatch, NullJob, Region
from linwalk_kernels.null.histogram import Histogram
from linwalk_kernels.planting import Proposal, Weighted

P = ParamSpec("P")
R = TypeVar("R")


class CudaBackend:
    """Each call goes to the GPU that has been waiting longest, so faster ones take more."""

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
        return len(self.devices) * min(threads, STREAMS)

    @contextmanager
    def session(self) -> Iterator[None]:
        with ExitStack() as stack:
            for device in self.devices:
                stack.enter_context(device.session())
            yield

    def _run(
        self, work: Callable[Concatenate[Device, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        device = self._idle.get()
        try:
            return device.run(lambda device: work(device, *args, **kwargs))
        finally:
            self._idle.put(device)

    def normals(self, seed: int, first: int, count: int, length: int, dim: int) -> Floats:
        return self._run(null.normals, seed, first, count, length, dim)

    def null_paths(self, job: NullJob, windows: Sequence[int], first: int, out: Floats) -> None:
        self._run(null.null_paths, job, windows, first, out)

    def null_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        return self._run(null.null_maxima, job, cells, first, count)

    def null_histogram(self, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
        return self._run(null.null_histogram, job, cells, first, count)

    def sorted_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        return self._run(null.sorted_maxima, job, cells, first, count)

    def record_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> list[Ints]:
        return self._run(null.record_maxima, job, cells, first, count)

    def weighted_maxima(
        self, job: NullJob, cells: Cells, proposal: Proposal, first: int, count: int
    ) -> Weighted:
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
        self._run(process.window_process, batch, Estimator.LEVEL, region, windows, start, stop, out)

    def event_process(self, batch: EventBatch, windows: Sequence[int], out: Contrast) -> None:
        self._run(process.event_process, batch, windows, out)
