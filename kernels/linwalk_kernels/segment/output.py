"""The arrays that the kernels of `segment` return, and two routines that fill parts of them.

One describes the innovations, from which the library judges whether the noise suits the model. The
other lays the fitted path through the samples, in the data's own axes and times.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    OutBytes,
    OutDoubles,
    OutDoubles2D,
    OutInts,
    routine,
)
from linwalk_kernels.simd.lanes import fma, load, sum_of, zeros

# The columns of `SegmentOutput.tracks`.
(
    EXCESS,  # of the test's gain over its penalty; −inf where no change could be tried
    USUAL_STEP,  # in the data's unit of time
    LANE,  # of the noise that was chosen
    ISOTROPIC,  # 1 if the diffusion is the same in all directions, and does not follow the error
    DITHER_SHARE,  # of the noise's variance in the search
    LEVEL_RATIO,  # the highest variance of the noise that was fitted, over the lowest
    RESIDUAL_LEVEL_RATIO,  # the same of what the fit leaves
    CORRELATIONS,  # the innovations' squared autocorrelations: summed over LAGS, mean over axes
    KURTOSIS,  # of the innovations; 3 if they are Gaussian
    LARGEST,  # squared innovation, over the mean
    AXIS_SPREAD,  # the innovations' largest variance on any axis, over the smallest
    TRACK_COLUMNS,
) = range(12)

# The columns of `SegmentOutput.segments`.
(
    TIME,  # of the change that ends the segment
    LOWER,  # the ends of that time's 95 % interval
    UPPER,
    SCORE,  # the square root of the change's gain over the noise's variance
    SIGMA,  # the standard deviation of the segment's samples about the fitted path
    FIRST_ROW,  # its first and last sample that was kept, as rows of the batch
    LAST_ROW,
    SEGMENT_COLUMNS,
) = range(8)

LAGS = 8
_LEAST_SQUARES = 1e-150  # its square is still above zero


class SegmentOutput(NamedTuple):
    """The fit of a batch. A track with k changes has k + 1 segments, and tracks lie end to end."""

    tracks: OutDoubles2D  # (track, column)
    n_changes: OutInts  # (track,)
    grids: OutDoubles2D  # (track and row, lane): the coarse and fine lanes of `noise_grid`
    trials: OutDoubles2D  # (track, shape): twice the restricted log likelihood of each shape asked
    segments: OutDoubles2D  # (segment, column)
    trends: OutDoubles2D  # (segment, component): its velocity or level, in the data's units
    origins: OutDoubles2D  # (segment, component): the fitted path where the segment starts
    trend_variances: OutDoubles2D  # (segment, axis): on the track's own axes and in usual steps
    fitted: OutDoubles2D  # (sample, component): the fitted path; empty if not wanted
    smoothed: OutDoubles2D  # (sample, component): the kept ones, less their position error
    kept: OutBytes  # (sample,): whether it is neither missing nor an outlier


@routine
def describe_innovations(
    innovations: OutDoubles2D, n_samples: int, n_axes: int, column: OutDoubles, row: OutDoubles
) -> None:
    """Fill the columns `CORRELATIONS` to `AXIS_SPREAD` of a track's `row` from its innovations.

    Under the model, the standardised `innovations` (sample, axis) are white, Gaussian and of one
    variance. `column` is scratch for `n_samples` + `LAGS` values.
    """
    all_squares = 0.0
    fourth_powers = 0.0
    largest_square = 0.0
    loudest_axis = 0.0
    quietest_axis = np.inf
    for axis in range(n_axes):
        # Padded with zeros, so that one vector can hold the next LAGS values after any sample.
        for i in range(n_samples + LAGS):
            column[i] = innovations[i, axis] if i < n_samples else 0.0
        squares = _LEAST_SQUARES
        lagged_products = zeros(np.float64, LAGS)
        for i in range(n_samples):
            square = column[i] * column[i]
            squares = squares + square
            fourth_powers = fourth_powers + square * square
            largest_square = max(largest_square, square)
            following = load(column, i + 1, lagged_products)
            lagged_products = fma(following, column[i], lagged_products)
        # The autocorrelation at each lag is its sum of products over the sum of squares.
        squared_products = sum_of(lagged_products * lagged_products)
        row[CORRELATIONS] += squared_products / (squares * squares * n_axes)
        all_squares = all_squares + squares
        loudest_axis = max(loudest_axis, squares)
        quietest_axis = min(quietest_axis, squares)
    row[KURTOSIS] = fourth_powers / all_squares / all_squares * n_samples * n_axes
    row[LARGEST] = largest_square / all_squares * n_samples * n_axes
    row[AXIS_SPREAD] = loudest_axis / quietest_axis


@routine
def trace_path(
    times: Doubles,
    values: Doubles2D,
    kept: OutBytes,
    kept_rows: OutInts,
    error_factors: OutDoubles,
    has_velocity: bool,
    segments: OutDoubles2D,
    trends: OutDoubles2D,
    origins: OutDoubles2D,
    fitted: OutDoubles2D,
) -> None:
    """Join one track's trends into a path, and measure each segment's scatter about that.

    The filter fixes only a track's velocities, so its path is shifted until the weighted mean of
    the residuals is zero. `times`, `values` and `kept` cover all samples; `kept_rows` and
    `error_factors` only the kept ones. It fills `origins`, the `SIGMA` column of `segments`, and
    `fitted` unless that is empty.
    """
    last = len(segments) - 1
    dim = values.shape[1]
    n_parameters = 2 if has_velocity else 1  # of a segment, on each component
    for k in range(last + 1):
        segments[k, SIGMA] = 0
    for c in range(dim):
        if has_velocity:
            # Chain the segments from the first kept sample.
            origins[0, c] = values[kept_rows[0], c]
            start_time = times[0]
            for k in range(last):
                origins[k + 1, c] = origins[k, c] + trends[k, c] * (segments[k, TIME] - start_time)
                start_time = segments[k, TIME]

            # Centre the path, weighing each sample by one over its error variance.
            k = 0
            start_time = times[0]
            n_kept = 0
            residual_sum = 0.0
            weight_sum = 0.0
            for i in range(len(times)):
                while k < last and times[i] > segments[k, TIME]:
                    start_time = segments[k, TIME]
                    k += 1
                if kept[i]:
                    on_path = origins[k, c] + trends[k, c] * (times[i] - start_time)
                    weight = 1 / error_factors[n_kept]
                    residual_sum += (values[i, c] - on_path) * weight
                    weight_sum += weight
                    n_kept += 1
            for k in range(last + 1):
                origins[k, c] += residual_sum / weight_sum
        else:
            for k in range(last + 1):
                origins[k, c] = trends[k, c]

        # Add each segment's residual variance on this component to its SIGMA.
        k = 0
        start_time = times[0]
        n_inside = 0
        rss = 0.0
        for i in range(len(times)):
            while k < last and times[i] > segments[k, TIME]:
                segments[k, SIGMA] += rss / max(n_inside - n_parameters, 1)
                rss = 0.0
                n_inside = 0
                start_time = segments[k, TIME]
                k += 1
            travelled = trends[k, c] * (times[i] - start_time) if has_velocity else 0.0
            on_path = origins[k, c] + travelled
            if len(fitted):
                fitted[i, c] = on_path
            if kept[i]:
                residual = values[i, c] - on_path
                rss += residual * residual
                n_inside += 1
        segments[k, SIGMA] += rss / max(n_inside - n_parameters, 1)

    for k in range(last + 1):
        segments[k, SIGMA] = math.sqrt(segments[k, SIGMA] / dim)
