"""The state-space model of one coordinate, and its exact transition over any time step.

A sample is y = x + white position error of variance e. The hidden vector (x, w) holds the position
and an Ornstein–Uhlenbeck (OU) process of rate λ and stationary variance u:

    dw = −λ·w·dt + √(2λu)·dW
    dx = w·dt + √b·dB    if w is an OU velocity (directed or persistent motion)
    dx = dw + √b·dB      if w is an OU position, the offset from a centre (confinement)

W and B are independent Wiener processes. Over a time step dt this is a linear Gaussian transition,

    (x, w) ← (x + c·w, k·w) + noise of covariance Q,

which is exact for any dt, so times need no grid. Each SIMD lane may have its own parameters.
"""

from typing import NamedTuple

from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, exp_minus, fma, where_greater

JUMP_VARIANCE = 1e6
"""The variance of a displacement at a jump, over a usual one's. It leaves the position free, and
yet leaves the filter enough digits."""

_MAX_EXPONENT = 60.0  # decays beyond exp(−60) would only lead to slow denormal numbers
_SERIES_BELOW = 0.01  # for λ·dt under this the closed forms cancel, and Taylor series take over


class MotionParameters(NamedTuple):
    """The parameters of the model of one coordinate."""

    error_variance: Vector  # e, of the position error
    brownian_variance: Vector  # b, per unit of time
    ou_variance: Vector  # u, the stationary variance of w
    ou_rate: Vector  # λ, one over the time in which w forgets its past


class Transition(NamedTuple):
    """What one time step does: (x, w) ← (x + c·w, k·w) + noise of covariance Q."""

    decay: Vector  # k = exp(−λ·dt)
    carry: Vector  # c, how far a w of one moves the position
    position_variance: Vector  # Q[x, x]
    covariance: Vector  # Q[x, w]
    ou_variance: Vector  # Q[w, w]


@helper
def transition_over(motion: MotionParameters, dt: float, ou_is_position: bool) -> Transition:
    """Return the exact transition over a time step `dt`, for an OU position or an OU velocity."""
    z = motion.ou_rate * dt
    # k = exp(−z), and `lost` = 1 − k
    decay = exp_minus(where_greater(z, _MAX_EXPONENT, _MAX_EXPONENT, z))
    series = z * (1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120)))))
    lost = where_greater(z, _SERIES_BELOW, 1.0 - decay, series)
    # Q[w, w] = u·(1 − k²)
    ou_variance = motion.ou_variance * lost * (1.0 + decay)

    if ou_is_position:
        # c = −(1 − k);  Q[x, x] = b·dt + Q[w, w];  Q[x, w] = Q[w, w]
        position_variance = fma(motion.brownian_variance, dt, ou_variance)
        return Transition(decay, 0.0 - lost, position_variance, ou_variance, ou_variance)

    # Q[x, x] = b·dt + u·τ²·(2·(z − 1 + k) − (1 − k)²), with the memory τ = 1/λ
    series = z * z * z * (2 / 3 - z * (1 / 2 - z * (7 / 30 - z * (1 / 12 - z * (31 / 1260)))))
    memory = 1.0 / motion.ou_rate
    bracket = where_greater(z, _SERIES_BELOW, 2.0 * (z - lost) - lost * lost, series)
    integrated = bracket * memory * memory
    position_variance = fma(motion.brownian_variance, dt, motion.ou_variance * integrated)
    # c = τ·(1 − k);  Q[x, w] = u·τ·(1 − k)²
    carry = lost * memory
    covariance = motion.ou_variance * lost * carry
    return Transition(decay, carry, position_variance, covariance, ou_variance)
