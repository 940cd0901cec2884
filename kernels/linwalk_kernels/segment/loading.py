"""Copies a track into the form that the search takes: no missing samples, and small numbers.

Times count usual steps from the first sample. Values count from the chord between the first and
the last sample, so that no digits go to where the track is, and lie on axes of equal error.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.order import smallest
from linwalk_kernels.segment.dither import EXACT_LINE, unit_dither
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
    """Room for the samples of one track that are present."""

    times: OutDoubles  # (sample,): in usual steps, from the first
    values: OutDoubles2D  # (sample, axis), padded with zeros to an even number of axes
    rows: OutInts  # (sample,): where it stood in its track
    origin: OutDoubles  # (component,): the first sample, which is taken off
    slope: OutDoubles  # (component,): of the chord to the last, also taken off; 0 for a series
    point: OutDoubles  # (component,): scratch for one sample
    sorting: OutDoubles  # (sample,): scratch for medians

    @classmethod
    def empty(cls, longest: int, dim: int) -> "Loaded":
        """Allocate room for tracks of up to `longest` samples of `dim` components."""
        return cls(
            times=np.empty(longest),
            values=np.zeros((longest, dim + dim % 2)),
            rows=np.empty(longest, np.int64),
            origin=np.zeros(dim),
            slope=np.zeros(dim),
            point=np.zeros(dim),
            sorting=np.empty(longest),
        )


@routine
def load_times(
    times: Doubles, values: Doubles2D, usual_step: float, ramp: float, out: Loaded
) -> tuple[int, float]:
    """Fill in the times, rows, origin and slope of the samples that are present.

    Returns their number and the usual step: the given one, or if that is 0 the median time step.
    `ramp` is that of the `Signal`.
    """
    n_samples = 0
    n_steps = 0
    for i in range(len(times)):
        is_present = values[i, 0] == values[i, 0]  # false for NaN
        if is_present:
            out.rows[n_samples] = i
            out.times[n_samples] = times[i]
            if n_samples and times[i] > out.times[n_samples - 1]:
                out.sorting[n_steps] = times[i] - out.times[n_samples - 1]
                n_steps += 1
            n_samples += 1

    if usual_step == 0:
        # Not the library's `median_time_step`: a kernel cannot call that, and of an even number
        # this takes the upper middle one, not a mean, so that some steps are exactly one.
        usual_step = smallest(out.sorting, n_steps, n_steps // 2)
    for i in range(n_samples - 1, -1, -1):  # backwards, as all need the first time
        out.times[i] = (out.times[i] - out.times[0]) / usual_step

    last = n_samples - 1
    for c in range(values.shape[1]):
        out.origin[c] = values[out.rows[0], c]
        out.slope[c] = ramp * (values[out.rows[last], c] - out.origin[c]) / out.times[last]
    return n_samples, usual_step


@routine
def load_values(
    values: Doubles2D,
    n_samples: int,
    dither_sizes: OutDoubles,
    dither_phase: float,
    to_axes: OutDoubles2D,
    out: Loaded,
) -> None:
    """After `load_times`, fill in the values: less the chord, with dither, and on new axes.

    `dither_sizes` (component,) come from `dither_size`; a `dither_phase` of NaN leaves the dither
    out. `to_axes` is an (axis, component) matrix, or empty to keep the data's own axes.
    """
    dim = values.shape[1]
    point = out.point
    dithering = dither_phase == dither_phase  # false for NaN
    for i in range(n_samples):
        row = out.rows[i]
        for c in range(np.uintp(dim)):
            value = values[row, c] - out.origin[c] - out.slope[c] * out.times[i]
            size = dither_sizes[c]
            if size == EXACT_LINE:
                value = 0.0
            elif size != 0 and dithering:
                # A negative size marks a staircase, which the dither replaces altogether.
                kept_share = 1.0 if size > 0 else 0.0
                value = value * kept_share + abs(size) * unit_dither(row, any_int(c), dither_phase)
            point[c] = value
            out.values[np.uintp(i), c] = value
        for axis in range(np.uintp(len(to_axes))):
            along_axis = 0.0
            for c in range(np.uintp(dim)):
                along_axis += to_axes[axis, c] * point[c]
            out.values[np.uintp(i), axis] = along_axis
