"""The filter over a range of a track with given changes, and the smoother back over it.

Lanes hold either many shapes of noise, for the likelihood, or a pair of axes. For a pair, each pass
leaves a row of five vectors for each sample.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman import trend
from linwalk_kernels.kalman.filter import Belief
from linwalk_kernels.kalman.law import Law, step_over
from linwalk_kernels.kalman.smoother import Pull
from linwalk_kernels.segment.records import Knots, Noise, Scratch, Signal, Track
from linwalk_kernels.simd.compile import OutDoubles, any_int, helper, routine
from linwalk_kernels.simd.lanes import Vector, fma, load, log, maximum, sqrt, store, total, zeros

ROW = 10
TINY = 1e-280
_LEAST = 1e-9  # of error and persistence: two samples at one time may differ, and logarithms exist
SAME_GAP = 1e-6  # gaps this alike differ by rounding, and share one step of the filter
Five = tuple[Vector, Vector, Vector, Vector, Vector]


class Fit(NamedTuple):
    squares: Vector  # of the prediction errors, over their variances
    volume: Vector  # the log determinants of the covariance and of the trends' precision
    precision: Vector  # of the last trend


@helper
def law_of(share: Vector, persistence: Vector, signal: Signal) -> Law:
    """Steps of one time unit, or the values of a series, are exactly AR(1) with this variance."""
    phi = maximum(persistence, _LEAST)
    error = maximum(1.0 - share, _LEAST)
    rate = 0.0 - log(phi)
    if signal.tethered:
        return Law(error, share * 0.0, share, rate)
    slow = share * phi / ((1.0 - phi) * (1.0 - phi))
    return Law(error, share - 2.0 * slow * (rate - 1.0 + phi), slow * rate * rate, rate)


@helper
def law_for_pair(noise: Noise, signal: Signal) -> Law:
    zero = zeros(np.float64, 2)
    return law_of(zero + noise.share, zero + noise.persistence, signal)


@helper
def row_of(track: Track, axis: int, sample: int) -> int:
    return ((axis >> 1) * len(track.times) + sample) * ROW


@helper
def keep_row(rows: OutDoubles, at: int, five: Five) -> None:
    store(rows, at, five[0])
    store(rows, at + 2, five[1])
    store(rows, at + 4, five[2])
    store(rows, at + 6, five[3])
    store(rows, at + 8, five[4])


@helper
def kept_row(rows: OutDoubles, at: int) -> Five:
    two = zeros(np.float64, 2)
    return (
        load(rows, at, two),
        load(rows, at + 2, two),
        load(rows, at + 4, two),
        load(rows, at + 6, two),
        load(rows, at + 8, two),
    )


@helper
def gap_before(track: Track, i: int) -> float:
    return track.times[np.uintp(i)] - track.times[np.uintp(max(i - 1, 0))]


@helper
def forward(
    track: Track,
    law: Law,
    axis: int,
    twin: int,
    pair: bool,
    knots: Knots,
    count: int,
    start: int,
    stop: int,
    scratch: Scratch,
) -> Fit:
    """Lanes of shapes take `axis`, and a `twin` of the same diffusion if that is another axis."""
    signal = track.signal
    values = track.values
    zero = law.error * 0.0
    width = values.shape[1]
    rows = scratch.rows
    size = load(track.axis_diffusion, axis, zero) if pair else zero + track.axis_diffusion[axis]
    wander = law.wander * size * track.diffusion[start]
    belief = Belief(zero, zero, law.error * track.error[start], zero, wander)
    if signal.tethered:
        belief = Belief(zero, zero, wander, wander, wander)
    own = other = trend.Estimate(zero, zero, zero)
    precision = zero + trend.UNKNOWN
    squares = zero
    volume = zero
    product = zero + 1.0
    step = step_over(law, 1.0, signal.tethered)
    known = 1.0
    jump = signal.jump
    k = 0
    upcoming = knots.first[0] if count else stop
    for i in range(start + signal.anchors, stop + 1):
        if i == upcoming:
            product *= precision
            if pair:
                shown = belief.position, belief.wander, precision, own.trend, zero
                keep_row(scratch.ends, k * ROW, shown)
            if i == stop:
                break
        gap = gap_before(track, i)
        at = np.uintp(i)
        before = np.uintp(max(i - 1, start))
        if abs(gap - known) > SAME_GAP * gap:
            step = step_over(law, gap, signal.tethered)
            known = gap
        acts = span = signal.ramp * gap
        if i == upcoming:
            acts = signal.ramp * knots.lead[k]
            jump = signal.jump
            belief = trend.forget(belief, precision, span - acts, signal.tethered)
            precision = zero + trend.UNKNOWN
            k = k + 1
            upcoming = knots.first[k] if k < count else stop
        noise = size * track.diffusion[at]
        belief, precision, gains, spread = trend.advance(
            belief,
            precision,
            step,
            noise,
            acts + jump,
            track.leaps[at],
            law.error * track.error[at],
        )
        if pair:
            move = load(values, i * width + axis, zero)
            move -= load(values, max(i - 1, start) * width + axis, zero)
        else:
            move = zero + (values[at, np.uintp(axis)] - values[before, np.uintp(axis)])
        own, surprise = trend.follow(own, step, span, move, gains)
        squares = fma(surprise * gains.weight, surprise, squares)
        jump = 0.0
        if pair:
            shown = surprise, gains.weight, gains.position, gains.wander, gains.trend
            keep_row(rows, row_of(track, axis, i), shown)
            continue
        if twin != axis:
            move = zero + (values[at, np.uintp(twin)] - values[before, np.uintp(twin)])
            other, surprise = trend.follow(other, step, span, move, gains)
            squares = fma(surprise * gains.weight, surprise, squares)
        product *= spread
        if i & 7 == 0:  # rare enough to be cheap, and often enough for the product not to overflow
            volume = volume + log(product)
            product = zero + 1.0
    return Fit(squares, (volume + log(product)) * (1.0 + (twin != axis)), precision)


@routine
def filter_pair(
    track: Track,
    noise: Noise,
    axis: int,
    knots: Knots,
    count: int,
    start: int,
    stop: int,
    scratch: Scratch,
) -> float:
    """Leaves each sample's prediction error and `Gains`. Returns the sum of squares."""
    law = law_for_pair(noise, track.signal)
    return total(forward(track, law, axis, axis, True, knots, count, start, stop, scratch).squares)


@helper
def squares_of(
    track: Track, noise: Noise, knots: Knots, count: int, start: int, stop: int, scratch: Scratch
) -> float:
    squares = TINY
    for axis in range(0, track.dim, 2):
        squares += filter_pair(track, noise, axis, knots, count, start, stop, scratch)
    return squares


@helper
def backward(
    track: Track,
    noise: Noise,
    axis: int,
    knots: Knots,
    count: int,
    start: int,
    stop: int,
    scratch: Scratch,
    smoothing: bool,
) -> None:
    """After `filter_pair`. Leaves the slope and curvature of the likelihood for a change.

    With `smoothing` it fills the scratch's trends, errors and innovations instead, and adds to its
    `sizes` each sample's squared distance from what all others predict, over its variance.
    """
    signal = track.signal
    rows = scratch.rows
    zero = zeros(np.float64, 2)
    law = law_for_pair(noise, signal)
    width = track.values.shape[1]
    pull = Pull(zero, zero)
    by_trend = zero
    curve = trend.Curvature(zero, zero, zero, zero, zero, zero)
    step = step_over(law, 1.0, signal.tethered)
    known = 1.0
    k = count
    for i in range(stop - 1, start - smoothing, -1):
        gap = gap_before(track, i)
        at = row_of(track, axis, i)
        if abs(gap - known) > SAME_GAP * gap:
            step = step_over(law, gap, signal.tethered)
            known = gap
        surprise, weight, to_position, to_wander, to_trend = kept_row(rows, at)
        gains = trend.Gains(weight, to_position, to_wander, to_trend)
        if smoothing and i < signal.anchors:
            surprise = zero
            gains = trend.Gains(zero, zero + 1.0, zero, zero)
        if smoothing and k >= 0 and i + 1 == (knots.first[k] if k < count else stop):
            position, wander, precision, filtered, _ = kept_row(scratch.ends, k * ROW)
            shift = (by_trend - fma(position, pull.position, wander * pull.wander)) / precision
            store(scratch.trends, k * width + axis, filtered + shift)
            k -= 1
        pull, own = trend.pull_back(pull, by_trend, surprise, gains, step)
        curve, sharpness = trend.include(curve, gains)
        if smoothing:
            store(scratch.errors, i * width + axis, own * law.error * track.error[i])
            store(scratch.innovations, i * width + axis, surprise * sqrt(gains.weight))
            scratch.sizes[i] += total(own * own / maximum(sharpness, TINY))
        else:
            terms = pull.position, by_trend, curve.position, curve.position_trend, curve.trend
            keep_row(rows, at, terms)
        by_trend = fma(pull.position, signal.ramp * gap, by_trend)
        curve = trend.curve_back(curve, step, signal.ramp * gap)


@routine
def smooth(track: Track, noise: Noise, knots: Knots, count: int, scratch: Scratch) -> float:
    """The joint fit for given changes. Returns its sum of squares."""
    n = len(track.times)
    squares = TINY
    for i in range(n):
        scratch.sizes[i] = 0
    for axis in range(0, track.dim, 2):
        squares += filter_pair(track, noise, axis, knots, count, any_int(0), n, scratch)
        backward(track, noise, axis, knots, count, 0, n, scratch, True)
    return squares
