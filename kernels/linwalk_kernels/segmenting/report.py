"""A track's fit in the data's own axes and times, and what its innovations say about the noise."""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.segmenting import kalman
from linwalk_kernels.segmenting.prepare import Frame
from linwalk_kernels.segmenting.records import Noise, Track
from linwalk_kernels.vectors.compile import (
    Doubles,
    Doubles2D,
    OutBytes,
    OutDoubles,
    OutDoubles2D,
    OutInts,
    routine,
)

(
    EXCESS,  # of the test's gain over its price; −inf where no change could be tried
    AXES,  # that hold any noise
    ERROR_VARIANCE,
    STEP_VARIANCE,  # of the wandering part: for a track in the long run, per unit of time
    PERSISTENCE,
    AXIS_RATIO,
    RIPPLED,  # 1 if a ripple was added, 2 if it is a good part of the noise
    SMOOTH,  # see `search.Found`
    DIFFUSION_GAIN,  # with white noise: what the best of all noise models would gain
    LAG_ONE,  # the rest describe the innovations
    LATER_LAGS,  # the sum of squared correlations at lags 2 … LAGS
    KURTOSIS,
    LARGEST,
    AXIS_SPREAD,  # the largest axis's variance over the smallest's
    HALVES,  # the first half's variance over the second's
    TRACK_COLUMNS,
) = range(16)
TIME, LOWER, UPPER, SCORE, SIGMA, FIRST_ROW, LAST_ROW, SEGMENT_COLUMNS = range(8)
LAGS = 8


class Output(NamedTuple):
    """A track with k changes has k + 1 rows for segments; a change is in the row that it ends."""

    tracks: OutDoubles2D
    changes: OutInts  # their number, for each track
    bases: OutDoubles2D  # (track and axis, component): each axis as a vector of the data's
    segments: OutDoubles2D
    trends: OutDoubles2D  # (segment, component)
    positions: OutDoubles2D  # the fit where a segment starts
    variances: OutDoubles2D  # (segment, axis): of the trend
    fitted: OutDoubles2D  # (sample, component); empty if not wanted
    kept: OutBytes  # for each sample: neither missing nor an outlier


@routine
def describe_noise(
    track: Track, noise: Noise, variance: float, unit: float, frame: Frame, row: OutDoubles
) -> None:
    error, brownian, wander, rate = kalman.variances(noise, track.moves)
    errors = steps = largest = 0.0
    least = np.inf
    for a in range(track.dim):
        deviation = frame.deviations[a]
        errors += deviation * deviation / track.dim
        steps += deviation * deviation * track.axis_diffusion[a] / track.dim
        largest, least = max(largest, deviation), min(least, deviation)
    spread = (brownian + 2 * wander / rate) / unit if track.moves else wander
    row[ERROR_VARIANCE], row[STEP_VARIANCE] = variance * error * errors, variance * spread * steps
    row[AXES], row[PERSISTENCE], row[AXIS_RATIO] = track.dim, noise.persistence, largest / least


@routine
def describe_innovations(innovations: OutDoubles2D, n: int, dim: int, row: OutDoubles) -> None:
    squares, fourth, early, largest = 1e-300, 0.0, 1e-300, 0.0
    loudest, quietest = 0.0, np.inf
    for a in range(dim):
        own = 1e-300
        for i in range(n):
            square = innovations[i, a] * innovations[i, a]
            own, fourth, largest = own + square, fourth + square * square, max(largest, square)
            early += square if 2 * i <= n else 0.0
        squares, loudest, quietest = squares + own, max(loudest, own), min(quietest, own)
    row[KURTOSIS], row[LARGEST] = fourth / squares / squares * n * dim, largest / squares * n * dim
    row[AXIS_SPREAD], row[HALVES] = loudest / quietest, early / (squares - early + 1e-300)
    row[LATER_LAGS] = 0
    for lag in range(1, LAGS + 1):
        products = 0.0
        for i in range(lag, n):
            for a in range(dim):
                products += innovations[i, a] * innovations[i - lag, a]
        if lag == 1:
            row[LAG_ONE] = products / squares
        else:
            row[LATER_LAGS] += (products / squares) ** 2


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
    last, dim = len(segments) - 1, values.shape[1]
    for k in range(last + 1):
        segments[k, SIGMA] = 0
    for c in range(dim):
        positions[0, c] = values[rows[0], c] if moves else trends[0, c]
        begins = times[0]
        for k in range(last):
            reached = positions[k, c] + trends[k, c] * (segments[k, TIME] - begins)
            positions[k + 1, c], begins = reached if moves else trends[k + 1, c], segments[k, TIME]
        for centring in True, False:
            k, begins, j, inside, total, weights = 0, times[0], 0, 0, 0.0, 0.0
            for i in range(len(times) if moves or not centring else 0):
                while k < last and times[i] > segments[k, TIME]:
                    if not centring:
                        segments[k, SIGMA] += total / max(inside - 1 - moves, 1)
                        total, inside = 0.0, 0
                    k, begins = k + 1, segments[k, TIME]
                fit = positions[k, c] + (trends[k, c] * (times[i] - begins) if moves else 0.0)
                if len(fitted):
                    fitted[i, c] = fit
                if kept[i]:
                    residual, weight = values[i, c] - fit, 1 / error[j] if centring else 0.0
                    total += residual * (weight if centring else residual)
                    j, inside, weights = j + 1, inside + 1, weights + weight
            if not centring:
                segments[k, SIGMA] += total / max(inside - 1 - moves, 1)
            for k in range(last + 1 if centring and moves else 0):
                positions[k, c] += total / weights
    for k in range(last + 1):
        segments[k, SIGMA] = math.sqrt(segments[k, SIGMA] / dim)
