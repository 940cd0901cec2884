"""Order statistics inside a kernel."""

from linwalk_kernels.simd.compile import OutDoubles, routine


@routine
def smallest(values: OutDoubles, count: int, rank: int) -> float:
    """The value of this rank, from 0, among the first `count`. Reorders them (Hoare's FIND)."""
    low = 0
    high = count - 1
    while low < high:
        a = values[low]
        b = values[rank]
        c = values[high]
        pivot = max(min(a, b), min(max(a, b), c))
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
        low = i if j < rank else low
        high = j if rank < i else high
    return values[rank]
