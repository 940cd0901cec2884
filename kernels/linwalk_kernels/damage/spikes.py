"""Spikes: short runs of outliers, after which a track goes on as if they had not been.

`distances` (sample,) holds each sample's squared distance from the chord of its neighbours. The
median of those nearby is the size of the noise. `errors` are the stated position errors, or empty.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.damage.measures import mismatch, mostly_below, off_chord
from linwalk_kernels.damage.tuning import TUNING
from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutBytes,
    OutDoubles,
    kernel,
    routine,
)

_WINDOW = TUNING.window
_STATED = TUNING.stated_errors


class SpikeRule(NamedTuple):
    """What counts as a spike. Its distance is the squared one from the chord across all of it."""

    longest: int  # samples
    limit: float  # the least distance, over the median distance in the window on either side
    returns: float  # the least distance, over the square of how far off course the track returns


@routine
def _length_of_spike(
    times: Doubles,
    values: Doubles2D,
    errors: Doubles,
    distances: OutDoubles,
    first: int,
    start: int,
    last: int,
    rule: SpikeRule,
) -> int:
    """The length of the shortest spike that begins at sample `start`, or zero if none does."""
    before = start - 1
    earlier = max(before - _WINDOW, first)
    for after in range(start + 1, min(start + rule.longest, last) + 1):
        # All of the run must stand out from the noise before it. Its first sample seldom does.
        least = off_chord(times, values, before, start, after)
        if not mostly_below(distances, earlier + 1, before, least / rule.limit):
            continue

        # The track must come back at once, as it left, which puts `after` off its own chord too.
        if after < last:
            level = 4 * distances[after] / rule.limit
            if not mostly_below(distances, earlier + 1, before, level):
                continue

        # The least distance of the run's samples from the chord across it.
        for i in range(start, after):
            distance = off_chord(times, values, before, i, after)
            within_stated_error = len(errors) > 0 and distance < (_STATED * errors[i]) ** 2
            least = min(least, 0.0 if within_stated_error else distance)
        later = min(after + _WINDOW, last)
        off_earlier_course = mismatch(times, values, before, after, earlier, before)
        off_later_course = mismatch(times, values, before, after, after, later)
        if (
            least > rule.returns * min(off_earlier_course, off_later_course)
            and mostly_below(distances, earlier + 1, before, least / rule.limit)
            and mostly_below(distances, after + 1, later, least / rule.limit)
        ):
            return after - start
    return 0


@routine
def measure_distances(
    times: Doubles, values: Doubles2D, first: int, last: int, distances: OutDoubles
) -> None:
    """Fill `distances` for the samples of one track that have a neighbour on both sides."""
    for i in range(first + 1, last):
        distances[np.uintp(i)] = off_chord(times, values, i - 1, i, i + 1)


@routine
def mark_spikes_in(
    times: Doubles,
    values: Doubles2D,
    errors: Doubles,
    first: int,
    last: int,
    rule: SpikeRule,
    least: float,
    distances: OutDoubles,
    spikes: OutBytes,
) -> None:
    """Set `spikes` (sample,) to 1 at the spikes of one track, whose `distances` are known.

    A single outlier needs a distance of `least`, and the first of a run a quarter of that. A track
    no longer than the window cannot show its noise, and gets no spikes.
    """
    if last - first <= _WINDOW:
        return
    i = first + 1
    while i < last:
        # The samples on either side of a sudden displacement lie half of it from their own chords.
        level = 4 * min(distances[i], distances[max(i - 1, first + 1)]) / rule.limit
        window_start = max(i - _WINDOW, first + 1)
        length = 0
        if 4 * distances[i] >= least and mostly_below(distances, window_start, i - 1, level):
            length = _length_of_spike(times, values, errors, distances, first, i, last, rule)
            if length == 1 and distances[i] < least:
                length = 0
        for k in range(i, i + length):
            spikes[k] = 1
        i += length + 1


@kernel
def mark_spikes(
    times: Doubles,
    values: Doubles2D,
    errors: Doubles,
    bounds: Ints,
    rule: SpikeRule,
    distances: OutDoubles,
    spikes: OutBytes,
) -> None:
    """Set `spikes` (sample,) to 1 at the spikes of all tracks, and fill `distances` on the way."""
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        measure_distances(times, values, first, last, distances)
        mark_spikes_in(times, values, errors, first, last, rule, 0.0, distances, spikes)
