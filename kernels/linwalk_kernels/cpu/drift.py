"""G on users' data for a mean, a mean increment or a slope. A vector's lanes are the components."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from linwalk_kernels.cpu.compile import Doubles, Ints, OutDoubles, helper, kernel
from linwalk_kernels.cpu.contrast import (
    blank,
    core_size,
    first_track,
    rounding_variance,
    scratch_rows,
    studentizer,
    tile_size,
)
from linwalk_kernels.cpu.lanes import Vector, fma, lane, larger, load, sqrt, store, total, zeros
from linwalk_kernels.jobs import Batch, Contrast, Fit

# Columns of the scratch table, each `rows` long; the drifts follow them.
_VARIANCE, _WEIGHT, _ROUNDING, _SQUARED, _SCALE, _SIGMA, _COLUMNS = range(7)

Sums = tuple[Vector, Vector, Vector, int, int, int]  # Σy, Σty, Σy², and Σ1, Σt, Σt² of the missing


@helper
def observation(values: Doubles, i: int, lag: int, like: Vector, dim: int) -> Vector:
    value = load(values, (i + lag) * dim, like)
    return value - load(values, i * dim, like) if lag else value


@helper
def is_present(value: Vector) -> bool:
    return lane(value, 0) == lane(value, 0)


@helper
def _add(sums: Sums, y: Vector, t: float) -> Sums:
    plain, moment, squares, absent, absent_t, absent_tt = sums
    if is_present(y):
        return plain + y, fma(y, t, moment), fma(y, y, squares), absent, absent_t, absent_tt
    step = np.int64(t)
    return plain, moment, squares, absent + 1, absent_t + step, absent_tt + step * step


@helper
def _fit_group(
    values: Doubles,
    origin: int,
    first: int,
    count: int,
    h: int,
    resolution: float,
    suffixes: OutDoubles,
    table: OutDoubles,
    rows: int,
    row: int,
    like: Vector,
    shape: tuple[int, bool, int],
) -> None:
    """Fit the `count` windows that start at first, first + 1, … into the table from `row` on."""
    dim, slope, lag = shape
    core = first + h - core_size(h)
    a, b = core, first + h - 1
    while a < b and not is_present(observation(values, a, lag, like, dim)):
        a += 1
    while b > a and not is_present(observation(values, b, lag, like, dim)):
        b -= 1
    anchor = observation(values, a, lag, like, dim)
    guess = (observation(values, b, lag, like, dim) - anchor) / max(b - a, 1) if slope else like
    position = load(values, a * dim, like)
    pace = total(anchor * anchor) if lag else total(guess * guess)
    size = total(position * position)
    reach = float(a - origin + h)
    rounding = rounding_variance(size + pace * h * h, size + pace * reach * reach, h, resolution)

    width = 3 * dim + 3
    counters = suffixes.view(np.int64)
    sums = like, like, like, 0, 0, 0
    t = float(core - a)
    for k in range(core - first, -1, -1):
        at = np.uintp(k * width)
        store(suffixes, k * width, sums[0])
        store(suffixes, k * width + dim, sums[2])
        if slope:
            store(suffixes, k * width + 2 * dim, sums[1])
        for j in range(3 if slope else 1):
            counters[at + np.uintp(3 * dim + j)] = sums[3:][j]
        if k:
            t -= 1.0
            y = observation(values, first + k - 1, lag, like, dim) - anchor
            sums = _add(sums, fma(guess, -t, y) if slope else y, t)

    whole_spread = (float(h) ** 3 - h) / 12
    whole = 1 / h, 1 / whole_spread, 1 / (dim * (h - 1 - slope))
    sums = like, like, like, 0, 0, 0
    t = float(core - a)
    for i in range(core, first + h - 1 + count):
        y = observation(values, i, lag, like, dim) - anchor
        sums = _add(sums, fma(guess, -t, y) if slope else y, t)
        middle = t - 0.5 * (h - 1)
        t += 1.0
        k = i - (first + h - 1)
        if k < 0:
            continue
        per_sample, per_spread, per_freedom = whole
        at = np.uintp(k * width + 3 * dim)
        absent = sums[3] + counters[at]
        if absent:
            n = h - absent
            usable = absent <= h // 4 and n > 1 + slope
            per_sample = 1 / n if usable else np.nan
            per_freedom = 1 / (dim * (n - 1 - slope))
            if slope:
                absent_t = sums[4] + counters[at + np.uintp(1)]
                absent_tt = sums[5] + counters[at + np.uintp(2)]
                offset = absent_t - absent * middle
                lost = absent_tt - (absent_t + offset) * middle
                per_spread = 1 / (whole_spread - lost - offset * offset * per_sample)
                middle -= offset * per_sample
        plain = sums[0] + load(suffixes, k * width, like)
        mean = plain * per_sample
        residual = sums[2] + load(suffixes, k * width + dim, like) - plain * mean
        if slope:
            moment = fma(plain, -middle, sums[1] + load(suffixes, k * width + 2 * dim, like))
            correction = moment * per_spread
            residual -= correction * moment
            store(table, _COLUMNS * rows + (row + k) * dim, guess + correction)
        else:
            store(table, _COLUMNS * rows + (row + k) * dim, anchor + mean)
        table[np.uintp(_VARIANCE * rows + row + k)] = abs(total(residual)) * per_freedom
        table[np.uintp(_WEIGHT * rows + row + k)] = per_spread if slope else per_sample
        table[np.uintp(_ROUNDING * rows + row + k)] = rounding


@helper
def _studentize(table: OutDoubles, rows: int, left: int, count: int, h: int) -> None:
    """Replace the squared differences by scores, and note the factor that gave them."""
    like = zeros(np.float64, 4)
    for k in range(0, count, 4):
        i, j = left + k, left + k + h
        w_left = load(table, _WEIGHT * rows + i, like)
        w_right = load(table, _WEIGHT * rows + j, like)
        variance = load(table, _VARIANCE * rows + i, like) * w_left
        variance = fma(load(table, _VARIANCE * rows + j, like), w_right, variance)
        rounding = larger(
            load(table, _ROUNDING * rows + i, like), load(table, _ROUNDING * rows + j, like)
        )
        squared = load(table, _SQUARED * rows + k, like)
        scale = studentizer(squared, variance, rounding * (w_left + w_right), h)
        store(table, _SCALE * rows + k, scale)
        store(table, _SQUARED * rows + k, sqrt(squared) * scale)


@functools.cache
def _process_kernel(dim: int, slope: bool, lag: int) -> Callable[..., None]:
    @kernel
    def process(
        values: Doubles,
        bounds: Ints,
        resolution: float,
        windows: Ints,
        start: int,
        stop: int,
        suffixes: OutDoubles,
        table: OutDoubles,
        score: OutDoubles,
        G: OutDoubles,
        drift_left: OutDoubles,
        drift_right: OutDoubles,
        sigma_left: OutDoubles,
        sigma_right: OutDoubles,
    ) -> None:
        like, four = zeros(np.float64, dim), zeros(np.float64, 4)
        rows = len(table) // (_COLUMNS + dim)
        drifts = _COLUMNS * rows
        track = first_track(bounds, start)
        while track < len(bounds) - 1 and bounds[track] < stop:
            origin, end = bounds[track], bounds[track + 1]
            track += 1
            for w in range(len(windows)):
                h, base = windows[w], w * bounds[-1]
                stride = h - core_size(h) + 1
                low = min(max(start, origin + lag + h - 1), stop, end)
                high = max(min(stop, end - h), low)
                for gap in (max(start, origin), low), (high, min(stop, end)):
                    blank(score, base + gap[0], base + gap[1], 1)
                    if len(G):
                        for array in G, drift_left, drift_right:
                            blank(array, base + gap[0], base + gap[1], dim)
                        for array in sigma_left, sigma_right:
                            blank(array, base + gap[0], base + gap[1], 1)
                for tile in range(low, high, tile_size(h)):
                    count = min(tile_size(h), high - tile)
                    # Groups are aligned to the track, so tiles and threads cannot change a bit.
                    needed = tile - lag - h + 1
                    left = (needed - origin) % stride
                    fits = left + count + h
                    for row in range(0, fits, stride):
                        _fit_group(
                            values, origin, needed - left + row, min(stride, fits - row), h,
                            resolution, suffixes, table, rows, row, like, (dim, slope, lag),
                        )  # fmt: skip
                    for k in range(count):
                        before = load(table, drifts + (left + k) * dim, like)
                        change = load(table, drifts + (left + k + h) * dim, like) - before
                        table[np.uintp(_SQUARED * rows + k)] = total(change * change)
                    _studentize(table, rows, left, count, h)
                    out = base + tile
                    for k in range(count):
                        score[np.uintp(out + k)] = table[np.uintp(_SQUARED * rows + k)]
                    if not len(G):
                        continue
                    for k in range(left, fits, 4):
                        variance = load(table, _VARIANCE * rows + k, four)
                        store(table, _SIGMA * rows + k, sqrt(variance))
                    for k in range(count):
                        before = load(table, drifts + (left + k) * dim, like)
                        after = load(table, drifts + (left + k + h) * dim, like)
                        scale = table[np.uintp(_SCALE * rows + k)]
                        store(G, (out + k) * dim, (after - before) * scale)
                        store(drift_left, (out + k) * dim, before)
                        store(drift_right, (out + k) * dim, after)
                    for k in range(count):
                        sigma = _SIGMA * rows + left + k
                        sigma_left[np.uintp(out + k)] = table[np.uintp(sigma)]
                        sigma_right[np.uintp(out + k)] = table[np.uintp(sigma + h)]

    return process


def drift_process(
    batch: Batch, fit: Fit, windows: Sequence[int], start: int, stop: int, out: Contrast
) -> None:
    sizes = np.array(windows)
    _process_kernel(batch.dim, fit is Fit.SLOPE, fit.lag)(
        batch.values.reshape(-1),
        batch.bounds,
        batch.resolution,
        sizes,
        start,
        stop,
        np.empty(windows[-1] * (3 * batch.dim + 3)),
        np.zeros(scratch_rows(sizes, stop - start) * (_COLUMNS + batch.dim)),
        *(array.reshape(-1) for array in out.arrays()[:-1]),
    )
