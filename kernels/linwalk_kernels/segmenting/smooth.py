"""The joint fit for given changes, and how precisely each change is placed."""

import math

import numpy as np

from linwalk_kernels.segmenting import kalman
from linwalk_kernels.segmenting.records import Knots, Noise, Scratch, Track
from linwalk_kernels.segmenting.scan import (
    ROW,
    can_split,
    gain_at,
    keep_row,
    kept_row,
    law_for_pair,
    scan,
)
from linwalk_kernels.vectors.compile import OutDoubles, OutDoubles2D, helper, routine
from linwalk_kernels.vectors.lanes import fma, larger, load, sqrt, store, total, zeros

_COVERAGE = 0.95
_NEGLIGIBLE = 14.0  # a time that gains this much less than the best has no weight


@routine
def smooth(
    track: Track,
    noise: Noise,
    knots: Knots,
    count: int,
    apart: bool,
    trends: OutDoubles2D,
    innovations: OutDoubles2D,
    ends: OutDoubles,
    scratch: Scratch,
) -> None:
    """Fill each segment's trend, the standardised innovations, and `scratch.sizes`.

    A size is a sample's squared distance from what all others predict, over its variance. With
    `apart`, `trends` gets variances instead: those of lines fitted to each segment alone, which
    allow for the doubt about where the segment ends.
    """
    times, rows, moves = track.times, scratch.filtered, track.moves
    law, zero = law_for_pair(noise, moves), zeros(np.float64, 2)
    n, width, stay = len(times), track.values.shape[1], 1.0 if moves else 0.0
    known = 1.0
    step = kalman.step_over(law, known, moves)
    for axis in range(0, track.dim, 2):
        sizes = load(track.axis_diffusion, axis, zero)
        wander = law.wander * sizes * track.diffusion[0]
        state = kalman.begin(
            load(track.values, axis, zero), law.error * track.error[0], wander, moves
        )
        store(innovations, axis, zero)
        keep_row(rows, 0, (zero, zero, zero + 1.0, zero, zero))
        k = 0
        for i in range(1, n + 1):
            gap = times[i] - times[i - 1] if i < n else 1.0
            if kalman.differs(gap, known):
                step, known = kalman.step_over(law, gap, moves), gap
            span = gap if moves else 1.0
            if i == (knots.first[k] if k < count else n):
                variance = 1.0 / state.precision
                store(trends, k * width + axis, variance if apart else state.trend)
                responses = state.level_response * variance, state.wander_response * variance
                keep_row(ends, k * ROW, (responses[0], responses[1], variance, zero, zero))
                if i == n:
                    break
                state, span = kalman.change(state, span - knots.lead[k]), knots.lead[k]
                if apart and moves:
                    state = kalman.begin(zero, law.error * track.error[i], wander, moves)
                k += 1
            value, size = load(track.values, i * width + axis, zero), sizes * track.diffusion[i]
            state, update, _ = kalman.advance(
                state, step, span, size, track.leaps[i], value, law.error * track.error[i], stay
            )
            keep_row(rows, i * ROW, update)
            store(innovations, i * width + axis, update.innovation * sqrt(update.weight))
        pull = kalman.Pull(zero, zero, zero, zero, zero, zero, zero, zero, zero)
        for i in range(-1 if apart else n - 1, -1, -1):
            if k and i + 1 == knots.first[k - 1]:
                k -= 1
                by_level, by_wander, variance, _, _ = kept_row(ends, k * ROW)
                shift = fma(
                    by_level, pull.level, fma(by_wander, pull.wander, variance * pull.trend)
                )
                store(trends, k * width + axis, load(trends, k * width + axis, zero) + shift)
            update = kept_row(rows, i * ROW)
            if i == 0 and not moves:
                update = kalman.Update(zero, zero, zero + 1.0, zero, zero + 1.0)
            pull, own, curvature = kalman.include(pull, update)
            squares = total(own * own / larger(curvature, 1e-300))
            scratch.sizes[i] = scratch.sizes[i] + squares if axis else squares
            gap = times[i] - times[i - 1] if i else 1.0
            if kalman.differs(gap, known):
                step, known = kalman.step_over(law, gap, moves), gap
            pull = kalman.retreat(pull, step, gap if moves else 1.0, stay)


@helper
def _steps_interval(
    track: Track, start: int, first: int, stop: int, variance: float, scratch: Scratch
) -> tuple[float, float]:
    """Grow from the best sample, always by the likelier side, until nearest to the coverage."""
    weights, whole, best = scratch.gains, 0.0, 0.0
    for i in range(start + 1, stop):
        best = max(best, weights[i])
    for i in range(start + 1, stop):
        deficit = (best - weights[i]) / variance
        allowed = deficit < 40 and can_split(track, start, i, stop)
        weights[i] = math.exp(-deficit / 2) if allowed else 0.0
        whole += weights[i]
    low, high, below, above = start + 1, stop - 1, 0.0, 0.0
    while low < high:
        from_below = high == first or (
            low < first and below + weights[low] <= above + weights[high]
        )
        weight = weights[low if from_below else high]
        if below + above + weight / 2 > (1 - _COVERAGE) * whole:
            break
        if from_below:
            low, below = low + 1, below + weight
        else:
            high, above = high - 1, above + weight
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
    start: int,
    first: int,
    lead: float,
    stop: int,
    variance: float,
    scratch: Scratch,
) -> tuple[float, float]:
    """The times that hold 95 % of the likelihood for a change between two others.

    Unlike a cut through the likelihood, this has the right coverage both where error dominates and
    the likelihood is smooth, and where diffusion does and it is jagged.
    """
    scan(track, noise, start, stop, scratch)
    if not track.moves:
        return _steps_interval(track, start, first, stop, variance, scratch)
    times, time = track.times, track.times[first] - lead
    best = gain_at(track, scratch, first, lead)[0]
    floor, low, high = best - _NEGLIGIBLE * variance, first, first
    for i in range(start + 2, stop - 1):
        if scratch.gains[i] > floor and can_split(track, start, i, stop):
            low, high = min(low, i), max(high, i)
    low = max(low - 1, start + 1)
    earliest, latest = times[low - 1], times[high]
    for _ in range(40 if high - low < 3 else 0):  # a sharp change is placed far within a sample
        early, late = (earliest + time) / 2, (latest + time) / 2
        narrower = _gain_at_time(track, scratch, early, low)[0] < floor
        earliest = early if narrower else earliest
        if late < latest and _gain_at_time(track, scratch, late, low)[0] < floor:
            latest, narrower = late, True
        if not narrower or latest - earliest < 1e-9 * latest:
            break
    points = max(48, 2 * (high - low))
    stride, whole, lower, upper = (latest - earliest) / points, 0.0, time, time
    for counting in True, False:
        seen, at = 0.0, low
        for k in range(points):
            gain, at = _gain_at_time(track, scratch, earliest + (k + 0.5) * stride, at)
            weight = math.exp(min((gain - best) / (2 * variance), 20.0))
            tail = whole * (1 - _COVERAGE) / 2
            if not counting and seen <= tail < seen + weight:
                lower = earliest + (k + (tail - seen) / weight) * stride
            if not counting and seen <= whole - tail < seen + weight:
                upper = earliest + (k + (whole - tail - seen) / weight) * stride
            seen += weight
        whole = seen
    return min(lower, time), max(upper, time)
