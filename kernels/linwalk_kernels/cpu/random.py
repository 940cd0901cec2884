"""Philox4x32-10 and Box–Muller, one path a lane. `cuda/random.cuh` computes the same numbers.

The key is the seed. The counter is (path's low word, time // 4, stream, path's high word), where
the stream of a normal is its component. A draw is thus a pure function of where it is used.
"""

from typing import Any

import numpy as np
from numba.types import UniTuple

from linwalk_kernels.cpu.compile import OutFloats, OutInts, Seed, helper, kernel
from linwalk_kernels.cpu.lanes import (
    WIDTH,
    Vector,
    broadcast,
    convert,
    fma,
    lane,
    lane_numbers,
    load,
    primitive,
    reinterpret,
    sqrt,
    store,
    zeros,
)

TILE = 64
"""Samples drawn at a time: a multiple of four, and few enough to stay in the first-level cache."""

_INTERLEAVED = 4 * WIDTH  # independent chains that hide the polynomials' latency
_WORD = 0xFFFFFFFF
_SQRT_HALF_BITS = 0x3F3504F3
_RESAMPLING_STREAM = 1 << 31


@primitive
def philox(_: Any, c0: Any, c1: Any, c2: Any, c3: Any, seed: Any) -> Any:
    """Ten rounds, emitted unrolled so that LLVM hoists what does not change with time.

    Words sit in the low halves of 64-bit lanes, where the CPU multiplies 32 by 32 bits.
    """
    result = UniTuple(c0, 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def constant(value: int) -> Any:
            return values[0].type([value] * c0.count)

        def product(word: Any, factor: int) -> Any:
            return builder.mul(builder.and_(word, constant(_WORD)), constant(factor))

        def mix(high: Any, word: Any, key: Any, increment: int) -> Any:
            keyed = builder.xor(word, builder.add(key, constant(increment)))
            return builder.xor(builder.lshr(high, constant(32)), keyed)

        a, b, c, d, key = values
        k0 = broadcast(context, builder, key, seed, c0)
        k1 = builder.lshr(k0, constant(32))
        for i in range(10):
            p, q = product(a, 0xD2511F53), product(c, 0xCD9E8D57)
            a, b, c, d = mix(q, b, k0, i * 0x9E3779B9), q, mix(p, d, k1, i * 0xBB67AE85), p
        return context.make_tuple(builder, result, (a, b, c, d))

    return result(c0, c1, c2, c3, seed), generate


@helper
def box_muller(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Two normals from two words. The polynomials are minimax fits, good to about 1e-6."""
    uniform = convert((reinterpret(first, np.uint32) >> 1) | 1, np.float32)  # times 2³¹
    bits = reinterpret(uniform, np.int32) - _SQRT_HALF_BITS
    exponent = convert((bits >> 23) - 31, np.float32)
    f = reinterpret((bits & 0x7FFFFF) + _SQRT_HALF_BITS, np.float32) - 1.0
    series = fma(fma(fma(f, -0.237924203, 0.373360783), f, -0.409927279), f, 0.498194575)
    series = fma(fma(fma(series, f, -0.666290104), f, 1.00002229), f, -2.00000191)
    radius = sqrt(fma(exponent, -1.38629436, series * f))

    # The second word spans a half turn; the first word's spare bit picks the half.
    a = convert(second, np.float32) * 2.0**-31
    s = a * a
    sine = fma(fma(fma(s, -0.00433308259, 0.0794343278), s, -0.645892859), s, 1.57079101) * a
    cosine = fma(fma(s, 0.000858188781, -0.0208106246), s, 0.253650755)
    cosine = fma(fma(cosine, s, -1.23369825), s, 0.99999994)
    flipped = reinterpret(reinterpret(radius * cosine, np.int32) ^ (first << 31), np.float32)
    return flipped, radius * sine


@helper
def _words(seed: int, first_path: int, stream: int, block: int) -> tuple[Vector, ...]:
    zero = zeros(np.uint64, WIDTH)
    paths = lane_numbers(zero) + first_path
    return philox(paths, zero + block, zero + stream, paths >> 32, seed)


@helper
def slot(t: int) -> int:
    """Where a tile keeps its row for time t: even times first, then odd ones."""
    return ((t & 1) * (TILE // 2) + (t >> 1)) * WIDTH


@helper
def fill_normals(
    noise: OutFloats, at: int, seed: int, first_path: int, component: int, start: int, count: int
) -> None:
    """Draw the tile that begins at time `start`, or at least its first `count` rows."""
    odd = at + TILE // 2 * WIDTH
    # Two short loops overlap better in the CPU than one long chain of dependent steps.
    for block in range((count + 3) >> 2):
        a, b, c, d = _words(seed, first_path, component, (start >> 2) + block)
        row = 2 * WIDTH * block
        store(noise, at + row, reinterpret(convert(a, np.int32), np.float32))
        store(noise, odd + row, reinterpret(convert(b, np.int32), np.float32))
        store(noise, at + row + WIDTH, reinterpret(convert(c, np.int32), np.float32))
        store(noise, odd + row + WIDTH, reinterpret(convert(d, np.int32), np.float32))
    like = zeros(np.float32, _INTERLEAVED)
    for row in range(0, (count + 1) // 2 * WIDTH, _INTERLEAVED):
        x, y = box_muller(
            reinterpret(load(noise, at + row, like), np.int32),
            reinterpret(load(noise, odd + row, like), np.int32),
        )
        store(noise, at + row, x)
        store(noise, odd + row, y)


@kernel
def _normals(
    seed: Seed, first: int, count: int, length: int, dim: int, tile: OutFloats, out: OutFloats
) -> None:
    for group in range(0, count, WIDTH):
        for start in range(0, length, TILE):
            n = min(TILE, length - start)
            for component in range(dim):
                fill_normals(tile, 0, seed, first + group, component, start, n)
                for path in range(min(WIDTH, count - group)):
                    at = ((group + path) * length + start) * dim + component
                    for t in range(n):
                        out[at + t * dim] = tile[slot(t) + path]


def normals(seed: int, first: int, count: int, length: int, dim: int) -> OutFloats:
    """The noise behind paths first … first + count − 1, as (path, time, component)."""
    out = np.empty((count, length, dim), np.float32)
    _normals(seed, first, count, length, dim, np.empty(TILE * WIDTH, np.float32), out.reshape(-1))
    return out


@kernel
def _integers(seed: Seed, first: int, count: int, length: int, bound: int, out: OutInts) -> None:
    for group in range(0, count, WIDTH):
        for block in range((length + 3) >> 2):
            words = _words(seed, first + group, _RESAMPLING_STREAM, block)
            for k in range(min(4, length - 4 * block)):
                scaled = ((words[k] & _WORD) * bound) >> 32
                for path in range(min(WIDTH, count - group)):
                    out[(group + path) * length + 4 * block + k] = lane(scaled, path)


def integers(seed: int, first: int, count: int, length: int, bound: int) -> OutInts:
    """Uniform draws from 0 … bound − 1 as (path, draw), independent of the normals."""
    out = np.empty((count, length), np.int64)
    _integers(seed, first, count, length, bound, out.reshape(-1))
    return out
