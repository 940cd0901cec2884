"""A table's numbers from its histogram, as (window set, length, level)."""

from functools import partial
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.runtime import Runtime
from linwalk_fast._null import quantiles
from linwalk_fast._null.importance import WeightedNull
from linwalk_fast._null.maxima import tail_of
from linwalk_fast.models import Null
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Cells
from linwalk_kernels.null.histogram import Histogram

TAIL_LEVELS = np.array(
    [0.999, 0.99, 0.95, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2]
    + [float(f"{digit}e-{power}") for power in range(2, 13) for digit in (10, 5, 2)]
    + [1e-12]
)
"""A table holds the thresholds at these levels too, and p-values are interpolated between them."""

_STEADY_RANK = 30  # plain maxima beyond a threshold, for it to be trusted
_EXTENDING_PATHS = 8000
_EXTENDING_BUDGET = 2e10  # nanoseconds of one core


class Columns(NamedTuple):
    """The numbers of a quantile table, each as (window set, length, level)."""

    thresholds: Doubles  # at the levels asked for
    errors: Doubles  # their Monte Carlo standard errors
    tail: Doubles  # the thresholds at `TAIL_LEVELS`


def of_weighted(
    null: WeightedNull, histogram: Histogram, cells: Cells, alphas: list[float], n_paths: int
) -> Columns:
    """Return a table's numbers from the summed weights of importance-sampled paths."""
    levels = [*alphas, *TAIL_LEVELS]
    both = np.array(
        [
            [tail.thresholds(n, levels) for n in cells.lengths]
            for tail in null.tails(histogram, n_paths)
        ]
    )
    thresholds = both[:, :, 0]
    errors = both[:, :, 1]
    n_asked = len(alphas)
    return Columns(thresholds[..., :n_asked], errors[..., :n_asked], thresholds[..., n_asked:])


def of_plain(histogram: Histogram, cells: Cells, alphas: list[float], n_paths: int) -> Columns:
    """Return a table's numbers as order statistics of plain paths; NaN at levels beyond them."""
    largest = partial(histogram.largest, cells=cells.size)
    ranks = [quantiles.rank_of(alpha, n_paths) for alpha in alphas]
    reached = quantiles.p_values(0, n_paths) <= TAIL_LEVELS

    def stacked(columns: list[Doubles]) -> Doubles:
        """Join one array over the cells for each level into (window set, length, level)."""
        return np.stack(columns, axis=-1).reshape(*cells.shape, -1)

    unknown = np.full(cells.size, np.nan)
    return Columns(
        stacked([largest(rank) for rank in ranks]),
        stacked([quantiles.threshold_error(largest, rank, n_paths) for rank in ranks]),
        stacked(
            [
                largest(quantiles.rank_of(a, n_paths)) if ok else unknown
                for a, ok in zip(TAIL_LEVELS, reached, strict=True)
            ]
        ),
    )


def extend_far_tail(columns: Columns, null: Null, cells: Cells, n_paths: int) -> Columns:
    """Return the columns with their far tail from a short run of weighted paths, if that is quick.

    It runs on the CPU, so that a table merged from shards is the same wherever that is done.
    """
    far = TAIL_LEVELS * n_paths < _STEADY_RANK
    too_slow = WeightedNull.of(null, cells, []).cost() * _EXTENDING_PATHS > _EXTENDING_BUDGET
    if too_slow or not far.any():
        return columns
    tail = columns.tail.copy()
    runtime = Runtime.of("cpu", None, False)
    for own, windows in zip(tail, cells.window_sets, strict=True):
        one_set = Cells(cells.lengths, (windows,))
        found, _ = tail_of(null, one_set, [], _EXTENDING_PATHS, runtime)
        own[:, far] = [found.thresholds(length, TAIL_LEVELS[far])[0] for length in cells.lengths]

    # Where the two simulations meet, thresholds must still rise as the level falls.
    rising = np.fmax.accumulate(tail, axis=-1)
    return columns._replace(tail=np.where(np.isnan(tail), np.nan, rising))
