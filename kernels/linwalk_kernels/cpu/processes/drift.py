"""G on users' data for a mean, a mean increment or a slope: left fits against right fits.

A track is cut into tiles of times. For each, `window_fits` fills a table with the fit of the window
that starts at every sample, and each row is then compared with the one h further on. Outputs are
flat arrays of (window, sample[, component]). No result depends on where a tile or piece begins.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from linwalk_kernels.cpu.processes.window_fits import (
    COLUMNS,
    LANES,
    ROUNDING,
    VARIANCE,
    WEIGHT,
    FitVariant,
    fit_tile,
    groups_in_a_vector,
)
from linwalk_kernels.cpu.processes.window_groups import (
    blank,
    core_size,
    precision,
    scratch_rows,
    tile_size,
    track_of,
)
from linwalk_kernels.jobs import Batch, Contrast, Estimator
from linwalk_kernels.simd.compile import Doubles, Ints, OutDoubles, helper, kernel
from linwalk_kernels.simd.lanes import Vector, fma, load, maximum, sqrt, zeros
from linwalk_kernels.simd.points import repeat, store_first, totals


@helper
def _compare_windows(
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
    """Compute G from the fits in `LANES` rows of the table from row i on, and those h rows later.

        G = (right estimate − left estimate)/√(σ²·weight on the left + σ²·weight on the right)

    The first `room` of the results go to the `outputs`, from the flat index `out` on. Each
    column of the table is `rows` long.
    """
    score, G, drift_left, drift_right, sigma_left, sigma_right = outputs
    times = zeros(np.float64, LANES)
    points = repeat(times, point)
    j = i + h
    before = load(table, COLUMNS * rows + i * dim, points)
    after = load(table, COLUMNS * rows + j * dim, points)
    squared = totals((after - before) * (after - before), point)
    w_left = load(table, WEIGHT * rows + i, times)
    w_right = load(table, WEIGHT * rows + j, times)
    v_left = load(table, VARIANCE * rows + i, times)
    v_right = load(table, VARIANCE * rows + j, times)
    rounding = maximum(
        load(table, ROUNDING * rows + i, times), load(table, ROUNDING * rows + j, times)
    )
    scale = precision(
        squared, fma(v_left, w_left, v_right * w_right), rounding * (w_left + w_right), h
    )
    store_first(score, out, sqrt(squared * scale), room)
    if len(G):
        store_first(G, out * dim, (after - before) * repeat(sqrt(scale), point), room * dim)
    if len(sigma_left):
        store_first(drift_left, out * dim, before, room * dim)
        store_first(drift_right, out * dim, after, room * dim)
        store_first(sigma_left, out, sqrt(v_left), room)
        store_first(sigma_right, out, sqrt(v_right), room)


@functools.cache
def _process_kernel(variant: FitVariant) -> Callable[..., None]:
    """Return the kernel that computes G on data, compiled for this variant."""
    dim = variant.dim
    lag = variant.lag
    width = variant.dim * variant.groups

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
        """Fill the outputs, the fields of a `Contrast`, for samples start … stop − 1 of a batch.

        `values` is flat (sample, component). `data`, `anchors`, `suffixes` and `table` are scratch.
        """
        point = zeros(np.float64, dim)
        zero = zeros(np.float64, width)
        scratch = (data, anchors, suffixes, table)
        rows = len(data) // dim
        outputs = score, G, drift_left, drift_right, sigma_left, sigma_right
        # Windows outermost: with fewer streams of output, fresh pages are written while in cache.
        for w in range(len(windows)):
            h = windows[w]
            base = w * bounds[-1]
            for track in range(track_of(bounds, start), track_of(bounds, stop - 1) + 1):
                origin = bounds[track]
                end = bounds[track + 1]

                # G is defined in [low, high), where both windows lie inside the track.
                low = min(max(start, origin + lag + h - 1), stop, end)
                high = max(min(stop, end - h), low)
                blank(outputs, len(score), base + max(start, origin), base + low)
                blank(outputs, len(score), base + high, base + min(stop, end))
                for tile in range(low, high, tile_size(h)):
                    count = min(tile_size(h), high - tile)
                    needed = tile - lag - h + 1
                    # Groups are aligned to the track, so tiles and threads cannot change a bit.
                    left = (needed - origin) % (h - core_size(h) + 1)
                    fits = left + count + h
                    fit_tile(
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
                        variant,
                    )

                    # A vector of times at once, and then those that are left.
                    for k in range(0, count - LANES + 1, LANES):
                        _compare_windows(
                            table, rows, left + k, LANES, h, outputs, base + tile + k, point, dim
                        )
                    room = count % LANES
                    if room:
                        k = count - room
                        _compare_windows(
                            table, rows, left + k, room, h, outputs, base + tile + k, point, dim
                        )

    return process


def drift_process(
    batch: Batch, fit: Estimator, windows: Sequence[int], start: int, stop: int, out: Contrast
) -> None:
    """Fill samples start … stop − 1 of `out` with G for a mean, a mean increment or a slope."""
    h = windows[-1]
    dim = batch.dim
    groups = groups_in_a_vector(dim)

    # The minimum is NaN if any sample within reach is missing. Without gaps a faster kernel serves.
    gaps = bool(np.isnan(batch.values[max(start - 2 * h, 0) : stop + h].min(initial=0)))
    rows = scratch_rows(h, stop - start) + groups * h
    _process_kernel(FitVariant(dim, groups, fit is Estimator.SLOPE, fit.lag, gaps))(
        batch.values.reshape(-1),
        batch.bounds,
        batch.resolution,
        np.array(windows),
        start,
        stop,
        np.zeros(rows * dim),
        np.empty(3 * groups * dim),
        np.empty(6 * h * groups * dim),
        np.zeros(rows * (COLUMNS + dim)),
        *(array.reshape(-1) for array in out.arrays()[:-1]),
    )
