"""The rate process on event trains.

A window's sums over intervals are a stored suffix plus a running prefix, centred on the interval
where they meet. The suffixes are rebuilt when the window has passed that interval, so each interval
is added twice, and none that lies outside the window takes part.
"""

import math
from collections.abc import Sequence

import numpy as np

from linwalk_kernels.jobs import Contrast, EventBatch
from linwalk_kernels.simd.compile import Doubles, Ints, OutDoubles, OutDoubles2D, helper, kernel


@helper
def _interval_moments(
    times: Doubles, counts: Ints, h: int, suffixes: OutDoubles2D, moments: OutDoubles2D
) -> None:
    """Fill `moments` with the mean and variance of the intervals in each window of one train.

    Row g is for the window from grid point g to g + h, and is NaN with under two intervals.
    counts[g] is the index in `times` of the first event after point g. `suffixes` is scratch.
    """
    base = pivot = added = counts[0]
    anchor = sum_y = sum_yy = 0.0
    for g in range(len(counts) - h):
        # Interval i runs from event i to event i + 1. The window has intervals low … high − 1.
        low = counts[g]
        high = counts[g + h] - 1
        n = high - low
        if n < 2:
            moments[g, 0] = moments[g, 1] = np.nan
            continue
        if low >= pivot:
            # The window has passed the pivot: rebuild the suffix sums back from its end.
            base = low
            pivot = high
            added = high
            anchor = times[high] - times[high - 1]
            sum_y = sum_yy = 0.0
            for i in range(high - 1, low - 1, -1):
                y = times[i + 1] - times[i] - anchor
                sum_y = sum_y + y
                sum_yy = sum_yy + y * y
                suffixes[i - base, 0] = sum_y
                suffixes[i - base, 1] = sum_yy
            sum_y = sum_yy = 0.0

        # Extend the prefix sums to the window's end.
        for i in range(added, high):
            y = times[i + 1] - times[i] - anchor
            sum_y = sum_y + y
            sum_yy = sum_yy + y * y
        added = high
        whole = sum_y + suffixes[low - base, 0]
        mean = (times[high] - times[low]) / n
        moments[g, 0] = mean if mean > 0 else np.nan
        moments[g, 1] = abs(sum_yy + suffixes[low - base, 1] - whole * whole / n) / (n - 1)


@kernel
def _rate_process(
    times: Doubles,
    all_counts: Ints,
    points: int,
    resolution: float,
    windows: Ints,
    suffixes: OutDoubles2D,
    moments: OutDoubles2D,
    score: OutDoubles,
    G: OutDoubles,
    mean_left: OutDoubles,
    mean_right: OutDoubles,
    sigma_left: OutDoubles,
    sigma_right: OutDoubles,
) -> None:
    """Fill the outputs, flat (window, train, grid point), with the rate process and its estimates.

        G = (N_right − N_left)/√(h·(σ²/μ³ on the left + σ²/μ³ on the right))

    N counts a window's events, and μ and σ² are the mean and variance of its intervals.
    `all_counts` is flat (train, grid point). `suffixes` and `moments` are scratch.
    """
    floor = resolution * resolution
    for origin in range(0, len(all_counts), points):
        counts = all_counts[origin : origin + points]
        for w in range(len(windows)):
            h = windows[w]
            _interval_moments(times, counts, h, suffixes, moments)
            for g in range(h, points - h):
                mu_left = moments[g - h, 0]
                var_left = moments[g - h, 1]
                mu_right = moments[g, 0]
                var_right = moments[g, 1]
                variance = max(var_left, floor) / mu_left**3 + max(var_right, floor) / mu_right**3
                value = (counts[g + h] - 2 * counts[g] + counts[g - h]) / math.sqrt(h * variance)
                # A clockwork train's counts differ by one through the grid's phase alone.
                if max(var_left, var_right) <= floor and abs(mu_right - mu_left) <= 2 * resolution:
                    value = 0.0
                out = w * len(all_counts) + origin + g
                score[out] = abs(value)
                if len(G):
                    G[out] = value
                    mean_left[out] = mu_left
                    mean_right[out] = mu_right
                    sigma_left[out] = math.sqrt(var_left)
                    sigma_right[out] = math.sqrt(var_right)


def event_process(batch: EventBatch, windows: Sequence[int], out: Contrast) -> None:
    """Fill `out` with the rate process of every train, and with NaN where it is undefined."""
    for array in out.arrays():
        array.fill(np.nan)
    points = batch.counts.shape[1]
    _rate_process(
        batch.times,
        batch.counts.reshape(-1),
        points,
        batch.resolution,
        np.array(windows),
        np.empty((int((batch.counts[:, -1] - batch.counts[:, 0]).max()), 2)),
        np.empty((points, 2)),
        *(array.reshape(-1) for array in out.arrays()[:-1]),
    )
