"""What the motion model says of each state, in the terms in which the data are measured.

The standard errors come from the covariance of the fitted parameters, by the delta method. All is
in the units of a `Scaling`.
"""

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._states.model import CONFINED, StateModel
from linwalk_fast._states.moments import velocity_reach, velocity_squared
from linwalk_fast._states.newton import NUDGE
from linwalk_fast._states.polish import PolishedModel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import RATE
from linwalk_kernels.states.tuning import TUNING


def decay_rates(model: StateModel) -> Doubles:
    """Return the λ with which each state's steps are measured: its own, as far as lags can show."""
    has_ou_process = model.reported_kinds >= CONFINED
    own = np.minimum(model.parameters[:, RATE], TUNING.fastest_decay)
    return np.where(has_ou_process, own, TUNING.fastest_decay)


def _velocity_terms(rate: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Return what a unit of V adds to the products of usual steps, at the lags 0, 1 and 2."""
    with_next = velocity_reach(rate, 1) ** 2
    return velocity_squared(rate, 1), with_next, with_next * np.exp(-rate)


def model_numbers(model: StateModel) -> Arrays:
    """Return each state's numbers according to the model. Variances are means over the axes.

    "error", "diffusion" and "velocity" are the σ², D and V of `moments`, as they would be measured
    on endless steps from the model. "exits" is the probability of leaving for any other state.
    """
    error_factor, motion_factor = np.mean(model.axis_ratios[:, None] ** model.contrast, axis=1)
    factors = np.array([error_factor, motion_factor, motion_factor])
    error, brownian, ou_variance = model.variances * factors[:, None]
    rate = model.parameters[:, RATE]

    # An OU position of the variance u is diffusion with D = u·λ, held back by V = −u·λ².
    has_ou_position = model.kinds == CONFINED
    diffusion = brownian / 2 + np.where(has_ou_position, ou_variance * rate, 0)
    velocity = np.where(has_ou_position, -ou_variance * rate**2, ou_variance)
    own = _velocity_terms(rate)
    at_lag_0 = 2 * error + 2 * diffusion + velocity * own[0]
    at_lag_1 = -error + velocity * own[1]
    at_lag_2 = velocity * own[2]

    # Solve those again with the rate of the measurement. Where that is the model's, nothing
    # changes.
    # An OU process that does not name its state becomes position error and diffusion.
    has_ou_process = model.reported_kinds >= CONFINED
    measured = _velocity_terms(decay_rates(model))
    velocity = np.where(has_ou_process, at_lag_2 / measured[2], 0)
    error = velocity * measured[1] - at_lag_1
    diffusion = (at_lag_0 - 2 * error - velocity * measured[0]) / 2

    transitions = model.chain.transition_matrix
    is_confined = model.reported_kinds == CONFINED
    return {
        "error": error,
        "diffusion": diffusion,
        "velocity": velocity,
        "squared_radius": np.where(is_confined, len(model.contrast) * ou_variance, np.nan),
        "memory": np.where(has_ou_process, 1 / rate, np.nan),
        "transitions": transitions,
        "exits": transitions.sum(axis=1) - np.diag(transitions),
    }


def delta_method(slopes: Doubles, covariance: Doubles) -> Doubles:
    """Return the standard errors √(gᵀ·C·g) of quantities with the slopes g, as (parameter, …)."""
    variances = np.einsum("p...,pq,q...->...", slopes, covariance, slopes)
    return np.sqrt(np.maximum(variances, 0))


def fit_errors(fit: PolishedModel) -> Arrays:
    """Return the standard errors of the `model_numbers`, and what each "share" owes to the fit."""
    unnudged, *nudged = map(model_numbers, fit.neighbours)
    errors = {"share": delta_method(fit.share_slopes, fit.covariance)}
    for name, value in unnudged.items():
        slopes = np.array([each[name] - value for each in nudged]) / NUDGE
        errors[name] = delta_method(slopes, fit.covariance)
    return errors
