"""The diffuse Kalman filter and smoother (de Jong 1991): motion plus a trend without a prior.

The trend β is a velocity, whose path is a ramp, or a level, whose path is a step. The covariances
of the position x and the Ornstein–Uhlenbeck (OU) process w are those given β. The ordinary filter
runs on the path of β = 1 as if that were data, and its innovations tell how an error in β would
show. So nothing large is ever subtracted, however long a gap is.

Covariances, gains and curvatures are the same for any data. Only `update_means` and
`gradient_step` see the samples, so several axes can share all the rest.
"""

from typing import NamedTuple

from linwalk_kernels.kalman.filter import FilteredState, predict, update
from linwalk_kernels.kalman.motion import Transition
from linwalk_kernels.kalman.smoother import Gradient, Innovation, backward_step
from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, fma

DIFFUSE_PRECISION = 1e-200
"""The precision (one over the variance) of a new trend: as good as zero, yet fit to divide by."""


class KalmanGains(NamedTuple):
    """The gains K: how much of a sample's innovation is added to each of the `FilteredMeans`."""

    weight: Vector  # one over the innovation's variance; zero while the trend is unknown
    position: Vector
    ou: Vector
    trend: Vector


class FilteredMeans(NamedTuple):
    """The estimates of x, w and β on one axis, given the samples so far."""

    position: Vector  # less the latest sample
    ou: Vector
    trend: Vector


class Curvature(NamedTuple):
    """The symmetric matrix N: minus the Hessian of the later samples' log likelihood.

    The derivatives are by the `FilteredMeans`. A field with one name is on the diagonal.
    """

    position: Vector
    position_ou: Vector
    position_trend: Vector
    ou: Vector
    ou_trend: Vector
    trend: Vector


@helper
def update_gains(
    unit: FilteredState,
    precision: Vector,
    transition: Transition,
    noise_scale: Vector,
    unit_displacement: float,
    jump_variance: float,
    error_variance: Vector,
) -> tuple[FilteredState, Vector, KalmanGains, Vector]:
    """Advance the part of the diffuse filter that does not depend on the data by one sample.

    `unit` is the ordinary filter on the path of a trend of one, which moves by `unit_displacement`
    in this step, and `precision` is one over the trend's variance. Returns both anew, then the
    sample's gains, and last the variance S that its innovation would have if the trend were known.
    """
    predicted = predict(unit, transition, noise_scale, unit_displacement, jump_variance)
    innovation_variance = predicted.position_variance + error_variance
    weight = 1.0 / innovation_variance
    updated = update(predicted, error_variance)

    # The unit path has the innovation g = −predicted.position.  precision ← precision + g²/S
    new_precision = fma(predicted.position * weight, predicted.position, precision)
    trend_variance = 1.0 / new_precision
    # K[β] = g/(S·precision). x and w get their usual gains, and follow the correction of β.
    trend_gain = 0.0 - predicted.position * weight * trend_variance
    gains = KalmanGains(
        weight * precision * trend_variance,  # 1/(S + g²/old precision)
        predicted.position_variance * weight - updated.position * trend_gain,
        predicted.covariance * weight - updated.ou * trend_gain,
        trend_gain,
    )
    return updated, new_precision, gains, innovation_variance


@helper
def end_trend(
    unit: FilteredState, precision: Vector, last_displacement: float, ou_is_position: bool
) -> FilteredState:
    """Return the unit filter for a new trend, after marginalising out the one that ends.

    A trend of one would still move by `last_displacement` before the change. With a, the effect
    of an error in the old trend on (x, w), its uncertainty passes on as P ← P + a·aᵀ/precision.
    """
    position = unit.position - last_displacement
    zero = precision * 0.0
    ou_variance = fma(unit.ou / precision, unit.ou, unit.ou_variance)
    if ou_is_position:  # the next trend is the whole centre, so the position is w alone
        return FilteredState(zero, zero, ou_variance, ou_variance, ou_variance)
    position_variance = fma(position / precision, position, unit.position_variance)
    covariance = fma(position / precision, unit.ou, unit.covariance)
    return FilteredState(zero, zero, position_variance, covariance, ou_variance)


@helper
def update_means(
    means: FilteredMeans,
    transition: Transition,
    trend_time: float,
    displacement: Vector,
    gains: KalmanGains,
) -> tuple[FilteredMeans, Vector]:
    """Return the means after a sample that lies `displacement` from the last, and its innovation.

    `trend_time` is the time step if the trend is a velocity, and zero if it is a level.
    """
    # v = displacement − (x + c·w + β·trend_time), with the transition's carry c and decay k
    without_trend = fma(transition.carry, means.ou, means.position)
    innovation = displacement - fma(means.trend, trend_time, without_trend)
    updated = FilteredMeans(
        fma(gains.position, innovation, 0.0 - innovation),  # x ← K[x]·v − v, from the new sample
        fma(gains.ou, innovation, transition.decay * means.ou),  # w ← k·w + K[w]·v
        fma(gains.trend, innovation, means.trend),  # β ← β + K[β]·v
    )
    return updated, innovation


@helper
def gradient_step(
    gradient: Gradient,
    by_trend: Vector,
    innovation: Vector,
    gains: KalmanGains,
    transition: Transition,
) -> tuple[Gradient, Vector]:
    """Take the smoother's `backward_step` where the likelihood also has a gradient `by_trend`.

    Returns the gradient by x and w at the sample before, and this sample's smoothed position error
    over that error's variance.
    """
    weighted = gains.weight * innovation - gains.trend * by_trend
    given_trend = Innovation(weighted, gains.position, gains.ou)
    return backward_step(gradient, given_trend, transition.decay, transition.carry)


@helper
def add_sample_to_curvature(curve: Curvature, gains: KalmanGains) -> tuple[Curvature, Vector]:
    """Return the smoother's curvature N with one more, earlier sample in it.

    Also returns D, the precision with which all other samples predict this one.
    """
    _, k_x, k_w, k_trend = gains
    # m = N·K
    m_x = fma(curve.position, k_x, fma(curve.position_ou, k_w, curve.position_trend * k_trend))
    m_w = fma(curve.position_ou, k_x, fma(curve.ou, k_w, curve.ou_trend * k_trend))
    m_trend = fma(curve.position_trend, k_x, fma(curve.ou_trend, k_w, curve.trend * k_trend))
    # D = 1/S + Kᵀ·N·K, with the innovation's variance S
    precision = fma(m_x, k_x, fma(m_w, k_w, fma(m_trend, k_trend, gains.weight)))
    # N ← N − h·mᵀ − m·hᵀ + D·h·hᵀ, where h = (1, 0, 0), as a sample sees only the position
    with_sample = Curvature(
        fma(m_x, -2.0, curve.position) + precision,
        curve.position_ou - m_w,
        curve.position_trend - m_trend,
        curve.ou,
        curve.ou_trend,
        curve.trend,
    )
    return with_sample, precision


@helper
def carry_curvature_back(curve: Curvature, transition: Transition, trend_time: float) -> Curvature:
    """Return the smoother's curvature N one time step earlier: N ← Fᵀ·N·F.

    The transition F takes (x, w, β) to (x + c·w + t·β, k·w, β), where t is `trend_time`.
    """
    decay = transition.decay
    carry = transition.carry
    # N[x, β] ← t·N[x, x] + N[x, β];  N[x, w] ← c·N[x, x] + k·N[x, w]
    position_trend = fma(curve.position, trend_time, curve.position_trend)
    position_ou = fma(carry, curve.position, decay * curve.position_ou)
    # N[w, w] ← c²·N[x, x] + 2ck·N[x, w] + k²·N[w, w]
    ou = fma(carry, position_ou, decay * fma(carry, curve.position_ou, decay * curve.ou))
    # N[w, β] ← c·(t·N[x, x] + N[x, β]) + k·(t·N[x, w] + N[w, β])
    through_ou = fma(curve.position_ou, trend_time, curve.ou_trend)
    ou_trend = fma(carry, position_trend, decay * through_ou)
    # N[β, β] ← t²·N[x, x] + 2t·N[x, β] + N[β, β]
    trend = fma(curve.position_trend + position_trend, trend_time, curve.trend)
    return Curvature(curve.position, position_ou, position_trend, ou, ou_trend, trend)
