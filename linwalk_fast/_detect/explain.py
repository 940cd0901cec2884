"""Where exactly a walk changed, and whether in direction, speed or both."""

from typing import NamedTuple

import numpy as np

from linwalk_fast._core.geometry import norm, turning_angle
from linwalk_fast._core.statistics import f_tail
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.detect.drift_tests import drift_tests
from linwalk_kernels.detect.refine import Refined

KIND_LEVEL = 0.01  # of each test that decides a change's kind
_KINDS = np.array(["unclear", "direction", "speed", "both"])


class Side(NamedTuple):
    """The drift on one side of each change, and its variance along and across itself."""

    drift: Doubles
    along: Doubles
    across: Doubles


def explain(samples: Samples, track: Ints, fit: Refined, phi: Doubles | None) -> Arrays:
    """Return the result variables of refined changes: time, 95 % interval, kind, angle and speed.

    `track` is each change's track. `phi` holds each track's AR(1) coefficient, if any, which
    multiplies the variances by (1 + φ)/(1 − φ).
    """
    places = np.array([fit.time, fit.lower, fit.upper])
    left = fit.variance_left
    right = fit.variance_right
    reach = places[1:] - fit.time
    if phi is not None:
        inflation = ((1 + phi) / (1 - phi))[track]
        left = left * inflation
        right = right * inflation
        reach = reach * np.sqrt(inflation)

    # The interval stays within the track.
    np.minimum(np.maximum(fit.time + reach, 0), samples.lengths[track] - 1, out=places[1:])
    times = samples.time_between(track, places)
    sides = Side(fit.drift_left, left, left), Side(fit.drift_right, right, right)
    return {
        "change_time_refined": times[0],
        "change_time_lower": times[1],
        "change_time_upper": times[2],
        **compare_drifts(*sides, fit.freedom, samples.time_steps[track]),
    }


def compare_drifts(left: Side, right: Side, dof: Doubles, steps: Doubles | float) -> Arrays:
    """Test whether speed, direction or both changed, and return the `change_…` variables.

    Drifts are per `steps` units of time, and their variances have `dof` degrees of freedom. A turn
    is reported only where both sides clearly move.
    """
    dim = left.drift.shape[1]
    angle = turning_angle(left.drift, right.drift)
    speeds = norm(left.drift), norm(right.drift)
    tests = drift_tests(speeds, (left.along, right.along), (left.across, right.across), angle)
    # The tests are of a change of speed, of the slower side against rest, and of a turn.
    numerator_dof = np.array([[1.0], [dim], [max(dim - 1, 1)]])
    p_values = f_tail(tests.statistics, numerator_dof, dof)
    speed_changed, moving, turned = p_values < KIND_LEVEL
    turn = np.where(moving, (angle, tests.angle_error, p_values[2]), np.nan)
    kind = np.where(moving & turned, 1, 0) + np.where(speed_changed, 2, 0)  # an index into _KINDS
    return {
        "change_kind": _KINDS[kind],
        "change_angle": turn[0],
        "change_angle_error": turn[1],
        "change_angle_p_value": turn[2],
        "change_speed": (speeds[1] - speeds[0]) / steps,
        "change_speed_error": tests.speed_error / steps,
        "change_speed_p_value": p_values[0],
    }
