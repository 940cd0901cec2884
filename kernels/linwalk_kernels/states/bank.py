"""A bank of filters for each state: one segment in each lane, with its own size of noise.

All of a segment's variances share an unknown factor. `SIZE` is its estimate so far, and `DOUBT`
one over the degrees of freedom behind that. A bank is a row of a plain array, in these parts.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman import filter as kalman
from linwalk_kernels.kalman.filter import Belief
from linwalk_kernels.kalman.law import Law, Step, step_over
from linwalk_kernels.simd.compile import OutDoubles, OutDoubles2D, helper, routine
from linwalk_kernels.simd.lanes import (
    Vector,
    exp_minus,
    fma,
    load,
    log,
    maximum,
    store,
    where_greater,
    zeros,
)
from linwalk_kernels.states.records import (
    BROWNIAN,
    ERROR,
    LANES,
    PARAMETERS,
    RATE,
    SPREAD,
    TAIL,
    WANDER,
    Laws,
    Steps,
)
from linwalk_kernels.states.tuning import TUNING

WEIGHT, START, DENSITY, SIZE, DOUBT, _STEP = range(6)
_BELIEFS = _STEP + len(Step._fields)
_PER_AXIS = len(Belief._fields)
_PER_LAW = len(PARAMETERS)
_SIZES = TUNING.sizes
_LOG_2PI = math.log(2 * math.pi)
_AXES_A_LOGARITHM = 4  # a product of more variances might overflow


class Banks(NamedTuple):
    rows: OutDoubles2D  # (state, part × lane)
    gaps: OutDoubles  # for which each state's step is known


def empty_banks(states: int, dim: int) -> Banks:
    rows = np.zeros((states, (_BELIEFS + _PER_AXIS * dim) * LANES))
    return Banks(rows, np.full(states, np.nan))


@helper
def get(banks: Banks, state: int, part: int) -> Vector:
    return load(banks.rows, state * banks.rows.shape[1] + part * LANES, zeros(np.float64, LANES))


@helper
def put(banks: Banks, state: int, part: int, values: Vector) -> None:
    store(banks.rows, state * banks.rows.shape[1] + part * LANES, values)


@helper
def belief_on(banks: Banks, state: int, axis: int) -> Belief:
    at = _BELIEFS + _PER_AXIS * axis
    return Belief(
        get(banks, state, at),
        get(banks, state, at + 1),
        get(banks, state, at + 2),
        get(banks, state, at + 3),
        get(banks, state, at + 4),
    )


@helper
def _put_five(banks: Banks, state: int, at: int, record: Belief | Step) -> None:
    put(banks, state, at, record[0])
    put(banks, state, at + 1, record[1])
    put(banks, state, at + 2, record[2])
    put(banks, state, at + 3, record[3])
    put(banks, state, at + 4, record[4])


@helper
def parameter(laws: Laws, state: int, which: int) -> Vector:
    return load(laws.parameters, (state * _PER_LAW + which) * LANES, zeros(np.float64, LANES))


@helper
def error_on(laws: Laws, state: int, axis: int) -> Vector:
    error = parameter(laws, state, ERROR)
    return error * load(laws.error_shape, axis * LANES, error)


@helper
def motion_on(laws: Laws, axis: int) -> Vector:
    return load(laws.motion_shape, axis * LANES, zeros(np.float64, LANES))


@routine
def _learn_step(banks: Banks, laws: Laws, state: int, gap: float) -> None:
    law = Law(
        parameter(laws, state, ERROR),
        parameter(laws, state, BROWNIAN),
        parameter(laws, state, WANDER),
        parameter(laws, state, RATE),
    )
    _put_five(banks, state, _STEP, step_over(law, gap, laws.tethered[state] != 0))
    banks.gaps[state] = gap


@helper
def step_of(banks: Banks, laws: Laws, state: int, gap: float) -> Step:
    if gap != banks.gaps[state]:
        _learn_step(banks, laws, state, gap)
    return Step(
        get(banks, state, _STEP),
        get(banks, state, _STEP + 1),
        get(banks, state, _STEP + 2),
        get(banks, state, _STEP + 3),
        get(banks, state, _STEP + 4),
    )


@helper
def replace(banks: Banks, state: int, part: int, chosen: Vector, value: Vector | float) -> None:
    """In the lanes where `chosen` is positive."""
    put(banks, state, part, where_greater(chosen, 0.0, value, get(banks, state, part)))


@helper
def begin_segment(
    banks: Banks, laws: Laws, state: int, chosen: Vector, origins: OutDoubles2D, row: int
) -> None:
    dim = len(laws.error_shape)
    zero = zeros(np.float64, LANES)
    replace(banks, state, SIZE, chosen, 1.0)
    replace(banks, state, DOUBT, chosen, parameter(laws, state, SPREAD) * (1 / dim))
    for axis in range(dim):
        fresh = kalman.begin(
            zero + origins[row, 2 * axis],
            zero + origins[row, 2 * axis + 1],
            parameter(laws, state, WANDER) * motion_on(laws, axis),
        )
        at = _BELIEFS + _PER_AXIS * axis
        replace(banks, state, at, chosen, fresh.position)
        replace(banks, state, at + 1, chosen, fresh.wander)
        replace(banks, state, at + 2, chosen, fresh.position_variance)
        replace(banks, state, at + 3, chosen, fresh.covariance)
        replace(banks, state, at + 4, chosen, fresh.wander_variance)


@helper
def _begin_everywhere(
    banks: Banks, laws: Laws, state: int, axis: int, position: Vector, variance: Vector
) -> None:
    put(banks, state, SIZE, zeros(np.float64, LANES) + 1.0)
    put(banks, state, DOUBT, parameter(laws, state, SPREAD) * (1 / len(laws.error_shape)))
    wander = parameter(laws, state, WANDER) * motion_on(laws, axis)
    _put_five(banks, state, _BELIEFS + _PER_AXIS * axis, kalman.begin(position, variance, wander))


@helper
def begin_track(banks: Banks, laws: Laws, state: int, stated: float) -> None:
    """All that is known of the position is the first sample."""
    for axis in range(len(laws.error_shape)):
        error = error_on(laws, state, axis) * stated
        _begin_everywhere(banks, laws, state, axis, zeros(np.float64, LANES), error)


@helper
def begin_after(banks: Banks, laws: Laws, state: int, earlier: Banks, before: int) -> None:
    """Each lane goes on from where it stands in another bank."""
    for axis in range(len(laws.error_shape)):
        last = belief_on(earlier, before, axis)
        _begin_everywhere(banks, laws, state, axis, last.position, last.position_variance)


@helper
def _half_gamma_ratio(inverse: Vector) -> Vector:
    """(Γ(x + ½) / Γ(x))² / x at x = 1/(2·inverse), to 10⁻⁶: Stirling's series at x + 3."""
    shift = fma(inverse, 6.0, 1.0)
    small = inverse / shift
    series = small * (1 / 2 - small * small * (1 / 12 - small * small * (1 / 10)))
    below = (1.0 + inverse) * fma(inverse, 3.0, 1.0) * fma(inverse, 5.0, 1.0)
    ratio = fma(inverse, 2.0, 1.0) * fma(inverse, 4.0, 1.0) / below
    return exp_minus(series) * shift * ratio * ratio


@helper
def advance(banks: Banks, laws: Laws, state: int, steps: Steps, t: int) -> Vector:
    """Take in sample t, and return the log of its density: Student's t about the prediction."""
    dim = len(laws.error_shape)
    zero = zeros(np.float64, LANES)
    step = step_of(banks, laws, state, steps.gaps[t])
    tail = parameter(laws, state, TAIL)
    size = get(banks, state, SIZE)
    doubt = get(banks, state, DOUBT)
    inverse_freedom = tail + doubt
    stated = steps.errors[t]
    volume = zero + 1.0
    log_volume = zero + dim * _LOG_2PI
    squares = zero
    # The ratio of gamma functions in the density is a product, with a factor for two axes.
    normaliser = _half_gamma_ratio(inverse_freedom) if dim & 1 else zero + 1.0
    for axis in range(dim):
        belief = belief_on(banks, state, axis)
        belief = kalman.predict(
            belief, step, motion_on(laws, axis), steps.moves[t, axis], steps.leaps[t]
        )
        _put_five(banks, state, _BELIEFS + _PER_AXIS * axis, belief)
        variance = (belief.position_variance + error_on(laws, state, axis) * stated) * size
        squares += belief.position * belief.position / variance
        volume *= variance
        if axis and not (dim - axis) & 1:
            factor = fma(inverse_freedom, axis, 1.0)
            normaliser *= factor * factor
        if axis % _AXES_A_LOGARITHM == _AXES_A_LOGARITHM - 1 and axis < dim - 1:
            log_volume += log(volume / normaliser)
            volume = normaliser = zero + 1.0
    log_volume += log(volume / normaliser if dim != 2 else volume)

    # A far sample counts for less, both towards the position and towards the size.
    distrust = fma(squares, tail, 1.0) / fma(tail, dim, 1.0)
    excess = maximum(distrust - 1.0, 0.0)
    for axis in range(dim):
        belief = belief_on(banks, state, axis)
        error = error_on(laws, state, axis) * stated
        belief = kalman.update(belief, fma(belief.position_variance + error, excess, error))
        _put_five(banks, state, _BELIEFS + _PER_AXIS * axis, belief)
    doubt = doubt / fma(doubt, dim, 1.0)
    size = maximum(fma(size * doubt, squares / distrust - dim, size), 1 / _SIZES)
    put(banks, state, SIZE, where_greater(size, _SIZES, _SIZES, size))
    put(banks, state, DOUBT, doubt)
    distance = log(fma(squares, inverse_freedom, 1.0))
    return fma(1.0 / inverse_freedom + dim, distance, log_volume) * -0.5
