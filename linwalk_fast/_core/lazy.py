"""What lazy results share: the argument `chunks`, Dask's arrays, and the GPU that keeps them."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from linwalk_fast._core import checks
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._version import __version__
from linwalk_kernels.backend import choose
from linwalk_kernels.cuda.backend import CudaBackend

Chunks = Literal["auto"] | Mapping[str, int | Literal["auto"]] | None
LazyArray = Any  # a dask.array.Array

CHUNK_BYTES = 30 * 10**6
"""A chunk's default size. Larger ones hide more of a task's overhead, but glibc's malloc reuses
blocks only up to 32 MiB, and takes fresh pages from the system for any above that."""
_GPU_SCALE = 8  # a GPU needs larger chunks to be kept busy


def dask_array() -> Any:
    """The module `dask.array`, or an error that says how to get it."""
    try:
        import dask.array
    except ImportError as error:
        raise ImportError('chunks= needs Dask: pip install "linwalk_fast[lazy]".') from error
    return dask.array


def is_lazy(data: object) -> bool:
    """Whether this is a Dask collection, or an xarray object that holds one."""
    if isinstance(data, xr.Dataset | xr.DataArray | xr.Variable):
        return data.__dask_graph__() is not None
    return hasattr(type(data), "__dask_graph__")


def asked_sizes(chunks: object, dims: Iterable[Hashable]) -> dict[Hashable, int]:
    """The sizes that a user's `chunks` gives to any of these dimensions. −1 means all of one."""
    dask_array()
    if isinstance(chunks, str) and chunks == "auto":
        return {}
    if not isinstance(chunks, Mapping):
        raise ValueError(
            f'chunks must be "auto" or a dict from dimensions to sizes; got {chunks!r}.'
        )
    known = list(dims)
    sizes = {}
    for dim, size in chunks.items():
        if dim not in known:
            raise ValueError(f"chunks names {dim!r}, but the dimensions are {known}.")
        if isinstance(size, str) and size == "auto":
            continue
        is_whole = size is None or (np.ndim(size) == 0 and size == -1)
        sizes[dim] = -1 if is_whole else checks.whole(f"chunks[{dim!r}]", size, 1)
    return sizes


def chunk_bytes(backend: str) -> int:
    """The default size of a chunk on the backend of this name."""
    return CHUNK_BYTES * (_GPU_SCALE if backend.startswith("cuda") else 1)


def cut(total: int, size: int) -> list[tuple[int, int]]:
    """The start and stop of each chunk of this size, or of one for all if the size is −1."""
    size = total if size == -1 else size
    return [(start, min(start + size, total)) for start in range(0, total, size)]


def lengths(spans: Iterable[tuple[int, int]]) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in spans)


def task_name(label: str, *inputs: object) -> str:
    """A name for tasks that is the same in every process, given the same inputs and release."""
    from dask.base import tokenize

    return f"{label}-{tokenize(__version__, *inputs)}"


def backend_name(runtime: Runtime, cost: float) -> str:
    """The backend of all tasks. "auto" is settled here, so that chunks do not differ in rounding.

    A GPU that is named is not opened, since only the workers may have one.
    """
    if runtime.backend == "auto":
        return runtime.choose(cost).name
    return "cuda:0" if runtime.backend == "cuda" else runtime.backend


def one_gpu(backend: str) -> CudaBackend:
    """The GPU on which `on_device=True` leaves a result."""
    if not re.fullmatch(r"cuda(:[0-9]+)?", backend):
        raise ValueError(
            f'on_device=True needs one GPU named, as backend="cuda" or "cuda:1", not {backend!r}.'
        )
    gpu = choose(backend, 0)
    assert isinstance(gpu, CudaBackend)
    return gpu


def empty_like_chunks(ndim: int, dtype: DTypeLike, gpu: CudaBackend | None) -> Any:
    """An array without elements, from which Dask learns the type of the chunks."""
    shape = (0,) * ndim
    return np.empty(shape, dtype) if gpu is None else gpu.result_array(shape, dtype)


def stacked(
    name: str,
    make: Callable[[int, int], Any],
    spans: Sequence[tuple[int, int]],
    shape: tuple[int, ...],
    meta: Any,
) -> LazyArray:
    """A Dask array of items of this `shape`, whose chunks are `make(start, stop)`."""
    whole = (0,) * len(shape)
    tasks = {(name, k, *whole): (make, *span) for k, span in enumerate(spans)}
    chunks = lengths(spans), *((size,) for size in shape)
    return dask_array().Array(tasks, name, chunks, meta=meta)


def loaded(result: xr.Dataset, what: str, remedy: str, copies: float = 1) -> xr.Dataset:
    """A result with its lazy arrays computed, or at once an error if its `copies` cannot fit."""
    if not is_lazy(result):
        return result
    checks.fits_in_memory(copies * result.nbytes, what, remedy)
    return result.compute()


def cut_as_asked(result: xr.Dataset, asked: Mapping[Hashable, int]) -> xr.Dataset:
    """Cut a lazy result's arrays further, along dimensions that its tasks compute whole."""
    recut = {
        name: variable.chunk({dim: asked[dim] for dim in variable.dims if dim in asked})
        for name, variable in result.data_vars.variables.items()
        if is_lazy(variable)
    }
    return result.assign(recut)
