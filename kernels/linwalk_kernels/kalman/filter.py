"""The Kalman filter of one coordinate.

Positions count from the latest sample, so no digits are lost however far a track has come.
"""

from typing import NamedTuple

from linwalk_kernels.kalman.law import Step
from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, fma, maximum


class Belief(NamedTuple):
    position: Vector
    wander: Vector
    position_variance: Vector
    covariance: Vector
    wander_variance: Vector


@helper
def begin(position: Vector, variance: Vector, wander_variance: Vector) -> Belief:
    """A segment knows where it starts, and draws its wander afresh."""
    zero = variance * 0.0
    return Belief(position, zero, variance, zero, wander_variance)


@helper
def predict(belief: Belief, step: Step, size: Vector, move: float, leap: float) -> Belief:
    """At the next sample, which lies `move` from the last.

    `size` multiplies the step's noise, and `leap` adds to that of the position.
    """
    with_wander = fma(step.carry, belief.wander_variance, belief.covariance)
    with_position = fma(step.carry, belief.covariance, belief.position_variance)
    return Belief(
        fma(step.carry, belief.wander, belief.position) - move,
        step.keep * belief.wander,
        fma(step.carry, with_wander, fma(step.position, size, with_position + leap)),
        fma(step.keep, with_wander, step.cross * size),
        fma(step.keep * step.keep, belief.wander_variance, step.wander * size),
    )


@helper
def update(belief: Belief, error: Vector) -> Belief:
    """Take in the sample, which is at zero and has this variance."""
    weight = 1.0 / (belief.position_variance + error)
    kept = error * weight
    # After a long gap this cancels, and rounding must not leave a negative variance.
    determinant = belief.position_variance * belief.wander_variance
    determinant = maximum(determinant - belief.covariance * belief.covariance, 0.0)
    return Belief(
        belief.position * kept,
        belief.wander - belief.covariance * weight * belief.position,
        belief.position_variance * kept,
        belief.covariance * kept,
        fma(determinant, weight, belief.wander_variance * kept),
    )
