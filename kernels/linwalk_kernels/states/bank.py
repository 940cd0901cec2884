"""A bank of robust Kalman filters for each state, with one segment in each SIMD lane.

All of a segment's variances share an unknown factor, its *scale*, so that particles with their own
diffusion coefficient need no states of their own. The filter keeps an estimate s of the scale, with
n degrees of freedom behind it. These start at 1 and d·n₀, for d axes. Samples have heavy tails,
with ν degrees of freedom. `filter_sample` has the equations.

A bank is one row of a plain array. It consists of parts of `LANES` numbers each: the five named
below, then the state's latest `Transition`, and then a `FilteredState` for each axis.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman import filter as kalman
from linwalk_kernels.kalman.filter import FilteredState
from linwalk_kernels.kalman.motion import MotionParameters, Transition, transition_over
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
    OU_VARIANCE,
    PARAMETERS,
    RATE,
    SPREAD,
    TAIL,
    Emissions,
    Steps,
)
from linwalk_kernels.states.tuning import TUNING

(
    WEIGHT,  # the probability of this state and segment start, given the samples so far
    START,  # the first sample of the segment
    LOG_DENSITY,  # of the latest sample
    SCALE,  # s
    INVERSE_SCALE_DOF,  # 1/n
    _TRANSITION,
) = range(6)
_FILTERED = _TRANSITION + len(Transition._fields)
_PARTS_PER_AXIS = len(FilteredState._fields)
_N_PARAMETERS = len(PARAMETERS)
_SCALE_LIMIT = TUNING.scale_limit
_LOG_2PI = math.log(2 * math.pi)
_AXES_PER_LOGARITHM = 4  # a product of more variances might overflow


class Banks(NamedTuple):
    """The Kalman filters of all states."""

    rows: OutDoubles2D  # (state, part × lane)
    dt: OutDoubles  # (state,): the time step of the transition that its bank holds


def empty_banks(n_states: int, dim: int) -> Banks:
    """Allocate the filters for `dim` axes, without any transition yet."""
    rows = np.zeros((n_states, (_FILTERED + _PARTS_PER_AXIS * dim) * LANES))
    return Banks(rows, np.full(n_states, np.nan))


@helper
def get(banks: Banks, state: int, part: int) -> Vector:
    """Return one part of a state's bank, such as `WEIGHT`, for all its filters."""
    return load(banks.rows, state * banks.rows.shape[1] + part * LANES, zeros(np.float64, LANES))


@helper
def put(banks: Banks, state: int, part: int, values: Vector) -> None:
    """Set one part of a state's bank, such as `WEIGHT`, for all its filters."""
    store(banks.rows, state * banks.rows.shape[1] + part * LANES, values)


@helper
def put_where(banks: Banks, state: int, part: int, mask: Vector, value: Vector | float) -> None:
    """Set one part of a state's bank, only in the lanes where `mask` is positive."""
    put(banks, state, part, where_greater(mask, 0.0, value, get(banks, state, part)))


@helper
def filtered_state(banks: Banks, state: int, axis: int) -> FilteredState:
    """Return the Kalman filters' means and covariances on one axis, from a state's bank."""
    at = _FILTERED + _PARTS_PER_AXIS * axis
    return FilteredState(
        get(banks, state, at),
        get(banks, state, at + 1),
        get(banks, state, at + 2),
        get(banks, state, at + 3),
        get(banks, state, at + 4),
    )


@helper
def _put_record(banks: Banks, state: int, at: int, record: FilteredState | Transition) -> None:
    """Store the five fields of a record in a state's bank, from part `at` on."""
    put(banks, state, at, record[0])
    put(banks, state, at + 1, record[1])
    put(banks, state, at + 2, record[2])
    put(banks, state, at + 3, record[3])
    put(banks, state, at + 4, record[4])


@helper
def parameter(emissions: Emissions, state: int, which: int) -> Vector:
    """Return one of a state's `PARAMETERS`, in all lanes."""
    at = (state * _N_PARAMETERS + which) * LANES
    return load(emissions.parameters, at, zeros(np.float64, LANES))


@helper
def error_variance_on(emissions: Emissions, state: int, axis: int) -> Vector:
    """Return the variance of a state's position error on one axis."""
    error_variance = parameter(emissions, state, ERROR)
    return error_variance * load(emissions.error_shape, axis * LANES, error_variance)


@helper
def motion_factor_on(emissions: Emissions, axis: int) -> Vector:
    """Return one axis's factor on the variances of the Brownian motion and the OU process."""
    return load(emissions.motion_shape, axis * LANES, zeros(np.float64, LANES))


@routine
def _compute_transition(banks: Banks, emissions: Emissions, state: int, dt: float) -> None:
    """Store in a state's bank the Kalman transition over the time step `dt`."""
    motion = MotionParameters(
        parameter(emissions, state, ERROR),
        parameter(emissions, state, BROWNIAN),
        parameter(emissions, state, OU_VARIANCE),
        parameter(emissions, state, RATE),
    )
    transition = transition_over(motion, dt, emissions.confined[state] != 0)
    _put_record(banks, state, _TRANSITION, transition)
    banks.dt[state] = dt


@helper
def transition_of(banks: Banks, emissions: Emissions, state: int, dt: float) -> Transition:
    """Return a state's Kalman transition over `dt`; the bank keeps it while `dt` stays the same."""
    if dt != banks.dt[state]:
        _compute_transition(banks, emissions, state, dt)
    return Transition(
        get(banks, state, _TRANSITION),
        get(banks, state, _TRANSITION + 1),
        get(banks, state, _TRANSITION + 2),
        get(banks, state, _TRANSITION + 3),
        get(banks, state, _TRANSITION + 4),
    )


@helper
def begin_segment(
    banks: Banks, emissions: Emissions, state: int, mask: Vector, origins: OutDoubles2D, row: int
) -> None:
    """Restart a state's filters for a new segment, in the lanes where `mask` is positive.

    The position's mean and variance are in that `row` of `ForwardHistory.origins`. The OU process
    and the scale start afresh.
    """
    dim = len(emissions.error_shape)
    zero = zeros(np.float64, LANES)
    put_where(banks, state, SCALE, mask, 1.0)
    inverse_dof = parameter(emissions, state, SPREAD) * (1 / dim)
    put_where(banks, state, INVERSE_SCALE_DOF, mask, inverse_dof)
    for axis in range(dim):
        fresh = kalman.begin(
            zero + origins[row, 2 * axis],
            zero + origins[row, 2 * axis + 1],
            parameter(emissions, state, OU_VARIANCE) * motion_factor_on(emissions, axis),
        )
        at = _FILTERED + _PARTS_PER_AXIS * axis
        put_where(banks, state, at, mask, fresh.position)
        put_where(banks, state, at + 1, mask, fresh.ou)
        put_where(banks, state, at + 2, mask, fresh.position_variance)
        put_where(banks, state, at + 3, mask, fresh.covariance)
        put_where(banks, state, at + 4, mask, fresh.ou_variance)


@helper
def _begin_in_all_lanes(
    banks: Banks, emissions: Emissions, state: int, axis: int, position: Vector, variance: Vector
) -> None:
    """Restart all of a state's filters on one axis, from a position with this variance."""
    dim = len(emissions.error_shape)
    put(banks, state, SCALE, zeros(np.float64, LANES) + 1.0)
    put(banks, state, INVERSE_SCALE_DOF, parameter(emissions, state, SPREAD) * (1 / dim))
    ou_variance = parameter(emissions, state, OU_VARIANCE) * motion_factor_on(emissions, axis)
    fresh = kalman.begin(position, variance, ou_variance)
    _put_record(banks, state, _FILTERED + _PARTS_PER_AXIS * axis, fresh)


@helper
def begin_track(banks: Banks, emissions: Emissions, state: int, error_factor: float) -> None:
    """Restart all of a state's filters at a track's first sample, give or take its error."""
    for axis in range(len(emissions.error_shape)):
        variance = error_variance_on(emissions, state, axis) * error_factor
        _begin_in_all_lanes(banks, emissions, state, axis, zeros(np.float64, LANES), variance)


@helper
def begin_after(
    banks: Banks, emissions: Emissions, state: int, earlier: Banks, earlier_state: int
) -> None:
    """Restart each of a state's filters at the position that its lane has in another bank."""
    for axis in range(len(emissions.error_shape)):
        last = filtered_state(earlier, earlier_state, axis)
        _begin_in_all_lanes(banks, emissions, state, axis, last.position, last.position_variance)


@helper
def _half_gamma_ratio(inverse_dof: Vector) -> Vector:
    """Return (Γ(x + ½) / Γ(x))² / x at x = dof/2, to 10⁻⁶; Student's t needs it for an odd axis.

    It takes Stirling's series at x + 3, and comes down to x by Γ(x + 1) = x·Γ(x).
    """
    shift = fma(inverse_dof, 6.0, 1.0)  # (x + 3)/x
    z = inverse_dof / shift  # 1/(2·(x + 3))
    series = z * (1 / 2 - z * z * (1 / 12 - z * z * (1 / 10)))
    # x·(x + 1)·(x + 2) / ((x + ½)·(x + 3/2)·(x + 5/2))
    denominator = (1.0 + inverse_dof) * fma(inverse_dof, 3.0, 1.0) * fma(inverse_dof, 5.0, 1.0)
    ratio = fma(inverse_dof, 2.0, 1.0) * fma(inverse_dof, 4.0, 1.0) / denominator
    return exp_minus(series) * shift * ratio * ratio


@helper
def filter_sample(banks: Banks, emissions: Emissions, state: int, steps: Steps, t: int) -> Vector:
    """Advance a state's filters over sample t, and return the log of its density under each.

    On each of d axes the Kalman filter predicts the sample with an innovation z of variance S. The
    density is multivariate Student's t with m = 1/(1/ν + 1/n) degrees of freedom. With the squared
    distance q = Σ z²/(s·S),

        −2·log density = d·log 2π + Σ log(s·S) − log G + (m + d)·log(1 + q/m),

    where G = (Γ((m + d)/2) / Γ(m/2))² / (m/2)^d.
    """
    dim = len(emissions.error_shape)
    zero = zeros(np.float64, LANES)
    transition = transition_of(banks, emissions, state, steps.dt[t])
    tail = parameter(emissions, state, TAIL)  # 1/ν
    scale = get(banks, state, SCALE)
    inverse_scale_dof = get(banks, state, INVERSE_SCALE_DOF)
    inverse_dof = tail + inverse_scale_dof  # 1/m
    error_factor = steps.error_factors[t]

    # Predict each axis, and gather q and the constant of the density.
    squared_distance = zero
    log_det = zero + dim * _LOG_2PI
    determinant = zero + 1.0  # with `gamma_factor`, the part that is not yet in `log_det`
    # G is a product: `_half_gamma_ratio` if d is odd, and (1 + a/m)² for a = d − 2, d − 4, … > 0.
    dim_is_odd = dim & 1
    gamma_factor = _half_gamma_ratio(inverse_dof) if dim_is_odd else zero + 1.0
    for axis in range(dim):
        predicted = kalman.predict(
            filtered_state(banks, state, axis),
            transition,
            motion_factor_on(emissions, axis),
            steps.displacements[t, axis],
            steps.jump_variances[t],
        )
        _put_record(banks, state, _FILTERED + _PARTS_PER_AXIS * axis, predicted)
        error_variance = error_variance_on(emissions, state, axis) * error_factor
        variance = (predicted.position_variance + error_variance) * scale
        squared_distance += predicted.position * predicted.position / variance
        determinant *= variance

        axis_is_odd = axis & 1
        if axis > 0 and axis_is_odd == dim_is_odd:  # this axis is one of those a
            factor = fma(inverse_dof, axis, 1.0)
            gamma_factor *= factor * factor
        product_is_full = axis % _AXES_PER_LOGARITHM == _AXES_PER_LOGARITHM - 1
        if product_is_full and axis < dim - 1:
            log_det += log(determinant / gamma_factor)
            determinant = zero + 1.0
            gamma_factor = zero + 1.0
    log_det += log(determinant / gamma_factor if dim != 2 else determinant)  # for d = 2, G = 1

    # A far sample counts for less, by r = (ν + q)/(ν + d). The update takes it in as if its
    # innovation had the variance S·max(r, 1), by adding the difference to its position error.
    distrust = fma(squared_distance, tail, 1.0) / fma(tail, dim, 1.0)
    excess = maximum(distrust - 1.0, 0.0)
    for axis in range(dim):
        predicted = filtered_state(banks, state, axis)
        error_variance = error_variance_on(emissions, state, axis) * error_factor
        inflated = fma(predicted.position_variance + error_variance, excess, error_variance)
        updated = kalman.update(predicted, inflated)
        _put_record(banks, state, _FILTERED + _PARTS_PER_AXIS * axis, updated)

    # s ← s·(n + q/r)/(n + d), within its limits;  n ← n + d
    inverse_scale_dof = inverse_scale_dof / fma(inverse_scale_dof, dim, 1.0)
    scale = fma(scale * inverse_scale_dof, squared_distance / distrust - dim, scale)
    scale = maximum(scale, 1 / _SCALE_LIMIT)
    put(banks, state, SCALE, where_greater(scale, _SCALE_LIMIT, _SCALE_LIMIT, scale))
    put(banks, state, INVERSE_SCALE_DOF, inverse_scale_dof)

    log_distance = log(fma(squared_distance, inverse_dof, 1.0))
    return fma(1.0 / inverse_dof + dim, log_distance, log_det) * -0.5
