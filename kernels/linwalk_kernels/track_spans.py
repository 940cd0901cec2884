"""One pass over a table's rows, to learn where each track lies."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.simd.compile import Ints, OutInts, kernel


class Survey(NamedTuple):
    """Where each track of a table lies in time. The arrays are (track,)."""

    first: Ints  # each track's first frame
    spans: Ints  # frames from its first to its last, both counted; 0 without rows
    counts: Ints  # its rows
    in_order: bool  # the rows go track by track, frame by frame, without a gap


@kernel
def _survey(track: Ints, frame: Ints, first: OutInts, last: OutInts, counts: OutInts) -> bool:
    """Fill each track's first frame, last frame and number of rows.

    Return whether the rows go track by track, frame by frame, without a gap.
    """
    in_order = True
    start = 0
    while start < len(track):
        # Take a whole run of successive frames of one track at once.
        own = track[start]
        stop = start + 1
        while stop < len(track) and track[stop] == own and frame[stop] == frame[stop - 1] + 1:
            stop += 1
        in_order &= start == 0 or track[start - 1] < own
        first[own] = min(first[own], frame[start]) if counts[own] else frame[start]
        last[own] = max(last[own], frame[stop - 1]) if counts[own] else frame[stop - 1]
        counts[own] += stop - start
        start = stop
    return in_order


def survey(track: Ints, frame: Ints, tracks: int) -> Survey:
    """Find where each of `tracks` tracks lies, from the track and frame number of every row."""
    first, last, counts = np.zeros((3, tracks), np.int64)
    in_order = _survey(
        np.ascontiguousarray(track), np.ascontiguousarray(frame), first, last, counts
    )
    return Survey(first, np.where(counts, last - first + 1, 0), counts, in_order)
