"""The running sums of `fixed_point` for a vector of paths.

They live in a ring that spans the largest double window, so memory does not depend on length.
A row holds the sums up to one time: S for each component, then A for each, then Q.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels import fixed_point
from linwalk_kernels.cpu.null_paths.normals import TILE, fill_normals, slot
from linwalk_kernels.fixed_point import NARROW_SQUARE_UNIT, NOISE_SCALE
from linwalk_kernels.jobs import Estimator, NullJob
from linwalk_kernels.simd.compile import Floats, OutFloats, helper
from linwalk_kernels.simd.lanes import (
    WIDTH,
    Vector,
    convert,
    fma,
    load,
    reinterpret,
    rint,
    store,
    to_real,
    zeros,
)

# Adding 1.5 times a power of two leaves an integer in the low bits of a float.
_ROUNDER = 1.5 * 2.0**23
_ROUNDER_BITS = 0x4B400000
_SAFELY = 0.999

Ring = NDArray[Any]


class Shape(NamedTuple):
    """What a kernel is compiled for."""

    dim: int
    slope: bool
    studentized: bool
    wide: bool


class Workspace(NamedTuple):
    ring: Ring
    mask: int  # its rows, less one
    noise: Floats


@helper
def row_size(shape: Shape) -> int:
    dim, slope, studentized, _ = shape
    return (dim * (1 + slope) + studentized) * WIDTH


@helper
def _row(t: int, mask: int, shape: Shape) -> int:
    """Where the sums of the first t samples are. A tile's rows never wrap round the ring."""
    return ((t - 1) & mask) * row_size(shape)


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
def draw(
    noise: OutFloats, seed: int, path: int, start: int, n: int, phi: float, shape: Shape
) -> None:
    """Fill a tile with the n samples from `start` on, one component after another."""
    for c in range(shape.dim):
        fill_normals(noise, c * TILE * WIDTH, seed, path, c, start, n)
        if phi != 0:
            _correlate(noise, c * TILE * WIDTH, n, (shape.dim * TILE + c) * WIDTH, start, phi)


@helper
def accumulate(ring: Ring, mask: int, noise: OutFloats, start: int, n: int, shape: Shape) -> None:
    """Append a tile's running sums to the ring. The tile is used up."""
    dim, slope, studentized, wide = shape
    like = zeros(np.float32, WIDTH)
    word = zeros(ring.dtype, WIDTH)
    before = _row(start, mask, shape)
    first = _row(start + 1, mask, shape)
    size = row_size(shape)
    for c in range(dim):
        at = c * TILE * WIDTH
        running = load(ring, before + c * WIDTH, like)
        area = load(ring, before + (dim + c) * WIDTH, like) if slope else word
        for pair in range((n + 1) >> 1):
            for odd in range(2):
                source = at + pair * WIDTH + slot(odd)
                row = first + (2 * pair + odd) * size
                shifted = fma(load(noise, source, like), NOISE_SCALE, _ROUNDER)
                previous = running
                running += convert(reinterpret(shifted, np.int32) - _ROUNDER_BITS, ring.dtype)
                store(ring, row + c * WIDTH, running)
                if slope:
                    area += running + previous
                    store(ring, row + (dim + c) * WIDTH, area)
                if studentized:
                    store(noise, source, shifted - _ROUNDER)
    if studentized:
        plane = dim * (1 + slope) * WIDTH
        running = load(ring, before + plane, like)
        for pair in range((n + 1) >> 1):
            for odd in range(2):
                square = like
                for c in range(dim):
                    rounded = load(noise, (c * TILE + pair) * WIDTH + slot(odd), like)
                    if wide:
                        exact = convert(convert(rounded, np.int32), ring.dtype)
                        running += exact * exact
                    else:
                        square = fma(rounded, rounded, square)
                if not wide:
                    running += convert(rint(square * (1 / NARROW_SQUARE_UNIT)), ring.dtype)
                store(ring, first + (2 * pair + odd) * size + plane, running)


@helper
def window_sums(
    ring: Ring, rows: tuple[int, int, int], c: int, h: int, shape: Shape
) -> tuple[Vector, Vector, Vector, Vector]:
    """Component c's plain sums in the left and right window, then the sums that the fit uses."""
    dim = shape.dim
    slope = shape.slope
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
def contrast_of(ring: Ring, rows: tuple[int, int, int], c: int, h: int, shape: Shape) -> Vector:
    """The right fit's sum less the left's, with one multiplication fewer than their difference."""
    dim = shape.dim
    slope = shape.slope
    like = zeros(np.float32, WIDTH)
    plane = (dim + c if slope else c) * WIDTH
    middle = load(ring, rows[1] + plane, like)
    bend = load(ring, rows[0] + plane, like) + load(ring, rows[2] + plane, like) - middle - middle
    if not slope:
        return to_real(bend)
    rise = load(ring, rows[2] + c * WIDTH, like) - load(ring, rows[0] + c * WIDTH, like)
    return to_real(rise * h - bend)


@helper
def residual_of(
    ring: Ring, start: int, stop: int, mask: int, scales: tuple[Vector, Vector], shape: Shape
) -> Vector:
    """Of the fit to samples (start, stop], a little less for the rounding of its sums.

    `scales` are 1/h and 1/Σw² for that many samples.
    """
    dim, slope, _, wide = shape
    a = _row(start, mask, shape)
    b = _row(stop, mask, shape)
    like = zeros(np.float32, WIDTH)
    plane = dim * (1 + slope) * WIDTH
    squares = to_real(load(ring, b + plane, like) - load(ring, a + plane, like))
    left = squares * ((1.0 if wide else NARROW_SQUARE_UNIT) * _SAFELY)
    for c in range(dim):
        s0 = load(ring, a + c * WIDTH, like)
        s1 = load(ring, b + c * WIDTH, like)
        level = to_real(s1 - s0)
        left -= level * level * scales[0]
        if slope:
            area = load(ring, b + (dim + c) * WIDTH, like) - load(ring, a + (dim + c) * WIDTH, like)
            trend = to_real((s0 + s1) * (stop - start) - area)
            left -= trend * trend * scales[1]
    return left


@helper
def rows_of(end: int, h: int, mask: int, shape: Shape) -> tuple[int, int, int]:
    return _row(end - 2 * h, mask, shape), _row(end - h, mask, shape), _row(end, mask, shape)


@helper
def before_wrap(end: int, h: int, mask: int) -> int:
    """For how many times from `end` on a double window's rows follow one another in memory."""
    return mask + 1 - max((end - 2 * h - 1) & mask, (end - h - 1) & mask)


@helper
def clear_first_row(ring: Ring, mask: int, shape: Shape) -> None:
    for i in range(0, row_size(shape), WIDTH):
        store(ring, _row(0, mask, shape) + i, zeros(ring.dtype, WIDTH))


def aligned(size: int, dtype: type) -> NDArray[Any]:
    """An array on a cache line, so that no vector straddles two."""
    raw = np.empty(size * np.dtype(dtype).itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : len(raw) - 64 + skip].view(dtype)


def workspace_for(
    job: NullJob, windows: Sequence[int], *, wide: bool = False
) -> tuple[Shape, Workspace]:
    wide = wide or fixed_point.needs_wide_words(job, windows)
    rows = 1 << (2 * max(windows) + TILE).bit_length()
    ring = aligned(rows * fixed_point.planes(job) * WIDTH, np.int64 if wide else np.int32)
    noise = aligned(job.dim * (TILE + 1) * WIDTH, np.float32)
    return Shape(job.dim, job.fit is Estimator.SLOPE, job.studentized, wide), Workspace(
        ring, rows - 1, noise
    )
