"""The CPU backend."""

from linwalk_kernels.cpu import drift, events, moments, null, random
from linwalk_kernels.cpu.lanes import WIDTH
from linwalk_kernels.histogram import Histogram, Tally
from linwalk_kernels.jobs import Cells, NullJob
from linwalk_kernels.parallel import spans


class CpuBackend:
    name = "cpu"
    grain = 2e7
    buffer_scale = 1
    path_multiple = WIDTH

    normals = staticmethod(random.normals)
    null_paths = staticmethod(null.null_paths)
    null_maxima = staticmethod(null.null_maxima)
    drift_process = staticmethod(drift.drift_process)
    moment_process = staticmethod(moments.moment_process)
    event_process = staticmethod(events.event_process)

    def workers(self, threads: int) -> int:
        return threads

    def null_histogram(self, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
        tally = Tally(cells.size)
        paths = min(cells.paths_within(2**19), 2**14)
        for start, stop in spans(first, first + count, paths):
            tally.add(null.null_maxima(job, cells, start, stop - start))
        return tally.histogram()
