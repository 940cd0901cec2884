"""Null maxima at many lengths, kept exactly in little memory.

A path's running maximum changes only some ten times. A record is one of its values with the
range of lengths at which it holds. With the records in descending order, one sweep answers
questions about all lengths.
"""

from collections.abc import Callable
from typing import Annotated

import numba
import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.arrays import Doubles, Floats
from linwalk_kernels.jobs import Cells
from linwalk_kernels.parallel import spans
from linwalk_kernels.simd.compile import Floats2D, Ints, OutInts, array_of, kernel

_MAXIMA_AT_ONCE = 2**19

Packed = Annotated[NDArray[np.int64], array_of(numba.int64)]
"""32 bits of value, such that ascending keys are descending values; then 16 each for the range.

Tracks of 2¹⁶ different lengths would hold over 2·10⁹ samples.
"""


@kernel
def _pack_records(maxima: Floats2D, since: OutInts, out: OutInts) -> int:
    """Write a record for each run of equal maxima in (length, path), and return their number.

    `since` must be zero. It keeps the length at which each path's current run began.
    """
    lengths, paths = maxima.shape
    bits = maxima.view(np.int32)
    size = 0
    for stop in range(1, lengths + 1):
        for path in range(paths):
            value = bits[stop - 1, path]
            if stop == lengths or bits[stop, path] != value:
                # Flipping a negative float's other bits makes it sort as an integer; ~ reverses the
                # order.
                order = ~(value ^ ((value >> 31) & 0x7FFFFFFF))
                out[size] = (order << 32) | (since[path] << 16) | stop
                since[path] = stop
                size += 1
    return size


def pack(maxima: Floats) -> Packed:
    """Return the records of running maxima that are given as (length, path)."""
    out = np.empty(maxima.size, np.int64)
    size = _pack_records(np.ascontiguousarray(maxima), np.zeros(maxima.shape[1], np.int64), out)
    return out[:size].copy()


def pack_paths(
    maxima: Callable[[int, int], Floats], cells: Cells, first: int, count: int
) -> list[Packed]:
    """Return the records of a range of paths, of which `maxima(first, count)` gives a few."""
    pieces = spans(first, first + count, cells.paths_within(_MAXIMA_AT_ONCE))
    return [pack(maxima(start, stop - start)[0]) for start, stop in pieces]


def _unpack_values(records: Packed) -> Floats:
    """Return the maximum that each record holds, undoing the bit flips that made it sortable."""
    bits = ~(records >> 32).astype(np.int32)
    return (bits ^ ((bits >> 31) & 0x7FFFFFFF)).view(np.float32)


@kernel
def _find_rank_positions(records: Packed, rank: int, steps: OutInts, out: OutInts) -> None:
    """Fill `out` with the index of the record that is the rank-th largest at each length.

    The records descend in value. `count` is how many of those seen hold at the length `cell`, and
    `steps`, which must be zero, has the differences of that count from one length to the next.
    """
    # Longer lengths have larger maxima, so they reach the rank first.
    cell = len(out) - 1
    count = 0
    for i in range(len(records)):
        first = (records[i] >> 16) & 0xFFFF
        stop = records[i] & 0xFFFF
        steps[first] += 1
        steps[stop] -= 1
        count += 1 if first <= cell < stop else 0
        while count >= rank:
            out[cell] = i
            count -= steps[cell]
            cell -= 1
            if cell < 0:
                return


@kernel
def _count_records(records: Packed, stops: Ints, cells: Ints, tree: OutInts, out: OutInts) -> None:
    """Count for each query the first stops[query] records that hold at length number cells[query].

    `stops` ascend. A Fenwick tree over lengths counts the records seen so far that hold at each.
    """
    seen = 0
    for query in range(len(stops)):
        while seen < stops[query]:
            # A record adds 1 from its first length on, and takes it away from its stop on.
            for edge, sign in ((records[seen] >> 16) & 0xFFFF, 1), (records[seen] & 0xFFFF, -1):
                node = edge + 1
                while node < len(tree):
                    tree[node] += sign
                    node += node & -node
            seen += 1

        # The prefix sum up to this length.
        node = cells[query] + 1
        while node:
            out[query] += tree[node]
            node &= node - 1


class Records:
    """The null maxima of many paths at `lengths` lengths, as records in descending order."""

    def __init__(self, parts: list[Packed], lengths: int) -> None:
        self._records = np.concatenate(parts)
        # A GPU gives sorted parts, which a stable sort only has to merge.
        in_order = len(parts) <= 4 and all((part[1:] >= part[:-1]).all() for part in parts)
        self._records.sort(kind="stable" if in_order else None)
        self._lengths = lengths
        self.nbytes = self._records.nbytes

    def largest(self, rank: int) -> Doubles:
        """Return the rank-th largest maximum at each length."""
        positions = np.empty(self._lengths, np.int64)
        _find_rank_positions(self._records, rank, np.zeros(self._lengths + 1, np.int64), positions)
        return _unpack_values(self._records[positions]).astype(np.float64)

    def count_at_least(self, cells: Ints, values: Doubles) -> Ints:
        """Return for each k how many maxima at length number cells[k] reach values[k]."""
        # The last key that a record of each value could have.
        bits = next_float32(values).view(np.int32).astype(np.int64)
        keys = (~(bits ^ ((bits >> 31) & 0x7FFFFFFF)) << 32) | 0xFFFFFFFF
        stops = np.searchsorted(self._records, keys, side="right")
        order = np.argsort(stops)
        counts = np.zeros(len(cells), np.int64)
        tree = np.zeros(self._lengths + 1, np.int64)
        _count_records(self._records, stops[order], cells[order], tree, counts)
        return counts[np.argsort(order)]


def next_float32(values: Doubles) -> Floats:
    """Return the least float32 not below each value, so that ≥ means the same in both types."""
    rounded = np.clip(values, -1e38, 1e38).astype(np.float32)
    return np.where(rounded < values, np.nextafter(rounded, np.float32(np.inf)), rounded)
