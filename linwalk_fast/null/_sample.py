"""Simulated maxima, kept so that repeated calls need not simulate again."""

import os
import threading
from collections.abc import Hashable

import numpy as np
from cachetools import LRUCache

from linwalk_fast import _checks
from linwalk_fast._runtime import Runtime
from linwalk_fast.models import Null
from linwalk_kernels.backend import Backend
from linwalk_kernels.jobs import Cells, Doubles, Floats, Ints
from linwalk_kernels.null_samples.running_maxima import Records, next_float32, pack
from linwalk_kernels.parallel import spans

_CACHE_BYTES = 2**28
_MAXIMA_AT_ONCE = 2**19  # on a CPU thread


class SortedMaxima:
    """`Records` for a single length."""

    def __init__(self, maxima: Floats) -> None:
        maxima.sort()
        self._ascending, self.nbytes = maxima, maxima.nbytes

    def largest(self, rank: int) -> Doubles:
        return self._ascending[[-rank]].astype(np.float64)

    def count_at_least(self, cells: Ints, values: Doubles) -> Ints:
        return len(self._ascending) - np.searchsorted(self._ascending, next_float32(values))


Sample = SortedMaxima | Records

_cache: LRUCache[Hashable, Sample]
_lock: threading.Lock


def clear_cache() -> None:
    """Forget the null maxima that `threshold` and `detect` keep for reuse."""
    global _cache, _lock
    _cache, _lock = LRUCache(_CACHE_BYTES, lambda sample: sample.nbytes + 2**16), threading.Lock()


def _after_fork() -> None:
    if _lock.locked():  # by a thread that the child does not have, perhaps halfway through a change
        clear_cache()


clear_cache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def simulate(null: Null, cells: Cells, n_paths: int, backend: Backend, runtime: Runtime) -> Floats:
    """The maxima of one cell, path by path."""
    _checks.fits_in_memory(
        4 * n_paths, f"{n_paths:,} maxima", "quantile_table needs no memory per path."
    )
    null.check_memory(cells, backend.workers(runtime.threads))
    maxima = np.empty(n_paths, np.float32)

    def fill(start: int, stop: int) -> None:
        maxima[start:stop] = null.maxima(backend, cells, start, stop - start)[0, 0]

    runtime.spread(
        fill, n_paths, "paths", backend, null.cost(cells), multiple=backend.path_multiple
    )
    return maxima


def _simulate_records(
    null: Null, cells: Cells, n_paths: int, backend: Backend, runtime: Runtime
) -> Records:
    expected = 16 * n_paths * min(cells.size, 50)
    _checks.fits_in_memory(
        expected, f"{n_paths:,} paths at each length", "Use fewer, or a quantile table."
    )
    null.check_memory(cells, backend.workers(runtime.threads))
    at_once = cells.paths_within(_MAXIMA_AT_ONCE * backend.buffer_scale)

    def records(start: int, stop: int) -> list[Ints]:
        return [
            pack(null.maxima(backend, cells, a, b - a)[0]) for a, b in spans(start, stop, at_once)
        ]

    parts = runtime.spread(
        records, n_paths, "paths", backend, null.cost(cells), multiple=backend.path_multiple
    )
    return Records([each for part in parts for each in part], cells.size)


def sample_of(null: Null, cells: Cells, n_paths: int, runtime: Runtime) -> tuple[Sample, str]:
    """The maxima at each length of one window set, and the backend that made them."""
    backend = runtime.choose(n_paths * null.cost(cells))
    key = null.key, cells, n_paths, backend.name
    with _lock:
        sample = _cache.get(key)
    if sample is None:
        if cells.size == 1:
            sample = SortedMaxima(simulate(null, cells, n_paths, backend, runtime))
        else:
            sample = _simulate_records(null, cells, n_paths, backend, runtime)
        with _lock:
            if _cache.getsizeof(sample) <= _cache.maxsize:
                _cache[key] = sample
    return sample, backend.name
