"""The interface that every backend offers."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from linwalk_kernels.arrays import Floats, Ints
from linwalk_kernels.jobs import Batch, Cells, Contrast, Estimator, EventBatch, NullJob, Region
from linwalk_kernels.null.histogram import Histogram
from linwalk_kernels.planting import Proposal, Weighted


class Backend(Protocol):
    """Each call does one piece of a job, on host arrays, and may come from any thread.

    A result depends only on the job and on which paths or samples are asked for. Windows ascend.
    The CUDA backend also takes an `out` from its `result_array`, which stays on the GPU.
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
        """Spans the calls of one job. What they set up is shared, and freed at its end."""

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
        self,
        batch: Batch,
        fit: Estimator,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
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
