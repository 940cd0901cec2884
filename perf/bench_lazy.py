"""Reducing lazy arrays that do not fit in memory, beside the eager call on as much as does.

Each measurement has a process of its own, so that the peak of memory is its own too.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr

import linwalk_fast as lw
from perf.timing import THREADS, on_threads, table

WINDOWS = [30, 50, 100]
LENGTH = 530
STORED_TRACKS = 2000  # in a chunk of the input, which is 17 MB


def paths(count: int, lazy: bool) -> xr.DataArray:
    chunks = "auto" if lazy else None
    options = {"n_paths": count, "backend": "cpu", "progress": False}
    return lw.null_paths(LENGTH, WINDOWS, chunks=chunks, **options)["Gamma"]


def process(count: int, lazy: bool) -> xr.DataArray:
    """G of tracks that are copies of one block, as cheap as reading them could ever be."""
    block = np.random.default_rng(0).normal(size=(STORED_TRACKS, LENGTH, 2))
    n_blocks = max(count // STORED_TRACKS, 1)
    if lazy:
        chunks = (STORED_TRACKS,) * n_blocks, LENGTH, 2
        tracks = da.map_blocks(lambda: block.copy(), chunks=chunks, meta=block[:0, :0, :0])
    else:
        tracks = np.tile(block, (n_blocks, 1, 1))
    return lw.process(tracks, WINDOWS, estimates=False, backend="cpu", progress=False)["G"]


JOBS: dict[str, tuple[Callable[[int, bool], xr.DataArray], int, int]] = {
    "null paths": (paths, 10**7, 10**5),  # the lazy count, and the eager one
    "G of tracks": (process, 10**6, 2 * 10**4),
}


def largest_of_each(values: xr.DataArray) -> np.ndarray:
    """The same reduction for both kinds of array, on all threads for both."""

    def largest(block: np.ndarray) -> np.ndarray:
        return np.fmax.reduce(block, axis=(1, 2, 3), keepdims=True)

    data = values.data
    if values.chunks:
        # The axes are kept, because Dask copies a block before it drops any.
        chunks = data.chunks[0], 1, 1, 1
        return data.map_blocks(largest, chunks=chunks, dtype=data.dtype).compute()
    parts = np.array_split(data, THREADS)
    return np.concatenate(on_threads(lambda k: largest(parts[k]), THREADS))


def measure(name: str, count: int, lazy: bool) -> dict[str, float]:
    """Make and reduce one array in this process. The eager call has the best of three tries."""
    make = JOBS[name][0]
    dask.config.set(scheduler="threads", num_workers=THREADS)
    largest_of_each(make(STORED_TRACKS, lazy))  # loads the kernels
    seconds = []
    for _ in range(1 if lazy else 3):
        start = time.perf_counter()
        values = make(count, lazy)
        largest_of_each(values)
        seconds.append(time.perf_counter() - start)
        rate = len(values) / min(seconds)
        size = values.nbytes
        del values
    # Unlike getrusage, VmHWM does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text().split()
    return {"rate": rate, "bytes": size, "peak": 1024 * int(status[status.index("VmHWM:") + 1])}


def report(share: float = 1.0) -> None:
    """Print the table, for this `share` of each job's full size."""

    def measured(name: str, count: int, lazy: bool) -> dict[str, float]:
        call = f"print(json.dumps(measure({name!r}, {count}, {lazy})))"
        code = f"import json; from perf.bench_lazy import measure; {call}"
        return json.loads(subprocess.check_output([sys.executable, "-c", code]))

    def row(name: str) -> list[object]:
        _, full, fitting = JOBS[name]
        count = round(full * share)
        lazy = measured(name, count, True)
        eager = measured(name, min(count, fitting), False)
        rates = (f"{each['rate']:,.0f}" for each in (lazy, eager))
        sizes = lazy["bytes"] / 1e9, round(lazy["peak"] / 1e6)
        return [f"{name}: {count:,}", *sizes, *rates, lazy["rate"] / eager["rate"]]

    table(["reduced", "GB", "peak MB", "lazy, a second", "eager", "ratio"], map(row, JOBS))
