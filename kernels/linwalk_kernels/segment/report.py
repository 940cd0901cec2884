"""A track's fit in the data's own axes and times, and what its innovations say about the noise."""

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

(
    EXCESS,  # of the test's gain over its price; −inf where no change could be tried
    UNIT,  # the usual step of time
    LANE,  # of the noise that was chosen
    EVEN,  # 1 if the diffusion is the same in all directions, and does not follow the error
    RIPPLE_SHARE,  # of the noise's variance in the search
    LEVELS,  # the highest size of the noise that was fitted, over the lowest
    UNFITTED_LEVELS,  # the same of what the fit leaves
    CORRELATIONS,  # of the innovations, as are the rest: squared, summed over LAGS, mean over axes
    KURTOSIS,
    LARGEST,
    AXIS_SPREAD,  # the largest axis's variance over the smallest's
    TRACK_COLUMNS,
) = range(12)
TIME, LOWER, UPPER, SCORE, SIGMA, FIRST_ROW, LAST_ROW, SEGMENT_COLUMNS = range(8)
LAGS = 8


class Output(NamedTuple):
    """A track with k changes has k + 1 rows for segments; a change is in the row that it ends."""

    tracks: OutDoubles2D
    changes: OutInts  # their number, for each track
    grids: OutDoubles2D  # (track and row, lane): see `noise`
    trials: OutDoubles2D  # (track, shape): the restricted likelihood of each shape asked about
    segments: OutDoubles2D
    trends: OutDoubles2D  # (segment, component)
    positions: OutDoubles2D  # the fit where a segment starts
    variances: OutDoubles2D  # (segment, axis): of the trend
    fitted: OutDoubles2D  # (sample, component); empty if not wanted
    smoothed: OutDoubles2D  # (sample, component): the kept ones, less their position error
    kept: OutBytes  # for each sample: neither missing nor an outlier


@routine
def describe_innovations(
    innovations: OutDoubles2D, n: int, dim: int, column: OutDoubles, row: OutDoubles
) -> None:
    squares = 0.0
    fourth = 0.0
    largest = 0.0
    loudest = 0.0
    quietest = np.inf
    for a in range(dim):
        own = 1e-150
        recent = zeros(np.float64, LAGS)
        products = zeros(np.float64, LAGS)
        for i in range(n + LAGS):
            column[i] = innovations[i, a] if i < n else 0.0
        for i in range(n):
            square = column[i] * column[i]
            recent = load(column, i + 1, recent)
            own = own + square
            fourth = fourth + square * square
            largest = max(largest, square)
            products = fma(recent, column[i], products)
        row[CORRELATIONS] += sum_of(products * products) / (own * own * dim)
        squares = squares + own
        loudest = max(loudest, own)
        quietest = min(quietest, own)
    row[KURTOSIS] = fourth / squares / squares * n * dim
    row[LARGEST] = largest / squares * n * dim
    row[AXIS_SPREAD] = loudest / quietest


@routine
def trace_path(
    times: Doubles,
    values: Doubles2D,
    kept: OutBytes,
    rows: OutInts,
    error: OutDoubles,
    moves: bool,
    segments: OutDoubles2D,
    trends: OutDoubles2D,
    positions: OutDoubles2D,
    fitted: OutDoubles2D,
) -> None:
    """Join the segments into a path, centre it on the samples, and measure their scatter."""
    last = len(segments) - 1
    dim = values.shape[1]
    for k in range(last + 1):
        segments[k, SIGMA] = 0
    for c in range(dim):
        positions[0, c] = values[rows[0], c] if moves else trends[0, c]
        begins = times[0]
        for k in range(last):
            reached = positions[k, c] + trends[k, c] * (segments[k, TIME] - begins)
            positions[k + 1, c] = reached if moves else trends[k + 1, c]
            begins = segments[k, TIME]
        for centring in True, False:
            k = 0
            begins = times[0]
            j = 0
            inside = 0
            total = 0.0
            weights = 0.0
            for i in range(len(times) if moves or not centring else 0):
                while k < last and times[i] > segments[k, TIME]:
                    if not centring:
                        segments[k, SIGMA] += total / max(inside - 1 - moves, 1)
                        total = 0.0
                        inside = 0
                    k, begins = k + 1, segments[k, TIME]
                fit = positions[k, c] + (trends[k, c] * (times[i] - begins) if moves else 0.0)
                if len(fitted):
                    fitted[i, c] = fit
                if kept[i]:
                    residual = values[i, c] - fit
                    weight = 1 / error[j] if centring else 0.0
                    total += residual * (weight if centring else residual)
                    j = j + 1
                    inside = inside + 1
                    weights = weights + weight
            if not centring:
                segments[k, SIGMA] += total / max(inside - 1 - moves, 1)
            for k in range(last + 1 if centring and moves else 0):
                positions[k, c] += total / weights
    for k in range(last + 1):
        segments[k, SIGMA] = math.sqrt(segments[k, SIGMA] / dim)
