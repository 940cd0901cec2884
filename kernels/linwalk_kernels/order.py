"""Order statistics inside a kernel."""

import numpy as np

from linwalk_kernels.simd.compile import OutDoubles, helper, routine

_GOLDEN = (5**0.5 - 1) / 2


@helper
def _move_to_front(values: OutDoubles, low: int, high: int, pivot: float, equal: bool) -> int:
    """Move those of values[low:high] below the pivot, or `equal` to it, first. Return their end.

    This is Lomuto's partition. It swaps at every step, as a branch on noise is mostly mispredicted.
    """
    end = low
    for i in range(low, high):
        value = values[np.uintp(i)]
        values[np.uintp(i)] = values[np.uintp(end)]
        values[np.uintp(end)] = value
        end += (value == pivot) if equal else (value < pivot)
    return end


@routine
def smallest(values: OutDoubles, count: int, rank: int) -> float:
    """Return the value of this rank, from 0, among the first `count`, and reorder them.

    This is quickselect, which takes linear time on average.
    """
    low = 0
    high = count  # the rank lies in low … high − 1
    share = 0.5
    while high - low > 1:
        # Pivots at a fixed place, such as the middle, take quadratic time on values that rise and
        # fall. Steps of the golden ratio never return to a place.
        share = (share + _GOLDEN) % 1.0
        pivot = values[low + int(share * (high - low))]

        split = _move_to_front(values, low, high, pivot, False)
        if rank < split:
            high = split
        elif split > low:
            low = split
        else:  # the pivot is the least, so only setting its copies aside makes progress
            low = _move_to_front(values, low, high, pivot, True)
            if rank < low or low == split:  # the latter only with NaN, which has no rank
                return pivot
    return values[rank]
