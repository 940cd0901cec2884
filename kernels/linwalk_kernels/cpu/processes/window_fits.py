"""A mean or a line fitted to every window of a tile, in the groups that `window_groups` describes.

In few dimensions, neighbouring groups share a vector.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.cpu.processes.window_groups import (
    core_size,
    rounding_variance,
)
from linwalk_kernels.simd.compile import Doubles, OutDoubles, helper
from linwalk_kernels.simd.lanes import (
    WIDTH,
    Vector,
    absolute,
    fma,
    load,
    store,
    total,
    where_greater,
    zeros,
)
from linwalk_kernels.simd.points import firsts, gather, is_present, scatter, totals

# Columns of the table of fits, each `rows` long: σ², the estimate's variance over σ², and the
# variance that rounding alone could give. The estimates follow them.
VARIANCE, WEIGHT, ROUNDING, COLUMNS = range(4)

LANES = WIDTH // 2
"""Doubles in the CPU's widest vector."""


def groups_in_a_vector(dim: int) -> int:
    """Return how many groups are fitted side by side: the largest power of two that fits."""
    groups = 1
    while 2 * groups * dim <= LANES:
        groups *= 2
    return groups


class FitVariant(NamedTuple):
    """The constants that a kernel for G on data is compiled for."""

    dim: int
    groups: int  # in a vector
    slope: bool  # windows are fitted by lines, not means
    lag: int  # 1 to fit the increments, 0 to fit the values
    gaps: bool  # samples may be missing


# Σy, Σy², Σty, and with gaps Σ1, Σt, Σt²
Sums = tuple[Vector, Vector, Vector, Vector, Vector, Vector]


@helper
def _add_sample(sums: Sums, y: Vector, t: Vector, gaps: bool) -> Sums:
    """Return the sums with the value y at time t added. With `gaps`, a NaN adds nothing."""
    sum_y, sum_yy, sum_ty, n, sum_t, sum_tt = sums
    if gaps:
        present = where_greater(y, -np.inf, 1.0, 0.0)
        y = where_greater(y, -np.inf, y, 0.0)
        t = t * present
        n = n + present
        sum_t = sum_t + t
        sum_tt = fma(t, t, sum_tt)
    return sum_y + y, fma(y, y, sum_yy), fma(y, t, sum_ty), n, sum_t, sum_tt


@helper
def _anchor_of_group(
    data: OutDoubles, first: int, h: int, point: Vector, dim: int
) -> tuple[int, Vector, Vector]:
    """Return the first sample present in a group's core, its value, and the slope to the last.

    The group's values are taken relative to that line, so that their sums do not cancel.
    """
    a = first + h - core_size(h)
    b = first + h - 1
    while a < b and not is_present(load(data, a * dim, point)):
        a += 1
    while b > a and not is_present(load(data, b * dim, point)):
        b -= 1
    value = load(data, a * dim, point)
    return a, value, (load(data, b * dim, point) - value) / max(b - a, 1)


@helper
def _fit_groups(
    data: OutDoubles,
    first: int,
    count: int,
    h: int,
    anchors: OutDoubles,
    suffixes: OutDoubles,
    table: OutDoubles,
    rows: int,
    point: Vector,
    zero: Vector,
    variant: FitVariant,
) -> None:
    """Fit the first `count` windows of each of the groups that begin at row `first` of `data`.

    The groups lie side by side in a vector like `zero`. `anchors` has three such vectors: each
    group's anchor value, its guess of the slope, and the time from the anchor to its core's start.
    Estimates and variances go to the table, as do the weights if there are gaps.
    """
    dim, groups, slope, _, gaps = variant
    before = h - core_size(h)
    width = groups * dim
    one = zeros(np.float64, 1)
    stride = before + 1
    anchor = load(anchors, 0, zero)
    guess = load(anchors, width, zero)
    core_time = load(anchors, 2 * width, zero)
    kept = 6 if gaps else 3

    # Backwards from the core: store the sums of every suffix.
    sums = (zero, zero, zero, zero, zero, zero)
    t = core_time
    for k in range(before, -1, -1):
        for j in range(kept):
            store(suffixes, (k * kept + j) * width, sums[j])
        t -= 1.0
        y = gather(data, (first + max(k - 1, 0)) * dim, stride * dim, point, zero) - anchor
        sums = _add_sample(sums, y - guess * t if slope else y, t, gaps)

    # Forwards from the core's start: a window's sums are the prefix's plus a suffix's.
    # A whole window has these values of 1/n, 1/Σ(t − t̄)² and 1/dof.
    whole = zero + 1 / h, zero + 12 / (float(h) ** 3 - h), zero + 1 / (dim * (h - 1 - slope))
    sums = (zero, zero, zero, zero, zero, zero)
    t = core_time - 1.0
    for k in range(1 - core_size(h), count):
        t += 1.0
        y = gather(data, (first + h - 1 + k) * dim, stride * dim, point, zero) - anchor
        sums = _add_sample(sums, y - guess * t if slope else y, t, gaps)
        if k < 0:
            continue
        at = k * kept * width
        row = first + k
        per_sample, per_spread, per_dof = whole
        mean_t = t - 0.5 * (h - 1)
        if gaps:
            n = sums[3] + load(suffixes, at + 3 * width, zero)
            per_sample = where_greater(n, max(h - h // 4, 2 + slope) - 0.5, 1.0 / n, np.nan)
            per_dof = 1.0 / ((n - (1 + slope)) * dim)
            if slope:
                # Whole windows keep the exact constants, so a gap elsewhere changes no bit.
                sum_t = sums[4] + load(suffixes, at + 4 * width, zero)
                mean_t = where_greater(n, h - 0.5, mean_t, sum_t * per_sample)
                spread = sums[5] + load(suffixes, at + 5 * width, zero) - sum_t * mean_t
                per_spread = where_greater(n, h - 0.5, per_spread, 1.0 / spread)
            weight = firsts(per_spread if slope else per_sample, point)
            scatter(table, WEIGHT * rows + row, stride, one, weight)

        # RSS = Σy² − (Σy)²/n − (Σ(t − t̄)y)²/Σ(t − t̄)², with the last term only for a slope.
        sum_y = sums[0] + load(suffixes, at, zero)
        mean = sum_y * per_sample
        rss = sums[1] + load(suffixes, at + width, zero) - sum_y * mean
        centre = anchor + mean
        if slope:
            sum_ty = sums[2] + load(suffixes, at + 2 * width, zero) - sum_y * mean_t
            correction = sum_ty * per_spread
            rss = rss - correction * sum_ty
            centre = guess + correction
        scatter(table, COLUMNS * rows + row * dim, stride * dim, point, centre)
        variance = absolute(totals(rss, point)) * firsts(per_dof, point)
        scatter(table, VARIANCE * rows + row, stride, one, variance)


@helper
def fit_tile(
    values: Doubles,
    origin: int,
    first: int,
    fits: int,
    h: int,
    resolution: float,
    scratch: tuple[OutDoubles, OutDoubles, OutDoubles, OutDoubles],
    rows: int,
    point: Vector,
    zero: Vector,
    variant: FitVariant,
) -> None:
    """Fit the windows that start at samples first … first + fits − 1 into the table's rows.

    `values` is flat (sample, component), and the track begins at sample `origin`. `point` and
    `zero` are zero vectors of one point and of one point for each group.
    """
    dim, groups, slope, lag, gaps = variant
    data, anchors, suffixes, table = scratch
    four = zeros(np.float64, 4)
    column = zeros(np.float64, LANES)
    stride = h - core_size(h) + 1

    # Copy the tile's values, or their increments, to `data`.
    size = (fits + h - 1) * dim
    for i in range(0, size, 4):
        at = min(i, size - 4)
        copied = load(values, (first + lag) * dim + at, four)
        store(data, at, copied - load(values, first * dim + at, four) if lag else copied)
    for row in range(0, fits, groups * stride):
        for g in range(groups):
            # A group past the last window works on stale data, and nothing reads its rows.
            start = row + g * stride
            a, value, guess = _anchor_of_group(data, start, h, point, dim)
            store(anchors, g * dim, value)
            store(anchors, (groups + g) * dim, guess if slope else point)
            store(anchors, (2 * groups + g) * dim, point + (start + h - core_size(h) - a))

            # How much of a window's variance could be rounding, from the size of its values.
            position = load(values, (first + min(a, fits + h - 2)) * dim, point)
            squared_speed = total(value * value) if lag else total(guess * guess) * slope
            near = total(position * position)
            reach = float(first + a - origin + h)
            rounding = rounding_variance(
                near + squared_speed * h * h, near + squared_speed * reach**2, h, resolution
            )
            for k in range(start, start + stride, LANES):
                store(table, ROUNDING * rows + k, column + rounding)
                if not gaps:
                    store(
                        table,
                        WEIGHT * rows + k,
                        column + (12 / (float(h) ** 3 - h) if slope else 1 / h),
                    )
        _fit_groups(
            data,
            row,
            min(stride, fits - row),
            h,
            anchors,
            suffixes,
            table,
            rows,
            point,
            zero,
            variant,
        )
