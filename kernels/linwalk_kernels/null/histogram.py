"""Counts of null maxima in narrow bins. They add exactly, however paths were split."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.arrays import Doubles, Floats
from linwalk_kernels.simd.compile import Floats2D, Ints, OutInts, kernel

BINS_PER_UNIT = 1024
DENSE_BINS = 8 * BINS_PER_UNIT
"""Nearly all maxima lie in [0, 8), where tallies use a plain array."""

CELL_SHIFT = 40  # a key's low bits, which hold the bin
_BIN_OFFSET = 2 ** (CELL_SHIFT - 1)  # keeps negative bins within their cell's keys
MOST_CELLS = 2**16


@dataclass(frozen=True)
class Histogram:
    """A sparse histogram of null maxima for each cell (window set and length).

    Only occupied bins are stored. A key is cell·2⁴⁰ + 2³⁹ + ⌊1024·maximum⌋; keys ascend.
    """

    keys: Ints
    counts: Ints

    @classmethod
    def empty(cls) -> "Histogram":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64))

    @classmethod
    def of_dense(cls, counts: NDArray[np.integer]) -> "Histogram":
        """Return the histogram of a full array of counts, with `DENSE_BINS` for each cell."""
        occupied = np.flatnonzero(counts != 0)
        cells, bins = np.divmod(occupied, DENSE_BINS)
        return cls(_keys(cells, bins), counts.reshape(-1)[occupied].astype(np.int64))

    @classmethod
    def of_values(cls, cells: NDArray[np.integer], values: Floats) -> "Histogram":
        """Count maxima into bins, where values[k] belongs to cell number cells[k]."""
        bins = np.floor(values.astype(np.float64) * BINS_PER_UNIT)
        bins = np.clip(bins, -_BIN_OFFSET, _BIN_OFFSET - 1).astype(np.int64)
        return cls(*np.unique(_keys(cells, bins), return_counts=True))

    @classmethod
    def of_rows(cls, rows: Sequence[Ints]) -> "Histogram":
        """Store rows of any integers by bin as a histogram, with a cell for each row."""
        occupied = [np.flatnonzero(row) for row in rows]
        keys = [_keys(np.array(cell), bins) for cell, bins in enumerate(occupied)]
        counts = [row[bins] for row, bins in zip(rows, occupied, strict=True)]
        nothing = np.empty(0, np.int64)  # in case there are no rows
        return cls(np.concatenate([nothing, *keys]), np.concatenate([nothing, *counts]))

    def rows(self, first: int, count: int, bins: int) -> Ints:
        """Return the counts of `count` cells from `first` on, as a full array of (cell, bin)."""
        own = slice(*np.searchsorted(self.keys, np.array([first, first + count]) << CELL_SHIFT))
        keys = self.keys[own]
        result = np.zeros((count, bins), np.int64)
        result[(keys >> CELL_SHIFT) - first, _bins_of(keys)] = self.counts[own]
        return result

    def __add__(self, other: "Histogram") -> "Histogram":
        """Return the histogram of both sets of maxima together."""
        keys, counts = np.empty((2, len(self.keys) + len(other.keys)), np.int64)
        size = _merge(self.keys, self.counts, other.keys, other.counts, keys, counts)
        return Histogram(keys[:size], counts[:size])

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as runs of neighbouring bins with narrow counts, about a quarter of the size."""
        starts = np.flatnonzero(np.diff(self.keys, prepend=self.keys[:1]) != 1)
        counts = self.counts.astype(np.min_scalar_type(self.counts.max(initial=0)))
        return _unpack, (self.keys[starts] - starts, starts, counts)

    @cached_property
    def _counted_before(self) -> Ints:
        """For each occupied bin, the total count of those before it; and last, that of all."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    def totals(self, cells: int) -> Ints:
        """Return the number of maxima in each of the first `cells` cells."""
        edges = np.searchsorted(self.keys, np.arange(cells + 1) << CELL_SHIFT)
        return np.diff(self._counted_before[edges])

    def largest(self, rank: int, cells: int) -> Doubles:
        """Return each cell's rank-th largest maximum, to within a bin; NaN if it has fewer."""
        result = np.full(cells, np.nan)
        totals = self.totals(cells)
        filled = totals >= rank
        running = self._counted_before[1:]
        position = np.cumsum(totals)[filled] - rank  # counted from the first cell's smallest
        at = np.searchsorted(running, position, side="right")

        # A bin's maxima are taken to be evenly spread over it.
        within = 1 - (running[at] - position - 0.5) / self.counts[at]
        bins = _bins_of(self.keys[at])
        result[filled] = (bins + within) / BINS_PER_UNIT
        return result


def _unpack(offsets: Ints, starts: Ints, counts: NDArray[np.integer]) -> Histogram:
    """Rebuild a pickled histogram. Each run of bins has its first index, and key less index."""
    keys = np.repeat(offsets, np.diff(starts, append=len(counts)))
    keys += np.arange(len(counts))
    return Histogram(keys, counts.astype(np.int64))


def _keys(cells: NDArray[np.integer], bins: NDArray[np.integer]) -> Ints:
    """Pack cell and bin numbers into keys, which sort by cell and then by bin."""
    return (cells.astype(np.int64) << CELL_SHIFT) + _BIN_OFFSET + bins


def _bins_of(keys: Ints) -> Ints:
    """Return the bin numbers that are packed in these keys."""
    return (keys & (2**CELL_SHIFT - 1)) - _BIN_OFFSET


@kernel
def _merge(a: Ints, a_counts: Ints, b: Ints, b_counts: Ints, keys: OutInts, counts: OutInts) -> int:
    """Merge the ascending keys `a` and `b`, adding the counts of equal ones; return how many
    result.
    """
    i = j = size = 0
    while i < len(a) or j < len(b):
        a_is_next = j == len(b) or (i < len(a) and a[i] <= b[j])
        key = a[i] if a_is_next else b[j]
        keys[size] = key
        counts[size] = 0
        if i < len(a) and a[i] == key:
            counts[size] += a_counts[i]
            i += 1
        if j < len(b) and b[j] == key:
            counts[size] += b_counts[j]
            j += 1
        size += 1
    return size


@kernel
def _count_into_bins(maxima: Floats2D, dense: OutInts) -> int:
    """Add maxima, (cell, path), to the flat (cell, bin) counts; return how many lie outside."""
    outside = 0
    for cell in range(maxima.shape[0]):
        for value in maxima[cell]:
            scaled = value * np.float32(BINS_PER_UNIT)
            if 0 <= scaled < DENSE_BINS:
                dense[np.uintp(cell * DENSE_BINS + np.int64(scaled))] += 1
            elif value > -np.inf:
                outside += 1
    return outside


class Tally:
    """Collects maxima of shape (…cells, path) on the host; −inf is not counted."""

    def __init__(self, cells: int) -> None:
        self._dense = np.zeros(cells * DENSE_BINS, np.int64)
        self._outside = Histogram.empty()

    def add(self, maxima: Floats) -> None:
        """Count more maxima. The rare ones outside the dense bins go to a sparse histogram."""
        flat = np.ascontiguousarray(maxima).reshape(-1, maxima.shape[-1])
        if _count_into_bins(flat, self._dense):
            outside = (flat >= DENSE_BINS / BINS_PER_UNIT) | ((flat < 0) & (flat > -np.inf))
            self._outside += Histogram.of_values(np.nonzero(outside)[0], flat[outside])

    def histogram(self) -> Histogram:
        """Return the histogram of all maxima added so far."""
        return Histogram.of_dense(self._dense) + self._outside
