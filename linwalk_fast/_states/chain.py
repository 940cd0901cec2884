"""The EM update of a Markov chain from a posterior, for steps of any lengths."""

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Posterior

_LEAST_PROBABILITY = 1e-12  # EM could never raise one that had reached zero
_MOST_END_PROBABILITY = 0.99  # a state must be able to go on


def transition_ratios(posterior: Posterior) -> Doubles:
    """Return how often each transition occurs over how often the chain predicts it; else one."""
    found = posterior.n_transitions
    predicted = posterior.n_predicted
    return np.divide(found, predicted, out=np.ones_like(found), where=predicted > 0)


def updated_transitions(transition_matrix: Doubles, posterior: Posterior) -> Doubles:
    """Return each transition's probability, times how often it occurs over how often it should.

    For even steps this is Baum–Welch's update. Entries that are zero stay so.
    """
    updated = np.maximum(transition_matrix * transition_ratios(posterior), _LEAST_PROBABILITY)
    updated[transition_matrix == 0] = 0
    excess = np.maximum(updated.sum(axis=1) / _MOST_END_PROBABILITY, 1)
    return updated / excess[:, None]


def initial_probabilities(posterior: Posterior) -> Doubles:
    """Return the share of the tracks that begin in each state, with half a track added to each."""
    counts = posterior.n_initial + 0.5
    return counts / counts.sum()
