"""What `states` needs of a model, for either of its two: that of motion, and that of speeds."""

import numpy as np

from linwalk_fast._states import meaning
from linwalk_fast._states.model import StateModel
from linwalk_fast._states.speed_model import SpeedModel, Speeds
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import Chain, Posterior, StatePath, Steps

Model = StateModel | SpeedModel

_STRAIGHT = 1e-9  # a rate of decay that leaves a velocity as it is


def sorted_by(model: Model) -> str:
    """Return the value of `sort_by` that gives such a model."""
    return "speed" if isinstance(model, SpeedModel) else "motion"


def decay_rates(model: Model) -> Doubles:
    """Return the rate λ at which each state's velocity is taken to decay when it is measured."""
    if isinstance(model, SpeedModel):
        return np.full(model.n_states, _STRAIGHT)
    return meaning.decay_rates(model)


def posterior_of(model: Model, steps: Steps, chain: Chain) -> Posterior:
    """Return the probabilities of the model's states at these steps, if they follow this chain."""
    if not len(steps.dt):  # a file or chunk may hold no usable track
        return passes.empty_posterior(0, model.n_states)
    if isinstance(model, SpeedModel):
        return model.posterior(Speeds.of(steps), chain)
    return passes.forward_backward(steps, model.emissions(), chain)


def position_errors(model: Model, steps: Steps, path: StatePath) -> Doubles:
    """Return how far each sample lies from its smoothed position; speeds smooth nothing."""
    if isinstance(model, SpeedModel):
        return np.zeros_like(steps.displacements)
    return passes.position_errors(steps, model.emissions(), path)
