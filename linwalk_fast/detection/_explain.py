"""Where exactly a walk changed, and whether in direction, speed or both."""

from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._statistics import f_tail
from linwalk_fast.models import norm, turning_angle
from linwalk_kernels.changes.refine import Refined
from linwalk_kernels.jobs import Doubles, Ints

KIND_LEVEL = 0.01
_KINDS = np.array(["unclear", "direction", "speed", "both"])


class Side(NamedTuple):
    """The drift on one side of each change, and its variance along and across itself."""

    drift: Doubles
    along: Doubles
    across: Doubles


def explain(samples: Samples, track: Ints, fit: Refined, inflation: Doubles) -> Arrays:
    """`inflation` is the factor by which correlated noise raises each change's variances."""
    widening = np.sqrt(inflation)
    ends = fit.time + (np.array([fit.lower, fit.upper]) - fit.time) * widening
    places = np.append(fit.time, np.minimum(np.maximum(ends, 0), samples.lengths[track] - 1))
    refined, lower, upper = samples.time_between(np.tile(track, 3), places).reshape(3, -1)
    left, right = fit.variance_left * inflation, fit.variance_right * inflation
    sides = Side(fit.drift_left, left, left), Side(fit.drift_right, right, right)
    return {
        "change_time_refined": refined,
        "change_time_lower": lower,
        "change_time_upper": upper,
        **compare_drifts(*sides, fit.freedom, samples.steps[track]),
    }


def compare_drifts(left: Side, right: Side, freedom: Doubles, steps: Doubles | float) -> Arrays:
    """The kind, angle and change of speed. Drifts are per `steps` units of time."""
    dim = left.drift.shape[1]
    speed_left, speed_right = norm(left.drift), norm(right.drift)
    # Exact data can leave no variance at all; drifts are never known beyond rounding.
    floor = (1e-12 * np.maximum(speed_left, speed_right)) ** 2 + 1e-300
    along_left, along_right, across_left, across_right = (
        np.maximum(v, floor) for v in (left.along, right.along, left.across, right.across)
    )
    speed_error = np.sqrt(along_left + along_right)
    p_speed = f_tail(((speed_right - speed_left) / speed_error) ** 2, 1, freedom)

    slower = np.minimum(speed_left**2 / along_left, speed_right**2 / along_right)
    moving = f_tail(slower, dim, freedom) < KIND_LEVEL
    signal_left, signal_right = speed_left**2 / across_left, speed_right**2 / across_right
    angle = turning_angle(left.drift, right.drift)
    p_direction = f_tail(
        _distance_from_parallel(signal_left, signal_right, angle), max(dim - 1, 1), freedom
    )
    turned = moving & (p_direction < KIND_LEVEL)
    sped = p_speed < KIND_LEVEL

    def if_moving(values: Doubles) -> Doubles:
        return np.where(moving, values, np.nan)

    return {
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
