"""Moving-block resampling of series and of the intervals between events."""

import math

import numpy as np

from linwalk_kernels.cpu.null_paths.normals import integers
from linwalk_kernels.integers import ceil_div
from linwalk_kernels.jobs import Batch, EventBatch
from linwalk_kernels.simd.compile import Doubles, Ints, OutDoubles, OutInts, kernel


@kernel
def _lay_out_series(
    pool: Doubles, pattern: Doubles, starts: Ints, block: int, out: OutDoubles
) -> None:
    """Fill `out`, flat (path, time), with blocks of `pool`, and with NaN where `pattern` has it.

    `starts` is flat (path, block): where in the pool each block of `block` values begins.
    """
    blocks = -(-len(pool) // block)  # for each path, rounded up
    for path in range(len(starts) // blocks):
        drawn = path * blocks
        within = 0
        for t in range(len(pattern)):
            value = pattern[t]
            if value == value:  # not NaN
                value = pool[starts[drawn] + within]
                within += 1
                if within == block:
                    drawn = drawn + 1
                    within = 0
            out[path * len(pattern) + t] = value


def resample_series(series: Doubles, block: int, seed: int, first: int, count: int) -> Batch:
    """Return resamples first … first + count − 1 of a series, by the moving-block bootstrap.

    Blocks of the values present are laid into the places that had one: gaps stay where they are.
    """
    pool = series[~np.isnan(series)]
    starts = integers(seed, first, count, ceil_div(len(pool), block), len(pool) - block + 1)
    out = np.empty((count, len(series), 1))
    _lay_out_series(pool, series, starts.reshape(-1), block, out.reshape(-1))
    return Batch.of_equal_tracks(out)


@kernel
def _lay_out_trains(
    intervals: Doubles,
    starts: Ints,
    blocks: int,
    block: int,
    points: int,
    times: OutDoubles,
    counts: OutInts,
) -> int:
    """String blocks of `intervals` into event trains, until each passes the last grid point.

    `starts` is flat (path, block). `times` and `counts` become those of an `EventBatch`. Return the
    number of events, or −1 if some train ran out of blocks before the grid's end.
    """
    written = 0
    for path in range(len(starts) // blocks):
        time = 0.0
        point = 0
        drawn = 0
        within = 0
        while point < points:
            if drawn == blocks:
                return -1
            time += intervals[starts[path * blocks + drawn] + within]
            within += 1
            if within == block:
                drawn = drawn + 1
                within = 0
            while point < points and point < time:
                counts[path * points + point] = written
                point += 1
            times[written] = time
            written += 1
    return written


def resample_events(
    intervals: Doubles,
    points: int,
    resolution: float,
    block: int,
    seed: int,
    first: int,
    count: int,
) -> EventBatch:
    """Return `count` event trains, by the moving-block bootstrap of the intervals between events.

    The trains are numbered from `first`, and cover a grid of `points`. Intervals are in grid steps.
    """
    # A quarter more than are needed on average, which is nearly always enough.
    blocks = math.ceil(1.25 * points / intervals.mean() / block) + 4
    counts = np.empty((count, points), np.int64)
    while True:
        # A longer list of draws begins with the shorter one, so retrying changes no train.
        starts = integers(seed, first, count, blocks, len(intervals) - block + 1)
        times = np.empty(count * blocks * block)
        size = _lay_out_trains(
            intervals, starts.reshape(-1), blocks, block, points, times, counts.reshape(-1)
        )
        if size >= 0:
            return EventBatch(times[:size], counts, resolution)
        blocks *= 2
