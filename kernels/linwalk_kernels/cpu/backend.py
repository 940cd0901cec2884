"""The CPU backend, which gathers the Numba kernels behind the `Backend` protocol."""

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
    """Runs each call on the calling thread. `Backend` describes the attributes and methods."""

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
        """Return a context that does nothing, as calls on the CPU share no resources."""
        return nullcontext()

    def sorted_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
        """Return the maxima of paths first … first + count − 1 for a single cell, ascending."""
        return np.sort(maxima.null_maxima(job, cells, first, count)[0, 0])

    def record_maxima(self, job: NullJob, cells: Cells, first: int, count: int) -> list[Ints]:
        """Return these paths' maxima at every length, packed as in `running_maxima`."""
        return pack_paths(partial(maxima.null_maxima, job, cells), cells, first, count)

    def null_histogram(self, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
        """Count the maxima of paths first … first + count − 1 in bins, a few MB at a time."""
        tally = Tally(cells.size)
        paths = min(cells.paths_within(2**19), 2**14)
        for start, stop in spans(first, first + count, paths):
            tally.add(maxima.null_maxima(job, cells, start, stop - start))
        return tally.histogram()
