"""The mean-and-variance process (E, V) on users' data, in the groups of `window_groups`.

E is the difference of two adjacent windows' means, and V that of their variances, each over its
standard error (Messer 2022).
"""

import math
from collections.abc import Sequence

import numpy as np

from linwalk_kernels.cpu.processes.window_groups import (
    blank,
    core_size,
    precision,
    rounding_variance,
    scratch_rows,
    tile_size,
    track_of,
)
from linwalk_kernels.jobs import Batch, Contrast, Region
from linwalk_kernels.simd.compile import Doubles, Ints, OutDoubles, OutDoubles2D, helper, kernel
from linwalk_kernels.simd.lanes import lane, zeros

# Columns of the table of windows: the mean, σ², the third central moment, ν² = the fourth less σ⁴,
# 1/n, and the variance that rounding alone could give.
_MEAN, _VARIANCE, _THIRD, _SPREAD, _WEIGHT, _ROUNDING, _COLUMNS = range(7)
_CIRCLE, _ELLIPSE, _SQUARE = map(int, Region)

Powers = tuple[float, float, float, float, float]  # Σ1, Σy, Σy², Σy³, Σy⁴


@helper
def _add_powers(sums: Powers, y: float) -> Powers:
    """Return the sums of powers with the value y added, or unchanged if y is NaN."""
    if y != y:
        return sums
    square = y * y
    return sums[0] + 1, sums[1] + y, sums[2] + square, sums[3] + square * y, sums[4] + square**2


@helper
def _fit_group(
    values: Doubles,
    first: int,
    count: int,
    h: int,
    resolution: float,
    suffixes: OutDoubles2D,
    table: OutDoubles2D,
    row: int,
) -> None:
    """Fill `count` rows of the table, from `row` on, with the moments of a group's windows.

    The windows have h samples, and start at `first`, `first` + 1, … One with under three quarters
    of its samples gets NaN. `suffixes` is scratch.
    """
    # Values count from the first one present in the core.
    core = first + h - core_size(h)
    a = core
    while a < first + h - 1 and values[a] != values[a]:
        a += 1
    anchor = values[a]
    rounding = rounding_variance(anchor * anchor, anchor * anchor, h, resolution)

    # Backwards from the core, the suffix sums; then forwards, the prefix sums.
    sums = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(core - first, -1, -1):
        for j in range(5):
            suffixes[k, j] = sums[j]
        if k:
            sums = _add_powers(sums, values[first + k - 1] - anchor)
    sums = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(core, first + h - 1 + count):
        sums = _add_powers(sums, values[i] - anchor)
        k = i - (first + h - 1)
        if k < 0:
            continue
        n = sums[0] + suffixes[k, 0]
        weight = 1 / n if n >= h - h // 4 else np.nan

        # Moments about the anchor, and from them those about the mean.
        m1 = (sums[1] + suffixes[k, 1]) * weight
        m2 = (sums[2] + suffixes[k, 2]) * weight
        m3 = (sums[3] + suffixes[k, 3]) * weight
        m4 = (sums[4] + suffixes[k, 4]) * weight
        variance = abs(m2 - m1 * m1)
        fourth = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1))
        table[row + k, _MEAN] = anchor + m1
        table[row + k, _VARIANCE] = variance
        table[row + k, _THIRD] = m3 - m1 * (3 * m2 - 2 * m1 * m1)
        table[row + k, _SPREAD] = abs(fourth - variance * variance)
        table[row + k, _WEIGHT] = weight
        table[row + k, _ROUNDING] = rounding


@helper
def _inverse_standard_error(difference: float, variance: float, floor: float, h: int) -> float:
    """Return 1/√variance for a difference, under the rule of `precision` for noiseless data."""
    one = zeros(np.float64, 1)
    squared = one + difference * difference
    return math.sqrt(lane(precision(squared, one + variance, one + floor, h), 0))


@helper
def _compare_windows(table: OutDoubles2D, i: int, h: int) -> tuple[float, float, float]:
    """Return E, V and their estimated correlation ρ̂, for the windows in rows i and i + h."""
    j = i + h
    w_left = table[i, _WEIGHT]
    w_right = table[j, _WEIGHT]
    rounding = max(table[i, _ROUNDING], table[j, _ROUNDING])

    # E = (difference of the means)/√(σ²/n on the left + σ²/n on the right)
    shift = table[j, _MEAN] - table[i, _MEAN]
    variance = table[i, _VARIANCE] * w_left + table[j, _VARIANCE] * w_right
    mean_scale = _inverse_standard_error(shift, variance, rounding * (w_left + w_right), h)
    # Data on two levels can have ν = 0 though σ > 0.
    both = table[i, _VARIANCE] + table[j, _VARIANCE]
    floor = (1e-13 * both * both + (4 * both + rounding) * rounding) * (w_left + w_right)

    # V = (difference of the variances)/√(ν²/n on the left + ν²/n on the right)
    growth = table[j, _VARIANCE] - table[i, _VARIANCE]
    spread = table[i, _SPREAD] * w_left + table[j, _SPREAD] * w_right
    variance_scale = _inverse_standard_error(growth, spread, floor, h)

    # A mean and a variance covary by the third moment over n.
    third = table[i, _THIRD] * w_left + table[j, _THIRD] * w_right
    return shift * mean_scale, growth * variance_scale, third * mean_scale * variance_scale


@helper
def _region_score(e: float, v: float, rho: float, region: int) -> float:
    """Return the length of (E, V): Euclidean, maximum norm, or Mahalanobis for the ellipse."""
    if region == _CIRCLE:
        return math.sqrt(e * e + v * v)
    if region == _SQUARE:
        return max(abs(e), abs(v))
    return math.sqrt(e * e + (v - rho * e) ** 2 / max(1 - rho * rho, 1e-12))


@kernel
def _moment_process(
    values: Doubles,
    bounds: Ints,
    resolution: float,
    region: int,
    windows: Ints,
    start: int,
    stop: int,
    suffixes: OutDoubles2D,
    table: OutDoubles2D,
    score: OutDoubles,
    G: OutDoubles,
    mean_left: OutDoubles,
    mean_right: OutDoubles,
    sigma_left: OutDoubles,
    sigma_right: OutDoubles,
    correlation: OutDoubles,
) -> None:
    """Fill the outputs, the flat fields of a `Contrast`, for samples start … stop − 1 of a batch.

    `region` is a `Region`. `suffixes` and `table` are scratch.
    """
    outputs = score, G, mean_left, mean_right, sigma_left, sigma_right, correlation
    for track in range(track_of(bounds, start), track_of(bounds, stop - 1) + 1):
        origin = bounds[track]
        end = bounds[track + 1]
        for w in range(len(windows)):
            h = windows[w]
            base = w * bounds[-1]
            stride = h - core_size(h) + 1

            # The process is defined in [low, high), where both windows lie inside the track.
            low = min(max(start, origin + h - 1), stop, end)
            high = max(min(stop, end - h), low)
            blank(outputs, len(score), base + max(start, origin), base + low)
            blank(outputs, len(score), base + high, base + min(stop, end))
            for tile in range(low, high, tile_size(h)):
                count = min(tile_size(h), high - tile)

                # Groups are aligned to the track, so tiles and threads cannot change a bit.
                left = (tile - h + 1 - origin) % stride
                fits = left + count + h
                for row in range(0, fits, stride):
                    first = tile - h + 1 - left + row
                    size = min(stride, fits - row)
                    _fit_group(values, first, size, h, resolution, suffixes, table, row)
                for k in range(count):
                    i = left + k
                    out = base + tile + k
                    e, v, rho = _compare_windows(table, i, h)
                    score[out] = _region_score(e, v, rho, region)
                    if len(G):
                        G[2 * out] = e
                        G[2 * out + 1] = v
                        correlation[out] = rho
                        mean_left[out] = table[i, _MEAN]
                        mean_right[out] = table[i + h, _MEAN]
                        sigma_left[out] = math.sqrt(table[i, _VARIANCE])
                        sigma_right[out] = math.sqrt(table[i + h, _VARIANCE])


def moment_process(
    batch: Batch, region: Region, windows: Sequence[int], start: int, stop: int, out: Contrast
) -> None:
    """Fill samples start … stop − 1 of `out` with the mean-and-variance process."""
    _moment_process(
        batch.values.reshape(-1),
        batch.bounds,
        batch.resolution,
        int(region),
        np.array(windows),
        start,
        stop,
        np.empty((windows[-1], 5)),
        np.empty((scratch_rows(windows[-1], stop - start), _COLUMNS)),
        *(array.reshape(-1) for array in out.arrays()),
    )
