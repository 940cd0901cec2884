"""The statistics by which a change is one of speed, of direction, or of both."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linwalk_kernels.simd.compile import Doubles, Doubles2D, OutDoubles2D, helper, kernel


class DriftTests(NamedTuple):
    """Tests of how the drift differs across each change, with standard errors."""

    statistics: Doubles2D  # (3, change), squared z-scores: change of speed, the slower speed, turn
    speed_error: Doubles  # the standard error of the change of speed
    angle_error: Doubles  # the standard error of the turn, in radians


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
def _test_changes(inputs: Doubles2D, out: OutDoubles2D) -> None:
    """Fill `out` with Wald tests of speed, and a likelihood-ratio test of direction.

    Each column is a change. The rows of `inputs` are the speed, the drift's variance along itself
    and that across itself, each left and then right; and last the sine of the turn. Those of `out`
    are the three statistics and two standard errors of `DriftTests`.
    """
    for k in range(inputs.shape[1]):
        left = inputs[0, k]
        right = inputs[1, k]
        # Exact data can leave no variance at all; drifts are never known beyond rounding.
        rounding = 1e-12 * max(left, right)
        floor = rounding * rounding + 1e-300
        along_left = max(inputs[2, k], floor)
        along_right = max(inputs[3, k], floor)
        signal_left = left * left / max(inputs[4, k], floor)
        signal_right = right * right / max(inputs[5, k], floor)

        # z = (right speed − left speed)/√(sum of their variances)
        standard_error = math.sqrt(along_left + along_right)
        score = (right - left) / standard_error
        out[0, k] = score * score
        slower = min(left * left / along_left, right * right / along_right)
        out[1, k] = math.nan if math.isnan(score) else slower
        out[2, k] = _distance_from_parallel(signal_left, signal_right, inputs[6, k])
        out[3, k] = standard_error

        # A direction's variance is that across the drift, over the squared speed.
        out[4, k] = math.sqrt(1 / signal_left + 1 / signal_right)


def drift_tests(
    speeds: Sequence[Doubles], along: Sequence[Doubles], across: Sequence[Doubles], angle: Doubles
) -> DriftTests:
    """Test at each change whether the speed changed, both sides move, and the direction turned.

    `speeds`, `along` and `across` are each a pair of arrays, left and right; the latter two are the
    variances of the drift along and across itself. `angle` is the turn in radians.
    """
    out = np.empty((5, len(angle)))
    sine = np.sin(np.minimum(abs(angle), np.pi / 2))
    _test_changes(np.array([*speeds, *along, *across, sine]), out)
    return DriftTests(out[:3], out[3], out[4])
