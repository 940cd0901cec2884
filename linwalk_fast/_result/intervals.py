"""Stretches of time within tracks, and where two sets of them overlap."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linwalk_fast._input.samples import ranges
from linwalk_kernels.arrays import Doubles, Ints


class Intervals(NamedTuple):
    """Stretches that do not overlap one another, in the order of their tracks and times."""

    track: Ints
    begins: Doubles
    ends: Doubles

    @property
    def durations(self) -> Doubles:
        return self.ends - self.begins


def track_and_time(track: Ints, times: Doubles) -> NDArray[np.complex128]:
    """Return keys that sort by track and then by time, which is how NumPy sorts complex numbers."""
    keys = np.empty(len(track), np.complex128)
    keys.real = track
    keys.imag = times
    return keys


def overlap(a: Intervals, b: Intervals) -> tuple[Intervals, Ints, Ints]:
    """Return the pieces of time that lie in both sets, and each piece's index in `a` and in `b`.

    Pieces without duration are left out.
    """
    # Stretch i of a meets those of b that end after it begins, and begin before it ends.
    first = track_and_time(b.track, b.ends).searchsorted(track_and_time(a.track, a.begins), "right")
    stop = track_and_time(b.track, b.begins).searchsorted(track_and_time(a.track, a.ends), "left")
    counts = np.maximum(stop - first, 0)
    in_a = np.repeat(np.arange(len(a.track)), counts)
    in_b = ranges(first, counts)

    begins = np.maximum(a.begins[in_a], b.begins[in_b])
    ends = np.minimum(a.ends[in_a], b.ends[in_b])
    lasts = ends > begins
    return Intervals(a.track[in_a][lasts], begins[lasts], ends[lasts]), in_a[lasts], in_b[lasts]
