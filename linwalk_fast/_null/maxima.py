"""Simulated maxima, kept so that repeated calls need not simulate again."""

import bisect
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar, cast

import numpy as np
from cachetools import LRUCache

from linwalk_fast._core import checks
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._null.importance import Tail, WeightedNull
from linwalk_fast.models import Null
from linwalk_kernels.arrays import Doubles, Floats, Ints
from linwalk_kernels.jobs import Cells
from linwalk_kernels.null.histogram import Histogram
from linwalk_kernels.null.running_maxima import Records, next_float32
from linwalk_kernels.parallel import spans
from linwalk_kernels.protocol import Backend

_CACHE_BYTES = 2**28
_LONG_RUN = 2**18  # maxima in a sorted run from which merging does not pay
_INFINITY_BITS = 0x7F800000  # of a float32
_WEIGHTED_AT_ONCE = 2**22  # paths


class SortedMaxima:
    """The null maxima at one length, in sorted runs. It answers the same questions as `Records`.

    Long runs, as a GPU gives them, are never merged.
    """

    def __init__(self, runs: list[Floats]) -> None:
        if len(runs) > 1 and len(runs[0]) < _LONG_RUN:
            runs = [np.concatenate(runs)]
            runs[0].sort()
        self._runs = runs
        self.nbytes = sum(run.nbytes for run in runs)

    def largest(self, rank: int) -> Doubles:
        """Return the rank-th largest maximum, as an array of one."""
        if len(self._runs) == 1:
            return self._runs[0][[-rank]].astype(np.float64)

        def reaches(value: np.float32) -> bool:
            """Whether at least `rank` maxima are as large as this value."""
            return sum(len(run) - int(run.searchsorted(value)) for run in self._runs) >= rank

        # Bisect the float32s by their bits, which are in order once the negative ones are mirrored.
        def value_of(key: int) -> np.float32:
            return np.uint32(key if key >= 0 else 2**31 - key).view(np.float32)

        keys = range(-_INFINITY_BITS, _INFINITY_BITS + 1)
        key = keys[bisect.bisect(keys, False, key=lambda key: not reaches(value_of(key))) - 1]
        return np.array([value_of(key)], np.float64)

    def count_at_least(self, cells: Ints, values: Doubles) -> Ints:
        """Return how many maxima reach each value. There is one cell, so `cells` is ignored."""
        limits = next_float32(values)
        return np.sum([len(run) - np.searchsorted(run, limits) for run in self._runs], axis=0)


NullMaxima = SortedMaxima | Records
Kept = TypeVar("Kept", bound=NullMaxima | Tail)

_cache: LRUCache[Hashable, tuple[NullMaxima | Tail, str]]
_lock: threading.Lock


def clear_cache() -> None:
    """Free the simulated maxima that `threshold` and `detect` keep in memory for reuse."""
    global _cache, _lock
    _cache = LRUCache(_CACHE_BYTES, lambda kept: kept[0].nbytes + 2**16)
    _lock = threading.Lock()


def _after_fork() -> None:
    """Start a forked child with an empty cache, if another thread was using it at the fork."""
    if _lock.locked():  # by a thread that the child does not have, perhaps halfway through a change
        clear_cache()


clear_cache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def simulate(null: Null, cells: Cells, n_paths: int, backend: Backend, runtime: Runtime) -> Floats:
    """Simulate `n_paths` paths on the threads, and return their maxima for one cell, in order."""
    remedy = 'Give chunks="auto" to make them as needed. quantile_table needs no memory per path.'
    checks.fits_in_memory(4 * n_paths, f"{n_paths:,} maxima", remedy)
    null.check_memory(cells, backend.workers(runtime.threads))
    maxima = np.empty(n_paths, np.float32)

    def fill(start: int, stop: int) -> None:
        maxima[start:stop] = null.maxima(backend, cells, start, stop - start)[0, 0]

    runtime.spread(
        fill, n_paths, "paths", backend, null.cost(cells), multiple=backend.path_multiple
    )
    return maxima


def _sorted_maxima(null: Null, cells: Cells, backend: Backend, first: int, count: int) -> Floats:
    """Return some paths' maxima, ascending. This is a function so that Dask can pickle it."""
    return null.sorted_maxima(backend, cells, first, count)


def _record_maxima(
    null: Null, cells: Cells, backend: Backend, first: int, count: int
) -> list[Ints]:
    """Return some paths' packed records. This is a function so that Dask can pickle it."""
    return null.records(backend, cells, first, count)


def count_maxima(
    null: Null | WeightedNull, cells: Cells, backend: Backend, first: int, count: int
) -> Histogram:
    """Return the histogram of some paths' maxima. This is a function so that Dask can pickle it."""
    return null.histogram(backend, cells, first, count)


def _cached(
    null: Null | WeightedNull,
    cells: Cells,
    n_paths: int,
    runtime: Runtime,
    make: Callable[[], tuple[Kept, str]],
) -> tuple[Kept, str]:
    """Return the simulation that is kept for this request, or `make` it and keep it if it fits.

    Backends differ in their last digits, so where it runs is part of the key.
    """
    where = runtime.backend, "on a cluster"
    if runtime.client is None:
        backend = runtime.choose(n_paths * null.cost(cells))
        where = backend.name, "here"
    key = null.key, cells, n_paths, where
    with _lock:
        kept = _cache.get(key)
    if kept is None:
        if runtime.client is None:
            null.check_memory(cells, backend.workers(runtime.threads))
        kept = make()
        with _lock:
            if _cache.getsizeof(kept) <= _cache.maxsize:
                _cache[key] = kept
    return cast(tuple[Kept, str], kept)


def maxima_of(null: Null, cells: Cells, n_paths: int, runtime: Runtime) -> tuple[NullMaxima, str]:
    """Return the null maxima at each length of one window set, and the backend that made them.

    They come from the cache if the same has been simulated before.
    """

    def make() -> tuple[NullMaxima, str]:
        """Simulate: sorted maxima for one length, or records for several."""
        if cells.size == 1:
            checks.fits_in_memory(
                8 * n_paths, f"{n_paths:,} maxima", "quantile_table needs no memory per path."
            )
            runs, used = runtime.simulate(
                partial(_sorted_maxima, null, cells), n_paths, null.cost(cells)
            )
            return SortedMaxima(runs), used
        expected = 16 * n_paths * min(cells.size, 50)
        checks.fits_in_memory(
            expected, f"{n_paths:,} paths at each length", "Use fewer, or a quantile table."
        )
        parts, used = runtime.simulate(
            partial(_record_maxima, null, cells), n_paths, null.cost(cells)
        )
        return Records([each for part in parts for each in part], cells.size), used

    return _cached(null, cells, n_paths, runtime, make)


def tail_of(
    null: Null, cells: Cells, alphas: Sequence[float], n_paths: int, runtime: Runtime
) -> tuple[Tail, str]:
    """Return one window set's tail by importance sampling, and the backends that made it.

    It is most precise at the levels `alphas`, and is cached as `maxima_of` is.
    """
    weighted = WeightedNull.of(null, cells, alphas)

    def make() -> tuple[Tail, str]:
        """Simulate the weighted paths, and add up their histograms."""
        total = Histogram.empty()
        names = set[str]()
        for run in weighted.all_runs:
            run.proposal  # noqa: B018 (made once, before the threads each make their own)
        for start, stop in spans(0, n_paths, _WEIGHTED_AT_ONCE):  # bounds the histograms held
            work = partial(_count_from_offset, weighted, cells, start)
            parts, used = runtime.simulate(work, stop - start, weighted.cost())
            total = sum(parts, total)
            names = names | {used}
        return weighted.tails(total, n_paths)[0], ",".join(sorted(names))

    return _cached(weighted, cells, n_paths, runtime, make)


def _count_from_offset(
    null: WeightedNull, cells: Cells, offset: int, backend: Backend, first: int, count: int
) -> Histogram:
    """Return the histogram of `count` weighted paths, numbered from `offset` + `first`."""
    return null.histogram(backend, cells, offset + first, count)
