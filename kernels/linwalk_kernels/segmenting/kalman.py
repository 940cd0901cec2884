"""The Kalman filter behind `segment`, for a vector of noise models or of axes.

A sample is `level` plus white error. For a track, the level advances by the segment's velocity, by
Brownian motion, and by a `wander` velocity that forgets its past exponentially. Their shares are
such that steps of one time unit are exactly AR(1); other steps follow from the same continuous
process, so gaps and uneven times need no grid. For a series, the level is the segment's mean plus
`wander`.

The segment's velocity or mean, `trend`, has no prior. So the covariances are those given the trend,
the filter tracks how level and wander would respond to it, and the trend has a precision that
starts from zero at each change. Nothing large is ever subtracted, however long a gap is.
"""

import math
from typing import NamedTuple

from linwalk_kernels.segmenting.records import Noise
from linwalk_kernels.vectors.compile import helper
from linwalk_kernels.vectors.lanes import Vector, decay, fma, where_greater

_NO_PRECISION = 1e-200
_FORGOTTEN = 60.0  # decays beyond exp(−60) would only lead to slow denormal numbers


class Law(NamedTuple):
    error: Vector
    brownian: Vector  # variance per unit of time
    wander: Vector  # stationary variance
    rate: Vector  # at which wander forgets


class Step(NamedTuple):
    """What one gap does to wander and level, and the covariance that it adds."""

    keep: Vector
    carry: Vector
    level: Vector
    cross: Vector
    wander: Vector


class State(NamedTuple):
    level: Vector
    wander: Vector
    trend: Vector
    precision: Vector
    level_response: Vector
    wander_response: Vector
    level_variance: Vector
    covariance: Vector
    wander_variance: Vector


class Update(NamedTuple):
    """A sample's prediction error, and how much of it each part of the state takes."""

    innovation: Vector
    weight: Vector  # one over its variance; zero while the trend is unknown
    to_level: Vector
    to_wander: Vector
    to_trend: Vector


@helper
def variances(noise: Noise, moves: bool) -> tuple[float, float, float, float]:
    """The parts of a `Law` whose error and one step's variance add up to one."""
    phi = noise.persistence
    ratio = math.exp(noise.ratio) * ((1 - phi) / (1 + phi) if moves else 1.0)
    error, step = 1 / (1 + ratio), ratio / (1 + ratio)
    if phi < 1e-3:
        return (error, step, 0.0, 1.0) if moves else (1.0, 0.0, 0.0, 1.0)
    rate = -math.log(phi)
    if not moves:
        return error, 0.0, step, rate
    shape = phi / ((1 - phi) * (1 - phi))
    return error, step * (1 - 2 * shape * (rate - 1 + phi)), step * shape * rate * rate, rate


@helper
def step_over(law: Law, gap: float, moves: bool) -> Step:
    exponent = law.rate * gap
    keep = decay(where_greater(exponent, _FORGOTTEN, _FORGOTTEN, exponent))
    lost = 1.0 - keep
    fresh = law.wander * lost * (1.0 + keep)
    if not moves:
        return Step(keep, keep, fresh, fresh, fresh)
    memory = 1.0 / law.rate
    swept = law.wander * memory * memory * (2.0 * (exponent - lost) - lost * lost)
    carry = lost * memory
    return Step(keep, carry, fma(law.brownian, gap, swept), law.wander * lost * carry, fresh)


@helper
def differs(gap: float, known: float) -> bool:
    return abs(gap - known) > 1e-6 * gap


@helper
def begin(value: Vector, error: Vector, wander: Vector, moves: bool) -> State:
    """The state after the first sample, which only fixes the level, or the mean."""
    zero = error * 0.0
    if moves:
        return State(value, zero, zero, zero + _NO_PRECISION, zero, zero, error, zero, wander)
    weight = 1.0 / (error + wander)
    left = wander * error * weight
    return State(
        value, zero, value, weight, error * weight, zero - wander * weight, left, left, left
    )


@helper
def change(state: State, before: float) -> State:
    """Let the old trend act for the time `before`, then forget it."""
    response, zero = state.level_response + before, state.precision * 0.0
    level_share = response / state.precision
    return State(
        fma(state.trend, before, state.level),
        state.wander,
        state.trend,
        zero + _NO_PRECISION,
        zero,
        zero,
        fma(response, level_share, state.level_variance),
        fma(state.wander_response, level_share, state.covariance),
        state.wander_variance + state.wander_response * state.wander_response / state.precision,
    )


@helper
def advance(
    state: State,
    step: Step,
    span: float,
    size: Vector,
    leap: float,
    value: Vector,
    error: Vector,
    stay: float,
) -> tuple[State, Update, Vector]:
    """Predict a sample and take it in. Also returns its variance given the trend.

    The trend acts for the time `span`. The step's variance is multiplied by `size`, and raised by
    `leap`. `stay` is 1 for a track, whose level adds up, and 0 for a series.
    """
    keep, carry = step.keep, step.carry
    level = fma(state.trend, span, fma(carry, state.wander, state.level * stay))
    response = fma(carry, state.wander_response, fma(state.level_response, stay, span))
    with_wander = fma(carry, state.wander_variance, state.covariance * stay)
    with_level = fma(carry, state.covariance, state.level_variance * stay)
    variance = fma(with_level, stay, fma(carry, with_wander, fma(step.level, size, leap)))
    covariance = fma(keep, with_wander, step.cross * size)

    spread = variance + error
    inverse = 1.0 / spread
    scaled = response * inverse
    precision = fma(response, scaled, state.precision)
    uncertainty = 1.0 / precision
    to_level, to_wander, to_trend = variance * inverse, covariance * inverse, scaled * uncertainty
    level_response = error * scaled
    wander_response = keep * state.wander_response - to_wander * response
    update = Update(
        value - level,
        inverse * state.precision * uncertainty,
        fma(level_response, to_trend, to_level),
        fma(wander_response, to_trend, to_wander),
        to_trend,
    )
    after = State(
        fma(update.to_level, update.innovation, level),
        fma(update.to_wander, update.innovation, keep * state.wander),
        fma(to_trend, update.innovation, state.trend),
        precision,
        level_response,
        wander_response,
        to_level * error,
        to_wander * error,
        fma(keep * keep, state.wander_variance, step.wander * size) - to_wander * covariance,
    )
    return after, update, spread


class Pull(NamedTuple):
    """The gradient of the later samples' log likelihood by the state, and its curvature."""

    level: Vector
    wander: Vector
    trend: Vector
    level_level: Vector
    level_wander: Vector
    level_trend: Vector
    wander_wander: Vector
    wander_trend: Vector
    trend_trend: Vector


@helper
def include(pull: Pull, update: Update) -> tuple[Pull, Vector, Vector]:
    """The backward pass of de Jong (1989) takes in a sample.

    Also returns u and D: the sample lies u/D from what all others predict, with variance 1/D.
    """
    a, b, c = update.to_level, update.to_wander, update.to_trend
    by_level = fma(pull.level_level, a, fma(pull.level_wander, b, pull.level_trend * c))
    by_wander = fma(pull.level_wander, a, fma(pull.wander_wander, b, pull.wander_trend * c))
    by_trend = fma(pull.level_trend, a, fma(pull.wander_trend, b, pull.trend_trend * c))
    own = update.weight * update.innovation - fma(
        pull.level, a, fma(pull.wander, b, pull.trend * c)
    )
    curvature = fma(by_level, a, fma(by_wander, b, fma(by_trend, c, update.weight)))
    after = Pull(
        pull.level + own,
        pull.wander,
        pull.trend,
        fma(by_level, -2.0, pull.level_level) + curvature,
        pull.level_wander - by_wander,
        pull.level_trend - by_trend,
        pull.wander_wander,
        pull.wander_trend,
        pull.trend_trend,
    )
    return after, own, curvature


@helper
def retreat(pull: Pull, step: Step, span: float, stay: float) -> Pull:
    """Carry the pull back over one gap."""
    keep, carry = step.keep, step.carry
    level_trend = fma(pull.level_level, span, pull.level_trend)
    level_wander = fma(carry, pull.level_level, keep * pull.level_wander)
    return Pull(
        pull.level * stay,
        fma(carry, pull.level, keep * pull.wander),
        fma(pull.level, span, pull.trend),
        pull.level_level * stay,
        level_wander * stay,
        level_trend * stay,
        fma(carry, level_wander, keep * fma(carry, pull.level_wander, keep * pull.wander_wander)),
        fma(carry, level_trend, keep * fma(pull.level_wander, span, pull.wander_trend)),
        fma(pull.level_trend + level_trend, span, pull.trend_trend),
    )
