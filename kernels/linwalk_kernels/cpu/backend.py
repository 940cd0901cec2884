"""The CPU backend."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from linwalk_kernels.arrays import Floats, Ints
from linwalk_kernels.cpu.null_paths import maxima, weighted
from linwalk_kernels.cpu.null_paths import normals as generator
from linwalk_kernels.cpu.processes import drift, events, moments
from linwalk_kernels.jobs import Cells, NullJob
from linwalk_kernels.null.histogram import Histogram, Tally
from linwalk_kernels.null.running_maxima import pack_paths
from linwalk_kernels.parallel import spans
from linwalk_kernels.simd.lanes import WIDTH


class CpuBackend:
    name = "cpu"
    grain = 2e7
    buffer_scale = 1
    path_multiple = WIDTH

    normals = staticmethod(generator.normals)
    null_paths = staticmethod(maxima.null_paths)
    null_maxima = staticmethod(maxima.null_maxima)
    weighted_maxima = staticmethod(weighted.weighted_maxima)
    drift_process = staticmethod(drift.drift_process)
    moment_process = staticmethod(moments.moment_process)
    event_process = staticmethod(events.event_process)

    def workers(self, threads: int) -> int:
        return threads

    def session(self) -> AbstractContextManager[None]:
        return nullcontext()

    def sorted_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        return np.sort(maxima.null_maxima(job, cells, first, count)[0, 0])

    def record_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> list[Ints]:
        return pack_paths(partial(maxima.null_maxima, job, cells), cells, first, count)

    def null_histogram(self, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
        tally = Tally(cells.size)
        paths = min(cells.paths_within(2**19), 2**14)
        for start, stop in spans(first, first + count, paths):
            tally.add(maxima.null_maxima(job, cells, start, stop - start))
        return tally.histogram()
