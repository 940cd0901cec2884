"""The CUDA backend."""

from collections.abc import Sequence

from linwalk_kernels.cuda import null, process
from linwalk_kernels.cuda.device import Device
from linwalk_kernels.jobs import Batch, Cells, Contrast, EventBatch, Fit, Floats, NullJob, Region
from linwalk_kernels.null_samples.histogram import Histogram


class CudaBackend:
    grain = 1e10
    buffer_scale = 32
    path_multiple = 1

    def __init__(self, device: Device) -> None:
        self.device = device
        self.name = f"cuda:{device.index}"

    def workers(self, threads: int) -> int:
        # A second thread does the host's share of one piece while the GPU runs the next.
        return min(threads, 2)

    def normals(self, seed: int, first: int, count: int, length: int, dim: int) -> Floats:
        with self.device.in_use():
            return null.normals(self.device, seed, first, count, length, dim)

    def null_paths(self, job: NullJob, windows: Sequence[int], first: int, out: Floats) -> None:
        with self.device.in_use():
            null.null_paths(self.device, job, windows, first, out)

    def null_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        with self.device.in_use():
            return null.null_maxima(self.device, job, cells, first, count)

    def null_histogram(self, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
        with self.device.in_use():
            return null.null_histogram(self.device, job, cells, first, count)

    def drift_process(
        self, batch: Batch, fit: Fit, windows: Sequence[int], start: int, stop: int, out: Contrast
    ) -> None:
        with self.device.in_use():
            process.window_process(self.device, batch, fit, None, windows, start, stop, out)

    def moment_process(
        self,
        batch: Batch,
        region: Region,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        with self.device.in_use():
            process.window_process(self.device, batch, Fit.LEVEL, region, windows, start, stop, out)

    def event_process(self, batch: EventBatch, windows: Sequence[int], out: Contrast) -> None:
        with self.device.in_use():
            process.event_process(self.device, batch, windows, out)
