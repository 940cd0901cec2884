"""The statistics by which a change is one of speed, of direction, or of both."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linwalk_kernels.simd.compile import Doubles, Doubles2D, OutDoubles2D, helper, kernel


class DriftTests(NamedTuple):
    statistics: Doubles2D  # squared z-scores: of a change of speed, the slower side, and a turn
    speed_error: Doubles
    angle_error: Doubles


@helper
def _distance_from_parallel(a: float, b: float, sine: float) -> float:
    """Twice the log likelihood ratio against one direction, for drifts of squared z-scores a and b.

    Up to a right angle this is the smaller eigenvalue of their Gram matrix. Beyond it, the best
    common direction brings the weaker drift to rest.
    """
    half = (a - b) / 2
    squared = sine * sine
    larger = (a + b) / 2 + math.sqrt(half * half + a * b * (1 - squared))
    return a * b * squared / max(larger, 1e-300)


@kernel
def _test(given: Doubles2D, out: OutDoubles2D) -> None:
    for k in range(given.shape[1]):
        left = given[0, k]
        right = given[1, k]
        # Exact data can leave no variance at all; drifts are never known beyond rounding.
        rounding = 1e-12 * max(left, right)
        floor = rounding * rounding + 1e-300
        along_left = max(given[2, k], floor)
        along_right = max(given[3, k], floor)
        signal_left = left * left / max(given[4, k], floor)
        signal_right = right * right / max(given[5, k], floor)
        error = math.sqrt(along_left + along_right)
        score = (right - left) / error
        out[0, k] = score * score
        slower = min(left * left / along_left, right * right / along_right)
        out[1, k] = math.nan if math.isnan(score) else slower
        out[2, k] = _distance_from_parallel(signal_left, signal_right, given[6, k])
        out[3, k] = error
        out[4, k] = math.sqrt(1 / signal_left + 1 / signal_right)


def drift_tests(
    speeds: Sequence[Doubles], along: Sequence[Doubles], across: Sequence[Doubles], angle: Doubles
) -> DriftTests:
    """Each pair is left and right; the variances are those along and across the drift."""
    out = np.empty((5, len(angle)))
    _test(np.array([*speeds, *along, *across, np.sin(np.minimum(abs(angle), np.pi / 2))]), out)
    return DriftTests(out[:3], out[3], out[4])
