"""What the data kernels share: the layout of their sums, and the rule for data without noise.

Windows are handled in groups that share a core of h // 4 + 2 samples. A window's sums are those
of a suffix before the core plus those of a prefix that starts with it. So the cost does not depend
on h, no sum holds a sample from outside its window, and a huge value leaves no trace. Values are
centred on samples of the core; a window with three quarters of its samples has two of them.
"""

import numpy as np

from linwalk_kernels.cpu.compile import Ints, OutDoubles, helper
from linwalk_kernels.cpu.lanes import Vector, larger, sqrt, where_greater

EPSILON = float(np.finfo(np.float64).eps)


@helper
def core_size(h: int) -> int:
    return h // 4 + 2


@helper
def tile_size(h: int) -> int:
    """Times finished together: enough to make the overlap with the next tile cheap."""
    return max(2048, 12 * h)


def scratch_rows(windows: Ints, samples: int) -> int:
    h = int(windows[-1])
    return min(tile_size(h), samples) + 3 * h + 8


@helper
def rounding_variance(near: float, far: float, h: int, resolution: float) -> float:
    """The variance that rounding alone can give a window.

    `near` is the squared size of its values, `far` that of the terms they may have been summed from.
    """
    return max(far * (EPSILON * max(2.0, h / 8)) ** 2, near * (0.6 * resolution) ** 2)


@helper
def studentizer(squared: Vector, variance: Vector, floor: Vector, h: int) -> Vector:
    """1/√variance, where a variance within rounding of zero counts as `floor`.

    A difference that is within rounding too gets 0: an exact line has no change, a corner a huge one.
    """
    scale = 1.0 / sqrt(larger(floor, variance))
    quiet = where_greater(squared, floor * (6.0 * h), scale, 0.0)
    return where_greater(variance, floor, scale, quiet) + variance * 0.0  # keeps NaN


@helper
def blank(array: OutDoubles, start: int, stop: int, width: int) -> None:
    for i in range(start * width, stop * width):
        array[np.uintp(i)] = np.nan


@helper
def first_track(bounds: Ints, sample: int) -> int:
    low, high = 0, len(bounds) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if bounds[middle] <= sample else (low, middle)
    return low
