"""What the data kernels share: the layout of their sums, and the rule for data without noise.

Windows are handled in groups that share a core of h // 4 + 2 samples. A window's sums are those
of a suffix before the core plus those of a prefix that starts with it. So the cost does not depend
on h, no sum holds a sample from outside its window, and a huge value leaves no trace. Values are
centred on samples of the core; a window with three quarters of its samples has two of them.
"""

import numpy as np

from linwalk_kernels.simd.compile import Ints, OutDoubles, helper
from linwalk_kernels.simd.lanes import Vector, maximum, store, where_greater, zeros
from linwalk_kernels.simd.points import store_first

EPSILON = float(np.finfo(np.float64).eps)


@helper
def core_size(h: int) -> int:
    """Return the number of samples that all windows of a group share, for windows of h samples."""
    return h // 4 + 2


@helper
def tile_size(h: int) -> int:
    """Return how many times are finished together: enough that overlapping tiles cost little."""
    return max(2048, 12 * h)


def scratch_rows(h: int, samples: int) -> int:
    """Return the scratch rows for a tile of at most `samples` times and its windows' overhang."""
    return min(tile_size(h), samples) + 3 * h + 8


@helper
def rounding_variance(near: float, far: float, h: int, resolution: float) -> float:
    """Return the variance that rounding alone can give a window of h samples.

    It is the floor of the window's variance, so that an exact line scores 0 and not 0/0. It is the
    larger of two parts. A position computed in float64 as start + speed·time is rounded in
    proportion to those terms, whose squared size is `far`; that is allowed two units in the last
    place, or more in a long window, whose sums round too. A position stored more coarsely, with the
    machine epsilon `resolution`, is rounded in proportion to its own squared size, `near`. That
    error is at most half a unit, so 0.6 of one leaves a margin.
    """
    return max(far * (EPSILON * max(2.0, h / 8)) ** 2, near * (0.6 * resolution) ** 2)


@helper
def precision(squared: Vector, variance: Vector, floor: Vector, h: int) -> Vector:
    """Return 1/variance of a difference, where a variance within rounding of zero counts as
    `floor`.

    If the `squared` difference is within rounding too, return 0: an exact line has no change, and a
    corner a huge one.
    """
    inverse = 1.0 / maximum(floor, variance)
    quiet = where_greater(squared, floor * (6.0 * h), inverse, 0.0)
    return where_greater(variance, floor, inverse, quiet) + variance * 0.0  # keeps NaN


@helper
def blank(outputs: tuple[OutDoubles, ...], samples: int, start: int, stop: int) -> None:
    """Set a range of samples to NaN in each array, whatever its number of components."""
    nan = zeros(np.float64, 4) + np.nan
    for array in outputs:
        width = len(array) // samples
        i = start * width
        end = stop * width
        while i + 4 <= end:
            store(array, i, nan)
            i += 4
        if i < end:
            store_first(array, i, nan, end - i)


@helper
def track_of(bounds: Ints, sample: int) -> int:
    """Return the track k with bounds[k] ≤ sample < bounds[k + 1], by binary search."""
    low = 0
    high = len(bounds) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if bounds[middle] <= sample:
            low = middle
        else:
            high = middle
    return low
