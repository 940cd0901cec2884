"""States what a model's states are, in the data's units and with standard errors.

The standard errors come from the covariance of the fitted parameters, by the delta method.
"""

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._states.model import CONFINED, DIFFUSING, DIRECTED, KINDS, STILL, StateModel
from linwalk_fast._states.newton import NUDGE
from linwalk_fast._states.polish import PolishedModel
from linwalk_fast._states.scaling import Scaling
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import RATE

_Z = 1.96
_SQUARE_ROOTS = ("state_position_error", "state_speed", "state_radius")


def _state_quantities(model: StateModel, scaling: Scaling, pixel_sizes: Doubles) -> Arrays:
    """Return each state's numbers in the data's units; those in `_SQUARE_ROOTS` as their squares.

    Variances are means over the axes. "exit_rate" is the rate of leaving for any other state.
    """
    error, brownian, ou_variance = model.variances * scaling.length**2
    error_factor, motion_factor = np.mean(model.axis_ratios[:, None] ** model.contrast, axis=1)
    error = error * error_factor
    brownian = brownian * motion_factor
    ou_variance = ou_variance * motion_factor
    rate = model.parameters[:, RATE]
    dim = len(model.contrast)
    reported = model.reported_kinds
    has_ou_position = model.kinds == CONFINED

    # An OU position that does not name its state counts as position error, if it is forgotten
    # within a step or the state is still. The variance of the dither comes off again.
    ou_is_error = has_ou_position & ((rate >= 1) | (reported == STILL)) & (reported != CONFINED)
    dither_variance = np.mean(pixel_sizes**2) / 12
    error_variance = error + np.where(ou_is_error, ou_variance, 0) - dither_variance

    # D = b/2, plus u·λ in confinement. An OU velocity that does not name its state adds u times
    # the time for which it lasts.
    velocity_lasts = 1 / (rate + model.chain.transition_matrix.sum(axis=1))
    ou_is_diffusion = (reported == DIFFUSING) & ~has_ou_position
    ou_diffusion = np.select(
        [reported == CONFINED, ou_is_diffusion], [ou_variance * rate, ou_variance * velocity_lasts]
    )
    diffusion = brownian / 2 + ou_diffusion

    transition_rates = model.chain.transition_matrix / scaling.step
    return {
        "state_position_error": error_variance,
        "state_diffusion_coefficient": diffusion / scaling.step,
        "state_speed": np.where(reported == DIRECTED, dim * ou_variance, 0) / scaling.step**2,
        "state_radius": np.where(reported == CONFINED, dim * ou_variance, np.nan),
        "state_memory": np.where(reported >= CONFINED, scaling.step / rate, np.nan),
        "transition_rate": transition_rates,
        "exit_rate": transition_rates.sum(axis=1) - np.diag(transition_rates),
    }


def _delta_method(slopes: Doubles, covariance: Doubles) -> Doubles:
    """Return the standard errors √(gᵀ·C·g) of quantities with the slopes g, as (parameter, …)."""
    variances = np.einsum("p...,pq,q...->...", slopes, covariance, slopes)
    return np.sqrt(np.maximum(variances, 0))


def _square_root(square: Doubles, standard_error: Doubles) -> tuple[Doubles, Doubles]:
    """Return the root of an estimated square, and a standard error for that root.

    Near zero a root has no finite slope, so this is from the longer side of the 95 % interval.
    """
    square = np.maximum(square, 0)
    root = np.sqrt(square)
    lower = np.sqrt(np.maximum(square - _Z * standard_error, 0))
    upper = np.sqrt(square + _Z * standard_error)
    return root, np.maximum(root - lower, upper - root) / _Z


def share_errors(fit: PolishedModel) -> Doubles:
    """Return the part of each state share's standard error that comes from fitting the model."""
    return _delta_method(fit.share_slopes, fit.covariance)


def describe_states(
    fit: PolishedModel, scaling: Scaling, pixel_sizes: Doubles, n_samples: int
) -> Arrays:
    """Return the `state_…` and `transition_…` variables with their standard errors, but no shares.

    `n_samples` is the number on which the model was fitted.
    """
    values = _state_quantities(fit.model, scaling, pixel_sizes)
    of_neighbours = [_state_quantities(each, scaling, pixel_sizes) for each in fit.neighbours]
    unnudged = of_neighbours[0]
    nudged = of_neighbours[1:]
    variables: Arrays = {}
    for name, value in values.items():
        slopes = np.array([each[name] - unnudged[name] for each in nudged]) / NUDGE
        standard_error = _delta_method(slopes, fit.covariance)
        if name in _SQUARE_ROOTS:
            value, standard_error = _square_root(value, standard_error)
        variables[name] = value
        variables[f"{name}_error"] = standard_error

    exit_rate = variables.pop("exit_rate")
    exit_rate_error = variables.pop("exit_rate_error")
    # A state that was not left once has no dwell time that the data could show.
    was_left = exit_rate * scaling.step * n_samples > 0.5
    with np.errstate(divide="ignore", invalid="ignore"):
        dwell = {
            "state_dwell": np.where(was_left, 1 / exit_rate, np.inf),
            "state_dwell_error": np.where(was_left, exit_rate_error / exit_rate**2, np.nan),
        }
    return {"state_kind": KINDS[fit.model.reported_kinds]} | dwell | variables


def state_shares(time_in_states: Doubles, dwell: Doubles, fit_errors: Doubles) -> Arrays:
    """Return each state's share of all the time, from `time_in_states` (track, state).

    Its standard error joins `fit_errors` with the chance in the bouts. A state of share p and all
    the others together are a chain of two, whose correlation decays in the time τ = (1 − p)·dwell.
    In a track of duration T, the time in that state has the variance

        2·p·(1 − p)·τ²·(T/τ − 1 + exp(−T/τ)).
    """
    share = time_in_states.sum(axis=0) / time_in_states.sum()
    durations = time_in_states.sum(axis=1)
    longest = durations.max()
    # The limits keep the formula finite for a state that is never left, or that is the only one.
    decay_times = np.maximum((1 - share) * np.minimum(dwell, 1e4 * longest), 1e-9 * longest)
    integrals = np.array(
        [np.sum(durations / tau + np.expm1(-durations / tau)) * tau**2 for tau in decay_times]
    )
    variance = 2 * share * (1 - share) * integrals / durations.sum() ** 2
    return {
        "state_share": share,
        "state_share_error": np.sqrt(np.maximum(variance, 0) + fit_errors**2),
    }
