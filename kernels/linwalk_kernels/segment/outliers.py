"""Samples that lie far off a track, and are no part of its motion."""

import numpy as np

from linwalk_kernels.damage.measures import median_of, mismatch
from linwalk_kernels.damage.spikes import SpikeRule, mark_spikes_in, measure_distances
from linwalk_kernels.damage.tuning import TUNING as DAMAGE
from linwalk_kernels.order import smallest
from linwalk_kernels.segment.loading import Loaded
from linwalk_kernels.segment.records import Settings
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutBytes, OutDoubles, any_int, helper, routine

_NEAR = DAMAGE.window
_FAR = TUNING.course_window
_RETURN = DAMAGE.burst_return**2
_HEAVY = TUNING.heavy_share
_STRICTER = TUNING.heavy_limit


@routine
def _mark_off_median(loaded: Loaded, count: int, reach: int, limit: float, marks: OutBytes) -> int:
    """A running median keeps the edges of every segment that is longer than its `reach`."""
    marked = 0
    for i in range(count):
        first = min(max(i - reach, 0), count - 2 * reach - 1)
        squares = 0.0
        for c in range(len(loaded.origin)):
            for k in range(2 * reach + 1):
                loaded.sorting[k] = loaded.values[first + k, c]
            squares += (loaded.values[i, c] - smallest(loaded.sorting, 2 * reach + 1, reach)) ** 2
        marks[i] = squares > limit
        marked = marked + (squares > limit)
    return marked


@routine
def _off_course(loaded: Loaded, before: int, after: int, last: int) -> float:
    """How far the way between two samples is from the course on both sides, and the longer one."""
    times = loaded.times
    values = loaded.values
    near = 0.0
    far = np.inf
    for sign, at in (-1, before), (1, after):
        for reach in _NEAR, _FAR:
            other = min(max(at + sign * reach, 0), last)
            missed = mismatch(times, values, before, after, min(at, other), max(at, other))
            if reach == _FAR:
                far = min(far, missed)
            elif missed < np.inf:
                near = max(near, missed)
    return max(near, far)


@routine
def mark_outliers(
    loaded: Loaded, count: int, settings: Settings, distances: OutDoubles, outlying: OutBytes
) -> None:
    """A run of them is shorter than a segment."""
    times = loaded.times
    values = loaded.values
    first = any_int(0)
    last = count - 1
    measure_distances(times, values, first, last, distances)
    least = settings.outlying * median_of(distances, 1, last, loaded.sorting)
    longest = min(settings.margin - 1, 2)
    if settings.signal.tethered:
        least /= 1.5  # a distance from a chord has 3/2 of the noise's variance
        if _mark_off_median(loaded, count, longest, least, outlying) > 2 + _HEAVY * count:
            # In heavy tails, a few large values in a row are chance too.
            _mark_off_median(
                loaded, count, min(2 * longest + 1, last // 2), least * _STRICTER, outlying
            )
        return
    rule = SpikeRule(longest, settings.outlying, _RETURN)
    mark_spikes_in(times, values, times[:0], first, last, rule, least, distances, outlying)
    # In a dash, such as a saccade, the noise is unknown and the path bends.
    for i in range(1, last):
        if outlying[i] and not outlying[i - 1]:
            after = i + 1 + (i + 1 < last and outlying[i + 1] > 0)
            if _RETURN * _off_course(loaded, i - 1, after, last) > distances[i] * (after - i) ** 2:
                outlying[i] = outlying[after - 1] = 0


@helper
def mark_ends(count: int, reach: int, limit: float, sizes: OutDoubles, outlying: OutBytes) -> None:
    """Near an end only a fit tells an outlier from a turn: it is further off than those inside."""
    for start in 0, count - reach - 1:
        worst = -1
        size = limit
        for i in range(max(start, 0), min(start + reach + 1, count)):
            if sizes[i] > size:
                worst = i
                size = sizes[i]
        if 0 <= worst < reach or worst >= count - reach:
            outlying[worst] = 1
