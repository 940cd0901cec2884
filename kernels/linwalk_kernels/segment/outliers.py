"""Marks the samples that lie far off a track, and are no part of its motion.

A series is compared with its running median. A track's samples are compared with the chord between
their neighbours, by the rule in `damage.spikes`. All distances and limits here are squared.
"""

import numpy as np

from linwalk_kernels.damage.measures import median_of, mismatch
from linwalk_kernels.damage.spikes import SpikeRule, mark_spikes_in, measure_distances
from linwalk_kernels.damage.tuning import TUNING as DAMAGE
from linwalk_kernels.order import smallest
from linwalk_kernels.segment.loading import Loaded
from linwalk_kernels.segment.records import Settings
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutBytes, OutDoubles, any_int, helper, routine

_SHORT_WINDOW = DAMAGE.window
_LONG_WINDOW = TUNING.course_window
_RETURN_RATIO = DAMAGE.burst_return**2
_HEAVY_SHARE = TUNING.heavy_share
_HEAVY_LIMIT = TUNING.heavy_limit
_CHORD_VARIANCE = 1.5  # of a sample's distance from its neighbours' chord, over that of white noise


@routine
def _mark_off_median(
    loaded: Loaded, n_samples: int, reach: int, limit: float, marks: OutBytes
) -> int:
    """Mark the samples whose squared distance from a running median is over `limit`; count them.

    The median takes `reach` samples on either side, and keeps the edges of every longer segment.
    """
    window = 2 * reach + 1
    n_marked = 0
    for i in range(n_samples):
        first = min(max(i - reach, 0), n_samples - window)
        squared_distance = 0.0
        for c in range(len(loaded.origin)):
            for k in range(window):
                loaded.sorting[k] = loaded.values[first + k, c]
            median = smallest(loaded.sorting, window, reach)
            squared_distance += (loaded.values[i, c] - median) ** 2
        marks[i] = squared_distance > limit
        if squared_distance > limit:
            n_marked += 1
    return n_marked


@routine
def _off_course(loaded: Loaded, before: int, after: int, last: int) -> float:
    """Return how badly the displacement from `before` to `after` fits the velocities around it.

    It is a squared distance, and small only if the displacement fits the velocity over a short
    window on both sides, and that over a long window on at least one. `last` is the last sample.
    """
    times = loaded.times
    values = loaded.values
    worst_short = 0.0
    best_long = np.inf
    for direction, at in (-1, before), (1, after):
        for window in _SHORT_WINDOW, _LONG_WINDOW:
            other = min(max(at + direction * window, 0), last)
            missed = mismatch(times, values, before, after, min(at, other), max(at, other))
            if window == _LONG_WINDOW:
                best_long = min(best_long, missed)
            elif missed < np.inf:  # else the window is empty
                worst_short = max(worst_short, missed)
    return max(worst_short, best_long)


@routine
def mark_outliers(
    loaded: Loaded, n_samples: int, settings: Settings, distances: OutDoubles, outlying: OutBytes
) -> None:
    """Set `outlying` (sample,) for short runs of samples that lie far from their neighbours.

    A run has at most two samples, and is shorter than a segment. `distances` is scratch.
    """
    times = loaded.times
    values = loaded.values
    first = any_int(0)
    last = n_samples - 1
    measure_distances(times, values, first, last, distances)
    limit = settings.outlier_ratio * median_of(distances, 1, last, loaded.sorting)
    longest_run = min(settings.min_length - 1, 2)

    if settings.signal.is_series:
        limit /= _CHORD_VARIANCE
        n_marked = _mark_off_median(loaded, n_samples, longest_run, limit, outlying)
        if n_marked > 2 + _HEAVY_SHARE * n_samples:
            # In heavy tails, a few large values in a row are chance too.
            reach = min(2 * longest_run + 1, last // 2)
            _mark_off_median(loaded, n_samples, reach, limit * _HEAVY_LIMIT, outlying)
        return

    rule = SpikeRule(longest_run, settings.outlier_ratio, _RETURN_RATIO)
    no_errors = times[:0]
    mark_spikes_in(times, values, no_errors, first, last, rule, limit, distances, outlying)
    # Take back the marks in a dash, such as a saccade, where the noise is unknown and paths bend.
    for i in range(1, last):
        if outlying[i] and not outlying[i - 1]:
            run = 2 if i + 1 < last and outlying[i + 1] > 0 else 1
            if _RETURN_RATIO * _off_course(loaded, i - 1, i + run, last) > distances[i] * run**2:
                outlying[i] = 0
                outlying[i + run - 1] = 0


@helper
def mark_outliers_at_ends(
    n_samples: int, reach: int, limit: float, sizes: OutDoubles, outlying: OutBytes
) -> None:
    """Mark at most one outlier among the `reach` samples at either end of a track.

    There only a fit tells an outlier from a turn. Its squared residual in `sizes` must be over
    `limit`, and the largest at that end, counting the next sample inwards too.
    """
    for start in 0, n_samples - reach - 1:
        worst = -1
        largest = limit
        for i in range(max(start, 0), min(start + reach + 1, n_samples)):
            if sizes[i] > largest:
                worst = i
                largest = sizes[i]
        if 0 <= worst < reach or worst >= n_samples - reach:
            outlying[worst] = 1
