"""The disturbance smoother of one coordinate (de Jong 1989): each sample's error, given all.

It goes back over the innovations that the Kalman filter left, and carries r, the gradient of the
later samples' log likelihood by the filtered position x and Ornstein–Uhlenbeck process w.
"""

from typing import NamedTuple

from linwalk_kernels.kalman.filter import FilteredState
from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, fma


class Innovation(NamedTuple):
    """What the smoother needs of one sample: its innovation v of variance S, and the gains K."""

    weighted: Vector  # v/S
    position_gain: Vector  # K[x] = P[x, x]/S, with the predicted covariance P
    ou_gain: Vector  # K[w] = P[x, w]/S


class Gradient(NamedTuple):
    """The gradient r of the later samples' log likelihood by the filtered x and w."""

    position: Vector
    ou: Vector


@helper
def innovation_of(predicted: FilteredState, error_variance: Vector) -> Innovation:
    """Return the weighted innovation and the Kalman gains of a sample, which lies at zero."""
    inverse_variance = 1.0 / (predicted.position_variance + error_variance)
    return Innovation(
        (0.0 - predicted.position) * inverse_variance,
        predicted.position_variance * inverse_variance,
        predicted.covariance * inverse_variance,
    )


@helper
def backward_step(
    gradient: Gradient, innovation: Innovation, decay: Vector, carry: Vector
) -> tuple[Gradient, Vector]:
    """Add a sample to the smoother's gradient, and carry that back to the sample before.

    `decay` (k) and `carry` (c) are those of the transition between the two. Also returns the
    sample's smoothed position error, divided by the variance of its position error.
    """
    # weighted error = v/S − K·r
    explained = fma(innovation.position_gain, gradient.position, innovation.ou_gain * gradient.ou)
    weighted_error = innovation.weighted - explained
    # r[x] ← r[x] + weighted error;  then r[w] ← c·r[x] + k·r[w]
    by_position = gradient.position + weighted_error
    by_ou = fma(carry, by_position, decay * gradient.ou)
    return Gradient(by_position, by_ou), weighted_error
