"""The diffuse Kalman filter over a range of a track with given changes, and its smoother.

The one filter loop, `run_filter`, uses its SIMD lanes in either of two ways. They hold many shapes
of noise, to give the likelihood of each. Or they hold a pair of axes under one shape; each pass
then leaves a row of five two-lane vectors for each sample in `Scratch.rows`, for the next to read.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman import trend
from linwalk_kernels.kalman.filter import FilteredState
from linwalk_kernels.kalman.motion import MotionParameters, transition_over
from linwalk_kernels.kalman.smoother import Gradient
from linwalk_kernels.segment.records import ChangeSet, Noise, Scratch, Signal, Track
from linwalk_kernels.simd.compile import OutDoubles, any_int, helper, routine
from linwalk_kernels.simd.lanes import Vector, fma, load, log, maximum, sqrt, store, total, zeros

ROW_SIZE = 10  # five vectors of two lanes
TINY = 1e-280  # keeps divisors and the arguments of logarithms above zero
SAME_STEP = 1e-6  # time steps this alike differ by rounding, and share one transition
_LEAST = 1e-9  # of error and persistence: two samples at one time may differ, and logarithms exist
Row = tuple[Vector, Vector, Vector, Vector, Vector]


class LikelihoodTerms(NamedTuple):
    """What the filter gives for the restricted likelihood, in each lane."""

    rss: Vector  # the sum of the squared innovations over their variances
    log_det: Vector  # the log determinants of the noise's covariance and of the trends' precision
    trend_precision: Vector  # one over the variance of the last segment's trend


@helper
def motion_parameters(share: Vector, persistence: Vector, signal: Signal) -> MotionParameters:
    """Convert shapes of `Noise` to the parameters of the continuous-time model.

    They are chosen so that the steps over one unit of time, or the correlated part of a series,
    are exactly AR(1) with the variance s = `share` and the coefficient φ = `persistence`.
    """
    phi = maximum(persistence, _LEAST)
    error_variance = maximum(1.0 - share, _LEAST)
    rate = 0.0 - log(phi)  # λ = −log φ
    if signal.is_series:
        return MotionParameters(error_variance, share * 0.0, share, rate)
    # An OU velocity of variance u gives successive steps the covariance (u/λ²)·(1 − φ)², which
    # must be s·φ. It gives one step the variance 2·(u/λ²)·(λ − 1 + φ), and Brownian motion
    # supplies the rest of s.
    u_over_rate2 = share * phi / ((1.0 - phi) * (1.0 - phi))
    brownian_variance = share - 2.0 * u_over_rate2 * (rate - 1.0 + phi)
    return MotionParameters(error_variance, brownian_variance, u_over_rate2 * rate * rate, rate)


@helper
def _parameters_for_pair(noise: Noise, signal: Signal) -> MotionParameters:
    """Return the parameters of one shape of noise, repeated in two lanes for a pair of axes."""
    zero = zeros(np.float64, 2)
    return motion_parameters(zero + noise.share, zero + noise.persistence, signal)


@helper
def row_offset(track: Track, axis: int, sample: int) -> int:
    """Return where in `Scratch.rows` this sample's row begins, for the pair that holds `axis`."""
    pair = axis >> 1
    return (pair * len(track.times) + sample) * ROW_SIZE


@helper
def _store_row(rows: OutDoubles, at: int, row: Row) -> None:
    """Write five two-lane vectors to a flat array, from the offset `at` on."""
    store(rows, at, row[0])
    store(rows, at + 2, row[1])
    store(rows, at + 4, row[2])
    store(rows, at + 6, row[3])
    store(rows, at + 8, row[4])


@helper
def load_row(rows: OutDoubles, at: int) -> Row:
    """Read the five two-lane vectors that a pass left at the offset `at`."""
    pair = zeros(np.float64, 2)
    return (
        load(rows, at, pair),
        load(rows, at + 2, pair),
        load(rows, at + 4, pair),
        load(rows, at + 6, pair),
        load(rows, at + 8, pair),
    )


@helper
def time_step_before(track: Track, i: int) -> float:
    """Return the time from sample i − 1 to sample i, or zero for the first sample."""
    return track.times[np.uintp(i)] - track.times[np.uintp(max(i - 1, 0))]


@helper
def run_filter(
    track: Track,
    motion: MotionParameters,
    axis: int,
    twin: int,
    lanes_are_axes: bool,
    changes: ChangeSet,
    n_changes: int,
    start: int,
    stop: int,
    scratch: Scratch,
) -> LikelihoodTerms:
    """Run the diffuse Kalman filter over samples start … stop − 1, with a new trend at each change.

    If `lanes_are_axes`, two lanes hold `axis` and the next. Each sample's innovation and gains are
    then left in `scratch.rows`, each segment's last trend in `scratch.ends`, and only the returned
    rss is complete.

    Otherwise the lanes hold shapes of noise, and all filter `axis`. If `twin` is another axis, it
    has the same diffusion, shares the covariances and gains, and is added to the result.
    """
    signal = track.signal
    values = track.values
    width = values.shape[1]
    rows = scratch.rows
    zero = motion.error_variance * 0.0
    if lanes_are_axes:
        axis_scale = load(track.axis_diffusion, axis, zero)
    else:
        axis_scale = zero + track.axis_diffusion[axis]

    # A track starts at its first sample, give or take that one's error. A series starts at an
    # unknown level, from which it is off by the OU position alone.
    ou_variance = motion.ou_variance * axis_scale * track.diffusion_factors[start]
    first_error = motion.error_variance * track.error_factors[start]
    unit = FilteredState(zero, zero, first_error, zero, ou_variance)
    if signal.is_series:
        unit = FilteredState(zero, zero, ou_variance, ou_variance, ou_variance)
    means = trend.FilteredMeans(zero, zero, zero)
    twin_means = means
    precision = zero + trend.DIFFUSE_PRECISION

    rss = zero
    log_det = zero
    determinant = zero + 1.0  # the factors that are not yet in `log_det`
    transition = transition_over(motion, 1.0, signal.is_series)
    transition_dt = 1.0
    unit_jump = signal.jump  # a level of one moves the position only at its segment's first sample
    segment = 0
    segment_stop = changes.first[0] if n_changes else stop
    for i in range(start + signal.anchors, stop + 1):
        if i == segment_stop:
            determinant *= precision
            if lanes_are_axes:
                at_end = unit.position, unit.ou, precision, means.trend, zero
                _store_row(scratch.ends, segment * ROW_SIZE, at_end)
            if i == stop:
                break

        dt = time_step_before(track, i)
        at = np.uintp(i)
        before = np.uintp(max(i - 1, start))
        if abs(dt - transition_dt) > SAME_STEP * dt:
            transition = transition_over(motion, dt, signal.is_series)
            transition_dt = dt

        # At a change the old trend acts for the first part of the step, and a new one for the rest.
        trend_time = signal.ramp * dt
        unit_ramp = trend_time
        if i == segment_stop:
            unit_ramp = signal.ramp * changes.lead[segment]
            unit_jump = signal.jump
            unit = trend.end_trend(unit, precision, trend_time - unit_ramp, signal.is_series)
            precision = zero + trend.DIFFUSE_PRECISION
            segment = segment + 1
            segment_stop = changes.first[segment] if segment < n_changes else stop

        unit, precision, gains, innovation_variance = trend.update_gains(
            unit,
            precision,
            transition,
            axis_scale * track.diffusion_factors[at],
            unit_ramp + unit_jump,
            track.jump_variances[at],
            motion.error_variance * track.error_factors[at],
        )
        unit_jump = 0.0

        if lanes_are_axes:
            displacement = load(values, i * width + axis, zero)
            displacement -= load(values, max(i - 1, start) * width + axis, zero)
        else:
            displacement = zero + (values[at, np.uintp(axis)] - values[before, np.uintp(axis)])
        means, innovation = trend.update_means(means, transition, trend_time, displacement, gains)
        # rss ← rss + v²/S, for the innovation v of variance S
        rss = fma(innovation * gains.weight, innovation, rss)
        if lanes_are_axes:
            for_smoother = innovation, gains.weight, gains.position, gains.ou, gains.trend
            _store_row(rows, row_offset(track, axis, i), for_smoother)
            continue

        if twin != axis:
            displacement = zero + (values[at, np.uintp(twin)] - values[before, np.uintp(twin)])
            twin_means, innovation = trend.update_means(
                twin_means, transition, trend_time, displacement, gains
            )
            rss = fma(innovation * gains.weight, innovation, rss)
        # A logarithm for every eighth sample is cheap, and keeps the product from overflowing.
        determinant *= innovation_variance
        if i & 7 == 0:
            log_det = log_det + log(determinant)
            determinant = zero + 1.0

    axes_filtered = 2.0 if twin != axis else 1.0
    return LikelihoodTerms(rss, (log_det + log(determinant)) * axes_filtered, precision)


@routine
def filter_pair(
    track: Track,
    noise: Noise,
    axis: int,
    changes: ChangeSet,
    n_changes: int,
    start: int,
    stop: int,
    scratch: Scratch,
) -> float:
    """Filter `axis` and the next over samples start … stop − 1, and return their rss.

    Each sample's innovation and Kalman gains are left in `scratch.rows`, for `run_smoother`.
    """
    motion = _parameters_for_pair(noise, track.signal)
    terms = run_filter(track, motion, axis, axis, True, changes, n_changes, start, stop, scratch)
    return total(terms.rss)


@helper
def rss_of(
    track: Track,
    noise: Noise,
    changes: ChangeSet,
    n_changes: int,
    start: int,
    stop: int,
    scratch: Scratch,
) -> float:
    """Return the rss on all axes of samples start … stop − 1, for given changes and noise."""
    rss = TINY
    for axis in range(0, track.n_axes, 2):
        rss += filter_pair(track, noise, axis, changes, n_changes, start, stop, scratch)
    return rss


@helper
def run_smoother(
    track: Track,
    noise: Noise,
    axis: int,
    changes: ChangeSet,
    n_changes: int,
    start: int,
    stop: int,
    scratch: Scratch,
    smoothing: bool,
) -> None:
    """Run the disturbance smoother back over the pair of axes that `filter_pair` just filtered.

    Without `smoothing`, each sample's row gets the gradient and curvature of the log likelihood by
    the position and the trend there, from which `scan.gain_at` finds the gain of a change.

    With `smoothing` it fills the scratch's trends, errors and innovations instead, and adds to its
    `sizes` each sample's squared distance from what all others predict, over its variance.
    """
    signal = track.signal
    rows = scratch.rows
    width = track.values.shape[1]
    motion = _parameters_for_pair(noise, signal)
    transition = transition_over(motion, 1.0, signal.is_series)
    transition_dt = 1.0

    zero = zeros(np.float64, 2)
    gradient = Gradient(zero, zero)
    by_trend = zero
    curve = trend.Curvature(zero, zero, zero, zero, zero, zero)
    segment = n_changes
    earliest = start if smoothing else start + 1  # no change can precede the first sample
    for i in range(stop - 1, earliest - 1, -1):
        dt = time_step_before(track, i)
        if abs(dt - transition_dt) > SAME_STEP * dt:
            transition = transition_over(motion, dt, signal.is_series)
            transition_dt = dt
        at = row_offset(track, axis, i)
        innovation, weight, position_gain, ou_gain, trend_gain = load_row(rows, at)
        gains = trend.KalmanGains(weight, position_gain, ou_gain, trend_gain)
        if smoothing and i < signal.anchors:  # the filter took a track's first sample as its start
            innovation = zero
            gains = trend.KalmanGains(zero, zero + 1.0, zero, zero)

        # At a segment's last sample, the later samples correct its filtered trend.
        if smoothing and segment >= 0:
            segment_stop = changes.first[segment] if segment < n_changes else stop
            if i + 1 == segment_stop:
                unit_x, unit_w, precision, filtered, _ = load_row(scratch.ends, segment * ROW_SIZE)
                through_motion = fma(unit_x, gradient.position, unit_w * gradient.ou)
                correction = (by_trend - through_motion) / precision
                store(scratch.trends, segment * width + axis, filtered + correction)
                segment -= 1

        gradient, weighted_error = trend.gradient_step(
            gradient, by_trend, innovation, gains, transition
        )
        curve, sample_precision = trend.add_sample_to_curvature(curve, gains)
        if smoothing:
            position_error = weighted_error * motion.error_variance * track.error_factors[i]
            store(scratch.errors, i * width + axis, position_error)
            store(scratch.innovations, i * width + axis, innovation * sqrt(gains.weight))
            squared_residual = weighted_error * weighted_error / maximum(sample_precision, TINY)
            scratch.sizes[i] += total(squared_residual)
        else:
            terms = gradient.position, by_trend, curve.position, curve.position_trend, curve.trend
            _store_row(rows, at, terms)

        trend_time = signal.ramp * dt
        by_trend = fma(gradient.position, trend_time, by_trend)
        curve = trend.carry_curvature_back(curve, transition, trend_time)


@routine
def smooth(
    track: Track, noise: Noise, changes: ChangeSet, n_changes: int, scratch: Scratch
) -> float:
    """Fit the whole track for given changes and noise with the Kalman smoother; return the rss.

    The fit is left in the scratch's `trends`, `errors`, `innovations` and `sizes`.
    """
    n_samples = len(track.times)
    rss = TINY
    for i in range(n_samples):
        scratch.sizes[i] = 0
    for axis in range(0, track.n_axes, 2):
        rss += filter_pair(track, noise, axis, changes, n_changes, any_int(0), n_samples, scratch)
        run_smoother(track, noise, axis, changes, n_changes, 0, n_samples, scratch, True)
    return rss
