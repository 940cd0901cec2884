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
    base = pivot = added = counts[0]
    anchor = plain = squares = 0.0
    for g in range(len(counts) - h):
        low, high = counts[g], counts[g + h] - 1  # interval i runs from event i to event i + 1
        n = high - low
        if n < 2:
            moments[g, 0] = moments[g, 1] = np.nan
            continue
        if low >= pivot:
            base = low
            pivot = high
            added = high
            anchor = times[high] - times[high - 1]
            plain = squares = 0.0
            for i in range(high - 1, low - 1, -1):
                y = times[i + 1] - times[i] - anchor
                plain = plain + y
                squares = squares + y * y
                suffixes[i - base, 0] = plain
                suffixes[i - base, 1] = squares
            plain = squares = 0.0
        for i in range(added, high):
            y = times[i + 1] - times[i] - anchor
            plain = plain + y
            squares = squares + y * y
        added = high
        whole = plain + suffixes[low - base, 0]
        mean = (times[high] - times[low]) / n
        moments[g, 0] = mean if mean > 0 else np.nan
        moments[g, 1] = abs(squares + suffixes[low - base, 1] - whole * whole / n) / (n - 1)


@kernel
def _process(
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
    for array in out.arrays():
        array.fill(np.nan)
    points = batch.counts.shape[1]
    _process(
        batch.times,
        batch.counts.reshape(-1),
        points,
        batch.resolution,
        np.array(windows),
        np.empty((int((batch.counts[:, -1] - batch.counts[:, 0]).max()), 2)),
        np.empty((points, 2)),
        *(array.reshape(-1) for array in out.arrays()[:-1]),
    )
