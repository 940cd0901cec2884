"""Order statistics inside a kernel."""

from linwalk_kernels.simd.compile import OutDoubles, routine


@routine
def smallest(values: OutDoubles, count: int, rank: int) -> float:
    """Return the value of this rank, from 0, among the first `count`, and reorder them.

    This is quickselect (Hoare's FIND), which takes linear time on average.
    """
    low = 0
    high = count - 1
    while low < high:
        # The pivot is the median of three values.
        a = values[low]
        b = values[rank]
        c = values[high]
        pivot = max(min(a, b), min(max(a, b), c))

        # Partition: values up to j are at most the pivot, and those from i on at least.
        i = low
        j = high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i = i + 1
                j = j - 1

        # Go on in the part that holds the rank.
        low = i if j < rank else low
        high = j if rank < i else high
    return values[rank]
