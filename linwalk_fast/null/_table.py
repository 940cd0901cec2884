"""Quantile tables: paths are cut into chunks, counted here or on Dask, and added up."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast import _checks
from linwalk_fast._cluster import Client, cluster_threads, completed_on_cluster
from linwalk_fast._files import StrPath
from linwalk_fast._progress import progress_of
from linwalk_fast._runtime import Runtime
from linwalk_fast.models import Model, Null
from linwalk_fast.null import _quantiles
from linwalk_fast.null._checkpoint import Checkpoint, Span
from linwalk_fast.null._grid import TableGrid
from linwalk_fast.null._pieces import Piece
from linwalk_kernels import parallel
from linwalk_kernels.backend import choose
from linwalk_kernels.jobs import Cells
from linwalk_kernels.null_samples.histogram import DENSE_BINS

_CHUNKS_PER_WORKER = 32  # so that the last ones leave workers idle only briefly
_SHORTEST_CHUNK, _LONGEST_CHUNK = 2.5e8, 6e10  # nanoseconds of one core
_ADDING = 2.5e5  # nanoseconds to receive and add one cell of a chunk's histogram
_GPU_SPEED = 100


@dataclass(frozen=True)
class _ChunkCounter:
    """Runs on one thread of whichever worker gets it, with that worker's own CPU or GPU."""

    null: Null
    cells: Cells
    backend: str
    job_cost: float

    def __call__(self, span: Span) -> Piece:
        backend = choose(self.backend, self.job_cost)
        histogram = self.null.histogram(backend, self.cells, span[0], span[1] - span[0])
        return Piece(histogram, frozenset([backend.name]))


@dataclass(frozen=True)
class TableJob:
    """A validated request for a table."""

    grid: TableGrid
    alphas: list[float]
    n_paths: int

    @classmethod
    def of(cls, grid: TableGrid, alphas: Any, n_paths: Any) -> "TableJob":
        levels = _quantiles.levels(alphas)
        longest = Cells(grid.cells.lengths[-1:], (grid.cells.windows,))
        paths = _quantiles.paths_for(n_paths, grid.null.cost(longest), min(levels))
        _quantiles.rank_of(min(levels), paths)
        return cls(grid, levels, paths)

    def table(self, piece: Piece) -> xr.Dataset:
        return self.grid.table(piece.histogram, self.alphas, self.n_paths, piece.backends)

    def count(
        self,
        paths: Span,
        runtime: Runtime,
        client: Client | None,
        checkpoint: StrPath | None,
        chunk_paths: int | None,
    ) -> Piece:
        """Simulate a range of paths, but for those that the checkpoint has."""
        null, cells = self.grid.null, self.grid.cells
        size = None if chunk_paths is None else _checks.whole("chunk_paths", chunk_paths, 1)
        job_cost = null.cost(cells) * (paths[1] - paths[0])
        if client is None:
            name = runtime.choose(job_cost).name
            workers = choose(name, job_cost).workers(runtime.threads)
            null.check_memory(cells, workers)
            tallies = 8 * DENSE_BINS * cells.size * (workers + 1)
            _checks.fits_in_memory(
                tallies, f"Counting {cells.size:,} cells", "Split the table, or use fewer threads."
            )
        else:
            name, workers = runtime.backend, cluster_threads(client)
        store = None if checkpoint is None else Checkpoint(checkpoint, self.grid.settings)
        total, remaining = store.restore(*paths) if store else (Piece.empty(), [paths])
        to_do = sum(stop - start for start, stop in remaining)
        chunks = _chunks(remaining, size or self._chunk_size(to_do, workers, name))
        counter = _ChunkCounter(null, cells, name, job_cost)
        if client is None:
            finished = parallel.completed(counter, chunks, workers)
        else:
            finished = completed_on_cluster(client, counter, chunks)
        wanted = paths[1] - paths[0]
        with (
            closing(finished),
            progress_of(wanted, "paths", runtime.progress, wanted - to_do) as advance,
        ):
            for span, piece in finished:
                if store:
                    store.save(span, piece)
                total += piece
                advance(span[1] - span[0])
        return total

    def _chunk_size(self, paths: int, workers: int, backend: str) -> int:
        work = paths * self.grid.null.cost(self.grid.cells)
        speed = _GPU_SPEED if backend.startswith("cuda") else 1
        # One thread adds up what all workers count, and must keep well ahead of them.
        shortest = max(_SHORTEST_CHUNK, 2 * _ADDING * self.grid.cells.size * workers) * speed
        target = max(min(work / (workers * _CHUNKS_PER_WORKER), _LONGEST_CHUNK * speed), shortest)
        rounds = max(round(work / (target * workers)), 1)
        return max(math.ceil(paths / (rounds * workers * 16)), 1) * 16


def _chunks(spans: list[Span], size: int) -> Iterator[Span]:
    for start, stop in spans:
        yield from parallel.spans(start, stop, size)


def quantile_table(
    lengths: ArrayLike,
    window_sets: Any,
    *,
    alphas: ArrayLike = (0.1, 0.05, 0.01),
    model: str | Model = "lw",
    dim: int | None = None,
    calibration: str | None = None,
    n_paths: int | None = None,
    seed: _checks.Seed = 0,
    backend: str = "auto",
    correlation: float | None = None,
    client: Client | None = None,
    checkpoint: StrPath | None = None,
    chunk_paths: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Thresholds over window sets, lengths and levels, from one simulation.

    `window_sets` is a list such as `[[30], [30, 50, 100]]`. Returns `threshold(window_set, length,
    alpha)` and `threshold_error`, NaN where the largest window does not fit. Maxima are counted in
    bins, so memory does not grow with `n_paths` and a threshold is within 0.001 of `threshold`'s.

    `client` is a Dask `distributed.Client` to run on. `checkpoint` is a folder that keeps finished
    chunks of `chunk_paths` paths: the same call resumes from it, and one with more paths extends
    it. None of these changes the result. Other arguments are as for `null_maxima`.
    """
    grid = TableGrid.of(lengths, window_sets, model, dim, calibration, seed, correlation)
    job, runtime = TableJob.of(grid, alphas, n_paths), Runtime.of(backend, threads, progress)
    return job.table(job.count((0, job.n_paths), runtime, client, checkpoint, chunk_paths))
