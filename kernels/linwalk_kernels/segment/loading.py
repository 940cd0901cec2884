"""A track's samples as the search takes them: without gaps, small, and on axes of equal error."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.order import smallest
from linwalk_kernels.segment.rounding import STRAIGHT, ripple
from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    OutDoubles,
    OutDoubles2D,
    OutInts,
    any_int,
    routine,
)


class Loaded(NamedTuple):
    times: OutDoubles  # in usual steps, from the first
    values: OutDoubles2D
    rows: OutInts  # where each stood in its track
    origin: OutDoubles  # the first sample
    slope: OutDoubles  # of the chord to the last, which is taken off
    point: OutDoubles
    sorting: OutDoubles

    @classmethod
    def empty(cls, longest: int, dim: int) -> "Loaded":
        values = np.zeros((longest, dim + dim % 2))
        rows = np.empty(longest, np.int64)
        origin, slope, point = np.zeros((3, dim))
        return cls(np.empty(longest), values, rows, origin, slope, point, np.empty(longest))


@routine
def load_times(
    times: Doubles, values: Doubles2D, unit: float, ramp: float, out: Loaded
) -> tuple[int, float]:
    """The number of samples present, and the usual step: `unit`, or if that is 0 the median."""
    count = steps = 0
    for i in range(len(times)):
        if values[i, 0] == values[i, 0]:
            out.rows[count] = i
            out.times[count] = times[i]
            if count and times[i] > out.times[count - 1]:
                out.sorting[steps] = times[i] - out.times[count - 1]
                steps += 1
            count += 1
    if unit == 0:
        unit = smallest(out.sorting, steps, steps // 2)
    for i in range(count - 1, -1, -1):
        out.times[i] = (out.times[i] - out.times[0]) / unit
    for c in range(values.shape[1]):
        out.origin[c] = values[out.rows[0], c]
        out.slope[c] = (
            ramp * (values[out.rows[count - 1], c] - out.origin[c]) / out.times[count - 1]
        )
    return count, unit


@routine
def load_values(
    values: Doubles2D,
    count: int,
    ripples: OutDoubles,
    phase: float,
    to_axes: OutDoubles2D,
    out: Loaded,
) -> None:
    """A `phase` of NaN leaves the ripples out, and an empty `to_axes` keeps the data's own."""
    dim = values.shape[1]
    point = out.point
    for i in range(count):
        row = out.rows[i]
        for c in range(np.uintp(dim)):
            value = values[row, c] - out.origin[c] - out.slope[c] * out.times[i]
            size = ripples[c]
            if size == STRAIGHT:
                value = 0.0
            elif size != 0 and phase == phase:
                value = value * (size > 0) + abs(size) * ripple(row, any_int(c), phase)
            out.values[np.uintp(i), c] = point[c] = value
        for a in range(np.uintp(len(to_axes))):
            along = 0.0
            for c in range(np.uintp(dim)):
                along += to_axes[a, c] * point[c]
            out.values[np.uintp(i), a] = along
