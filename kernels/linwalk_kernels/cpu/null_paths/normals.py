"""Philox4x32-10 and Box–Muller, one path a lane. `cuda/random.cuh` computes the same numbers.

The key is the seed. The counter is (path's low word, time // 4, stream, path's high word), where
the stream of a normal is its component. A draw is thus a pure function of where it is used.
"""

import platform
from typing import Any

import numpy as np
from numba.types import UniTuple, int32

from linwalk_kernels.simd.codegen import Builder, Context, Definition, Signature, Type, Value
from linwalk_kernels.simd.compile import OutFloats, OutInts, Seed, helper, kernel
from linwalk_kernels.simd.lanes import (
    WIDTH,
    Vector,
    VectorType,
    absolute,
    broadcast,
    convert,
    copysign,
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
from linwalk_kernels.simd.points import pick, scatter

TILE = 64
"""Samples drawn at a time: a multiple of four, and few enough to stay in the first-level cache."""

_INTERLEAVED = 4 * WIDTH  # independent chains that hide the polynomials' latency
_BLOCKS = 2 if WIDTH == 16 else 1  # likewise for Philox, where there are the registers for it
_PHILOX_LANES = _BLOCKS * WIDTH
_LOG_WIDTH = WIDTH.bit_length() - 1
_PACKED_WORDS = platform.machine().lower() in ("arm64", "aarch64")
_WORD = 0xFFFFFFFF
_SQRT_HALF_BITS = 0x3F3504F3  # √½ as a float32
_RESAMPLING_STREAM = 1 << 31  # beyond any component's stream


@primitive
def philox(_: object, c0: VectorType, c1: Type, c2: Type, c3: Type, seed: Type) -> Definition:
    """Return the four random words of Philox4x32-10 for the counter c0 … c3 in each lane.

    The ten rounds are emitted unrolled, so that LLVM hoists what does not change with time.

    Words come and go in the low halves of 64-bit lanes, where x86 multiplies 32 by 32 bits. ARM
    only has that product for packed words, and would otherwise multiply one lane at a time.
    """
    result = UniTuple(c0, 4)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit Philox's ten rounds on the counter words a, b, c and d, keyed by the seed."""
        wide = values[0].type
        words = context.get_value_type(VectorType(int32, c0.count)) if _PACKED_WORDS else wide

        def constant(value: int, kind: Any = wide) -> Value:
            return kind([value] * c0.count)

        def low(lanes: Value) -> Value:
            return builder.trunc(lanes, words)

        def high(lanes: Value) -> Value:
            return low(builder.lshr(lanes, constant(32)))

        def product(word: Value, factor: int) -> Value:
            """Emit the 64-bit product of 32-bit words and one of Philox's multipliers."""
            return builder.mul(
                builder.and_(builder.zext(word, wide), constant(_WORD)), constant(factor)
            )

        def mix(lanes: Value, word: Value, key: Value, increment: int) -> Value:
            """Emit high(product) xor word xor the round's key, which is `key` + `increment`."""
            keyed = builder.xor(word, builder.add(key, constant(increment & _WORD, words)))
            return builder.xor(high(lanes), keyed)

        a, b, c, d = map(low, values[:4])
        key = broadcast(context, builder, values[4], seed, c0)
        k0 = low(key)
        k1 = high(key)
        for i in range(10):
            p = product(a, 0xD2511F53)
            q = product(c, 0xCD9E8D57)
            a = mix(q, b, k0, i * 0x9E3779B9)
            b = low(q)
            c = mix(p, d, k1, i * 0xBB67AE85)
            d = low(p)
        return context.make_tuple(
            builder, result, [builder.zext(word, wide) for word in (a, b, c, d)]
        )

    return result(c0, c1, c2, c3, seed), generate


@primitive
def _interleave(_: object, wide: VectorType) -> Definition:
    """Return the low 32-bit words of a vector's two halves, taken from each by turns.

    This takes one instruction, where truncating takes five.
    """
    count = wide.count
    result = VectorType(int32, count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit one shuffle of the vector, read as twice as many 32-bit words."""
        words = builder.bitcast(values[0], context.get_value_type(VectorType(int32, 2 * count)))
        return pick(builder, words, (k + half for k in range(0, count, 2) for half in (0, count)))

    return result(wide), generate


@helper
def _squared_radius(first: Vector) -> Vector:
    """Return Box–Muller's squared radius, −2 log U, for the uniform U in a random word's top bits.

    The word's spare, lowest bit becomes the sign. The polynomials are good to about 1e-6.
    """
    uniform = convert((reinterpret(first, np.uint32) >> 1) | 1, np.float32)  # times 2³¹

    # U = 2ⁿ·(1 + f) with 1 + f from √½ to √2, so −2 log U = −2n·log 2 + f·series(f).
    bits = reinterpret(uniform, np.int32) - (_SQRT_HALF_BITS + (31 << 23))
    f = reinterpret((bits & 0x7FFFFF) + _SQRT_HALF_BITS, np.float32) - 1.0
    series = fma(fma(fma(f, -0.237924203, 0.373360783), f, -0.409927279), f, 0.498194575)
    series = fma(fma(fma(series, f, -0.666290104), f, 1.00002229), f, -2.00000191)
    squared = fma(convert(bits >> 23, np.float32), -1.38629436, series * f)
    return copysign(squared, reinterpret(first << 31, np.float32))


@helper
def _box_muller(squared_radius: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Return two independent normals, r·cos θ and r·sin θ, by the Box–Muller transform.

    The random word `second` gives θ within a half turn, and the sign of r² picks the half.
    """
    radius = sqrt(absolute(squared_radius))

    # θ = a·π/2, with a from −1 to 1.
    a = convert(second, np.float32) * 2.0**-31
    s = a * a
    sine = fma(fma(fma(s, -0.00433308259, 0.0794343278), s, -0.645892859), s, 1.57079101) * a
    cosine = fma(fma(s, 0.000858188781, -0.0208106246), s, 0.253650755)
    cosine = fma(fma(cosine, s, -1.23369825), s, 0.99999994)
    return copysign(radius, squared_radius) * cosine, radius * sine


@helper
def _words(seed: int, first_path: int, stream: int, block: int) -> tuple[Vector, ...]:
    """Return Philox's four int32 words for WIDTH paths, and `_BLOCKS` blocks side by side.

    A block is four successive draws of a stream, so its number is time // 4.
    """
    zero = zeros(np.uint64, _PHILOX_LANES)
    # Even paths fill the first half of the lanes, and odd ones the second.
    twice = lane_numbers(zero) * 2
    paths = (twice & (WIDTH - 1)) + (twice >> (_LOG_WIDTH + _BLOCKS - 1)) + first_path
    blocks = ((twice >> _LOG_WIDTH) & (_BLOCKS - 1)) + block
    a, b, c, d = philox(paths, blocks, zero + stream, paths >> 32, seed)
    return _interleave(a), _interleave(b), _interleave(c), _interleave(d)


@helper
def slot(t: int) -> int:
    """Return where a tile keeps its row for time t. Even times come first, then odd ones."""
    return ((t & 1) * (TILE // 2) + (t >> 1)) * WIDTH


@helper
def fill_normals(
    noise: OutFloats, at: int, seed: int, first_path: int, component: int, start: int, count: int
) -> None:
    """Draw one component's standard normals for WIDTH paths, into the tile at noise[at:].

    The tile begins at time `start`. At least its first `count` rows are drawn, laid out by `slot`.
    """
    odd = at + TILE // 2 * WIDTH
    one_row = zeros(np.float32, WIDTH)
    like = zeros(np.float32, _INTERLEAVED)
    # Three short loops overlap better in the CPU than one long chain of dependent steps.
    for block in range(0, (count + 3) >> 2, _BLOCKS):
        a, b, c, d = _words(seed, first_path, component, (start >> 2) + block)
        row = 2 * WIDTH * block
        for word, to in (a, at), (b, odd), (c, at + WIDTH), (d, odd + WIDTH):
            scatter(noise, to + row, 2 * WIDTH, one_row, reinterpret(word, np.float32))
    size = (count + 1) // 2 * WIDTH
    for row in range(0, size, _INTERLEAVED):
        store(noise, at + row, _squared_radius(reinterpret(load(noise, at + row, like), np.int32)))
    for row in range(0, size, _INTERLEAVED):
        x, y = _box_muller(
            load(noise, at + row, like), reinterpret(load(noise, odd + row, like), np.int32)
        )
        store(noise, at + row, x)
        store(noise, odd + row, y)


@kernel
def _normals(
    seed: Seed, first: int, count: int, length: int, dim: int, tile: OutFloats, out: OutFloats
) -> None:
    """Fill `out`, flat (path, time, component), with the noise of `count` paths from `first`."""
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
    """Return the noise behind paths first … first + count − 1, as (path, time, component)."""
    out = np.empty((count, length, dim), np.float32)
    _normals(seed, first, count, length, dim, np.empty(TILE * WIDTH, np.float32), out.reshape(-1))
    return out


@kernel
def _integers(seed: Seed, first: int, count: int, length: int, bound: int, out: OutInts) -> None:
    """Fill `out`, flat (path, draw), with ⌊bound·word/2³²⌋ for words of the resampling stream."""
    for group in range(0, count, WIDTH):
        for block in range((length + 3) >> 2):
            words = _words(seed, first + group, _RESAMPLING_STREAM, block)
            for k in range(min(4, length - 4 * block)):
                scaled = ((convert(words[k], np.int64) & _WORD) * bound) >> 32
                for path in range(min(WIDTH, count - group)):
                    out[(group + path) * length + 4 * block + k] = lane(scaled, path)


def integers(seed: int, first: int, count: int, length: int, bound: int) -> OutInts:
    """Return uniform draws from 0 … bound − 1 as (path, draw), independent of the normals."""
    out = np.empty((count, length), np.int64)
    _integers(seed, first, count, length, bound, out.reshape(-1))
    return out
