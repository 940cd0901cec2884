"""Finishes a fit by Newton steps on the likelihood of all segmentations.

Derivatives are finite differences of the forward pass. The same information matrix that gives the
steps gives the covariance of the parameters, and so all standard errors.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from linwalk_fast._states.em import MOST_AXIS_RATIO, least_transition_probability, limit_transitions
from linwalk_fast._states.model import HIGHEST, LOWEST, StateModel
from linwalk_fast._states.newton import FURTHEST, NUDGE, covariance_from, newton_step
from linwalk_fast._states.steps import observed_times
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import OU_VARIANCE, SPREAD, ForwardHistory, Steps

_STEP_LENGTHS = 3, 1, 1 / 3  # multiples of a Newton step


class PolishedModel(NamedTuple):
    """A fitted model, with what the delta method needs for standard errors."""

    model: StateModel
    neighbours: list[StateModel]  # the model, then with each free parameter nudged in turn
    covariance: Doubles  # (parameter, parameter), in the units in which they were nudged
    share_slopes: Doubles  # (parameter, state): the derivatives of the states' shares of the time
    settled: bool  # whether the last Newton step gained next to nothing


def _pack(
    model: StateModel,
    parameters: Doubles,
    transitions: Doubles | float,
    axis_ratios: Doubles | float,
) -> Doubles:
    """Return one value for each free parameter of the model, from values that broadcast to all."""
    n_free_ratios = 2 if model.contrast.any() else 0
    return np.concatenate(
        [
            np.broadcast_to(parameters, model.parameters.shape)[model.used],
            np.broadcast_to(transitions, model.transition_matrix.shape)[model.allowed_transitions],
            np.broadcast_to(axis_ratios, 2)[:n_free_ratios],
        ]
    )


def _free_values(model: StateModel) -> Doubles:
    """Return the model's own free parameters as one vector."""
    return _pack(model, model.parameters, model.transition_matrix, model.axis_ratios)


def _unpack(model: StateModel, vector: Doubles) -> StateModel:
    """Return the model with its free parameters taken from a vector in the order of `_pack`."""
    cuts = np.cumsum([model.used.sum(), model.allowed_transitions.sum()])
    of_states, of_transitions, axis_ratios = np.split(vector, cuts)
    parameters = model.parameters.copy()
    parameters[model.used] = of_states
    matrix = model.transition_matrix.copy()
    matrix[model.allowed_transitions] = of_transitions
    if not len(axis_ratios):
        axis_ratios = model.axis_ratios
    return replace(model, parameters=parameters, transition_matrix=matrix, axis_ratios=axis_ratios)


def _parameter_units(model: StateModel, n_samples: int) -> Doubles:
    """Return a unit for each free parameter: its own size, or more near zero.

    There a relative change would show nothing.
    """
    units = model.parameters.copy()
    units[:, :OU_VARIANCE] += model.mean_squared_displacement(1)[:, None] / n_samples**0.5 / 10
    units[:, SPREAD:] += 1 / n_samples**0.5
    return _pack(model, units, model.transition_matrix + 1 / n_samples, model.axis_ratios)


def _nudged_models(model: StateModel, units: Doubles) -> list[StateModel]:
    """Return the model with each free parameter in turn raised by `NUDGE` of its unit."""
    values = _free_values(model)
    return [_unpack(model, values + nudge) for nudge in np.diag(NUDGE * units)]


def _evaluate(
    model: StateModel, steps: Steps, like: ForwardHistory, times: Doubles
) -> tuple[Doubles, Doubles]:
    """Return each sample's log density under a model, and each state's share of the `times`."""
    forward = passes.forward_pass(steps, model.emissions(), model.chain, like)
    probabilities = passes.backward_pass(steps, model.chain, forward.history).states
    return forward.log_densities, np.einsum("n,ns->s", times, probabilities) / times.sum()


def _evaluate_all(
    models: list[StateModel], steps: Steps, like: ForwardHistory, threads: int
) -> tuple[Doubles, Doubles]:
    """Return (model, sample) log densities, and (model, state) shares of the time.

    All passes drop the same filters as `like` did, so that their differences are smooth.
    """
    evaluate = partial(_evaluate, steps=steps, like=like, times=observed_times(steps))
    done = [result for _, result in parallel.in_order(evaluate, models, threads)]
    return np.array([each[0] for each in done]), np.array([each[1] for each in done])


def polish(model: StateModel, steps: Steps, threads: int, most_steps: int) -> PolishedModel:
    """Take up to `most_steps` Newton steps on all free parameters, until they gain next to nothing.

    The covariance and the slopes are those at the start of the last step.
    """
    n_samples = len(steps.dt)
    least_probability = least_transition_probability(n_samples)
    least = _pack(model, LOWEST, least_probability, 1 / MOST_AXIS_RATIO)
    most = _pack(model, HIGHEST, least_probability if model.steady else 1.0, MOST_AXIS_RATIO)
    for _ in range(most_steps):
        history = passes.forward_pass(steps, model.emissions(), model.chain).history
        values = _free_values(model)
        units = _parameter_units(model, n_samples)
        neighbours = [model, *_nudged_models(model, units)]
        log_densities, shares = _evaluate_all(neighbours, steps, history, threads)
        scores = (log_densities[1:] - log_densities[0]) / NUDGE  # (parameter, sample)
        gradient = scores.sum(axis=1)
        information = np.einsum("an,bn->ab", scores, scores)
        step = newton_step(gradient, information, values / units, least / units, most / units)

        # Try several lengths of that step, and keep the best if it gains anything.
        moved = np.maximum(values + np.outer(_STEP_LENGTHS, step * units), values / FURTHEST)
        trials = []
        for vector in np.clip(moved, least, most):
            trial = _unpack(model, vector)
            matrix = limit_transitions(trial.transition_matrix, n_samples)
            trials.append(replace(trial, transition_matrix=matrix))
        likelihoods = _evaluate_all(trials, steps, history, threads)[0].sum(axis=1)
        gains = likelihoods - log_densities[0].sum()
        if gains.max() > 0:
            model = trials[gains.argmax()]
        # Half a unit is what moving one parameter by its standard error gains.
        settled = bool(gains.max() < len(values) / 2)
        if settled:
            break

    neighbours = [model, *_nudged_models(model, units)]
    share_slopes = (shares[1:] - shares[0]) / NUDGE
    return PolishedModel(model, neighbours, covariance_from(information), share_slopes, settled)
