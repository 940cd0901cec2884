"""The forward pass of the hidden Markov model, with a Kalman filter for each state and start.

A sample's density depends on when its segment began. So the pass keeps a weight for each pair of a
state j and a recent start of the segment (after Fearnhead and Liu 2011). At each sample

    an old pair's weight  ← weight · stay[j] · density,
    the new pair's weight ← Σᵢ P(state i) · begin[i, j] · density,

and all are scaled to sum to one. The new pair takes the lane of the state's least likely older one,
whose weight goes to its *heir*, the segment that began nearest to it.
"""

import math

import numpy as np

from linwalk_kernels.simd.compile import OutDoubles, OutDoubles2D, helper, kernel
from linwalk_kernels.simd.lanes import (
    Vector,
    absolute,
    convert,
    exp_minus,
    fma,
    greatest_lane,
    lane,
    lane_numbers,
    maximum,
    store,
    sum_of,
    where_greater,
    zeros,
)
from linwalk_kernels.simd.references import by_reference
from linwalk_kernels.states import bank
from linwalk_kernels.states.bank import LOG_DENSITY, SCALE, START, WEIGHT, Banks
from linwalk_kernels.states.chain import ChainStep, update_chain_step
from linwalk_kernels.states.records import LANES, Chain, Emissions, ForwardHistory, Steps
from linwalk_kernels.states.tuning import TUNING

_PROTECTED_STEPS = TUNING.protected_steps
_LEAST_WEIGHT = 1e-30  # which float32 still holds
_MOST_DECAY = 500.0  # exp(−500) times the least weight is still a normal number
_NEVER_DROPPED = -2.0  # below minus any weight


@helper
def one_hot(index: int) -> Vector:
    """Return a vector with one in this lane, and zero in the others."""
    return maximum(1.0 - absolute(lane_numbers(zeros(np.float64, LANES)) - index), 0.0)


@helper
def _record_origin(banks: Banks, dim: int, origins: OutDoubles2D, row: int) -> None:
    """Write the mean and variance of the position at which new segments begin to `origins[row]`.

    They are those of the mixture of all filters, by their weights. A filter's variances count in
    units of its own scale, so its squared offset from the mean is divided by that.
    """
    n_states = len(banks.dt)
    zero = zeros(np.float64, LANES)
    for axis in range(dim):
        weighted_positions = zero
        for state in range(n_states):
            position = bank.filtered_state(banks, state, axis).position
            weighted_positions = fma(bank.get(banks, state, WEIGHT), position, weighted_positions)
        mean = sum_of(weighted_positions)

        weighted_variances = zero
        for state in range(n_states):
            filtered = bank.filtered_state(banks, state, axis)
            offset = filtered.position - mean
            variance = filtered.position_variance + offset * offset / bank.get(banks, state, SCALE)
            weighted_variances = fma(bank.get(banks, state, WEIGHT), variance, weighted_variances)
        origins[row, 2 * axis] = mean
        origins[row, 2 * axis + 1] = sum_of(weighted_variances)


@helper
def _choose_dropped_and_heir(banks: Banks, state: int, t: int) -> tuple[int, int]:
    """Return the lane that a state's new segment takes at sample t, and the heir to its weight.

    The first is the least likely filter that is not too young to judge. The second is the other
    filter whose segment began nearest to that one's.
    """
    weights = bank.get(banks, state, WEIGHT)
    starts = bank.get(banks, state, START)
    unlikeliness = where_greater(starts, t - _PROTECTED_STEPS - 1, _NEVER_DROPPED, 0.0 - weights)
    dropped = greatest_lane(unlikeliness)
    nearness = 0.0 - absolute(starts - lane(starts, dropped))
    heir = greatest_lane(where_greater(one_hot(dropped), 0.0, -np.inf, nearness))
    return dropped, heir


@helper
def _observe_sample(banks: Banks, emissions: Emissions, steps: Steps, t: int) -> float:
    """Advance all filters over sample t, and update their weights by Bayes' rule.

    Returns the log of the sample's density, given the samples before it.
    """
    n_states = len(banks.dt)
    zero = zeros(np.float64, LANES)
    highest = zero - np.inf
    for state in range(n_states):
        log_density = bank.filter_sample(banks, emissions, state, steps, t)
        bank.put(banks, state, LOG_DENSITY, log_density)
        highest = maximum(log_density, highest)
    top = lane(highest, greatest_lane(highest))

    # weight ← weight·density, with densities relative to the highest so that they do not underflow
    sums = zero
    for state in range(n_states):
        below_top = top - bank.get(banks, state, LOG_DENSITY)
        weights = bank.get(banks, state, WEIGHT)
        weights *= exp_minus(where_greater(below_top, _MOST_DECAY, _MOST_DECAY, below_top))
        bank.put(banks, state, WEIGHT, weights)
        sums += weights
    total = sum_of(sums)

    for state in range(n_states):
        weights = bank.get(banks, state, WEIGHT) * (1 / total)
        bank.put(banks, state, WEIGHT, maximum(weights, _LEAST_WEIGHT))
    return top + math.log(total)


@kernel
def forward(
    steps: Steps,
    emissions: Emissions,
    chain: Chain,
    start: int,
    stop: int,
    replay: bool,
    banks: Banks,
    chain_step: ChainStep,
    state_weights: OutDoubles,
    history: ForwardHistory,
    log_densities: OutDoubles,
) -> None:
    """Run the forward pass over samples start … stop − 1, going on from the `banks` as they are.

    It fills `history` and each sample's log density given those before; their rows count from
    `start`. A `replay` drops the lanes that `history` already names, so that the likelihood is
    smooth in the model. `chain_step` and `state_weights` (state,) are scratch.
    """
    steps = by_reference(steps)
    emissions = by_reference(emissions)
    banks = by_reference(banks)
    chain = by_reference(chain)
    chain_step = by_reference(chain_step)
    n_states = len(banks.dt)
    dim = steps.displacements.shape[1]
    zero = zeros(np.float64, LANES)
    for t in range(start, stop):
        row = t - start
        for state in range(n_states):
            weights = bank.get(banks, state, WEIGHT)
            state_weights[state] = sum_of(weights)
            store(history.weights, (row * n_states + state) * LANES, convert(weights, np.float32))

        if steps.first[t]:  # lane 0 gets each state's weight, and all lanes are free to be dropped
            for state in range(n_states):
                bank.begin_track(banks, emissions, state, steps.error_factors[t])
                bank.put(banks, state, WEIGHT, one_hot(0) * chain.initial[state])
                bank.put(banks, state, START, zero + (t - _PROTECTED_STEPS))
            log_densities[row] = 0.0
            continue

        if not steps.first[t - 1]:  # after a track's first step, each may begin a new segment
            update_chain_step(chain_step, chain, steps, t)
            _record_origin(banks, dim, history.origins, row)
            for state in range(n_states):
                if not replay:
                    chosen_dropped, chosen_heir = _choose_dropped_and_heir(banks, state, t)
                    history.dropped[row, state] = chosen_dropped
                    history.heir[row, state] = chosen_heir
                dropped = history.dropped[row, state]
                heir = history.heir[row, state]

                new_weight = 0.0
                for before in range(n_states):
                    new_weight += state_weights[before] * chain_step.begin[before, state]
                weights = bank.get(banks, state, WEIGHT)
                inherited = fma(one_hot(heir), lane(weights, dropped), weights)
                going_on = inherited * chain_step.stay[state]

                new_lane = one_hot(dropped)
                bank.put(banks, state, WEIGHT, where_greater(new_lane, 0.0, new_weight, going_on))
                bank.put_where(banks, state, START, new_lane, float(t))
                bank.begin_segment(banks, emissions, state, new_lane, history.origins, row)
        log_densities[row] = _observe_sample(banks, emissions, steps, t)
