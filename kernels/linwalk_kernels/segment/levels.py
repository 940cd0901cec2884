"""How the size of the noise changes along a track."""

import math

import numpy as np

from linwalk_kernels.damage.measures import median_of
from linwalk_kernels.segment.passes import TINY
from linwalk_kernels.segment.records import Scratch, Settings
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutDoubles, any_int, helper, routine

_SHORTEST = TUNING.shortest_level
_INDEPENDENT = TUNING.independent_share
_LONGEST = 4096  # so that the time is linear


@helper
def _best_cut(sums: OutDoubles, start: int, stop: int, price: float) -> int:
    length = stop - start
    whole = sums[stop] - sums[start]
    best = price
    cut = 0
    for i in range(start + _SHORTEST, stop - _SHORTEST + 1):
        left = (sums[np.uintp(i)] - sums[start]) * (1 / whole)
        share = (i - start) * (1 / length)
        # This bounds the gain from above, and saves nearly all logarithms.
        if length * (left - share) ** 2 > best * left * (1 - left):
            gain = (i - start) * math.log(share / left)
            gain += (stop - i) * math.log((1 - share) / (1 - left))
            if gain > best:
                best = gain
                cut = i
    return cut


@routine
def _split(n: int, dim: int, far: float, scratch: Scratch, levels: OutDoubles) -> bool:
    """Binary splitting, at Schwarz's price. A size counts up to `far` times its old level."""
    sums = scratch.gains
    stops = scratch.rows
    sums[0] = 0
    for i in range(n):
        sums[i + 1] = sums[i] + min(scratch.sizes[i], far * levels[i]) + levels[i] / (far * far)
    waiting = parts = (n + _LONGEST - 1) // _LONGEST
    for k in range(parts):
        stops[k] = n * (parts - k) // parts
    start = any_int(0)
    varies = False
    price = 2 * math.log(n) / (dim * _INDEPENDENT)
    while waiting:
        stop = int(stops[waiting - 1])
        cut = _best_cut(sums, start, stop, price)
        if cut > 0:
            stops[waiting] = cut
            waiting = waiting + 1
            varies = True
        else:
            for i in range(start, stop):
                levels[i] = (sums[stop] - sums[start]) / (stop - start)
            start = stop
            waiting = waiting - 1
    return varies


@routine
def fit_levels(n: int, dim: int, settings: Settings, scratch: Scratch, levels: OutDoubles) -> float:
    """Constant pieces of mean one, from `scratch.sizes`. Returns the highest over the lowest."""
    usual = median_of(scratch.sizes, 0, n, scratch.rows) * dim / settings.median + TINY
    for i in range(n):
        levels[i] = usual
    far = settings.far * settings.median / dim
    varies = _split(n, dim, far, scratch, levels) and _split(n, dim, far, scratch, levels)
    mean = 0.0
    lowest = np.inf
    highest = 0.0
    for i in range(n if varies else 0):
        mean = mean + levels[i] / n
        lowest = min(lowest, levels[i])
        highest = max(highest, levels[i])
    for i in range(n):
        levels[i] = levels[i] / mean if varies else 1.0
    return highest / lowest if varies else 1.0
