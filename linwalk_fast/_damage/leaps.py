"""Leaps that are too common to be damage.

An animal that moves camp within a day, or a molecule that is free for a frame or two, sustains no
speed. Each of its long steps looks like a jump; only their number tells them from one.
"""

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.damage.tuning import TUNING


def lasting_speeds(times: Doubles, values: Doubles, bounds: Ints, stride: int) -> Doubles:
    """The speed of every `stride`-th step in the tracks that are long enough to be searched.

    A step counts only as far as it also shows over two steps, so an outlier makes no long one.
    Times are in usual steps, and over less than one, error would pass for speed.
    """
    after = np.arange(0, len(times), stride)
    track = np.searchsorted(bounds[1:], after, "right")
    first = bounds[track]
    last = bounds[track + 1] - 1
    after = after[(after - 2 >= first) & (after < last) & (last - first > TUNING.window)]
    spans = (after - 1, after), (after - 2, after), (after - 1, after + 1)
    distances = np.min([norm(values.take(b, 0) - values.take(a, 0)) for a, b in spans], axis=0)
    return distances / np.maximum(times[after] - times[after - 1], 1)


def speed_of_common_leaps(speeds: Doubles, lengths: Ints) -> float:
    """The speed that a batch's leaps commonly reach, or zero if it seldom leaps.

    `speeds` are its `lasting_speeds`, and `lengths` the numbers of samples in its tracks. A leap is
    a step so far beyond the median that it would be looked at as a jump.
    """
    if not len(speeds):
        return 0.0
    lengths = lengths[lengths - 1 > TUNING.window]
    fewest = max(TUNING.fewest_leaps, TUNING.leaps_per_track * len(lengths))
    share = np.clip(fewest / lengths.sum(), TUNING.share_of_leaps, 0.5)
    median, long = np.quantile(speeds, [0.5, 1 - share], method="lower")
    return float(long) if long**2 > TUNING.jump_suspect * median**2 else 0.0
