"""Least-squares fits to arbitrary ranges of samples, with what their residuals say."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.jobs import Batch, Estimator
from linwalk_kernels.simd.compile import Doubles, Ints, OutDoubles, OutDoubles2D, OutInts, kernel
from linwalk_kernels.simd.lanes import fma, store, total, zeros
from linwalk_kernels.simd.points import is_present, observation


class RangeFits(NamedTuple):
    """One row a range. Estimates are NaN where too few samples are present."""

    centre: Doubles  # (range, component): the mean, mean increment or slope
    squares: Doubles  # (range, component): the residual sum of squares
    present: Doubles  # the number of observations that are not missing
    products: Doubles  # the sum of products of neighbouring residuals
    pairs: Doubles  # how many such neighbours there are
    rounding: Doubles  # the sum of squares that rounding alone could leave

    def where(self, keep: NDArray[np.bool_]) -> "RangeFits":
        """Return the fits of the ranges for which `keep` is true."""
        return self if keep.all() else RangeFits(*(column[keep] for column in self))

    def variance(self, fit: Estimator) -> Doubles:
        """Return each range's unbiased estimate of σ², RSS/dof; NaN without a degree of freedom."""
        dof = self.squares.shape[1] * (self.present - fit.parameters)
        return np.einsum("rc->r", self.squares) / np.where(dof > 0, dof, np.nan)


@functools.cache
def _ranges_kernel(dim: int, slope: bool, lag: int) -> Callable[..., None]:
    """Return the kernel that fits a line (`slope`) or a mean to values or increments (`lag`)."""

    @kernel
    def ranges(
        values: Doubles,
        starts: Ints,
        stops: Ints,
        epsilon: float,
        centre: OutDoubles,
        squares: OutDoubles,
        scalars: OutDoubles2D,
    ) -> None:
        """Fit each range into the fields of `RangeFits`; the last four are rows of `scalars`."""
        like = zeros(np.float64, dim)
        for r in range(len(starts)):
            start = starts[r]
            stop = stops[r] - lag
            while start < stop and not is_present(observation(values, start, lag, like, dim)):
                start += 1
            if start >= stop:
                store(centre, r * dim, like + np.nan)
                store(squares, r * dim, like + np.nan)
                continue

            # First pass: the fit. Values count from the first one, so that their sums do not
            # cancel.
            anchor = observation(values, start, lag, like, dim)
            sum_y = sum_ty = like
            n = sum_t = sum_tt = t = 0.0
            for i in range(start, stop):
                y = observation(values, i, lag, like, dim) - anchor
                if is_present(y):
                    sum_y = sum_y + y
                    n = n + 1
                    if slope:
                        sum_ty = fma(y, t, sum_ty)
                        sum_t = sum_t + t
                        sum_tt = sum_tt + t * t
                t += 1
            mean_t = sum_t / n
            mean = sum_y / n
            trend = (sum_ty - sum_y * mean_t) / (sum_tt - sum_t * mean_t) if slope else like
            store(centre, r * dim, trend if slope else anchor + mean)

            # Second pass: the residuals' squares, and their products with their neighbours.
            sum_squares = sum_products = previous = like
            pairs = 0
            adjacent = 0
            t = -mean_t
            for i in range(start, stop):
                y = observation(values, i, lag, like, dim) - anchor - mean
                if is_present(y):
                    y = fma(trend, -t, y) if slope else y
                    sum_squares = fma(y, y, sum_squares)
                    sum_products = fma(y, previous, sum_products)
                    previous = y
                    pairs = pairs + adjacent
                    adjacent = 1
                else:
                    previous = like
                    adjacent = 0
                t += 1
            store(squares, r * dim, sum_squares)
            position = observation(values, start, 0, like, dim)
            velocity = anchor + mean if lag else trend
            scalars[0, r] = n
            scalars[1, r] = total(sum_products)
            scalars[2, r] = pairs

            # Rounding leaves about ε times the size of the values, which grows with the velocity.
            size = n * (total(position * position) + total(velocity * velocity) * n * n)
            scalars[3, r] = size * (epsilon * epsilon)

    return ranges


def fit_ranges(batch: Batch, fit: Estimator, starts: Ints, stops: Ints) -> RangeFits:
    """Fit values[start:stop] for each pair; a STEP fit uses the increments inside the range."""
    shape = (len(starts), batch.dim)
    epsilon = max(1e-13, batch.resolution)
    centre = np.empty(shape)
    squares = np.empty(shape)
    scalars = np.zeros((4, len(starts)))
    _ranges_kernel(batch.dim, fit is Estimator.SLOPE, fit.lag)(
        batch.values.reshape(-1), starts, stops, epsilon, centre.ravel(), squares.ravel(), scalars
    )
    return RangeFits(centre, squares, scalars[0], scalars[1], scalars[2], scalars[3])


@kernel
def _cut_into_blocks(
    starts: Ints, stops: Ints, size: int, low: OutInts, high: OutInts, owner: OutInts
) -> int:
    """Cut each range evenly into blocks of about `size` samples, and return how many there are.

    Block k is [low[k], high[k]), and lies in range owner[k].
    """
    count = 0
    for r in range(len(starts)):
        length = max(stops[r] - starts[r], 0)
        blocks = max(round(length / size), 1)
        for k in range(blocks):
            low[count] = starts[r] + k * length // blocks
            high[count] = starts[r] + (k + 1) * length // blocks
            owner[count] = r
            count += 1
    return count


def tile_ranges(starts: Ints, stops: Ints, size: int) -> tuple[Ints, Ints, Ints]:
    """Cut ranges into blocks of about `size` samples; return their starts, stops and ranges."""
    most_blocks = int(abs(stops - starts).sum()) // size + len(starts)
    out = np.empty((3, most_blocks), np.int64)
    count = _cut_into_blocks(starts, stops, size, out[0], out[1], out[2])
    return out[0, :count], out[1, :count], out[2, :count]
