"""The forward–backward algorithm of a plain hidden Markov model, with Rabiner's (1989) scaling.

In such a model the steps are independent given their states, so the caller hands in each step's
density under each state. The chain is that of the motion model, without turns.
"""

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.parallel import raise_if_stopped
from linwalk_kernels.simd.compile import Doubles2D, OutDoubles, OutDoubles2D, helper, kernel
from linwalk_kernels.states.chain import ChainStep, update_chain_step
from linwalk_kernels.states.passes import empty_posterior
from linwalk_kernels.states.records import Chain, Posterior, Steps

_TINY = 1e-300  # keeps a divisor above zero


@helper
def _transition(chain_step: ChainStep, before: int, after: int) -> float:
    """Return the probability that a step in state `before` is followed by one in `after`."""
    stays = chain_step.stay[before] if before == after else 0.0
    return chain_step.begin[before, after] + stays


@kernel
def _forward(
    steps: Steps,
    densities: Doubles2D,
    chain: Chain,
    chain_step: ChainStep,
    predicted: OutDoubles2D,
    filtered: OutDoubles2D,
    scales: OutDoubles,
) -> None:
    """Fill in each state's probability given the samples before t, and given those up to t.

        predicted[t] = filtered[t − 1]·P,    filtered[t] = predicted[t]·densities[t] / scales[t]

    So `scales` holds each step's density given the earlier ones. Other arrays are (sample, state).
    """
    n_states = len(chain.initial)
    for t in range(len(scales)):
        if steps.first[t] or steps.first[t - 1]:  # a track's first step is in its initial state
            for state in range(n_states):
                predicted[t, state] = chain.initial[state]
        else:
            update_chain_step(chain_step, chain, steps, t)
            for state in range(n_states):
                inflow = 0.0
                for before in range(n_states):
                    inflow += filtered[t - 1, before] * _transition(chain_step, before, state)
                predicted[t, state] = inflow

        scale = _TINY
        for state in range(n_states):
            scale += predicted[t, state] * densities[t, state]
        for state in range(n_states):
            filtered[t, state] = predicted[t, state] * densities[t, state] / scale
        scales[t] = scale


@kernel
def _backward(
    steps: Steps,
    chain: Chain,
    chain_step: ChainStep,
    predicted: Doubles2D,
    ratios: OutDoubles,
    out: Posterior,
) -> None:
    """Turn the filtered probabilities in `out.states` into smoothed ones, and count transitions.

    The probability of state i at t − 1 and j at t, given all samples, is

        filtered[t − 1, i]·P[i, j]·ratios[j],    ratios[j] = smoothed[t, j] / predicted[t, j].
    """
    n_states = len(chain.initial)
    for t in range(len(steps.first) - 1, 0, -1):
        if steps.first[t]:
            continue
        if steps.first[t - 1]:  # a track's first sample has the state of its first step
            for state in range(n_states):
                out.states[t - 1, state] = out.states[t, state]
                out.n_initial[state] += out.states[t, state]
            continue

        update_chain_step(chain_step, chain, steps, t)
        for state in range(n_states):
            ratios[state] = out.states[t, state] / (predicted[t, state] + _TINY)
        for before in range(n_states):
            filtered = out.states[t - 1, before]
            smoothed = 0.0
            for state in range(n_states):
                joint = filtered * _transition(chain_step, before, state) * ratios[state]
                smoothed += joint
                if state != before:
                    out.n_transitions[before, state] += joint
                    out.entered[t, state] += joint
            out.states[t - 1, before] = smoothed
            for state in range(n_states):
                out.n_predicted[before, state] += smoothed * chain_step.begin[before, state]


def forward_backward(steps: Steps, densities: Doubles, chain: Chain) -> tuple[Posterior, Doubles]:
    """Return the posterior, and each step's log density given the steps before it.

    `densities` (sample, state) may have any factor in each row, which the log densities then share.
    A row of ones says nothing, and a track's first sample must have that.
    """
    n_samples, n_states = densities.shape
    out = empty_posterior(n_samples, n_states)
    predicted = np.empty((n_samples, n_states))
    scales = np.empty(n_samples)
    chain_step = ChainStep.empty(n_states)
    _forward(steps, densities, chain, chain_step, predicted, out.states, scales)
    _backward(steps, chain, chain_step, predicted, np.empty(n_states), out)
    raise_if_stopped()
    return out, np.log(scales)
