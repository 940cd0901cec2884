"""Order statistics inside a kernel."""

from linwalk_kernels.simd.compile import OutDoubles, routine


@routine
def smallest(values: OutDoubles, count: int, rank: int) -> float:
    """The value of this rank, from 0, among the first `count`. Reorders them (Hoare's FIND)."""
    low, high = 0, count - 1
    while low < high:
        a, b, c = values[low], values[rank], values[high]
        pivot, i, j = max(min(a, b), min(max(a, b), c)), low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return values[rank]
