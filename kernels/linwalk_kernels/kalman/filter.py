"""The Kalman filter of one coordinate, for the model in `motion`.

The filtered state is the mean (x, w) of the position and the Ornstein–Uhlenbeck (OU) process, with
their covariance P. Positions count from the latest sample, so no digits are lost however far a
track has come. Each sample is therefore at zero, and its innovation is −x.
"""

from typing import NamedTuple

from linwalk_kernels.kalman.motion import Transition
from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, fma, maximum


class FilteredState(NamedTuple):
    """The mean and covariance of the position x and the OU process w, given the samples so far."""

    position: Vector  # x, less the latest sample
    ou: Vector  # w
    position_variance: Vector  # P[x, x]
    covariance: Vector  # P[x, w]
    ou_variance: Vector  # P[w, w]


@helper
def begin(position: Vector, position_variance: Vector, ou_variance: Vector) -> FilteredState:
    """Return the filtered state at a segment's start: a given position, and an independent w.

    The OU process starts afresh from its stationary distribution, N(0, `ou_variance`).
    """
    zero = position_variance * 0.0
    return FilteredState(position, zero, position_variance, zero, ou_variance)


@helper
def predict(
    filtered: FilteredState,
    transition: Transition,
    noise_scale: Vector,
    displacement: float,
    jump_variance: float,
) -> FilteredState:
    """Return the Kalman prediction for the next sample, which lies `displacement` from the last.

    `noise_scale` (s) multiplies the transition's covariance Q, and `jump_variance` (J) adds to that
    of the position. Below, k is the transition's decay and c its carry.
    """
    decay = transition.decay
    carry = transition.carry
    # x ← x + c·w, counted from the new sample;  w ← k·w
    position = fma(carry, filtered.ou, filtered.position) - displacement
    ou = decay * filtered.ou

    # The covariances of x + c·w with the old w and with the old x.
    with_ou = fma(carry, filtered.ou_variance, filtered.covariance)
    with_position = fma(carry, filtered.covariance, filtered.position_variance)
    # P[x, x] ← P[x, x] + 2c·P[x, w] + c²·P[w, w] + s·Q[x, x] + J
    with_noise = fma(transition.position_variance, noise_scale, with_position + jump_variance)
    position_variance = fma(carry, with_ou, with_noise)
    # P[x, w] ← k·(P[x, w] + c·P[w, w]) + s·Q[x, w]
    covariance = fma(decay, with_ou, transition.covariance * noise_scale)
    # P[w, w] ← k²·P[w, w] + s·Q[w, w]
    ou_variance = fma(decay * decay, filtered.ou_variance, transition.ou_variance * noise_scale)
    return FilteredState(position, ou, position_variance, covariance, ou_variance)


@helper
def update(predicted: FilteredState, error_variance: Vector) -> FilteredState:
    """Return the Kalman update for a sample at zero whose position error has this variance, e."""
    # S = P[x, x] + e is the variance of the innovation −x.
    inverse_variance = 1.0 / (predicted.position_variance + error_variance)
    error_share = error_variance * inverse_variance

    # x ← x·e/S;  w ← w − x·P[x, w]/S
    position = predicted.position * error_share
    ou = predicted.ou - predicted.covariance * inverse_variance * predicted.position
    # P[x, x] ← P[x, x]·e/S;  P[x, w] ← P[x, w]·e/S
    position_variance = predicted.position_variance * error_share
    covariance = predicted.covariance * error_share

    # P[w, w] ← P[w, w] − P[x, w]²/S = det P/S + P[w, w]·e/S
    # After a long gap det P cancels, and rounding must not leave a negative variance.
    determinant = predicted.position_variance * predicted.ou_variance
    determinant = maximum(determinant - predicted.covariance * predicted.covariance, 0.0)
    ou_variance = fma(determinant, inverse_variance, predicted.ou_variance * error_share)
    return FilteredState(position, ou, position_variance, covariance, ou_variance)
