"""How precisely a change is placed, given its neighbours."""

import math

from linwalk_kernels.segment.records import Knots, Noise, Scratch, Track
from linwalk_kernels.segment.scan import can_split, gain_at, scan
from linwalk_kernels.simd.compile import helper, routine

_COVERAGE = 0.95
_NEGLIGIBLE = 14.0  # a time that gains this much less than the best has a thousandth of its weight
_FEWEST_POINTS = 48  # so that an interval of a few samples is still resolved between them


@helper
def _between_samples(
    track: Track, start: int, first: int, stop: int, variance: float, scratch: Scratch
) -> tuple[float, float]:
    """Shed samples from either end, always the less likely, until nearest to the coverage."""
    weights = scratch.gains
    whole = 0.0
    best = 0.0
    for i in range(start + 1, stop):
        best = max(best, weights[i])
    for i in range(start + 1, stop):
        deficit = (best - weights[i]) / variance
        allowed = deficit < _NEGLIGIBLE and can_split(track, start, i, stop)
        weights[i] = math.exp(-deficit / 2) if allowed else 0.0
        whole += weights[i]
    low = start + 1
    high = stop - 1
    below = 0.0
    above = 0.0
    while low < high:
        from_below = high == first or (
            low < first and below + weights[low] <= above + weights[high]
        )
        weight = weights[low if from_below else high]
        if below + above + weight / 2 > (1 - _COVERAGE) * whole:
            break
        if from_below:
            low = low + 1
            below = below + weight
        else:
            high = high - 1
            above = above + weight
    return track.times[low - 1], track.times[high - 1]


@routine
def _gain_at_time(track: Track, scratch: Scratch, time: float, first: int) -> tuple[float, int]:
    """The gain, and the first sample after that time, which is searched from `first` on."""
    while track.times[first] <= time:
        first += 1
    return gain_at(track, scratch, first, track.times[first] - time)[0], first


@routine
def interval(
    track: Track,
    noise: Noise,
    knots: Knots,
    k: int,
    start: int,
    stop: int,
    variance: float,
    scratch: Scratch,
) -> tuple[float, float]:
    """The times that hold 95 % of the likelihood for change k.

    Unlike a cut through the likelihood, this has the right coverage both where error dominates and
    the likelihood is smooth, and where diffusion does and it is jagged.
    """
    first = knots.first[k]
    lead = knots.lead[k]
    scan(track, noise, knots, start, stop, scratch)
    best = gain_at(track, scratch, first, lead)[0]
    if track.signal.tethered:
        return _between_samples(track, start, first, stop, variance, scratch)
    times = track.times
    time = track.times[first] - lead
    floor = best - _NEGLIGIBLE * variance
    low = first
    high = first
    for i in range(start + 2, stop - 1):
        if scratch.gains[i] > floor and can_split(track, start, i, stop):
            low = min(low, i)
            high = max(high, i)
    low = max(low - 1, start + 1)
    earliest = times[low - 1]
    latest = times[high]
    narrower = high - low < 3  # a sharp change is placed far within a sample
    while narrower and latest - earliest > 1e-9 * latest:
        early = (earliest + time) / 2
        late = (latest + time) / 2
        narrower = earliest < early and _gain_at_time(track, scratch, early, low)[0] < floor
        earliest = early if narrower else earliest
        if late < latest and _gain_at_time(track, scratch, late, low)[0] < floor:
            latest = late
            narrower = True
    points = max(_FEWEST_POINTS, 2 * (high - low))
    stride = (latest - earliest) / points
    whole = 0.0
    lower = time
    upper = time
    for counting in True, False:
        seen = 0.0
        at = low
        for point in range(points):
            gain, at = _gain_at_time(track, scratch, earliest + (point + 0.5) * stride, at)
            weight = math.exp(min((gain - best) / (2 * variance), _NEGLIGIBLE))
            tail = whole * (1 - _COVERAGE) / 2
            if not counting and seen <= tail < seen + weight:
                lower = earliest + (point + (tail - seen) / weight) * stride
            if not counting and seen <= whole - tail < seen + weight:
                upper = earliest + (point + (whole - tail - seen) / weight) * stride
            seen += weight
        whole = seen
    return min(lower, time), max(upper, time)
