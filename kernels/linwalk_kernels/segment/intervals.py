"""Finds a 95 % interval for the time of a change, given its neighbours.

The likelihood of a time is proportional to exp(gain / (2·variance)), with the gain from `scan`. The
interval holds 95 % of its integral. Unlike a cut through the likelihood, this has the right
coverage both where position error dominates and the likelihood is smooth, and where diffusion does
and it is jagged.
"""

import math

from linwalk_kernels.segment.records import ChangeSet, Noise, Scratch, Track
from linwalk_kernels.segment.scan import can_split, gain_at, scan
from linwalk_kernels.simd.compile import helper, routine

_COVERAGE = 0.95
_NEGLIGIBLE = 14.0  # a time that gains this much less than the best has a thousandth of its weight
_FEWEST_POINTS = 48  # so that an interval of a few samples is still resolved between them
_NARROWEST = 1e-9  # of the time itself; halving a range stops here


@helper
def _interval_of_jump(
    track: Track, start: int, first: int, stop: int, variance: float, scratch: Scratch
) -> tuple[float, float]:
    """Return the interval for a series' change before sample `first`, as the times of two samples.

    It sheds samples from either end of the scanned range, always from the side that has lost less
    likelihood, until what remains is nearest to the coverage. It overwrites `scratch.gains`.
    """
    weights = scratch.gains
    best_gain = 0.0
    for i in range(start + 1, stop):
        best_gain = max(best_gain, weights[i])
    whole = 0.0
    for i in range(start + 1, stop):
        deficit = (best_gain - weights[i]) / variance
        allowed = deficit < _NEGLIGIBLE and can_split(track, start, i, stop)
        weights[i] = math.exp(-deficit / 2) if allowed else 0.0
        whole += weights[i]

    low = start + 1
    high = stop - 1
    shed_below = 0.0
    shed_above = 0.0
    while low < high:
        less_below = shed_below + weights[low] <= shed_above + weights[high]
        from_below = high == first or (low < first and less_below)  # the change itself stays
        weight = weights[low if from_below else high]
        if shed_below + shed_above + weight / 2 > (1 - _COVERAGE) * whole:
            break
        if from_below:
            low = low + 1
            shed_below = shed_below + weight
        else:
            high = high - 1
            shed_above = shed_above + weight
    return track.times[low - 1], track.times[high - 1]


@routine
def _gain_at_time(track: Track, scratch: Scratch, time: float, first: int) -> tuple[float, int]:
    """Return the gain of a change at any time in the scanned range, and the sample after it.

    That sample is searched for from `first` on, so a caller that moves forward passes it back in.
    """
    while track.times[first] <= time:
        first += 1
    return gain_at(track, scratch, first, track.times[first] - time)[0], first


@routine
def change_interval(
    track: Track,
    noise: Noise,
    changes: ChangeSet,
    k: int,
    start: int,
    stop: int,
    variance: float,
    scratch: Scratch,
) -> tuple[float, float]:
    """Return the times, in usual steps, that hold 95 % of the likelihood for the time of change k.

    Samples start … stop − 1 are those between its neighbours, and `variance` is the noise's. For a
    track the interval has equal tails, and is widened to hold the change itself.
    """
    first = changes.first[k]
    lead = changes.lead[k]
    scan(track, noise, changes, start, stop, scratch)
    if track.signal.is_series:
        return _interval_of_jump(track, start, first, stop, variance, scratch)
    best_gain = gain_at(track, scratch, first, lead)[0]
    time = track.times[first] - lead

    # Find the range of times outside which the likelihood is negligible.
    floor = best_gain - _NEGLIGIBLE * variance
    low = first
    high = first
    for i in range(start + 2, stop - 1):
        if scratch.gains[i] > floor and can_split(track, start, i, stop):
            low = min(low, i)
            high = max(high, i)
    low = max(low - 1, start + 1)
    earliest = track.times[low - 1]
    latest = track.times[high]

    # A sharp change is placed far within a time step, so halve each side while nothing is lost.
    narrowing = high - low < 3
    while narrowing and latest - earliest > _NARROWEST * latest:
        narrowing = False
        early = (earliest + time) / 2
        late = (latest + time) / 2
        if earliest < early and _gain_at_time(track, scratch, early, low)[0] < floor:
            earliest = early
            narrowing = True
        if late < latest and _gain_at_time(track, scratch, late, low)[0] < floor:
            latest = late
            narrowing = True

    # Integrate by the midpoint rule twice: once for the whole, and once to find the quantiles.
    n_points = max(_FEWEST_POINTS, 2 * (high - low))
    stride = (latest - earliest) / n_points
    whole = 0.0
    lower = time
    upper = time
    for whole_is_known in False, True:
        tail = whole * (1 - _COVERAGE) / 2
        so_far = 0.0
        sample = low
        for point in range(n_points):
            midpoint = earliest + (point + 0.5) * stride
            gain, sample = _gain_at_time(track, scratch, midpoint, sample)
            weight = math.exp(min((gain - best_gain) / (2 * variance), _NEGLIGIBLE))
            if whole_is_known and so_far <= tail < so_far + weight:
                lower = earliest + (point + (tail - so_far) / weight) * stride
            if whole_is_known and so_far <= whole - tail < so_far + weight:
                upper = earliest + (point + (whole - tail - so_far) / weight) * stride
            so_far += weight
        whole = so_far
    return min(lower, time), max(upper, time)
