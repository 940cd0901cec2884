"""What the searches for damage measure: distances, speeds, distances from a chord, and medians.

A sample's *chord* is the straight line in time between a sample before it and one after. Steady
motion stays on its chords, so the distance from them measures the noise alone.
"""

import numpy as np

from linwalk_kernels.damage.tuning import TUNING
from linwalk_kernels.order import smallest
from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutDoubles,
    helper,
    kernel,
    routine,
)
from linwalk_kernels.simd.lanes import lanes_below, load, zeros

MOST_SORTED = 256  # enough for a rough median, at a cost that does not grow with the track
_AT_ONCE = 8  # sizes that are compared in one vector
_SUSTAINED_STEPS = TUNING.sustained_steps


@helper
def squared_distance(values: Doubles2D, a: int, b: int) -> float:
    """|x(a) − x(b)|²"""
    total = 0.0
    for c in range(values.shape[1]):
        difference = values[np.uintp(a), np.uintp(c)] - values[np.uintp(b), np.uintp(c)]
        total += difference * difference
    return total


@helper
def squared_speed(times: Doubles, values: Doubles2D, a: int, b: int) -> float:
    """|x(b) − x(a)|² / dt², with dt at least one step: over less, error would pass for speed."""
    dt = max(times[np.uintp(b)] - times[np.uintp(a)], 1.0)
    return squared_distance(values, a, b) / (dt * dt)


@helper
def chord_share(times: Doubles, before: int, i: int, after: int) -> float:
    """How far sample i lies along its chord in time: s = (tᵢ − t_before) / (t_after − t_before)."""
    whole = times[np.uintp(after)] - times[np.uintp(before)]
    return (times[np.uintp(i)] - times[np.uintp(before)]) / whole if whole > 0 else 0.5


@helper
def chord_part(values: Doubles2D, before: int, i: int, after: int, share: float, c: int) -> float:
    """Component c of sample i's offset from its chord: xᵢ − x_before − s·(x_after − x_before)."""
    axis = np.uintp(c)
    start = values[np.uintp(before), axis]
    return values[np.uintp(i), axis] - start - share * (values[np.uintp(after), axis] - start)


@helper
def off_chord(times: Doubles, values: Doubles2D, before: int, i: int, after: int) -> float:
    """Sample i's squared distance from its chord, scaled down where gaps let it stray further."""
    share = chord_share(times, before, i, after)
    total = 0.0
    for c in range(values.shape[1]):
        offset = chord_part(values, before, i, after, share, c)
        total += offset * offset
    # A Brownian bridge has the variance s·(t_after − tᵢ), which is ½ between even neighbours.
    relative_variance = 2 * share * (times[np.uintp(after)] - times[np.uintp(i)])
    return total / relative_variance if relative_variance > 1 else total


@helper
def mismatch(times: Doubles, values: Doubles2D, before: int, after: int, a: int, b: int) -> float:
    """By how much, squared, the velocity v between samples a and b misses a displacement.

    That is |x_after − x_before − v·(t_after − t_before)|², or infinity if a and b give no velocity.
    """
    if times[b] <= times[a]:
        return np.inf
    time_ratio = (times[after] - times[before]) / (times[b] - times[a])
    total = 0.0
    for c in range(values.shape[1]):
        miss = values[after, c] - values[before, c] - time_ratio * (values[b, c] - values[a, c])
        total += miss * miss
    return total


@helper
def count_below(sizes: OutDoubles, start: int, stop: int, level: float) -> int:
    """How many of sizes[start:stop] are below the level."""
    if stop - start <= _AT_ONCE and start + _AT_ONCE <= len(sizes):  # the usual case of one window
        window = load(sizes, start, zeros(np.float64, _AT_ONCE))
        return lanes_below(window, level, stop - start)
    count = 0
    for i in range(start, stop):
        count += 1 if sizes[np.uintp(i)] < level else 0
    return count


@helper
def mostly_below(sizes: OutDoubles, start: int, stop: int, level: float) -> bool:
    """Whether the median of sizes[start:stop] is below the level; true also of an empty range."""
    return 2 * count_below(sizes, start, stop, level) > stop - start or stop <= start


@routine
def median_of(sizes: OutDoubles, start: int, stop: int, sorting: OutDoubles) -> float:
    """The upper median of sizes[start:stop], or zero if there are none.

    A long range is thinned evenly to fit the scratch array `sorting`, of `MOST_SORTED` values.
    """
    stride = (stop - start) // MOST_SORTED + 1 if stop > start else 1
    count = 0
    for i in range(start, stop, stride):
        sorting[count] = sizes[i]
        count += 1
    return smallest(sorting, count, count // 2) if count else 0.0


@routine
def top_speed_of(times: Doubles, values: Doubles2D, first: int, last: int) -> float:
    """A track's top sustained speed, squared: the highest that it keeps up for some steps in a row.

    Each run of steps is as fast as its slowest. Twice the speed over two steps counts as well, so
    that flipping to and fro is slow. Outliers and jumps are too brief to raise the result.
    """
    fastest = 0.0
    end = first + _SUSTAINED_STEPS
    while end <= last:
        # Walk the run back from its end, and give up once it is no faster than the best.
        slowest = np.inf
        i = end
        while i > end - _SUSTAINED_STEPS and slowest > fastest:
            slowest = min(slowest, squared_speed(times, values, i - 1, i))
            if i - 1 > end - _SUSTAINED_STEPS:
                slowest = min(slowest, 4 * squared_speed(times, values, i - 2, i))
            i -= 1
        # No run that holds a slower step can be the fastest.
        end = max(end + 1, i + _SUSTAINED_STEPS)
        fastest = max(fastest, slowest)
    return fastest


@kernel
def find_top_speeds(times: Doubles, values: Doubles2D, bounds: Ints, out: OutDoubles) -> None:
    """Fill `out` (track,) with each track's `top_speed_of`."""
    for track in range(len(out)):
        out[track] = top_speed_of(times, values, bounds[track], bounds[track + 1] - 1)
