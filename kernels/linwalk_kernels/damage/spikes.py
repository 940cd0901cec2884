"""Short runs of samples that lie far from a track, which then goes on as if they had not been."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.vectors.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutBytes,
    OutDoubles,
    helper,
    kernel,
    routine,
)


class SpikeRule(NamedTuple):
    window: int  # the samples on either side that show the noise and the velocity
    longest: int
    limit: float  # of a squared distance from the chord, over the median in either window
    returns: float  # of that distance, over the square of how far off the track comes back


@helper
def off_chord(times: Doubles, values: Doubles2D, before: int, i: int, after: int) -> float:
    """The squared distance from the line between two samples, less what long gaps explain."""
    left, right = times[i] - times[before], times[after] - times[i]
    share, squares = left / (left + right) if left + right > 0 else 0.5, 0.0
    for c in range(values.shape[1]):
        off = values[i, c] - values[before, c] - share * (values[after, c] - values[before, c])
        squares += off * off
    return squares / max(2 * share * right, 1.0)


@helper
def mostly_below(distances: OutDoubles, start: int, stop: int, level: float) -> bool:
    """Whether the median is; true of no distances at all."""
    below = 0
    for i in range(start, stop):
        below += distances[i] < level
    return 2 * below > stop - start or stop <= start


@helper
def mismatch(times: Doubles, values: Doubles2D, before: int, after: int, a: int, b: int) -> float:
    """How far, squared, the way from `before` to `after` is from the velocity between a and b."""
    if times[b] <= times[a]:
        return np.inf
    ratio, squares = (times[after] - times[before]) / (times[b] - times[a]), 0.0
    for c in range(values.shape[1]):
        off = values[after, c] - values[before, c] - ratio * (values[b, c] - values[a, c])
        squares += off * off
    return squares


@routine
def _run_from(
    times: Doubles,
    values: Doubles2D,
    distances: OutDoubles,
    first: int,
    start: int,
    last: int,
    rule: SpikeRule,
) -> int:
    """The length of the shortest run of outliers that begins at `start`, or zero."""
    before, earlier = start - 1, max(start - 1 - rule.window, first)
    for after in range(start + 1, min(start + rule.longest, last) + 1):
        least, later = np.inf, min(after + rule.window, last)
        for i in range(start, after):
            least = min(least, off_chord(times, values, before, i, after))
        missed = min(
            mismatch(times, values, before, after, earlier, before),
            mismatch(times, values, before, after, after, later),
        )
        if (
            least > rule.returns * missed
            and mostly_below(distances, earlier + 1, before, least / rule.limit)
            and mostly_below(distances, after + 1, later, least / rule.limit)
        ):
            return after - start
    return 0


@kernel
def mark_spikes(
    times: Doubles,
    values: Doubles2D,
    bounds: Ints,
    rule: SpikeRule,
    distances: OutDoubles,
    spikes: OutBytes,
) -> None:
    """Times count usual steps. A track no longer than the window cannot show its noise."""
    for track in range(len(bounds) - 1):
        first, last = bounds[track], bounds[track + 1] - 1
        for i in range(first + 1, last):
            distances[i] = off_chord(times, values, i - 1, i, i + 1)
        i = first + 1 if last - first > rule.window else last
        while i < last:
            # A run's first sample lies half as far from its own chord, or further.
            level, run = 4 * distances[i] / rule.limit, 0
            if mostly_below(distances, max(i - rule.window, first + 1), i - 1, level):
                run = _run_from(times, values, distances, first, i, last, rule)
            for k in range(i, i + run):
                spikes[k] = 1
            i += run + 1
