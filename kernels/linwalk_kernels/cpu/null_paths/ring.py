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
_SAFETY_FACTOR = 0.999  # keeps a lower bound below the truth, whatever the rounding

Ring = NDArray[Any]


class NullVariant(NamedTuple):
    """The constants that a null kernel is compiled for."""

    dim: int
    slope: bool  # windows are fitted by lines, not means
    studentized: bool  # G, which needs the sums of squares Q, and not Γ
    wide: bool  # the sums have 64 bits, not 32


class Workspace(NamedTuple):
    """The scratch memory of one call of a null kernel."""

    ring: Ring
    mask: int  # its rows, less one
    noise: Floats  # a tile for each component, then each one's last AR(1) value


@helper
def row_size(variant: NullVariant) -> int:
    """Return the number of words in a row of the ring: a vector for each running sum."""
    dim, slope, studentized, _ = variant
    linear_sums = 2 * dim if slope else dim
    return (linear_sums + 1 if studentized else linear_sums) * WIDTH


@helper
def _row(t: int, mask: int, variant: NullVariant) -> int:
    """Return where the ring has the sums of the first t samples. A tile's rows never wrap round."""
    return ((t - 1) & mask) * row_size(variant)


@helper
def _make_ar1(noise: OutFloats, at: int, n: int, memory: int, start: int, phi: float) -> None:
    """Turn white noise into stationary AR(1) noise; noise[memory] carries it between tiles."""
    value = load(noise, memory, zeros(np.float32, WIDTH))
    innovation = math.sqrt(1 - phi * phi)
    for t in range(n):
        white = load(noise, at + slot(t), value)

        # x(t) = φ·x(t − 1) + √(1 − φ²)·z(t), from x(0) = z(0)
        value = fma(value, phi, white * innovation) if start + t else white
        store(noise, at + slot(t), value)
    store(noise, memory, value)


@helper
def draw(
    noise: OutFloats, seed: int, path: int, start: int, n: int, phi: float, variant: NullVariant
) -> None:
    """Fill a tile with n samples of noise from time `start` on, for WIDTH paths from `path` on.

    The components follow one another. The noise is AR(1) with the coefficient `phi`.
    """
    for c in range(variant.dim):
        fill_normals(noise, c * TILE * WIDTH, seed, path, c, start, n)
        if phi != 0:
            _make_ar1(noise, c * TILE * WIDTH, n, (variant.dim * TILE + c) * WIDTH, start, phi)


@helper
def accumulate(
    ring: Ring, mask: int, noise: OutFloats, start: int, n: int, variant: NullVariant
) -> None:
    """Append to the ring the running sums S, A and Q of a tile's n samples. The tile is used up."""
    dim, slope, studentized, wide = variant
    like = zeros(np.float32, WIDTH)
    word = zeros(ring.dtype, WIDTH)
    before = _row(start, mask, variant)
    first = _row(start + 1, mask, variant)
    size = row_size(variant)
    for c in range(dim):
        at = c * TILE * WIDTH
        running = load(ring, before + c * WIDTH, like)
        area = load(ring, before + (dim + c) * WIDTH, like) if slope else word
        for pair in range((n + 1) >> 1):
            for odd in range(2):
                source = at + pair * WIDTH + slot(odd)
                row = first + (2 * pair + odd) * size

                # S ← S + round(2¹⁴·z);  A ← A + S + the previous S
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
        # Q ← Q + ‖z‖², from the rounded noise that was left in the tile.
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
    ring: Ring, rows: tuple[int, int, int], c: int, h: int, variant: NullVariant
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return component c's ΣZ in the left and right window, and then Σw·Z in each.

    `rows` are those of `rows_of`. The weights w are 2j − h − 1 for a slope, and 1 for a mean.
    """
    dim = variant.dim
    slope = variant.slope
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
def contrast_of(
    ring: Ring, rows: tuple[int, int, int], c: int, h: int, variant: NullVariant
) -> Vector:
    """Return Σw·Z in the right window less that in the left, for component c, as floats.

    It takes one multiplication fewer than the difference of the two `window_sums`.
    """
    dim = variant.dim
    slope = variant.slope
    like = zeros(np.float32, WIDTH)
    plane = (dim + c if slope else c) * WIDTH
    middle = load(ring, rows[1] + plane, like)

    # The second difference of S for a mean, or of A for a slope.
    bend = load(ring, rows[0] + plane, like) + load(ring, rows[2] + plane, like) - middle - middle
    if not slope:
        return to_real(bend)
    rise = load(ring, rows[2] + c * WIDTH, like) - load(ring, rows[0] + c * WIDTH, like)
    return to_real(rise * h - bend)


@helper
def residual_of(
    ring: Ring,
    start: int,
    stop: int,
    mask: int,
    scales: tuple[Vector, Vector],
    variant: NullVariant,
) -> Vector:
    """Return a lower bound for the residual sum of squares of the fit to samples (start, stop].

    It is a little low, to allow for the rounding of the sums. `scales` are 1/h and 1/Σw² for that
    many samples.
    """
    dim, slope, _, wide = variant
    a = _row(start, mask, variant)
    b = _row(stop, mask, variant)
    like = zeros(np.float32, WIDTH)
    plane = dim * (1 + slope) * WIDTH
    squares = to_real(load(ring, b + plane, like) - load(ring, a + plane, like))

    # RSS = ΣZ² − (ΣZ)²/h − (Σw·Z)²/Σw²
    rss = squares * ((1.0 if wide else NARROW_SQUARE_UNIT) * _SAFETY_FACTOR)
    for c in range(dim):
        s0 = load(ring, a + c * WIDTH, like)
        s1 = load(ring, b + c * WIDTH, like)
        level = to_real(s1 - s0)
        rss -= level * level * scales[0]
        if slope:
            area = load(ring, b + (dim + c) * WIDTH, like) - load(ring, a + (dim + c) * WIDTH, like)
            trend = to_real((s0 + s1) * (stop - start) - area)
            rss -= trend * trend * scales[1]
    return rss


@helper
def rows_of(end: int, h: int, mask: int, variant: NullVariant) -> tuple[int, int, int]:
    """Return the ring's rows at the start, middle and end of the double window (end − 2h, end]."""
    return _row(end - 2 * h, mask, variant), _row(end - h, mask, variant), _row(end, mask, variant)


@helper
def before_wrap(end: int, h: int, mask: int) -> int:
    """Return for how many times from `end` on a double window's rows do not wrap round the ring."""
    return mask + 1 - max((end - 2 * h - 1) & mask, (end - h - 1) & mask)


@helper
def clear_first_row(ring: Ring, mask: int, variant: NullVariant) -> None:
    """Set the sums at time 0 to zero, to begin new paths."""
    for i in range(0, row_size(variant), WIDTH):
        store(ring, _row(0, mask, variant) + i, zeros(ring.dtype, WIDTH))


def aligned(size: int, dtype: type) -> NDArray[Any]:
    """Return an unfilled array that starts on a cache line, so that no vector straddles two."""
    raw = np.empty(size * np.dtype(dtype).itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : len(raw) - 64 + skip].view(dtype)


def workspace_for(
    job: NullJob, windows: Sequence[int], *, wide: bool = False
) -> tuple[NullVariant, Workspace]:
    """Return the kernel variant for a job, and scratch memory for it. `wide` forces 64-bit sums."""
    wide = wide or fixed_point.needs_wide_words(job, windows)

    # A power of two that holds the largest double window and a tile.
    rows = 1 << (2 * max(windows) + TILE).bit_length()
    ring = aligned(rows * fixed_point.planes(job) * WIDTH, np.int64 if wide else np.int32)
    noise = aligned(job.dim * (TILE + 1) * WIDTH, np.float32)
    variant = NullVariant(job.dim, job.fit is Estimator.SLOPE, job.studentized, wide)
    return variant, Workspace(ring, rows - 1, noise)
