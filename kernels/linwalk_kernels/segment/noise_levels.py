"""Fits how the size of the noise changes along a track, as pieces of constant variance.

The method is binary segmentation of the samples' squared residuals, with the likelihood ratio for
a change of Gaussian variance and Schwarz's penalty. A *level* is the variance of one piece.
"""

import math

import numpy as np

from linwalk_kernels.damage.measures import median_of
from linwalk_kernels.segment.filtering import TINY
from linwalk_kernels.segment.records import Scratch, Settings
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutDoubles, any_int, helper, routine

_SHORTEST_PIECE = TUNING.shortest_level
_INDEPENDENT_SHARE = TUNING.independent_share
_LONGEST_PIECE = 4096  # longer tracks are cut up beforehand, so that the time is linear


@helper
def _best_cut(sums: OutDoubles, start: int, stop: int, penalty: float) -> int:
    """Return the sample in start … stop − 1 at which the variance most likely changes.

    `sums` are the cumulative squared residuals. Returns 0 if no cut gains more than `penalty`.
    """
    length = stop - start
    whole = sums[stop] - sums[start]
    best_gain = penalty
    cut = 0
    for i in range(start + _SHORTEST_PIECE, stop - _SHORTEST_PIECE + 1):
        # The left piece has the share q of the squares, and p of the samples.
        q = (sums[np.uintp(i)] - sums[start]) * (1 / whole)
        p = (i - start) * (1 / length)
        # length·(q − p)²/(q·(1 − q)) bounds the gain from above, and saves nearly all logarithms.
        if length * (q - p) ** 2 > best_gain * q * (1 - q):
            # gain = length·(p·log(p/q) + (1 − p)·log((1 − p)/(1 − q)))
            gain = (i - start) * math.log(p / q)
            gain += (stop - i) * math.log((1 - p) / (1 - q))
            if gain > best_gain:
                best_gain = gain
                cut = i
    return cut


@routine
def _split_into_levels(
    n_samples: int, n_axes: int, cap: float, scratch: Scratch, levels: OutDoubles
) -> bool:
    """Fit `levels` (sample,) anew by binary segmentation, and return whether it made any cut.

    A squared residual in `scratch.sizes` counts up to `cap` times its old level, so that an outlier
    gets no piece of its own. A small floor keeps every level above zero.
    """
    sums = scratch.gains
    sums[0] = 0
    for i in range(n_samples):
        capped = min(scratch.sizes[i], cap * levels[i])
        sums[i + 1] = sums[i] + capped + levels[i] / (cap * cap)

    # A stack holds the ends of the pieces that are still to be tried, the earliest on top.
    stops = scratch.rows
    n_parts = (n_samples + _LONGEST_PIECE - 1) // _LONGEST_PIECE
    for k in range(n_parts):
        stops[k] = n_samples * (n_parts - k) // n_parts
    n_waiting = n_parts

    start = any_int(0)
    varies = False
    penalty = 2 * math.log(n_samples) / (n_axes * _INDEPENDENT_SHARE)
    while n_waiting:
        stop = int(stops[n_waiting - 1])
        cut = _best_cut(sums, start, stop, penalty)
        if cut > 0:
            stops[n_waiting] = cut
            n_waiting = n_waiting + 1
            varies = True
        else:
            for i in range(start, stop):
                levels[i] = (sums[stop] - sums[start]) / (stop - start)
            start = stop
            n_waiting = n_waiting - 1
    return varies


@routine
def fit_noise_levels(
    n_samples: int, n_axes: int, settings: Settings, scratch: Scratch, levels: OutDoubles
) -> float:
    """Fill `levels` (sample,) with the noise's relative variance, in constant pieces of mean one.

    It fits the squared residuals that `smooth` left in `scratch.sizes`. Returns the highest level
    over the lowest.
    """
    median = median_of(scratch.sizes, 0, n_samples, scratch.rows)
    robust_mean = median * n_axes / settings.chi2_median + TINY
    for i in range(n_samples):
        levels[i] = robust_mean
    cap = settings.far_ratio * settings.chi2_median / n_axes
    varies = _split_into_levels(n_samples, n_axes, cap, scratch, levels)
    if varies:  # again, as the first caps were too low for the louder pieces
        varies = _split_into_levels(n_samples, n_axes, cap, scratch, levels)
    if not varies:
        for i in range(n_samples):
            levels[i] = 1.0
        return 1.0

    mean = 0.0
    lowest = np.inf
    highest = 0.0
    for i in range(n_samples):
        mean = mean + levels[i] / n_samples
        lowest = min(lowest, levels[i])
        highest = max(highest, levels[i])
    for i in range(n_samples):
        levels[i] = levels[i] / mean
    return highest / lowest
