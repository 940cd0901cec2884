"""What the searches for damage measure. Times count usual steps, and sizes are squared."""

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

MOST_SORTED = 256  # enough for a rough median, at a cost that does not grow with the track
_GAIT_STEPS = TUNING.gait_steps


@helper
def apart(values: Doubles2D, a: int, b: int) -> float:
    squares = 0.0
    for c in range(values.shape[1]):
        off = values[np.uintp(a), np.uintp(c)] - values[np.uintp(b), np.uintp(c)]
        squares += off * off
    return squares


@helper
def speed_between(times: Doubles, values: Doubles2D, a: int, b: int) -> float:
    """Over less than a step, the error would pass for speed."""
    time = max(times[np.uintp(b)] - times[np.uintp(a)], 1.0)
    return apart(values, a, b) / (time * time)


@helper
def chord_share(times: Doubles, before: int, i: int, after: int) -> float:
    whole = times[np.uintp(after)] - times[np.uintp(before)]
    return (times[np.uintp(i)] - times[np.uintp(before)]) / whole if whole > 0 else 0.5


@helper
def chord_part(values: Doubles2D, before: int, i: int, after: int, share: float, c: int) -> float:
    start = values[np.uintp(before), np.uintp(c)]
    axis = np.uintp(c)
    return values[np.uintp(i), axis] - start - share * (values[np.uintp(after), axis] - start)


@helper
def off_chord(times: Doubles, values: Doubles2D, before: int, i: int, after: int) -> float:
    """The distance from the line between two samples, less what long gaps explain."""
    share = chord_share(times, before, i, after)
    squares = 0.0
    for c in range(values.shape[1]):
        off = chord_part(values, before, i, after, share, c)
        squares += off * off
    spread = 2 * share * (times[np.uintp(after)] - times[np.uintp(i)])
    return squares / spread if spread > 1 else squares


@helper
def mismatch(times: Doubles, values: Doubles2D, before: int, after: int, a: int, b: int) -> float:
    """How far the way from `before` to `after` is from the velocity between a and b."""
    if times[b] <= times[a]:
        return np.inf
    ratio = (times[after] - times[before]) / (times[b] - times[a])
    squares = 0.0
    for c in range(values.shape[1]):
        off = values[after, c] - values[before, c] - ratio * (values[b, c] - values[a, c])
        squares += off * off
    return squares


@helper
def count_below(sizes: OutDoubles, start: int, stop: int, level: float) -> int:
    below = 0
    for i in range(start, stop):
        below += sizes[np.uintp(i)] < level
    return below


@helper
def mostly_below(sizes: OutDoubles, start: int, stop: int, level: float) -> bool:
    """Whether the median is; true of no sizes at all."""
    return 2 * count_below(sizes, start, stop, level) > stop - start or stop <= start


@routine
def median_of(sizes: OutDoubles, start: int, stop: int, sorting: OutDoubles) -> float:
    """From an even selection of at most `MOST_SORTED`; zero of none."""
    count = 0
    for i in range(start, stop, (stop - start) // MOST_SORTED + 1 if stop > start else 1):
        sorting[count] = sizes[i]
        count = count + 1
    return smallest(sorting, count, count // 2) if count else 0.0


@routine
def gait_of(times: Doubles, values: Doubles2D, first: int, last: int) -> float:
    """The highest speed that is kept up for some steps, other than by flipping to and fro."""
    fastest = 0.0
    end = first + _GAIT_STEPS
    while end <= last:
        slowest = np.inf
        i = end
        while i > end - _GAIT_STEPS and slowest > fastest:
            slowest = min(slowest, speed_between(times, values, i - 1, i))
            if i - 1 > end - _GAIT_STEPS and slowest > fastest:
                slowest = min(slowest, 4 * speed_between(times, values, i - 2, i))
            i -= 1
        # No run that holds a slower step can be the fastest.
        end = max(end + 1, i + _GAIT_STEPS)
        fastest = max(fastest, slowest)
    return fastest


@kernel
def find_gaits(times: Doubles, values: Doubles2D, bounds: Ints, gaits: OutDoubles) -> None:
    for track in range(len(gaits)):
        gaits[track] = gait_of(times, values, bounds[track], bounds[track + 1] - 1)
