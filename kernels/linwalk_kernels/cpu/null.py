"""Null paths and their maxima, one path a lane. `fixed_point` explains the sums.

The running sums live in a ring that spans the largest double window, so memory does not depend on
a path's length.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from linwalk_kernels import fixed_point
from linwalk_kernels.cpu.compile import (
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
from linwalk_kernels.cpu.lanes import (
    WIDTH,
    Vector,
    convert,
    fill,
    fma,
    larger,
    load,
    magnitude,
    nearest,
    reinterpret,
    sqrt,
    store,
    to_real,
    where_greater,
    with_sign_of,
    zeros,
)
from linwalk_kernels.cpu.random import TILE, fill_normals, slot
from linwalk_kernels.fixed_point import NARROW_SQUARE_SHIFT, NOISE_SCALE
from linwalk_kernels.jobs import Cells, Fit, NullJob, Score
from linwalk_kernels.parallel import raise_if_stopped, stop_flag

_NORM, _DROP, _ANGLE = map(int, Score)
# Adding 1.5 times a power of two leaves an integer in the low bits of a float.
_ROUNDER, _ROUNDER_BITS = 1.5 * 2.0**23, 0x4B400000
_SQUARE_UNIT = 2.0**NARROW_SQUARE_SHIFT

Ring = NDArray[Any]
Shape = tuple[int, bool, bool, bool]  # dim, slope, studentized, wide


@helper
def _row(t: int, mask: int, shape: Shape) -> int:
    dim, slope, studentized, _ = shape
    return (t & mask) * ((dim * (1 + slope) + studentized) * WIDTH)


@helper
def _correlate(noise: OutFloats, at: int, n: int, memory: int, start: int, phi: float) -> None:
    """Turn white noise into stationary AR(1) noise; noise[memory] carries it between tiles."""
    value = load(noise, memory, zeros(np.float32, WIDTH))
    innovation = math.sqrt(1 - phi * phi)
    for t in range(n):
        white = load(noise, at + slot(t), value)
        value = fma(value, phi, white * innovation) if start + t else white
        store(noise, at + slot(t), value)
    store(noise, memory, value)


@helper
def _extend(
    ring: Ring,
    mask: int,
    noise: OutFloats,
    seed: int,
    path: int,
    start: int,
    n: int,
    phi: float,
    shape: Shape,
) -> None:
    """Draw the next n samples and append their running sums to the ring."""
    dim, slope, studentized, wide = shape
    like = zeros(np.float32, WIDTH)
    word = zeros(ring.dtype, WIDTH)
    before = _row(start, mask, shape)
    for c in range(dim):
        at = c * TILE * WIDTH
        fill_normals(noise, at, seed, path, c, start, n)
        if phi != 0:
            _correlate(noise, at, n, (dim * TILE + c) * WIDTH, start, phi)
        running = load(ring, before + c * WIDTH, like)
        area = load(ring, before + (dim + c) * WIDTH, like) if slope else word
        for t in range(n):
            shifted = fma(load(noise, at + slot(t), like), NOISE_SCALE, _ROUNDER)
            previous = running
            running += convert(reinterpret(shifted, np.int32) - _ROUNDER_BITS, ring.dtype)
            row = _row(start + t + 1, mask, shape)
            store(ring, row + c * WIDTH, running)
            if slope:
                area += running + previous
                store(ring, row + (dim + c) * WIDTH, area)
            if studentized:
                store(noise, at + slot(t), shifted - _ROUNDER)
    if studentized:
        plane = dim * (1 + slope) * WIDTH
        running = load(ring, before + plane, like)
        for t in range(n):
            square = like
            for c in range(dim):
                rounded = load(noise, c * TILE * WIDTH + slot(t), like)
                if wide:
                    exact = convert(convert(rounded, np.int32), ring.dtype)
                    running += exact * exact
                else:
                    square = fma(rounded, rounded, square)
            if not wide:
                running += convert(nearest(square * (1 / _SQUARE_UNIT)), ring.dtype)
            store(ring, _row(start + t + 1, mask, shape) + plane, running)


@helper
def _window_sums(
    ring: Ring, rows: tuple[int, int, int], c: int, h: int, shape: Shape
) -> tuple[Vector, Vector, Vector, Vector]:
    """Component c's plain sums in the left and right window, then the sums that the fit uses."""
    dim, slope = shape[:2]
    like = zeros(np.float32, WIDTH)
    s0 = load(ring, rows[0] + c * WIDTH, like)
    s1 = load(ring, rows[1] + c * WIDTH, like)
    s2 = load(ring, rows[2] + c * WIDTH, like)
    if not slope:
        return s1 - s0, s2 - s1, s1 - s0, s2 - s1
    a0 = load(ring, rows[0] + (dim + c) * WIDTH, like)
    a1 = load(ring, rows[1] + (dim + c) * WIDTH, like)
    a2 = load(ring, rows[2] + (dim + c) * WIDTH, like)
    return s1 - s0, s2 - s1, (s0 + s1) * h - (a1 - a0), (s1 + s2) * h - (a2 - a1)


@helper
def _contrast(ring: Ring, rows: tuple[int, int, int], c: int, h: int, shape: Shape) -> Vector:
    """The right fit's sum less the left's, with one multiplication fewer than their difference."""
    dim, slope = shape[:2]
    like = zeros(np.float32, WIDTH)
    plane = (dim + c if slope else c) * WIDTH
    middle = load(ring, rows[1] + plane, like)
    bend = load(ring, rows[0] + plane, like) + load(ring, rows[2] + plane, like) - middle - middle
    if not slope:
        return to_real(bend)
    rise = load(ring, rows[2] + c * WIDTH, like) - load(ring, rows[0] + c * WIDTH, like)
    return to_real(rise * h - bend)


@helper
def _rows(end: int, h: int, mask: int, shape: Shape) -> tuple[int, int, int]:
    return _row(end - 2 * h, mask, shape), _row(end - h, mask, shape), _row(end, mask, shape)


@helper
def _raw_score(
    ring: Ring,
    rows: tuple[int, int, int],
    h: int,
    constants: tuple[Vector, Vector, Vector],
    score: int,
    shape: Shape,
) -> Vector:
    """A cheap value that grows with the score."""
    dim, slope, studentized, wide = shape
    per_sample, per_weight, factor = constants
    if score == _ANGLE:
        _, _, left, right = _window_sums(ring, rows, 0, h, shape)
        x_left, x_right = to_real(left) + factor, to_real(right) + factor
        _, _, left, right = _window_sums(ring, rows, 1, h, shape)
        y_left, y_right = to_real(left), to_real(right)
        cross = magnitude(x_left * y_right - y_left * x_right)
        dot = fma(x_left, x_right, y_left * y_right)
        share = cross / (cross + magnitude(dot))
        return where_greater(dot, 0.0, share, 2.0 - share)
    contrast = levels = trends = fill(factor, 0.0)
    for c in range(dim):
        if studentized:
            sum_left, sum_right, fit_left, fit_right = _window_sums(ring, rows, c, h, shape)
            left, right = to_real(sum_left), to_real(sum_right)
            levels = fma(left, left, fma(right, right, levels))
            if slope:
                left, right = to_real(fit_left), to_real(fit_right)
                trends = fma(left, left, fma(right, right, trends))
            difference = right - left
        else:
            difference = _contrast(ring, rows, c, h, shape)
        signed = 0.0 - magnitude(difference) if score == _DROP else difference
        contrast = fma(difference, signed, contrast) if c else difference * signed
    if not studentized:
        return contrast
    plane = dim * (1 + slope) * WIDTH
    squares = to_real(load(ring, rows[2] + plane, factor) - load(ring, rows[0] + plane, factor))
    explained = fma(trends, per_weight, levels * per_sample) if slope else levels * per_sample
    residual = larger(squares - explained, 0.25) if wide else squares * _SQUARE_UNIT - explained
    return contrast / residual


@helper
def _clear_first_row(ring: Ring, shape: Shape) -> None:
    for i in range(_row(1, 1, shape)):
        ring[i] = 0


@helper
def _trace(window: int, t: int) -> int:
    """Where a window's running maximum is kept for time t of the tile."""
    return (window * TILE + t) * WIDTH


@functools.cache
def _maxima_kernel(shape: Shape, score: int) -> Callable[..., None]:
    word = array_of(numba.int64 if shape[3] else numba.int32, writable=True)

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
        ring: Annotated[Ring, word],
        mask: int,
        noise: OutFloats,
        best: OutFloats,
        out: OutFloats,
        stop: OutBytes,
    ) -> None:
        real = to_real(zeros(ring.dtype, WIDTH))
        lowest = zeros(np.float32, WIDTH) - np.inf
        for group in range(0, count, WIDTH):
            _clear_first_row(ring, shape)
            for k in range(len(windows)):
                store(best, _trace(k, TILE - 1), lowest)
            cell = 0
            for start in range(0, max(lengths[-1], 1), TILE):
                if stop[0]:
                    return
                n = min(TILE, lengths[-1] - start)
                _extend(ring, mask, noise, seed, first + group, start, n, phi, shape)
                # Unless a length ends inside the tile, each running maximum keeps to its last row.
                fixed = 0 if lengths[cell] < start + n else TILE - 1
                for k in range(len(windows)):
                    h, top = windows[k], load(best, _trace(k, TILE - 1), lowest)
                    undefined = min(max(2 * h - start - 1, 0), n)
                    for t in range(0 if fixed else undefined):
                        store(best, _trace(k, t), top)
                    c = constants[k]
                    scales = fill(real, c[0]), fill(real, c[1]), fill(real, c[2])
                    for t in range(undefined, n):
                        rows = _rows(start + t + 1, h, mask, shape)
                        raw = _raw_score(ring, rows, h, scales, score, shape)
                        top = larger(convert(raw, np.float32), top)
                        store(best, _trace(k, t | fixed), top)
                while cell < len(lengths) and lengths[cell] <= start + n:
                    t = max(lengths[cell] - start - 1, 0) | fixed
                    for s in range(len(member_bounds) - 1):
                        peak = lowest
                        for m in range(member_bounds[s], member_bounds[s + 1]):
                            k = members[np.uintp(m)]
                            top = load(best, _trace(k, t), peak) * factors[np.uintp(k)]
                            peak = larger(top, peak) if lengths[cell] else peak
                        if score != _ANGLE:
                            peak = with_sign_of(sqrt(magnitude(peak)), peak)
                        store(out, (s * len(lengths) + cell) * count + group, peak)
                    cell += 1

    return maxima


@functools.cache
def _paths_kernel(shape: Shape) -> Callable[..., None]:
    word = array_of(numba.int64 if shape[3] else numba.int32, writable=True)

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
        dim = shape[0]
        stride = len(windows) * length * dim
        for group in range(0, count, WIDTH):
            _clear_first_row(ring, shape)
            for start in range(0, length - lag, TILE):
                if stop[0]:
                    return
                n = min(TILE, length - lag - start)
                _extend(ring, mask, noise, seed, first + group, start, n, 0.0, shape)
                for k in range(len(windows)):
                    h, scale = windows[k], math.sqrt(constants[k, 2])
                    low = max(start + 1, 2 * h)
                    # The spent noise buffer holds the tile, so each path is written in one run.
                    for end in range(low, start + n + 1):
                        for c in range(dim):
                            gamma = _contrast(ring, _rows(end, h, mask, shape), c, h, shape) * scale
                            store(
                                noise, ((end - low) * dim + c) * WIDTH, convert(gamma, np.float32)
                            )
                    for path in range(min(WIDTH, count - group)):
                        at = (group + path) * stride + (k * length + low - h - 1 + lag) * dim
                        for i in range((start + n + 1 - low) * dim):
                            out[np.uintp(at + i)] = noise[np.uintp(i * WIDTH + path)]

    return paths


def _aligned(size: int, dtype: type) -> NDArray[Any]:
    """An array on a cache line, so that no vector straddles two."""
    raw = np.empty(size * np.dtype(dtype).itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : len(raw) - 64 + skip].view(dtype)


def _workspace(job: NullJob, windows: Sequence[int]) -> tuple[Shape, tuple[Ring, int, Floats]]:
    wide = fixed_point.needs_wide_words(job, windows)
    rows = 1 << (2 * max(windows) + TILE).bit_length()
    ring = _aligned(rows * fixed_point.planes(job) * WIDTH, np.int64 if wide else np.int32)
    noise = _aligned(job.dim * (TILE + 1) * WIDTH, np.float32)
    return (job.dim, job.fit is Fit.SLOPE, job.studentized, wide), (ring, rows - 1, noise)


def null_maxima(job: NullJob, cells: Cells, first: int, count: int) -> Floats:
    shape, workspace = _workspace(job, cells.windows)
    padded = -(-count // WIDTH) * WIDTH
    out = np.empty((*cells.shape, padded), np.float32)
    constants = fixed_point.window_constants(job, cells.windows)
    factors = np.ones(len(constants)) if job.score is Score.ANGLE else constants[:, 2]
    _maxima_kernel(shape, int(job.score))(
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
        *workspace,
        _aligned(len(cells.windows) * TILE * WIDTH, np.float32),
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
    count, _, length, _ = out.shape
    shape, workspace = _workspace(job, windows)
    job.blank_undefined(out, windows)
    _paths_kernel(shape)(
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
