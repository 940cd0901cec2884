"""The filter and smoother of a motion that also has a trend without a prior (de Jong 1991).

The covariances are those given the trend. The filter runs on the trend's own path, a ramp or a
step, and what it makes of that tells how an error in the trend would show. So nothing large is
ever subtracted, however long a gap is. All of this is the same for any data, which only `follow`
and `pull_back` see.
"""

from typing import NamedTuple

from linwalk_kernels.kalman.filter import Belief, predict, update
from linwalk_kernels.kalman.law import Step
from linwalk_kernels.kalman.smoother import Pull, Surprise, retreat
from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, fma

UNKNOWN = 1e-200
"""The precision of a new trend."""


class Gains(NamedTuple):
    """How much of a sample's prediction error each part of an `Estimate` takes."""

    weight: Vector  # one over that error's variance; zero while the trend is unknown
    position: Vector
    wander: Vector
    trend: Vector


class Estimate(NamedTuple):
    position: Vector  # from the latest sample
    wander: Vector
    trend: Vector


class Curvature(NamedTuple):
    """Of the later samples' log likelihood, by two parts of an `Estimate`."""

    position: Vector
    position_wander: Vector
    position_trend: Vector
    wander: Vector
    wander_trend: Vector
    trend: Vector


@helper
def advance(
    belief: Belief,
    precision: Vector,
    step: Step,
    size: Vector,
    move: float,
    leap: float,
    error: Vector,
) -> tuple[Belief, Vector, Gains, Vector]:
    """Over a step in which a trend of one would `move` so far.

    Returns the trend's precision second, and last the sample's variance given the trend.
    """
    ahead = predict(belief, step, size, move, leap)
    spread = ahead.position_variance + error
    weight = 1.0 / spread
    after = update(ahead, error)
    sharper = fma(ahead.position * weight, ahead.position, precision)
    uncertainty = 1.0 / sharper
    to_trend = 0.0 - ahead.position * weight * uncertainty
    gains = Gains(
        weight * precision * uncertainty,
        ahead.position_variance * weight - after.position * to_trend,
        ahead.covariance * weight - after.wander * to_trend,
        to_trend,
    )
    return after, sharper, gains, spread


@helper
def forget(belief: Belief, precision: Vector, move: float, tethered: bool) -> Belief:
    """A trend ends after a last `move`, and the doubt about it passes to position and wander."""
    position = belief.position - move
    zero = precision * 0.0
    wander_variance = fma(belief.wander / precision, belief.wander, belief.wander_variance)
    if tethered:  # the next trend is the whole centre, so the position is the wander alone
        return Belief(zero, zero, wander_variance, wander_variance, wander_variance)
    return Belief(
        zero,
        zero,
        fma(position / precision, position, belief.position_variance),
        fma(position / precision, belief.wander, belief.covariance),
        wander_variance,
    )


@helper
def follow(
    estimate: Estimate, step: Step, span: float, move: Vector, gains: Gains
) -> tuple[Estimate, Vector]:
    """Take in a sample that lies `move` from the last. Also returns its prediction error."""
    surprise = move - fma(estimate.trend, span, fma(step.carry, estimate.wander, estimate.position))
    after = Estimate(
        fma(gains.position, surprise, 0.0 - surprise),
        fma(gains.wander, surprise, step.keep * estimate.wander),
        fma(gains.trend, surprise, estimate.trend),
    )
    return after, surprise


@helper
def pull_back(
    pull: Pull, by_trend: Vector, surprise: Vector, gains: Gains, step: Step
) -> tuple[Pull, Vector]:
    """`retreat`, where the later samples also pull on the trend."""
    own = gains.weight * surprise - gains.trend * by_trend
    return retreat(pull, Surprise(own, gains.position, gains.wander), step.keep, step.carry)


@helper
def include(curve: Curvature, gains: Gains) -> tuple[Curvature, Vector]:
    """Take in a sample. Also returns the precision with which all others predict it."""
    _, a, b, c = gains
    by_position = fma(curve.position, a, fma(curve.position_wander, b, curve.position_trend * c))
    by_wander = fma(curve.position_wander, a, fma(curve.wander, b, curve.wander_trend * c))
    by_trend = fma(curve.position_trend, a, fma(curve.wander_trend, b, curve.trend * c))
    own = fma(by_position, a, fma(by_wander, b, fma(by_trend, c, gains.weight)))
    after = Curvature(
        fma(by_position, -2.0, curve.position) + own,
        curve.position_wander - by_wander,
        curve.position_trend - by_trend,
        curve.wander,
        curve.wander_trend,
        curve.trend,
    )
    return after, own


@helper
def curve_back(curve: Curvature, step: Step, span: float) -> Curvature:
    """Go back over a step in which the trend acts for the time `span`."""
    keep = step.keep
    carry = step.carry
    with_trend = fma(curve.position, span, curve.position_trend)
    with_wander = fma(carry, curve.position, keep * curve.position_wander)
    return Curvature(
        curve.position,
        with_wander,
        with_trend,
        fma(carry, with_wander, keep * fma(carry, curve.position_wander, keep * curve.wander)),
        fma(carry, with_trend, keep * fma(curve.position_wander, span, curve.wander_trend)),
        fma(curve.position_trend + with_trend, span, curve.trend),
    )
