"""Short runs of samples that lie far from a track, which then goes on as if they had not been."""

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
    longest: int
    limit: float  # of a squared distance from the chord, over the median in either window
    returns: float  # of that distance, over the square of how far off the track comes back


@routine
def _run_from(
    times: Doubles,
    values: Doubles2D,
    errors: Doubles,
    distances: OutDoubles,
    first: int,
    start: int,
    last: int,
    rule: SpikeRule,
) -> int:
    """The length of the shortest run of outliers that begins at `start`, or zero."""
    before = start - 1
    earlier = max(start - 1 - _WINDOW, first)
    for after in range(start + 1, min(start + rule.longest, last) + 1):
        # The track must come back at once, as it left.
        if after < last and not mostly_below(
            distances, earlier + 1, before, 4 * distances[after] / rule.limit
        ):
            continue
        least = np.inf
        later = min(after + _WINDOW, last)
        for i in range(start, after):
            off = off_chord(times, values, before, i, after)
            allowed = len(errors) > 0 and off < (_STATED * errors[i]) ** 2
            least = min(least, 0.0 if allowed else off)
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


@routine
def measure_distances(
    times: Doubles, values: Doubles2D, first: int, last: int, distances: OutDoubles
) -> None:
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
    """A spike begins with a distance of at `least` this, or for a run of a quarter of it.

    A track no longer than the window cannot show its noise, and gets no spikes.
    """
    i = first + 1 if last - first > _WINDOW else last
    while i < last:
        # The samples on either side of a leap lie half as far from their own chords.
        level = 4 * min(distances[i], distances[max(i - 1, first + 1)]) / rule.limit
        run = 0
        if 4 * distances[i] >= least and mostly_below(
            distances, max(i - _WINDOW, first + 1), i - 1, level
        ):
            run = _run_from(times, values, errors, distances, first, i, last, rule)
            run = 0 if run == 1 and distances[i] < least else run
        for k in range(i, i + run):
            spikes[k] = 1
        i += run + 1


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
    """Also fills each sample's `distances` from its chord. The stated `errors` may be empty."""
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        measure_distances(times, values, first, last, distances)
        mark_spikes_in(times, values, errors, first, last, rule, 0.0, distances, spikes)
