"""The free parameters of a motion model as one vector of positive numbers, for Newton steps."""

from dataclasses import replace

import numpy as np

from linwalk_fast._states.em import MOST_AXIS_RATIO, least_transition_probability
from linwalk_fast._states.model import HIGHEST, LOWEST, StateModel
from linwalk_kernels.arrays import Doubles


def pack(
    model: StateModel,
    parameters: Doubles,
    transitions: Doubles | float,
    initial_odds: Doubles | float,
    axis_ratios: Doubles | float,
) -> Doubles:
    """Return one value for each free parameter of the model, from values that broadcast to all."""
    n_free_ratios = 2 if model.contrast.any() else 0
    return np.concatenate(
        [
            np.broadcast_to(parameters, model.parameters.shape)[model.used],
            np.broadcast_to(transitions, model.transition_matrix.shape)[model.allowed_transitions],
            np.broadcast_to(initial_odds, model.n_states - 1),
            np.broadcast_to(axis_ratios, 2)[:n_free_ratios],
        ]
    )


def initial_odds_of(model: StateModel) -> Doubles:
    """Return the odds that a track begins in each later state, rather than in state 0."""
    return model.initial[1:] / model.initial[0]


def free_values(model: StateModel) -> Doubles:
    """Return the model's own free parameters as one vector."""
    return pack(
        model, model.parameters, model.transition_matrix, initial_odds_of(model), model.axis_ratios
    )


def with_free_values(model: StateModel, vector: Doubles) -> StateModel:
    """Return the model with its free parameters taken from a vector in the order of `pack`."""
    cuts = np.cumsum([model.used.sum(), model.allowed_transitions.sum(), model.n_states - 1])
    of_states, of_transitions, initial_odds, axis_ratios = np.split(vector, cuts)
    parameters = model.parameters.copy()
    parameters[model.used] = of_states
    matrix = model.transition_matrix.copy()
    matrix[model.allowed_transitions] = of_transitions
    if not len(axis_ratios):
        axis_ratios = model.axis_ratios
    return replace(
        model,
        parameters=parameters,
        transition_matrix=matrix,
        initial=np.append(1, initial_odds) / (1 + initial_odds.sum()),
        axis_ratios=axis_ratios,
    )


def limits_of(model: StateModel, n_samples: int) -> tuple[Doubles, Doubles]:
    """Return the least and the most that each free parameter may be in a fit to so many samples."""
    least_probability = least_transition_probability(n_samples)
    most_probability = least_probability if model.steady else 1.0
    least = pack(model, LOWEST, least_probability, least_probability, 1 / MOST_AXIS_RATIO)
    most = pack(model, HIGHEST, most_probability, np.inf, MOST_AXIS_RATIO)
    return least, most
