"""A Markov chain over steps of any lengths: its EM update, and when it could have switched."""

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Chain, Posterior, Steps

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


def one_step_matrix(chain: Chain) -> Doubles:
    """Return M: the probability of each state one usual step after each, turns or not."""
    return chain.transition_matrix + np.diag(1 - chain.transition_matrix.sum(axis=1))


def times_at_risk(chain: Chain, steps: Steps, longest: float) -> Doubles:
    """Return (state, sample): the time since the step before in which an exit could be seen.

    That is the chance of an exit over that in one usual step. Across missing samples it is less
    than the time, as a track may leave its state and return unseen. A step beyond the `longest` is
    there only because the user counts it as observed, so it is one stay and is at risk in full.
    """
    before = np.roll(steps.dt, 1)
    times = (before + steps.dt) / 2
    whole, place = np.unique(np.floor(times), return_inverse=True)
    one_step = one_step_matrix(chain)
    powers = np.array([np.linalg.matrix_power(one_step, int(n)) for n in whole])
    after_whole = 1 - np.einsum("nkk->kn", powers)[:, place]
    after_next = 1 - np.einsum("nkj,jk->kn", powers, one_step)[:, place]
    chances = after_whole + (times % 1) * (after_next - after_whole)
    exits = 1 - np.diag(one_step)[:, None]
    at_risk = np.where(exits > 0, chances / np.maximum(exits, _LEAST_PROBABILITY), times)
    at_risk = np.where(np.maximum(before, steps.dt) > longest, before, at_risk)
    return at_risk * ((steps.first == 0) & (np.roll(steps.first, 1) == 0))
