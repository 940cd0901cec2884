"""The backward pass of the hidden Markov model: the posterior, or one path drawn from it.

It needs only the weights that the forward pass left, and no densities. Given all samples, a filter
that was begun at a sample hands its probability back to the filters before it, each in proportion
to the weight that it contributed.
"""

import numpy as np

from linwalk_kernels.simd.compile import Doubles, OutDoubles, OutDoubles2D, helper, kernel
from linwalk_kernels.simd.lanes import Vector, convert, fma, load, store, sum_of, zeros
from linwalk_kernels.simd.references import by_reference
from linwalk_kernels.states.chain import ChainStep, update_chain_step
from linwalk_kernels.states.forward import one_hot
from linwalk_kernels.states.records import (
    LANES,
    Chain,
    ForwardHistory,
    Posterior,
    StatePath,
    Steps,
)

_TINY = 1e-300  # keeps a divisor above zero


@helper
def _forward_weights(history: ForwardHistory, row: int, state: int) -> Vector:
    """Return the weights that a state's filters had before the sample of this row, as doubles."""
    at = row * history.weights.shape[1] + state * LANES
    return convert(load(history.weights, at, zeros(np.float64, LANES)), np.float64)


@kernel
def backward(
    steps: Steps,
    chain: Chain,
    start: int,
    stop: int,
    history: ForwardHistory,
    chain_step: ChainStep,
    smoothed: OutDoubles2D,
    scratch: OutDoubles2D,
    out: Posterior,
) -> None:
    """Run the backward pass from sample stop − 1 to `start`, and fill or add to the posterior.

    `smoothed` (state, lane) holds each filter's probability given all samples: on entry at sample
    stop − 1, and on return at start − 1. The rows of `history` count from `start`. `scratch` is
    (3, state).
    """
    chain = by_reference(chain)
    chain_step = by_reference(chain_step)
    n_states = len(smoothed)
    zero = zeros(np.float64, LANES)
    state_weights = scratch[0]
    ratios = scratch[1]
    stranded = scratch[2]
    for t in range(stop - 1, start - 1, -1):
        row = t - start
        for state in range(n_states):
            out.states[t, state] = sum_of(load(smoothed, state * LANES, zero))
        if steps.first[t]:  # the track before ends here, with its last forward weights
            for state in range(n_states):
                out.n_initial[state] += out.states[t, state]
                store(smoothed, state * LANES, _forward_weights(history, row, state))
        if steps.first[t] or steps.first[t - 1]:
            continue

        # For the segment of each state that began at t: its probability given all samples, over
        # the weight that it began with.
        update_chain_step(chain_step, chain, steps, t)
        for state in range(n_states):
            state_weights[state] = sum_of(_forward_weights(history, row, state))
        turned = 0.0
        for state in range(n_states):
            from_others = 0.0
            for before in range(n_states):
                inflow = state_weights[before] * chain_step.begin[before, state]
                from_others += inflow if before != state else 0.0
            from_itself = state_weights[state] * chain_step.begin[state, state]
            began = smoothed[state, history.dropped[row, state]]
            ratios[state] = began / (from_others + from_itself + _TINY)
            # A segment that could not begin, as between repeated times, still has the least weight
            # that any filter gets. What it gains from there goes back to its own state.
            could_begin = from_others + from_itself > 0
            stranded[state] = 0.0 if could_begin else began / state_weights[state]
            out.entered[t, state] = ratios[state] * from_others
            turned = turned + ratios[state] * from_itself
        out.turned[t] = turned

        # A filter at t − 1 either went on, or ended for one of those new segments.
        for state in range(n_states):
            ended_per_weight = stranded[state]
            for after in range(n_states):
                flow = chain_step.begin[state, after] * ratios[after]
                out.n_transitions[state, after] += state_weights[state] * flow
                ended_per_weight += flow

            # The heir gives back the share of its probability that it had from the dropped filter.
            dropped = history.dropped[row, state]
            heir = history.heir[row, state]
            dropped_weight = np.float64(history.weights[row, state * LANES + dropped])
            joint_weight = dropped_weight + history.weights[row, state * LANES + heir]
            owed = smoothed[state, heir] * dropped_weight / joint_weight
            went_on = fma(one_hot(heir), -owed, load(smoothed, state * LANES, zero))
            went_on = fma(one_hot(dropped), owed, went_on * (1.0 - one_hot(dropped)))

            earlier = fma(_forward_weights(history, row, state), ended_per_weight, went_on)
            store(smoothed, state * LANES, earlier)
            in_state = sum_of(earlier)
            for after in range(n_states):
                out.n_predicted[state, after] += in_state * chain_step.begin[state, after]


@helper
def _draw_filter(history: ForwardHistory, row: int, factors: OutDoubles, uniform: float) -> int:
    """Draw a filter, as state × lane, in proportion to its forward weight times its state's factor.

    `uniform` is a random number between zero and one.
    """
    total = 0.0
    for state in range(len(factors)):
        total += sum_of(_forward_weights(history, row, state)) * factors[state]
    left = uniform * total
    last = history.weights.shape[1] - 1
    for index in range(last):
        left -= history.weights[row, index] * factors[index // LANES]
        if left < 0:
            return index
    return last


@kernel
def sample_backward(
    steps: Steps,
    chain: Chain,
    history: ForwardHistory,
    chain_step: ChainStep,
    uniforms: Doubles,
    factors: OutDoubles,
    out: StatePath,
) -> None:
    """Draw one segmentation from the posterior, by following one filter back through each track.

    `history` and the random `uniforms` have one row more than there are samples; that of `history`
    holds the last weights. `chain_step` and `factors` (state,) are scratch.
    """
    chain = by_reference(chain)
    chain_step = by_reference(chain_step)
    n_samples = len(out.states)
    n_states = len(factors)
    followed = 0  # the filter, as state × lane, that holds at sample t, and then at t − 1
    for t in range(n_samples, 0, -1):
        if t == n_samples or steps.first[t]:  # a track ends at t − 1
            for before in range(n_states):
                factors[before] = 1.0
            followed = _draw_filter(history, t, factors, uniforms[t])
        elif not steps.first[t - 1]:
            state = followed // LANES
            dropped = state * LANES + history.dropped[t, state]
            heir = state * LANES + history.heir[t, state]
            if followed == dropped:  # its segment began here, so draw the one before
                update_chain_step(chain_step, chain, steps, t)
                for before in range(n_states):
                    factors[before] = chain_step.begin[before, state]
                followed = _draw_filter(history, t, factors, uniforms[t])
                out.begins[t] = 1
            elif followed == heir:  # part of its weight was the dropped filter's
                dropped_weight = history.weights[t, dropped]
                if uniforms[t] * (dropped_weight + history.weights[t, followed]) < dropped_weight:
                    followed = dropped
        out.states[t - 1] = followed // LANES
