"""Null paths and maxima as Dask arrays. A path depends only on its number, so any task makes it."""

import math
from functools import partial

import numpy as np

from linwalk_fast._core import checks, lazy
from linwalk_fast._core.runtime import Runtime
from linwalk_fast.models import GaussianNull, Model, Null, parts_of
from linwalk_kernels.arrays import Floats
from linwalk_kernels.backend import choose
from linwalk_kernels.jobs import Cells, NullJob

_WRITE_NANOSECONDS = 2  # for one value of Γ
_MAXIMA_NANOSECONDS = 2e8  # of one core for a chunk of maxima, which need next to no memory
_PATHS_PER_VECTOR = 16  # a chunk of a multiple of this many paths wastes no lane on any CPU


def path_shape(job: NullJob, cells: Cells) -> tuple[int, int, int]:
    """The shape of one path of Γ: (window, time, component)."""
    return len(cells.windows), cells.lengths[0], job.dim


def path_cost(job: NullJob, cells: Cells) -> float:
    """Roughly the nanoseconds that one path of Γ takes on one core."""
    return GaussianNull(job).cost(cells) + _WRITE_NANOSECONDS * math.prod(path_shape(job, cells))


def paths_between(
    model: Model,
    job: NullJob,
    cells: Cells,
    runtime: Runtime,
    on_device: bool,
    first: int,
    stop: int,
) -> Floats:
    """Simulate Γ for paths first … stop − 1, as (path, window, time, component)."""
    backend = choose(runtime.backend, 0)
    gpu = lazy.one_gpu(runtime.backend) if on_device else None
    shape = stop - first, *path_shape(job, cells)
    gamma = gpu.result_array(shape, np.float32) if gpu else np.empty(shape, np.float32)
    finish = parts_of(model).nulls.finish_gamma

    def fill(low: int, high: int) -> None:
        """Simulate some of the paths into their place in the result."""
        part = gamma[low:high]
        backend.null_paths(job, cells.windows, first + low, part)
        if gpu:
            gpu.on_results(partial(finish, part))
        else:
            finish(part)

    cost = path_cost(job, cells)
    runtime.spread(fill, stop - first, "paths", backend, cost, multiple=backend.path_multiple)
    return gamma


def lazy_paths(
    model: Model,
    job: NullJob,
    cells: Cells,
    n_paths: int,
    size: int | None,
    backend: str,
    on_device: bool,
) -> lazy.LazyArray:
    """Γ as a Dask array with `size` paths to a chunk, or by default as many as suit the backend."""
    shape = path_shape(job, cells)
    path_bytes = 4 * math.prod(shape)
    size = size or _whole_vectors(lazy.chunk_bytes(backend) / path_bytes)
    spans = lazy.cut(n_paths, size)
    if not on_device:
        checks.fits_in_memory(
            path_bytes * spans[0][1], "One chunk", "Put fewer paths in it, or use null_maxima."
        )
    name = lazy.task_name(
        "null_paths", repr((model, job, cells, n_paths, size, backend, on_device))
    )
    make = partial(paths_between, model, job, cells, Runtime(backend, threads=1), on_device)
    meta = lazy.empty_like_chunks(4, np.float32, lazy.one_gpu(backend) if on_device else None)
    return lazy.stacked(name, make, spans, shape, meta)


def lazy_maxima(
    null: Null, cells: Cells, n_paths: int, size: int | None, backend: str
) -> lazy.LazyArray:
    """The maxima of one cell as a Dask array with `size` paths to a chunk, or as many as suit."""
    null.check_memory(cells, 1)
    nanoseconds = _MAXIMA_NANOSECONDS * lazy.chunk_bytes(backend) / lazy.CHUNK_BYTES
    size = size or _whole_vectors(nanoseconds / null.cost(cells))
    name = lazy.task_name("null_maxima", repr((null.key, cells, n_paths, size, backend)))
    make = partial(_maxima_between, null, cells, backend)
    return lazy.stacked(name, make, lazy.cut(n_paths, size), (), np.empty(0, np.float32))


def _maxima_between(null: Null, cells: Cells, backend: str, first: int, stop: int) -> Floats:
    """Simulate the maxima of paths first … stop − 1, on this thread."""
    chosen = choose(backend, 0)
    with chosen.session():
        maxima = null.maxima(chosen, cells, first, stop - first)[0, 0]
    return maxima.astype(np.float32, copy=False)


def _whole_vectors(paths: float) -> int:
    """About this many paths: at least one, and whole vectors of them if there are enough."""
    return int(paths // _PATHS_PER_VECTOR) * _PATHS_PER_VECTOR or max(int(paths), 1)
