"""Fit lines whose level also diffuses, to tell a random walk from a change of drift.

This is the local level model with a drift:

    level(t + dt) = level(t) + slope·dt + N(0, ratio·σ²·dt)
    y(t) = level(t) + N(0, σ²)

Each lane runs a Kalman filter for one of eight ratios. The slope has no prior: the filter tracks
how its level would respond to the slope, and how precisely the slope is known. The variances are
the same for all components, and count in units of σ².

The filter in `kalman` has an Ornstein–Uhlenbeck process as its second state, and takes one
coordinate at a time. This one has a constant slope of infinite prior variance, which that filter
cannot represent. Likewise `best_bends` scans whole samples by running sums, in any dimension and
with no table, where `hinge_fit` also looks between samples near one known change. They round
differently, so neither can stand in for the other.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.jobs import Batch
from linwalk_kernels.simd.compile import Doubles, Doubles2D, Ints, OutDoubles, OutInts, kernel
from linwalk_kernels.simd.lanes import fma, load, reinterpret, store, zeros

SIZES = 8  # ratios that are fitted at once
_ONE = 1023 << 52  # the bits of the float64 1.0
_MANTISSA = (1 << 52) - 1


class LocalLevelFits(NamedTuple):
    """The terms of the restricted likelihood, with a row for each range and a column for each
    ratio.
    """

    rss: Doubles2D  # the sum of squared innovations, each over its variance
    log_det: Doubles2D  # the log determinant in the restricted likelihood of one component
    present: Ints  # (range,): the observations used


@kernel
def _filter_ranges(
    values: Doubles2D,
    starts: Ints,
    stops: Ints,
    phis: Doubles,
    ratios: Doubles,
    estimates: OutDoubles,
    rss: OutDoubles,
    mantissas: OutDoubles,
    exponents: OutInts,
    present: OutInts,
) -> None:
    """Run the Kalman filter over each range of `values`, (sample, component), for all ratios.

    It filters y(i) − φ·y(i − 1), with the range's φ from `phis`. The determinant would overflow, so
    it is returned as mantissa·2^exponent. The outputs but `present` are flat (range, ratio).
    `estimates` is scratch for each component's level and slope.
    """
    zero = zeros(np.float64, SIZES)
    ratio = load(ratios, 0, zero)
    for r in range(len(starts)):
        phi = phis[r]
        last = 0
        n_seen = 0
        range_rss = zero
        product = zero + 1.0
        exponent = zeros(np.int64, SIZES)
        variance = product  # P, of the level if the slope were known
        response = zero  # R, the level's derivative by the slope
        precision = zero + 1e-200  # Λ, of the slope
        lag = 1 if phi != 0 else 0
        for i in range(starts[r] + lag, stops[r]):
            before = i - lag
            if np.isnan(values[i, 0] + values[before, 0]):
                continue
            dt = float(i - last) if n_seen else 0.0
            last = i

            # The first observation only sets the level.
            weight = slope_gain = zero
            level_gain = zero + 1.0
            if n_seen:
                # Predict: P ← P + ratio·dt;  R ← R + dt
                variance = fma(ratio, dt, variance)
                response = response + dt

                # Multiply the determinant by S = P + 1, and move its exponent aside.
                bits = reinterpret(product * (variance + 1.0), np.int64)
                exponent += (bits >> 52) - 1023
                product = reinterpret((bits & _MANTISSA) | _ONE, np.float64)

                # Update: Λ ← Λ + R²/S;  P ← P/S;  R ← R/S
                inverse = 1.0 / (variance + 1.0)
                prior_precision = precision
                precision = fma(response * response, inverse, precision)
                variance = variance * inverse
                response = response * inverse

                # The Kalman gains, and 1 over the innovation's variance S + R²/Λ before the update.
                slope_variance = 1.0 / precision
                slope_gain = response * slope_variance
                weight = inverse * prior_precision * slope_variance
                level_gain = fma(response, slope_gain, variance)
            for c in range(values.shape[1]):
                at = 2 * c * SIZES
                slope = load(estimates, at + SIZES, zero) if n_seen else zero
                level = fma(slope, dt, load(estimates, at, zero)) if n_seen else zero
                innovation = (values[i, c] - phi * values[before, c]) - level
                range_rss = fma(innovation * weight, innovation, range_rss)
                store(estimates, at, fma(level_gain, innovation, level))
                store(estimates, at + SIZES, fma(slope_gain, innovation, slope))
            n_seen += 1
        store(rss, r * SIZES, range_rss)
        store(mantissas, r * SIZES, product * precision if n_seen > 1 else product)
        store(exponents, r * SIZES, exponent)
        present[r] = n_seen


def fit_local_level(
    batch: Batch, starts: Ints, stops: Ints, phis: Doubles, ratios: Doubles
) -> LocalLevelFits:
    """Fit a line with a diffusing level to each range [start, stop), at each of eight `ratios`.

    A ratio is the variance of the random walk's step over that of the position error. Each range's
    AR(1) part, with the coefficient in `phis`, is removed first.
    """
    rss = np.empty(len(starts) * SIZES)
    mantissas = np.empty(len(starts) * SIZES)
    exponents = np.empty(len(rss), np.int64)
    present = np.empty(len(starts), np.int64)
    estimates = np.empty(2 * batch.dim * SIZES)
    _filter_ranges(
        batch.values, starts, stops, phis, ratios, estimates, rss, mantissas, exponents, present
    )
    log_det = np.log(mantissas) + exponents * math.log(2)
    return LocalLevelFits(rss.reshape(-1, SIZES), log_det.reshape(-1, SIZES), present)


@kernel
def _scan_bends(
    values: Doubles2D, starts: Ints, stops: Ints, sums: OutDoubles, at: OutInts, gains: OutDoubles
) -> None:
    """Find in each range the hinge that most lowers the residual sum of squares of a line.

    `at` gets the first sample after its knot, and `gains` that fall; both must start at zero.
    `sums` is scratch, with four numbers for each component: the line's mean and slope, and Σe and
    Σg·e for its residuals e and the hinge g.
    """
    dim = values.shape[1]
    for r in range(len(starts)):
        first = starts[r]
        stop = stops[r]
        while first < stop and np.isnan(values[first, 0]):
            first += 1

        # Fit the line, with values counted from the first one.
        n = mean_t = sum_tt = 0.0
        for k in range(4 * dim):
            sums[k] = 0
        for i in range(first, stop):
            if not np.isnan(values[i, 0]):
                t = float(i - first)
                n = n + 1
                mean_t = mean_t + t
                sum_tt = sum_tt + t * t
                for c in range(dim):
                    sums[4 * c] += values[i, c] - values[first, c]
                    sums[4 * c + 1] += (values[i, c] - values[first, c]) * t
        if n < 12:
            continue
        mean_t /= n
        per_n = 1 / n
        per_spread = 1 / (sum_tt - n * mean_t * mean_t)
        for c in range(dim):
            sums[4 * c + 1] = (sums[4 * c + 1] - sums[4 * c] * mean_t) * per_spread
            sums[4 * c] = sums[4 * c] * per_n + values[first, c]

        # Move the knot back a sample at a time, which adds 1 to g at every later sample. The sums
        # are over those samples, and t counts from its mean.
        n_later = sum_t = sum_g = sum_gg = sum_gt = 0.0
        for i in range(stop - 1, first, -1):
            t = i - first - mean_t
            squared_sum_ge = 0.0
            present = not np.isnan(values[i, 0])
            n_later = n_later + present
            sum_t = sum_t + t * present
            sum_gg = sum_gg + 2 * sum_g + n_later
            sum_g = sum_g + n_later
            sum_gt = sum_gt + sum_t
            for c in range(dim):
                if present:
                    sums[4 * c + 2] += values[i, c] - sums[4 * c] - sums[4 * c + 1] * t
                sums[4 * c + 3] += sums[4 * c + 2]
                squared_sum_ge += sums[4 * c + 3] * sums[4 * c + 3]

            # The gain is ‖Σg·e‖²/‖g⊥‖², where g⊥ is the part of g that no line explains.
            squared_norm = sum_gg - sum_g * sum_g * per_n - sum_gt * sum_gt * per_spread
            if (
                squared_sum_ge > gains[r] * squared_norm
                and squared_norm > 1e-9 * sum_gg
                and 5 <= n_later <= n - 5
            ):
                at[r] = i
                gains[r] = squared_sum_ge / squared_norm


def best_bends(batch: Batch, starts: Ints, stops: Ints) -> tuple[Ints, Doubles]:
    """Return for each range the sample after its best bend, and the fall in RSS that it gives.

    Both are 0 where a range has under twelve samples. A bend leaves at least five on either side.
    """
    at = np.zeros(len(starts), np.int64)
    gains = np.zeros(len(starts))
    _scan_bends(batch.values, starts, stops, np.empty(4 * batch.dim), at, gains)
    return at, gains
