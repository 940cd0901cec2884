"""Where exactly a walk changed, and whether in direction, speed or both."""

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_fast._statistics import f_tail
from linwalk_fast.models._base import Arrays
from linwalk_fast.models._walk import norm, turning_angle
from linwalk_kernels.changes.refine import Refined
from linwalk_kernels.jobs import Doubles, Ints

KIND_LEVEL = 0.01
_KINDS = np.array(["unclear", "direction", "speed", "both"])


def explain(samples: Samples, track: Ints, fit: Refined, inflation: Doubles) -> Arrays:
    """`inflation` is the factor by which correlated noise raises each change's variances."""
    dim, steps = samples.batch.dim, samples.steps[track]
    left, right = fit.drift_left, fit.drift_right
    speed_left, speed_right = norm(left), norm(right)
    # Exact data can leave no variance at all; drifts are never known beyond rounding.
    floor = (1e-12 * np.maximum(speed_left, speed_right)) ** 2 + 1e-300
    var_left, var_right = (
        np.maximum(v * inflation, floor) for v in (fit.variance_left, fit.variance_right)
    )
    speed_error = np.sqrt(var_left + var_right)
    p_speed = f_tail(((speed_right - speed_left) / speed_error) ** 2, 1, fit.freedom)

    signal_left, signal_right = speed_left**2 / var_left, speed_right**2 / var_right
    moving = f_tail(np.minimum(signal_left, signal_right), dim, fit.freedom) < KIND_LEVEL
    angle = turning_angle(left, right)
    p_direction = f_tail(
        _distance_from_parallel(signal_left, signal_right, angle), max(dim - 1, 1), fit.freedom
    )
    turned = moving & (p_direction < KIND_LEVEL)
    sped = p_speed < KIND_LEVEL

    def if_moving(values: Doubles) -> Doubles:
        return np.where(moving, values, np.nan)

    widening = np.sqrt(inflation)
    lower, upper = (
        np.clip(fit.time + (end - fit.time) * widening, 0, samples.lengths[track] - 1)
        for end in (fit.lower, fit.upper)
    )
    return {
        "change_time_refined": samples.time_between(track, fit.time),
        "change_time_lower": samples.time_between(track, lower),
        "change_time_upper": samples.time_between(track, upper),
        "change_kind": _KINDS[turned + 2 * sped],
        "change_angle": if_moving(angle),
        "change_angle_error": np.sqrt(1 / if_moving(signal_left) + 1 / if_moving(signal_right)),
        "change_angle_p_value": if_moving(p_direction),
        "change_speed": (speed_right - speed_left) / steps,
        "change_speed_error": speed_error / steps,
        "change_speed_p_value": p_speed,
    }


def _distance_from_parallel(a: Doubles, b: Doubles, angle: Doubles) -> Doubles:
    """Twice the log likelihood ratio against one direction, for drifts of squared z-scores a and b.

    Up to a right angle this is the smaller eigenvalue of their Gram matrix. Beyond it, the best
    common direction brings the weaker drift to rest.
    """
    sine = np.sin(np.minimum(np.abs(angle), np.pi / 2))
    larger = (a + b) / 2 + np.sqrt(((a - b) / 2) ** 2 + a * b * (1 - sine**2))
    return a * b * sine**2 / np.maximum(larger, 1e-300)
