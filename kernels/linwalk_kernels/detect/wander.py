"""Lines fitted to ranges of samples, with a random walk of several sizes beside the white error.

Each lane runs a small Kalman filter for one size. The slope has no prior: the filter tracks how its
level would respond to the slope, and how precisely the slope is known. The variances are the same
for all components, whose levels and slopes are kept in `states`.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.jobs import Batch
from linwalk_kernels.simd.compile import Doubles, Doubles2D, Ints, OutDoubles, OutInts, kernel
from linwalk_kernels.simd.lanes import fma, load, reinterpret, store, zeros

SIZES = 8
_ONE = 1023 << 52
_MANTISSA = (1 << 52) - 1


class WanderFits(NamedTuple):
    """One row a range, and a column for each size."""

    squares: Doubles2D
    volume: Doubles2D  # the log determinant in the restricted likelihood of one component
    present: Ints


@kernel
def _fit(
    values: Doubles2D,
    starts: Ints,
    stops: Ints,
    phis: Doubles,
    ratios: Doubles,
    states: OutDoubles,
    squares: OutDoubles,
    mantissas: OutDoubles,
    exponents: OutInts,
    present: OutInts,
) -> None:
    zero = zeros(np.float64, SIZES)
    ratio = load(ratios, 0, zero)
    for r in range(len(starts)):
        phi = phis[r]
        last = 0
        count = 0
        total = zero
        product = zero + 1.0
        exponent = zeros(np.int64, SIZES)
        variance = product
        response = zero
        precision = zero + 1e-200
        for i in range(starts[r] + (phi != 0), stops[r]):
            before = i - (phi != 0)
            if np.isnan(values[i, 0] + values[before, 0]):
                continue
            gap = float(i - last) if count else 0.0
            last = i
            weight = to_slope = zero
            to_level = zero + 1.0
            if count:
                variance = fma(ratio, gap, variance)
                response = response + gap
                bits = reinterpret(product * (variance + 1.0), np.int64)
                exponent += (bits >> 52) - 1023
                product = reinterpret((bits & _MANTISSA) | _ONE, np.float64)
                inverse = 1.0 / (variance + 1.0)
                known = precision
                precision = fma(response * response, inverse, precision)
                variance = variance * inverse
                response = response * inverse
                uncertainty = 1.0 / precision
                to_slope = response * uncertainty
                weight = inverse * known * uncertainty
                to_level = fma(response, to_slope, variance)
            for c in range(values.shape[1]):
                at = 2 * c * SIZES
                slope = load(states, at + SIZES, zero) if count else zero
                level = fma(slope, gap, load(states, at, zero)) if count else zero
                innovation = (values[i, c] - phi * values[before, c]) - level
                total = fma(innovation * weight, innovation, total)
                store(states, at, fma(to_level, innovation, level))
                store(states, at + SIZES, fma(to_slope, innovation, slope))
            count += 1
        store(squares, r * SIZES, total)
        store(mantissas, r * SIZES, product * precision if count > 1 else product)
        store(exponents, r * SIZES, exponent)
        present[r] = count


def fit_wander(
    batch: Batch, starts: Ints, stops: Ints, phis: Doubles, ratios: Doubles
) -> WanderFits:
    """`ratios` are the steps' variances over the error's, less the AR(1) part `phis`."""
    squares = np.empty(len(starts) * SIZES)
    mantissas = np.empty(len(starts) * SIZES)
    exponents = np.empty(len(squares), np.int64)
    present = np.empty(len(starts), np.int64)
    states = np.empty(2 * batch.dim * SIZES)
    _fit(batch.values, starts, stops, phis, ratios, states, squares, mantissas, exponents, present)
    volume = np.log(mantissas) + exponents * math.log(2)
    return WanderFits(squares.reshape(-1, SIZES), volume.reshape(-1, SIZES), present)


@kernel
def _bends(
    values: Doubles2D, starts: Ints, stops: Ints, sums: OutDoubles, at: OutInts, gains: OutDoubles
) -> None:
    dim = values.shape[1]
    for r in range(len(starts)):
        first = starts[r]
        stop = stops[r]
        while first < stop and np.isnan(values[first, 0]):
            first += 1
        n = middle = spread = 0.0
        for k in range(4 * dim):
            sums[k] = 0
        for i in range(first, stop):
            if not np.isnan(values[i, 0]):
                t = float(i - first)
                n = n + 1
                middle = middle + t
                spread = spread + t * t
                for c in range(dim):
                    sums[4 * c] += values[i, c] - values[first, c]
                    sums[4 * c + 1] += (values[i, c] - values[first, c]) * t
        if n < 12:
            continue
        middle /= n
        per_n = 1 / n
        per_spread = 1 / (spread - n * middle * middle)
        for c in range(dim):
            sums[4 * c + 1] = (sums[4 * c + 1] - sums[4 * c] * middle) * per_spread
            sums[4 * c] = sums[4 * c] * per_n + values[first, c]
        # Sums over the later samples of 1, of v = t − middle, and of the hinge u and its products.
        count = v = u = uu = uv = 0.0
        for i in range(stop - 1, first, -1):
            t = i - first - middle
            pull = 0.0
            here = not np.isnan(values[i, 0])
            count = count + here
            v = v + t * here
            uu = uu + 2 * u + count
            u = u + count
            uv = uv + v
            for c in range(dim):
                if here:
                    sums[4 * c + 2] += values[i, c] - sums[4 * c] - sums[4 * c + 1] * t
                sums[4 * c + 3] += sums[4 * c + 2]
                pull += sums[4 * c + 3] * sums[4 * c + 3]
            length = uu - u * u * per_n - uv * uv * per_spread
            if pull > gains[r] * length and length > 1e-9 * uu and 5 <= count <= n - 5:
                at[r] = i
                gains[r] = pull / length


def best_bends(batch: Batch, starts: Ints, stops: Ints) -> tuple[Ints, Doubles]:
    """In each range: the sample after the bend that lowers the squares most, and its gain."""
    at = np.zeros(len(starts), np.int64)
    gains = np.zeros(len(starts))
    _bends(batch.values, starts, stops, np.empty(4 * batch.dim), at, gains)
    return at, gains
