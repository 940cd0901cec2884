"""Finds what one change would gain at every time in a range of samples, in two passes.

The Kalman filter takes the range as a single segment. The smoother then gives, in each time step,
the gradient g and curvature h of the log likelihood by the size of a change there. The likelihood
is quadratic in that size, so the change lowers the residual sum of squares by exactly g²/h on each
axis. That is its *gain*.
"""

import numpy as np

from linwalk_kernels.segment.filtering import (
    TINY,
    filter_pair,
    load_row,
    row_offset,
    run_smoother,
    time_step_before,
)
from linwalk_kernels.segment.records import ChangeSet, Noise, Scratch, Track
from linwalk_kernels.simd.compile import any_int, helper, routine
from linwalk_kernels.simd.lanes import fma, load, maximum, total, zeros

_SNAP = 1e-6  # of a time step: a change this near a sample lies on it
_MOST_ITERATIONS = 30  # of the search for a peak between two samples


@routine
def _scan_white_noise(track: Track, start: int, stop: int, scratch: Scratch) -> None:
    """Fill `scratch.gains` as `scan` does, but in closed form, for white noise at even times.

    The fit without a change is then the least-squares line, or a series' mean. With a samples
    before the change and b after it, m in all, the gain is g²/h, where

        for a jump   g = Σ later residuals,                   h = a·b/m
        for a bend   g = Σ later residuals × time since it,   h = a·b/m · bend,

    and bend = (a − 1)(b + 1)(2ab + a − b + 1) / (6(m² − 1)).
    """
    zero = zeros(np.float64, 2)
    width = track.values.shape[1]
    m = float(stop - start)
    ramp = track.signal.ramp
    jump = track.signal.jump
    middle = (start + stop - 1) / 2
    for axis in range(0, track.n_axes, 2):
        # Fit the line, to values that count from the first so as to keep their digits.
        anchor = load(track.values, start * width + axis, zero)
        value_sum = zero
        moment = zero
        for i in range(start, stop):
            value = load(track.values, i * width + axis, zero) - anchor
            value_sum = value_sum + value
            moment = fma(value, i - middle, moment)
        mean = value_sum / m + anchor
        slope = moment * (12 * ramp / (m * (m * m - 1)))

        later_residuals = zero
        gradient = zero
        for i in range(stop - 1, start, -1):
            fitted = fma(slope, i - middle, mean)
            later_residuals += load(track.values, i * width + axis, zero) - fitted
            gradient = fma(gradient, ramp, later_residuals)
            a = float(i - start)
            b = float(stop - i)
            bend = (a - 1) * (b + 1) * (2 * a * b + a - b + 1) * (ramp / (6 * (m * m - 1)))
            gain = total(gradient * gradient) * m / max(a * b * (bend + jump), TINY)
            # The first pair of axes sets the gain, and the others add to it.
            scratch.gains[np.uintp(i)] = scratch.gains[np.uintp(i)] + gain if axis else gain


@helper
def gain_at(track: Track, scratch: Scratch, first: int, lead: float) -> tuple[float, float]:
    """Return the gain of a change `lead` before sample `first`, and its derivative by `lead`.

    It reads the gradient r and curvature N, by the position x and the trend β, that `scan` left.
    """
    gain = 0.0
    derivative = 0.0
    # By that sample, a change of size one has added one to β, and d to x.
    d = track.signal.ramp * lead + track.signal.jump
    for axis in range(0, track.n_axes, 2):
        r_x, r_trend, n_x, n_cross, n_trend = load_row(scratch.rows, row_offset(track, axis, first))
        # g = d·r[x] + r[β];  h = d²·N[x, x] + 2d·N[x, β] + N[β, β]
        gradient = fma(r_x, d, r_trend)
        half_h_by_d = fma(n_x, d, n_cross)
        curvature = fma(half_h_by_d + n_cross, d, n_trend)
        best_size = gradient / maximum(curvature, TINY)
        gain += total(gradient * best_size)
        derivative += 2 * total(best_size * (r_x - best_size * half_h_by_d))
    return gain, derivative


@routine
def scan(
    track: Track, noise: Noise, changes: ChangeSet, start: int, stop: int, scratch: Scratch
) -> None:
    """Set `scratch.gains[i]` to the gain of a change at sample i − 1, for start < i < stop.

    The range is fitted without any change, so `changes` is only passed along. Afterwards `gain_at`
    gives the gain at any time between the samples, too.
    """
    for axis in range(0, track.n_axes, 2):
        if not scratch.stop[0]:
            filter_pair(track, noise, axis, changes, any_int(0), start, stop, scratch)
            run_smoother(track, noise, axis, changes, 0, start, stop, scratch, False)
    for i in range(start + 1, stop):
        scratch.gains[np.uintp(i)] = gain_at(track, scratch, i, time_step_before(track, i))[0]


@helper
def can_split(track: Track, start: int, first: int, stop: int) -> bool:
    """Return whether a change before sample `first` can be fitted, where times may repeat.

    Time must pass at the change. For a track it must also pass on either side, to give a velocity.
    """
    times = track.times
    passes_on_both_sides = times[start] < times[first - 1] and times[first] < times[stop - 1]
    return times[first - 1] < times[first] and (passes_on_both_sides or track.signal.is_series)


@helper
def _peak_between_samples(track: Track, scratch: Scratch, first: int) -> tuple[float, float]:
    """Return the lead and gain of the best change strictly between samples `first` − 1 and `first`.

    It finds the root of the gain's derivative by the Illinois method: regula falsi, in which an end
    that stays twice has its derivative halved. Both are zero if the gain has no peak there.
    """
    dt = time_step_before(track, first)
    low = _SNAP * dt
    high = (1 - _SNAP) * dt
    rising = gain_at(track, scratch, first, low)[1]
    falling = gain_at(track, scratch, first, high)[1]
    lead = 0.0
    gain = 0.0
    if not rising > 0 > falling:
        return lead, gain

    last_derivative = 0.0
    for _ in range(_MOST_ITERATIONS):
        last_lead = lead
        lead = low + (high - low) * rising / (rising - falling)
        gain, derivative = gain_at(track, scratch, first, lead)
        if derivative > 0:
            low = lead
            rising = derivative
            if last_derivative > 0:
                falling = falling * 0.5
        else:
            high = lead
            falling = derivative
            if last_derivative < 0:
                rising = rising * 0.5
        last_derivative = derivative
        if abs(lead - last_lead) < _SNAP * _SNAP * dt:
            break
    return lead, gain


@routine
def best_split(
    track: Track,
    noise: Noise,
    changes: ChangeSet,
    start: int,
    stop: int,
    refine_above: float,
    scratch: Scratch,
) -> tuple[int, float, float]:
    """Return the best single change in samples start … stop − 1, as (first, lead, gain).

    The gain is −1 if the range is too short. A track's change may also lie between samples. Such
    times are tried in long gaps, and beside the best sample if that gains over `refine_above`.
    """
    low = start + track.min_length
    if start == 0:
        low += track.signal.anchors
    high = stop - track.min_length + 1
    if low >= high:
        return start, 0.0, -1.0

    regular = track.n_irregular[start] == track.n_irregular[stop - 1]
    closed_form = regular and noise.share == 0
    if closed_form:
        _scan_white_noise(track, start, stop, scratch)
    else:
        scan(track, noise, changes, start, stop, scratch)

    # The best change that lies on a sample.
    first = start
    best = -1.0
    for i in range(low, high):
        if scratch.gains[np.uintp(i)] > best and (closed_form or can_split(track, start, i, stop)):
            first = i
            best = scratch.gains[np.uintp(i)]
    lead = time_step_before(track, first)
    refine = best > refine_above
    if best < 0 or track.signal.is_series or (closed_form and not refine):
        return first, lead, best

    # Changes between samples.
    if closed_form:  # `gain_at` needs the smoother's terms after all
        scan(track, noise, changes, start, stop, scratch)
    on_sample = first
    if regular:  # there are no gaps to look for
        low = max(first - 1, low)
        high = min(first + 1, high)
    for i in range(low, high):
        beside_best = refine and on_sample - 1 <= i <= on_sample
        long_gap = time_step_before(track, i) >= track.min_length
        if (beside_best or long_gap) and can_split(track, start, i, stop):
            peak_lead, gain = _peak_between_samples(track, scratch, i)
            if gain > best:
                first = i
                lead = peak_lead
                best = gain
    return first, lead, best
