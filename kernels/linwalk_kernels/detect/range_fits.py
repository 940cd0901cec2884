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
    present: Doubles
    products: Doubles  # the sum of products of neighbouring residuals
    pairs: Doubles  # how many such neighbours there are
    rounding: Doubles  # the sum of squares that rounding alone could leave

    def where(self, keep: NDArray[np.bool_]) -> "RangeFits":
        return self if keep.all() else RangeFits(*(column[keep] for column in self))

    def variance(self, fit: Estimator) -> Doubles:
        """The unbiased estimate of σ²."""
        freedom = self.squares.shape[1] * (self.present - fit.parameters)
        return np.einsum("rc->r", self.squares) / np.where(freedom > 0, freedom, np.nan)


@functools.cache
def _ranges_kernel(dim: int, slope: bool, lag: int) -> Callable[..., None]:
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
            anchor = observation(values, start, lag, like, dim)
            plain = moment = like
            n = times = times_squared = t = 0.0
            for i in range(start, stop):
                y = observation(values, i, lag, like, dim) - anchor
                if is_present(y):
                    plain = plain + y
                    n = n + 1
                    if slope:
                        moment = fma(y, t, moment)
                        times = times + t
                        times_squared = times_squared + t * t
                t += 1
            middle = times / n
            mean = plain / n
            trend = (moment - plain * middle) / (times_squared - times * middle) if slope else like
            store(centre, r * dim, trend if slope else anchor + mean)
            sum_squares = sum_products = previous = like
            pairs = 0
            adjacent = 0
            t = -middle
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
            pace = anchor + mean if lag else trend
            scalars[0, r] = n
            scalars[1, r] = total(sum_products)
            scalars[2, r] = pairs
            size = n * (total(position * position) + total(pace * pace) * n * n)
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
def _tile(starts: Ints, stops: Ints, size: int, low: OutInts, high: OutInts, owner: OutInts) -> int:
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
    """Blocks of about `size` samples: their starts, their stops, and the range that each is in."""
    out = np.empty((3, int(abs(stops - starts).sum()) // size + len(starts)), np.int64)
    count = _tile(starts, stops, size, out[0], out[1], out[2])
    return out[0, :count], out[1, :count], out[2, :count]
