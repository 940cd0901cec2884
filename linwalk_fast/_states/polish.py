"""Finishes a fit by Newton steps on the likelihood of all segmentations.

Derivatives are finite differences of the forward pass. The same information matrix that gives the
steps gives the covariance of the parameters, and so all standard errors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._states.em import limit_transitions
from linwalk_fast._states.free_parameters import (
    free_values,
    initial_odds_of,
    limits_of,
    pack,
    with_free_values,
)
from linwalk_fast._states.model import StateModel
from linwalk_fast._states.newton import FURTHEST, NUDGE, covariance_from, newton_step
from linwalk_fast._states.steps import observed_times
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import OU_VARIANCE, SPREAD, ForwardHistory, Steps
from linwalk_kernels.states.tuning import TUNING

# Multiples of a Newton step. Far from the optimum the scores' outer products overstate the
# curvature, and the best step is a long one.
_STEP_LENGTHS = 27, 9, 3, 1.7, 1, 1 / 3


class Optimum(NamedTuple):
    """Where Newton steps ended, and how sharp the likelihood is there."""

    model: StateModel
    units: Doubles  # (parameter,), at the start of the last step
    information: Doubles  # (parameter, parameter), there and in those units
    settled: bool  # whether that step gained next to nothing


class PolishedModel(NamedTuple):
    """A fitted model, with what the delta method needs for standard errors."""

    model: StateModel
    neighbours: list[StateModel]  # the model, then with each free parameter nudged in turn
    covariance: Doubles  # (parameter, parameter), in the units in which they were nudged
    share_slopes: Doubles  # (parameter, state): the derivatives of the states' shares of the time
    settled: bool  # whether the last Newton step gained next to nothing


def _parameter_units(model: StateModel, n_samples: int) -> Doubles:
    """Return a unit for each free parameter: its own size, or more near zero.

    There a relative change would show nothing.
    """
    units = model.parameters.copy()
    units[:, :OU_VARIANCE] += model.mean_squared_displacement(1)[:, None] / n_samples**0.5 / 10
    units[:, SPREAD:] += 1 / n_samples**0.5
    transitions = model.transition_matrix + 1 / n_samples
    return pack(model, units, transitions, initial_odds_of(model), model.axis_ratios)


def _nudged_models(model: StateModel, units: Doubles) -> list[StateModel]:
    """Return the model with each free parameter in turn raised by `NUDGE` of its unit."""
    values = free_values(model)
    return [with_free_values(model, values + nudge) for nudge in np.diag(NUDGE * units)]


def _log_terms(model: StateModel, forward: passes.ForwardPass) -> Doubles:
    """Return the terms whose sum the fit maximises: the samples' log densities, and a prior.

    The prior is Laplace's rule, as in EM: one more track is taken to begin in each state.
    """
    return np.append(forward.log_densities, np.log(model.initial))


def _newton_move(
    model: StateModel, units: Doubles, steps: Steps, threads: int
) -> tuple[StateModel, float, Doubles]:
    """Return the model after one Newton step, what that gained, and the information before it."""
    n_samples = len(steps.dt)
    forward = passes.forward_pass(steps, model.emissions(), model.chain)
    here = _log_terms(model, forward)

    def gains_of(models: list[StateModel], like: ForwardHistory | None = None) -> Doubles:
        """Return (model, term) gains. They are smooth if all passes drop filters as `like` did."""

        def gain_of(other: StateModel) -> Doubles:
            its_pass = passes.forward_pass(steps, other.emissions(), other.chain, like)
            return _log_terms(other, its_pass) - here

        return np.array([each for _, each in parallel.in_order(gain_of, models, threads)])

    least, most = limits_of(model, n_samples)
    values = free_values(model)
    scores = gains_of(_nudged_models(model, units), forward.history) / NUDGE  # (parameter, term)
    gradient = scores.sum(axis=1)
    information = np.einsum("an,bn->ab", scores, scores)
    step = newton_step(gradient, information, values / units, least / units, most / units)

    # Try several lengths of that step, and keep the best if it gains anything. Each is judged by a
    # pass of its own, as models are compared, or the fit would drift along ridges for no real gain.
    moved = values + np.outer(_STEP_LENGTHS, step * units)
    moved = np.maximum(moved, values / FURTHEST)
    trials = []
    for vector in np.clip(moved, least, most):
        trial = with_free_values(model, vector)
        matrix = limit_transitions(trial.transition_matrix, n_samples)
        trials.append(replace(trial, transition_matrix=matrix))
    gains = gains_of(trials).sum(axis=1)
    if gains.max() <= 0:
        return model, 0.0, information
    return trials[gains.argmax()], float(gains.max()), information


def converge(
    model: StateModel, steps: Steps, threads: int, most_steps: int, needed: float = -np.inf
) -> Optimum:
    """Take up to `most_steps` Newton steps on all free parameters, while they gain anything much.

    It gives up once a few more steps at the latest pace would not bring the gain in log likelihood
    to what is `needed`.
    """
    last_gain = 0.0
    for _ in range(most_steps):
        units = _parameter_units(model, len(steps.dt))
        model, gain, information = _newton_move(model, units, steps, threads)
        needed -= gain
        # Half a unit is what moving one parameter by its standard error gains.
        settled = gain < len(units) / 2
        # Gains that go on shrinking by the factor r add up to gain·r/(1 − r) more (Aitken's rule).
        to_come = gain**2 / (last_gain - gain) if gain < last_gain else np.inf
        has_converged = settled and min(gain, to_come) < TUNING.least_gain
        if has_converged or gain * TUNING.patience < needed:
            break
        last_gain = gain
    return Optimum(model, units, information, settled)


def _share_slopes(neighbours: list[StateModel], steps: Steps, threads: int) -> Doubles:
    """Return (parameter, state): how the states' shares of the time change with each nudge."""
    times = observed_times(steps)
    like = passes.forward_pass(steps, neighbours[0].emissions(), neighbours[0].chain).history

    def shares_of(model: StateModel) -> Doubles:
        history = passes.forward_pass(steps, model.emissions(), model.chain, like).history
        probabilities = passes.backward_pass(steps, model.chain, history).states
        return np.einsum("n,ns->s", times, probabilities) / times.sum()

    shares = np.array([each for _, each in parallel.in_order(shares_of, neighbours, threads)])
    return (shares[1:] - shares[0]) / NUDGE


def polish(model: StateModel, steps: Steps, threads: int, most_steps: int) -> PolishedModel:
    """Return the model after `converge`, with what its standard errors need.

    The covariance is that at the start of the last step.
    """
    model, units, information, settled = converge(model, steps, threads, most_steps)
    neighbours = [model, *_nudged_models(model, units)]
    share_slopes = _share_slopes(neighbours, steps, threads)
    return PolishedModel(model, neighbours, covariance_from(information), share_slopes, settled)
