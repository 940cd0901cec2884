"""Quantile tables: paths are cut into chunks, counted here or on Dask, and added up."""

import math
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client, cluster_threads, completed_on_cluster
from linwalk_fast._core.files import StrPath
from linwalk_fast._core.progress import progress_of
from linwalk_fast._core.runtime import GPU_SPEED, OnWorker, Runtime, warn_if_long
from linwalk_fast._null import columns as table_columns
from linwalk_fast._null import quantiles
from linwalk_fast._null.checkpoint import Checkpoint, Span, sampler_in
from linwalk_fast._null.grid import TableGrid
from linwalk_fast._null.importance import WeightedNull
from linwalk_fast._null.maxima import count_maxima
from linwalk_fast._null.pieces import Piece
from linwalk_fast._null.plan import Plan, plan
from linwalk_fast.models import Model, Null
from linwalk_kernels import parallel
from linwalk_kernels.null.histogram import BINS_PER_UNIT, DENSE_BINS

_CHUNKS_PER_WORKER = 32  # so that the last ones leave workers idle only briefly
_SHORTEST_CHUNK = 2.5e8  # nanoseconds of one core
_LONGEST_CHUNK = 6e10
_ADDING = 2.5e5  # nanoseconds to receive and add one cell of a chunk's histogram


@dataclass(frozen=True)
class TableJob:
    """A validated request for a table."""

    grid: TableGrid
    alphas: list[float]
    plan: Plan

    @classmethod
    def of(
        cls,
        grid: TableGrid,
        alphas: object,
        n_paths: object,
        sampler: object,
        checkpoint: StrPath | None = None,
    ) -> "TableJob":
        """Validate the levels and plan the paths. A checkpoint of plain paths stays plain."""
        levels = quantiles.levels(alphas)
        jobs = [(grid.null, grid.cells)]
        chosen = plan(jobs, levels, n_paths, sampler)
        if sampler is None and chosen.weighted and sampler_in(checkpoint) == "plain":
            chosen = plan(jobs, levels, n_paths, "plain")
        return cls(grid, levels, chosen)

    @property
    def n_paths(self) -> int:
        return self.plan.n_paths

    @cached_property
    def null(self) -> Null | WeightedNull:
        """What is simulated: the grid's null, or the importance-sampling runs for it."""
        grid = self.grid
        return (
            WeightedNull.of(grid.null, grid.cells, self.alphas) if self.plan.weighted else grid.null
        )

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides what a path adds to the histogram. Weighted ones aim at the levels."""
        aim = {"sampler": "importance", "levels": sorted(self.alphas)} if self.plan.weighted else {}
        return self.grid.settings | aim

    def table(self, piece: Piece) -> xr.Dataset:
        """Return the finished table, from the counted maxima of all its paths."""
        cells = self.grid.cells
        attrs = self.plan.attrs
        if isinstance(self.null, WeightedNull):
            columns = table_columns.of_weighted(
                self.null, piece.histogram, cells, self.alphas, self.n_paths
            )
        else:
            columns = table_columns.of_plain(piece.histogram, cells, self.alphas, self.n_paths)
            attrs["bin_width"] = 1 / BINS_PER_UNIT
            if self.plan.may_extend:
                columns = table_columns.extend_far_tail(columns, self.null, cells, self.n_paths)
        return self.grid.table(columns, self.alphas, attrs, piece.backends)

    def count(
        self, paths: Span, runtime: Runtime, checkpoint: StrPath | None, chunk_paths: int | None
    ) -> Piece:
        """Simulate a range of paths in chunks, and return their counted maxima.

        Those that the checkpoint has are read instead, and each new chunk is saved to it.
        """
        null = self.null
        cells = self.grid.cells
        client = runtime.client
        size = None if chunk_paths is None else checks.whole("chunk_paths", chunk_paths, 1)
        wanted = paths[1] - paths[0]
        job_cost = null.cost(cells) * wanted
        if client is None:
            backend = runtime.choose(job_cost)
            name = backend.name
            workers = backend.workers(runtime.threads)
            session = backend.session()
            null.check_memory(cells, workers)
            tallies = 0 if self.plan.weighted else 8 * DENSE_BINS * cells.size * (workers + 1)
            checks.fits_in_memory(
                tallies, f"Counting {cells.size:,} cells", "Split the table, or use fewer threads."
            )
        else:
            name = runtime.backend
            workers = cluster_threads(client)
            session = nullcontext()

        # Only the paths that the checkpoint lacks are cut into chunks.
        store = None if checkpoint is None else Checkpoint(checkpoint, self.settings)
        total, remaining = store.restore(*paths) if store else (Piece.empty(), [paths])
        to_do = sum(stop - start for start, stop in remaining)
        warn_if_long(to_do, "paths", null.cost(cells), workers, name)
        chunks = _chunks(remaining, size or self._chunk_size(to_do, workers, name))
        counter = OnWorker(partial(count_maxima, null, cells), name, job_cost)
        if client is None:
            finished = parallel.completed(counter, chunks, workers)
        else:
            finished = completed_on_cluster(client, counter, chunks)
        with (
            session,
            closing(finished),
            progress_of(wanted, "paths", runtime.progress, wanted - to_do) as advance,
        ):
            for span, (histogram, used) in finished:
                piece = Piece(histogram, frozenset([used]))
                if store:
                    store.save(span, piece)
                total += piece
                advance(span[1] - span[0])
        return total

    def _chunk_size(self, paths: int, workers: int, backend: str) -> int:
        """Return the paths in a chunk: a multiple of 16 that gives workers equally many."""
        work = paths * self.null.cost(self.grid.cells)
        speed = GPU_SPEED if backend.startswith("cuda") else 1
        # One thread adds up what all workers count, and must keep well ahead of them.
        shortest = max(_SHORTEST_CHUNK, 2 * _ADDING * self.grid.cells.size * workers) * speed
        target = max(min(work / (workers * _CHUNKS_PER_WORKER), _LONGEST_CHUNK * speed), shortest)
        rounds = max(round(work / (target * workers)), 1)
        return max(math.ceil(paths / (rounds * workers * 16)), 1) * 16


def _chunks(spans: list[Span], size: int) -> Iterator[Span]:
    """Cut each span of paths into chunks of at most `size`."""
    for start, stop in spans:
        yield from parallel.spans(start, stop, size)


def quantile_table(
    lengths: ArrayLike,
    window_sets: object,
    *,
    alphas: ArrayLike = (0.1, 0.05, 0.01),
    model: str | Model = "lw",
    dim: int | None = None,
    calibration: str | None = None,
    n_paths: int | None = None,
    seed: checks.Seed = 0,
    backend: str = "auto",
    correlation: float | None = None,
    sampler: str | None = None,
    client: Client | None = None,
    checkpoint: StrPath | None = None,
    chunk_paths: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate thresholds for many track lengths, sets of windows and levels at once.

    Save the table, and give it to `detect` as `threshold=`, which then need not simulate again. The
    simulated maxima are only counted in bins. So the memory does not grow with `n_paths`, and a
    threshold is within 0.001 of what `threshold` gives. `client`, `checkpoint` and `chunk_paths` do
    not change the result.

    Parameters
    ----------
    lengths : sequence of int or float
        The numbers of samples in a track. For "rate", the durations of the recording.
    window_sets : list
        The sets of window sizes, such as `[[30], [30, 50, 100]]`. The windows of one set are used
        together in one test.
    alphas : float or sequence of float
        The probabilities of any false alarm on one track.
    model : str or Model
        The test, as in `detect`: "lw", "rw" or "direction" for tracks, "mean", "meanvar" or "peaks"
        for series, "rate" for event times, or a `Model` with options.
    dim : int, optional
        The number of coordinates of each sample. The default is 2 for tracks and 1 for series.
    calibration : str, optional
        What to simulate: "exact" for the process G on Gaussian noise, "limit" for Γ, which is G
        with the noise level known, or "ar1" for G on noise that is correlated in time. The default
        is "exact", but "limit" for "meanvar" and "rate".
    n_paths : int, optional
        The number of tracks without a change to simulate. The default is 100,000, or fewer if they
        are very long or weighted.
    seed : int, numpy.random.Generator or None
        The seed of the random numbers. The same seed gives the same null paths on every backend.
        None draws a fresh one.
    backend : str
        Where to compute: "cpu", "cuda" for a GPU, "cuda:1" or "cuda:0,2" for certain GPUs,
        "cuda:all" for all of them, or "auto", which takes a GPU for large jobs.
    correlation : float, optional
        The correlation between the noise of successive samples, which `calibration="ar1"` needs.
    sampler : {"plain", "importance"}, optional
        Whether to simulate plain paths, or weighted ones, which quickly reach a very small alpha or
        a very long track. By default they are plain unless they need to be weighted. See
        `threshold`.
    client : distributed.Client, optional
        A Dask cluster over which to spread the paths.
    checkpoint : path, optional
        A folder in which to keep finished chunks of paths. The same call resumes from it, and a
        call with more paths extends it.
    chunk_paths : int, optional
        The number of paths in a chunk. By default it follows from the size of the job.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.

    Returns
    -------
    xarray.Dataset
        `threshold(window_set, length, alpha)` and its standard error `threshold_error`. They are
        NaN where the largest window does not fit the length. `tail` holds the thresholds at many
        further levels, from which `detect` takes its p-values.

    See Also
    --------
    threshold : The threshold for one length and set of windows.
    save : Write the table to a file.
    """
    grid = TableGrid.of(lengths, window_sets, model, dim, calibration, seed, correlation)
    job = TableJob.of(grid, alphas, n_paths, sampler, checkpoint)
    runtime = Runtime.of(backend, threads, progress, client)
    return job.table(job.count((0, job.n_paths), runtime, checkpoint, chunk_paths))
