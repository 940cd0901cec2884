"""A table's numbers from its histogram, as (window set, length, level)."""

from functools import partial
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.runtime import Runtime
from linwalk_fast._null import quantiles
from linwalk_fast._null.importance import Tail, WeightedNull
from linwalk_fast._null.sample import tail_of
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

_STEADY_RANK = 30
_EXTENDING_PATHS, _EXTENDING_BUDGET = 8000, 2e10  # nanoseconds of one core


class Columns(NamedTuple):
    thresholds: Doubles
    errors: Doubles
    tail: Doubles


def of_weighted(
    null: WeightedNull, histogram: Histogram, cells: Cells, alphas: list[float], n_paths: int
) -> Columns:
    levels = [*alphas, *TAIL_LEVELS]
    both = np.array(
        [
            [tail.thresholds(n, levels) for n in cells.lengths]
            for tail in null.tails(histogram, n_paths)
        ]
    )
    return Columns(
        both[:, :, 0, : len(alphas)], both[:, :, 1, : len(alphas)], both[:, :, 0, len(alphas) :]
    )


def of_plain(histogram: Histogram, cells: Cells, alphas: list[float], n_paths: int) -> Columns:
    largest = partial(histogram.largest, cells=cells.size)
    ranks = [quantiles.rank_of(alpha, n_paths) for alpha in alphas]
    reached = quantiles.p_values(0, n_paths) <= TAIL_LEVELS

    def stacked(columns: list[Doubles]) -> Doubles:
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


def extended(columns: Columns, null: Null, cells: Cells, n_paths: int) -> Columns:
    """With the far tail from a short run of weighted paths, unless the windows make that slow.

    It runs on the CPU, so that a table merged from shards is the same wherever that is done.
    """
    far = TAIL_LEVELS * n_paths < _STEADY_RANK
    if (
        WeightedNull.of(null, cells, []).cost() * _EXTENDING_PATHS > _EXTENDING_BUDGET
        or not far.any()
    ):
        return columns
    tail = columns.tail.copy()
    runtime = Runtime.of("cpu", None, False)
    for own, windows in zip(tail, cells.window_sets, strict=True):
        found: Tail = tail_of(
            null, Cells(cells.lengths, (windows,)), [], _EXTENDING_PATHS, runtime
        )[0]
        own[:, far] = [found.thresholds(length, TAIL_LEVELS[far])[0] for length in cells.lengths]
    return columns._replace(
        tail=np.where(np.isnan(tail), np.nan, np.fmax.accumulate(tail, axis=-1))
    )
