"""Null paths and their maxima, one path a lane.

A path is drawn a tile of 64 samples at a time, and its running sums go into the ring. Each window
then scores the double windows that end in this tile, and raises its own running maximum. That is
kept for every time of the tile only where a wanted length ends inside it. The output is laid out as
(window set, length, path).

Only a set's maximum is wanted. So late in a long path with many windows, most blocks of sites are
passed over once a bound shows that they cannot reach it. A window's own maximum may stay too low.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Annotated

import numba
import numpy as np

from linwalk_kernels import fixed_point
from linwalk_kernels.cpu.null_paths.normals import TILE
from linwalk_kernels.cpu.null_paths.ring import (
    NullVariant,
    Ring,
    accumulate,
    aligned,
    before_wrap,
    clear_first_row,
    contrast_of,
    draw,
    row_size,
    rows_of,
    workspace_for,
)
from linwalk_kernels.cpu.null_paths.scores import ANGLE, BLOCK, may_exceed, raw_score
from linwalk_kernels.integers import round_up
from linwalk_kernels.jobs import Cells, NullJob, Score
from linwalk_kernels.parallel import raise_if_stopped, stop_flag
from linwalk_kernels.simd.compile import (
    Doubles2D,
    Floats,
    Ints,
    OutBytes,
    OutFloats,
    Seed,
    array_of,
    helper,
    kernel,
)
from linwalk_kernels.simd.lanes import (
    WIDTH,
    absolute,
    convert,
    copysign,
    fill,
    load,
    maximum,
    sqrt,
    store,
    to_real,
    where_greater,
    zeros,
)
from linwalk_kernels.simd.transpose import write_lanes

# With fewer windows the maximum is too often near, and with shorter ones the bound is too loose.
_FEWEST_TO_SKIP = 3
_SHORTEST_TO_SKIP = 3 * BLOCK
# A block is scored after all if any lane nears its maximum, which after t samples has a chance in
# proportion to WIDTH/t. Before this sample, that makes the bound cost more than it saves.
_FIRST_TO_SKIP = 64 * WIDTH


@helper
def _best_at(window: int, t: int) -> int:
    """Return the index in `best` of a window's running maximum at time t of the tile."""
    return (window * TILE + t) * WIDTH


@helper
def _fill_floors(best: OutFloats, factors: Floats, members: Ints, member_bounds: Ints) -> None:
    """Store for each window the least raw score that would raise the maximum of one of its sets.

    It goes in the window's first row of `best`, which is free. `factors` turn raw scores into
    squared ones. Set s has the windows members[member_bounds[s]:member_bounds[s + 1]].
    """
    zero = zeros(np.float32, WIDTH)
    for k in range(len(factors)):
        store(best, _best_at(k, 0), zero + np.inf)
    for s in range(len(member_bounds) - 1):
        peak = zero
        for m in range(member_bounds[s], member_bounds[s + 1]):
            k = members[np.uintp(m)]
            peak = maximum(load(best, _best_at(k, TILE - 1), zero) * factors[np.uintp(k)], peak)
        for m in range(member_bounds[s], member_bounds[s + 1]):
            k = members[np.uintp(m)]
            own = peak / factors[np.uintp(k)]
            floor = load(best, _best_at(k, 0), zero)
            store(best, _best_at(k, 0), where_greater(floor, own, own, floor))


def _shared_constants(job: NullJob, cells: Cells) -> Doubles2D:
    """Return `window_constants` for the h − BLOCK + 1 samples that a block's windows share.

    A row is zero where skipping blocks would not pay, and there are no rows if it never would.
    """
    windows = np.array(cells.windows)
    members = cells.membership

    # For each window, the size of the smallest set that has it.
    smallest_set = np.where(members, members.sum(axis=1, keepdims=True), len(windows)).min(axis=0)
    pays = (smallest_set >= _FEWEST_TO_SKIP) & (windows >= _SHORTEST_TO_SKIP) & job.studentized
    if not pays.any():
        return np.empty((0, 3))
    constants = np.zeros((len(windows), 3))
    constants[pays] = fixed_point.window_constants(job, (windows[pays] - (BLOCK - 1)).tolist())
    return constants


@functools.cache
def _maxima_kernel(variant: NullVariant, score: int) -> Callable[..., None]:
    """Return the kernel that simulates null maxima, compiled for this variant and `Score`."""
    word = array_of(numba.int64 if variant.wide else numba.int32, writable=True)
    real_type = np.float64 if variant.wide else np.float32

    @kernel
    def maxima(
        seed: Seed,
        first: int,
        count: int,
        phi: float,
        lengths: Ints,
        windows: Ints,
        constants: Doubles2D,
        factors: Floats,
        members: Ints,
        member_bounds: Ints,
        shared: Doubles2D,
        ring: Annotated[Ring, word],
        mask: int,
        noise: OutFloats,
        best: OutFloats,
        out: OutFloats,
        stop: OutBytes,
    ) -> None:
        """Fill `out`, flat (window set, length, path), with the maxima of `count` paths from
        `first`.

        `count` is a multiple of WIDTH, and `phi` the noise's AR(1) coefficient. `constants` are
        those of `window_constants`, and `shared` those of `_shared_constants`. Set s has the
        windows members[member_bounds[s]:member_bounds[s + 1]]. `ring`, `noise` and `best` are
        scratch.
        """
        real = to_real(zeros(ring.dtype, WIDTH))
        lowest = zeros(np.float32, WIDTH) - np.inf
        for group in range(0, count, WIDTH):
            clear_first_row(ring, mask, variant)
            for k in range(len(windows)):
                store(best, _best_at(k, TILE - 1), lowest)
            cell = 0
            for start in range(0, max(lengths[-1], 1), TILE):
                if stop[0]:
                    return
                n = min(TILE, lengths[-1] - start)
                draw(noise, seed, first + group, start, n, phi, variant)
                accumulate(ring, mask, noise, start, n, variant)
                # Unless a length ends inside the tile, each running maximum keeps to its last row.
                only_row = 0 if lengths[cell] < start + n else TILE - 1
                # No length ends here, so no maximum will be less than these.
                skips = variant.studentized and score != ANGLE and only_row > 0 and len(shared) > 0
                skips = skips and start >= _FIRST_TO_SKIP
                if skips:
                    _fill_floors(best, factors, members, member_bounds)
                for k in range(len(windows)):
                    # Raise this window's running maximum over the tile. It has no score until 2h
                    # samples are drawn.
                    h = windows[k]
                    top = load(best, _best_at(k, TILE - 1), lowest)
                    undefined = min(max(2 * h - start - 1, 0), n)
                    if not only_row:
                        for t in range(undefined):
                            store(best, _best_at(k, t), top)
                    c = constants[k]
                    scales = fill(real, c[0]), fill(real, c[1]), fill(real, c[2])
                    t = undefined
                    stride = 0 if only_row else WIDTH
                    while t < n:
                        a, b, e = rows_of(start + t + 1, h, mask, variant)
                        run = min(n - t, before_wrap(start + t + 1, h, mask))

                        # Pass over a block of sites that cannot reach the floor.
                        if skips and shared[k, 0] > 0 and run >= BLOCK:
                            floor = convert(load(best, _best_at(k, 0), lowest), real_type)
                            inner = fill(real, shared[k, 0]), fill(real, shared[k, 1])
                            run = BLOCK
                            if not may_exceed(ring, start + t + 1, h, mask, inner, floor, variant):
                                t += BLOCK
                                continue
                        for i in range(run):
                            offset = i * row_size(variant)
                            raw = raw_score(
                                ring,
                                (a + offset, b + offset, e + offset),
                                h,
                                scales,
                                score,
                                variant,
                            )
                            top = maximum(convert(raw, np.float32), top)
                            store(
                                best, _best_at(k, t | only_row) + i * stride, top
                            )  # row t, or the last
                        t += run

                # Write each set's maximum at every length that ends in this tile.
                while cell < len(lengths) and lengths[cell] <= start + n:
                    t = max(lengths[cell] - start - 1, 0) | only_row
                    for s in range(len(member_bounds) - 1):
                        peak = lowest
                        for m in range(member_bounds[s], member_bounds[s + 1]):
                            k = members[np.uintp(m)]
                            top = load(best, _best_at(k, t), peak) * factors[np.uintp(k)]
                            peak = maximum(top, peak) if lengths[cell] else peak

                        # From the squared score, with its sign, to the score.
                        if score != ANGLE:
                            peak = copysign(sqrt(absolute(peak)), peak)
                        store(out, (s * len(lengths) + cell) * count + group, peak)
                    cell += 1

    return maxima


@helper
def _blank(out: OutFloats, first: int, count: int) -> None:
    """Set `count` values of `out` to NaN, from the index `first` on."""
    for i in range(first, first + count):
        out[np.uintp(i)] = np.nan


@functools.cache
def _paths_kernel(variant: NullVariant) -> Callable[..., None]:
    """Return the kernel that simulates whole null paths Γ, compiled for this variant."""
    word = array_of(numba.int64 if variant.wide else numba.int32, writable=True)

    @kernel
    def paths(
        seed: Seed,
        first: int,
        count: int,
        length: int,
        lag: int,
        windows: Ints,
        constants: Doubles2D,
        ring: Annotated[Ring, word],
        mask: int,
        noise: OutFloats,
        out: OutFloats,
        stop: OutBytes,
    ) -> None:
        """Write Γ into `out`, flat (path, window, time, component), or NaN if undefined.

        `constants` are those of `window_constants`. `ring` and `noise` are scratch.
        """
        dim = variant.dim
        stride = len(windows) * length * dim
        for group in range(0, count, WIDTH):
            # Blanking here, and not all paths ahead, touches fresh pages just before they are used.
            for path in range(group, min(group + WIDTH, count)):
                for k in range(len(windows)):
                    at = path * stride + k * length * dim
                    _blank(out, at, (windows[k] - 1 + lag) * dim)
                    _blank(out, at + (length - windows[k]) * dim, windows[k] * dim)

            clear_first_row(ring, mask, variant)
            for start in range(0, length - lag, TILE):
                if stop[0]:
                    return
                n = min(TILE, length - lag - start)
                draw(noise, seed, first + group, start, n, 0.0, variant)
                accumulate(ring, mask, noise, start, n, variant)
                for k in range(len(windows)):
                    h = windows[k]
                    scale = math.sqrt(constants[k, 2])
                    low = max(start + 1, 2 * h)
                    # The spent noise buffer holds the tile, so each path is written in one run.
                    for end in range(low, start + n + 1):
                        for c in range(dim):
                            rows = rows_of(end, h, mask, variant)
                            gamma = contrast_of(ring, rows, c, h, variant) * scale
                            store(
                                noise, ((end - low) * dim + c) * WIDTH, convert(gamma, np.float32)
                            )
                    at = group * stride + (k * length + low - h - 1 + lag) * dim
                    n_values = (start + n + 1 - low) * dim
                    write_lanes(noise, n_values, min(WIDTH, count - group), out, at, stride)

    return paths


def null_maxima(job: NullJob, cells: Cells, first: int, count: int) -> Floats:
    """Return the largest scores of null paths first … first + count − 1: (set, length, path)."""
    variant, workspace = workspace_for(job, cells.windows)
    padded = round_up(count, WIDTH)
    out = np.empty((*cells.shape, padded), np.float32)
    constants = fixed_point.window_constants(job, cells.windows)
    factors = np.ones(len(constants)) if job.score is Score.ANGLE else constants[:, 2]
    _maxima_kernel(variant, int(job.score))(
        job.seed,
        first,
        padded,
        job.correlation,
        cells.length_array - job.fit.lag,
        np.array(cells.windows),
        constants,
        factors.astype(np.float32),
        np.nonzero(cells.membership)[1].copy(),
        np.cumsum([0, *map(len, cells.window_sets)]),
        _shared_constants(job, cells),
        *workspace,
        aligned(len(cells.windows) * TILE * WIDTH, np.float32),
        out.reshape(-1),
        stop_flag(),
    )
    raise_if_stopped()
    if job.score is Score.ANGLE:
        # The kernel kept the distance along a diamond, which orders angles without an arctangent.
        along = out.astype(np.float64)
        angle = np.arctan2(np.minimum(along, 2 - along), 1 - along)
        out = np.where(along >= 0, angle, -np.inf).astype(np.float32)
    return out[..., :count]


def null_paths(job: NullJob, windows: Sequence[int], first: int, out: Floats) -> None:
    """Fill `out`, (path, window, time, component), with Γ of the null paths from `first` on."""
    count, _, length, _ = out.shape
    variant, workspace = workspace_for(job, windows)
    _paths_kernel(variant)(
        job.seed,
        first,
        count,
        length,
        job.fit.lag,
        np.array(windows),
        fixed_point.window_constants(job, windows),
        *workspace,
        out.reshape(-1),
        stop_flag(),
    )
    raise_if_stopped()
