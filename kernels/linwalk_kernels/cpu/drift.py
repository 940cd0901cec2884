"""G on users' data for a mean, a mean increment or a slope.

A tile of a track is copied, fitted in groups of windows as `contrast` describes, and compared four
times at once. In one or two dimensions, neighbouring groups share a vector.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from linwalk_kernels.cpu.compile import Doubles, Ints, OutDoubles, helper, kernel
from linwalk_kernels.cpu.contrast import (
    blank,
    core_size,
    precision,
    rounding_variance,
    scratch_rows,
    tile_size,
    track_of,
)
from linwalk_kernels.cpu.lanes import (
    Vector,
    fma,
    larger,
    load,
    magnitude,
    sqrt,
    store,
    total,
    where_greater,
    zeros,
)
from linwalk_kernels.cpu.points import (
    firsts,
    gather,
    is_present,
    repeat,
    scatter,
    store_first,
    totals,
)
from linwalk_kernels.jobs import Batch, Contrast, Fit

# Columns of the table of fits, each `rows` long; the drifts follow them.
_VARIANCE, _WEIGHT, _ROUNDING, _COLUMNS = range(4)

Shape = tuple[int, int, bool, int, bool]  # dim, groups in a vector, slope, lag, gaps
Sums = tuple[
    Vector, Vector, Vector, Vector, Vector, Vector
]  # Σy, Σy², Σty, and with gaps Σ1, Σt, Σt²


@helper
def _add(sums: Sums, y: Vector, t: Vector, gaps: bool) -> Sums:
    plain, squares, moment, n, times, times_squared = sums
    if gaps:
        present = where_greater(y, -np.inf, 1.0, 0.0)
        y, t = where_greater(y, -np.inf, y, 0.0), t * present
        n, times, times_squared = n + present, times + t, fma(t, t, times_squared)
    return plain + y, fma(y, y, squares), fma(y, t, moment), n, times, times_squared


@helper
def _anchor(
    data: OutDoubles, first: int, h: int, point: Vector, dim: int
) -> tuple[int, Vector, Vector]:
    """The first sample present in a group's core, its value, and the slope to the last."""
    a, b = first + h - core_size(h), first + h - 1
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
    shape: Shape,
) -> None:
    """Fit the first `count` windows of each of the groups that begin at row `first`."""
    dim, groups, slope, _, gaps = shape
    before, width, one = h - core_size(h), groups * dim, zeros(np.float64, 1)
    stride = before + 1
    anchor, guess = load(anchors, 0, zero), load(anchors, width, zero)
    core_time = load(anchors, 2 * width, zero)
    kept = 6 if gaps else 3

    sums, t = (zero, zero, zero, zero, zero, zero), core_time
    for k in range(before, -1, -1):
        for j in range(kept):
            store(suffixes, (k * kept + j) * width, sums[j])
        t -= 1.0
        y = gather(data, (first + max(k - 1, 0)) * dim, stride * dim, point, zero) - anchor
        sums = _add(sums, y - guess * t if slope else y, t, gaps)

    whole = zero + 1 / h, zero + 12 / (float(h) ** 3 - h), zero + 1 / (dim * (h - 1 - slope))
    sums, t = (zero, zero, zero, zero, zero, zero), core_time - 1.0
    for k in range(1 - core_size(h), count):
        t += 1.0
        y = gather(data, (first + h - 1 + k) * dim, stride * dim, point, zero) - anchor
        sums = _add(sums, y - guess * t if slope else y, t, gaps)
        if k < 0:
            continue
        at, row = k * kept * width, first + k
        per_sample, per_spread, per_freedom = whole
        middle = t - 0.5 * (h - 1)
        if gaps:
            n = sums[3] + load(suffixes, at + 3 * width, zero)
            per_sample = where_greater(n, max(h - h // 4, 2 + slope) - 0.5, 1.0 / n, np.nan)
            per_freedom = 1.0 / ((n - (1 + slope)) * dim)
            if slope:
                # Whole windows keep the exact constants, so a gap elsewhere changes no bit.
                times = sums[4] + load(suffixes, at + 4 * width, zero)
                middle = where_greater(n, h - 0.5, middle, times * per_sample)
                spread = sums[5] + load(suffixes, at + 5 * width, zero) - times * middle
                per_spread = where_greater(n, h - 0.5, per_spread, 1.0 / spread)
            weight = firsts(per_spread if slope else per_sample, point)
            scatter(table, _WEIGHT * rows + row, stride, one, weight)
        plain = sums[0] + load(suffixes, at, zero)
        mean = plain * per_sample
        residual, centre = sums[1] + load(suffixes, at + width, zero) - plain * mean, anchor + mean
        if slope:
            moment = sums[2] + load(suffixes, at + 2 * width, zero) - plain * middle
            correction = moment * per_spread
            residual, centre = residual - correction * moment, guess + correction
        scatter(table, _COLUMNS * rows + row * dim, stride * dim, point, centre)
        variance = magnitude(totals(residual, point)) * firsts(per_freedom, point)
        scatter(table, _VARIANCE * rows + row, stride, one, variance)


@helper
def _fit_tile(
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
    shape: Shape,
) -> None:
    """Fit the windows that start at samples first … first + fits − 1 into the table's rows."""
    dim, groups, slope, lag, gaps = shape
    data, anchors, suffixes, table = scratch
    four, stride, size = zeros(np.float64, 4), h - core_size(h) + 1, (fits + h - 1) * dim
    for i in range(0, size, 4):
        at = min(i, size - 4)
        copied = load(values, (first + lag) * dim + at, four)
        store(data, at, copied - load(values, first * dim + at, four) if lag else copied)
    for row in range(0, fits, groups * stride):
        for g in range(groups):
            # A group past the last window works on stale data, and nothing reads its rows.
            start = row + g * stride
            a, value, guess = _anchor(data, start, h, point, dim)
            store(anchors, g * dim, value)
            store(anchors, (groups + g) * dim, guess if slope else point)
            store(anchors, (2 * groups + g) * dim, point + (start + h - core_size(h) - a))
            position = load(values, (first + min(a, fits + h - 2)) * dim, point)
            pace = total(value * value) if lag else total(guess * guess) * slope
            near, reach = total(position * position), float(first + a - origin + h)
            rounding = rounding_variance(near + pace * h * h, near + pace * reach**2, h, resolution)
            for k in range(start, start + stride, 4):
                store(table, _ROUNDING * rows + k, four + rounding)
                if not gaps:
                    store(
                        table,
                        _WEIGHT * rows + k,
                        four + (12 / (float(h) ** 3 - h) if slope else 1 / h),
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
            shape,
        )


@helper
def _compare(
    table: OutDoubles,
    rows: int,
    i: int,
    room: int,
    h: int,
    outputs: tuple[OutDoubles, ...],
    out: int,
    point: Vector,
    dim: int,
) -> None:
    """Compare the fits in rows i … i + 3 with those h later, and write the first `room`."""
    score, G, drift_left, drift_right, sigma_left, sigma_right = outputs
    four = zeros(np.float64, 4)
    points = repeat(four, point)
    j = i + h
    before = load(table, _COLUMNS * rows + i * dim, points)
    after = load(table, _COLUMNS * rows + j * dim, points)
    squared = totals((after - before) * (after - before), point)
    w_left, w_right = load(table, _WEIGHT * rows + i, four), load(table, _WEIGHT * rows + j, four)
    v_left = load(table, _VARIANCE * rows + i, four)
    v_right = load(table, _VARIANCE * rows + j, four)
    rounding = larger(
        load(table, _ROUNDING * rows + i, four), load(table, _ROUNDING * rows + j, four)
    )
    scale = precision(
        squared, fma(v_left, w_left, v_right * w_right), rounding * (w_left + w_right), h
    )
    store_first(score, out, sqrt(squared * scale), room)
    if len(G):
        store_first(G, out * dim, (after - before) * repeat(sqrt(scale), point), room * dim)
        store_first(drift_left, out * dim, before, room * dim)
        store_first(drift_right, out * dim, after, room * dim)
        store_first(sigma_left, out, sqrt(v_left), room)
        store_first(sigma_right, out, sqrt(v_right), room)


@functools.cache
def _process_kernel(shape: Shape) -> Callable[..., None]:
    dim, lag, width = shape[0], shape[3], shape[0] * shape[1]

    @kernel
    def process(
        values: Doubles,
        bounds: Ints,
        resolution: float,
        windows: Ints,
        start: int,
        stop: int,
        data: OutDoubles,
        anchors: OutDoubles,
        suffixes: OutDoubles,
        table: OutDoubles,
        score: OutDoubles,
        G: OutDoubles,
        drift_left: OutDoubles,
        drift_right: OutDoubles,
        sigma_left: OutDoubles,
        sigma_right: OutDoubles,
    ) -> None:
        point, zero = zeros(np.float64, dim), zeros(np.float64, width)
        scratch, rows = (data, anchors, suffixes, table), len(data) // dim
        outputs = score, G, drift_left, drift_right, sigma_left, sigma_right
        # Windows outermost: with fewer streams of output, fresh pages are written while in cache.
        for w in range(len(windows)):
            h, base = windows[w], w * bounds[-1]
            for track in range(track_of(bounds, start), track_of(bounds, stop - 1) + 1):
                origin, end = bounds[track], bounds[track + 1]
                low = min(max(start, origin + lag + h - 1), stop, end)
                high = max(min(stop, end - h), low)
                blank(outputs, len(score), base + max(start, origin), base + low)
                blank(outputs, len(score), base + high, base + min(stop, end))
                for tile in range(low, high, tile_size(h)):
                    count, needed = min(tile_size(h), high - tile), tile - lag - h + 1
                    # Groups are aligned to the track, so tiles and threads cannot change a bit.
                    left = (needed - origin) % (h - core_size(h) + 1)
                    fits = left + count + h
                    _fit_tile(
                        values,
                        origin,
                        needed - left,
                        fits,
                        h,
                        resolution,
                        scratch,
                        rows,
                        point,
                        zero,
                        shape,
                    )
                    for k in range(0, count - 3, 4):
                        _compare(table, rows, left + k, 4, h, outputs, base + tile + k, point, dim)
                    room = count & 3
                    if room:
                        k = count - room
                        _compare(
                            table, rows, left + k, room, h, outputs, base + tile + k, point, dim
                        )

    return process


def drift_process(
    batch: Batch, fit: Fit, windows: Sequence[int], start: int, stop: int, out: Contrast
) -> None:
    h, dim, groups = windows[-1], batch.dim, max(4 // batch.dim, 1)
    gaps = bool(np.isnan(batch.values[max(start - 2 * h, 0) : stop + h].min(initial=0)))
    rows = scratch_rows(h, stop - start) + groups * h
    _process_kernel((dim, groups, fit is Fit.SLOPE, fit.lag, gaps))(
        batch.values.reshape(-1),
        batch.bounds,
        batch.resolution,
        np.array(windows),
        start,
        stop,
        np.zeros(rows * dim),
        np.empty(3 * groups * dim),
        np.empty(6 * h * groups * dim),
        np.zeros(rows * (_COLUMNS + dim)),
        *(array.reshape(-1) for array in out.arrays()[:-1]),
    )
