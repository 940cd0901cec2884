"""The forward pass: a filter for each state and each recent start of its segment.

After Fearnhead and Liu (2011). Every step begins a segment in each state. It takes the lane of the
least likely older one, whose weight goes to the segment that began nearest to it.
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
from linwalk_kernels.states import bank, chain
from linwalk_kernels.states.bank import DENSITY, SIZE, START, WEIGHT, Banks
from linwalk_kernels.states.chain import Chances
from linwalk_kernels.states.records import LANES, Chain, History, Laws, Steps
from linwalk_kernels.states.tuning import TUNING

_YOUNG = TUNING.young
_LEAST_WEIGHT = 1e-30  # which float32 still holds
_MOST_DECAY = 500.0  # times the least weight, that is still a normal number


@helper
def only(index: int) -> Vector:
    """One in this lane, and zero in the others."""
    return maximum(1.0 - absolute(lane_numbers(zeros(np.float64, LANES)) - index), 0.0)


@helper
def _find_origin(banks: Banks, dim: int, origins: OutDoubles2D, row: int) -> None:
    """New segments begin at the mean position of all old ones, with their whole variance."""
    zero = zeros(np.float64, LANES)
    for axis in range(dim):
        means = variances = zero
        for state in range(len(banks.gaps)):
            position = bank.belief_on(banks, state, axis).position
            means = fma(bank.get(banks, state, WEIGHT), position, means)
        mean = sum_of(means)
        for state in range(len(banks.gaps)):
            belief = bank.belief_on(banks, state, axis)
            offset = belief.position - mean
            spread = belief.position_variance + offset * offset / bank.get(banks, state, SIZE)
            variances = fma(bank.get(banks, state, WEIGHT), spread, variances)
        origins[row, 2 * axis] = mean
        origins[row, 2 * axis + 1] = sum_of(variances)


@helper
def _choose_lanes(banks: Banks, state: int, t: int) -> tuple[int, int]:
    weights = bank.get(banks, state, WEIGHT)
    starts = bank.get(banks, state, START)
    dropped = greatest_lane(where_greater(starts, t - _YOUNG - 1, -2.0, 0.0 - weights))
    nearness = 0.0 - absolute(starts - lane(starts, dropped))
    return dropped, greatest_lane(where_greater(only(dropped), 0.0, -np.inf, nearness))


@helper
def _weigh(banks: Banks, laws: Laws, steps: Steps, t: int) -> float:
    """Take in sample t. Returns the log of its density, given the samples before it."""
    states = len(banks.gaps)
    zero = zeros(np.float64, LANES)
    highest = zero - np.inf
    sums = zero
    for state in range(states):
        density = bank.advance(banks, laws, state, steps, t)
        bank.put(banks, state, DENSITY, density)
        highest = maximum(density, highest)
    top = lane(highest, greatest_lane(highest))
    for state in range(states):
        below = top - bank.get(banks, state, DENSITY)
        weights = bank.get(banks, state, WEIGHT)
        weights *= exp_minus(where_greater(below, _MOST_DECAY, _MOST_DECAY, below))
        bank.put(banks, state, WEIGHT, weights)
        sums += weights
    total = sum_of(sums)
    for state in range(states):
        weights = bank.get(banks, state, WEIGHT) * (1 / total)
        bank.put(banks, state, WEIGHT, maximum(weights, _LEAST_WEIGHT))
    return top + math.log(total)


@kernel
def forward(
    steps: Steps,
    laws: Laws,
    switching: Chain,
    start: int,
    stop: int,
    replay: bool,
    banks: Banks,
    chances: Chances,
    shares: OutDoubles,
    history: History,
    densities: OutDoubles,
) -> None:
    """Advance the `banks` over samples start … stop − 1, whose rows of the outputs count from 0.

    A `replay` drops the lanes that `history` names, so the likelihood is smooth in the model.
    """
    steps = by_reference(steps)
    laws = by_reference(laws)
    banks = by_reference(banks)
    switching = by_reference(switching)
    chances = by_reference(chances)
    states = len(banks.gaps)
    dim = steps.moves.shape[1]
    zero = zeros(np.float64, LANES)
    for t in range(start, stop):
        row = t - start
        for state in range(states):
            weights = bank.get(banks, state, WEIGHT)
            shares[state] = sum_of(weights)
            store(history.weights, (row * states + state) * LANES, convert(weights, np.float32))
        if steps.first[t]:
            for state in range(states):
                bank.begin_track(banks, laws, state, steps.errors[t])
                bank.put(banks, state, WEIGHT, only(0) * switching.first[state])
                bank.put(banks, state, START, zero + (t - _YOUNG))
            densities[row] = 0.0
            continue
        if not steps.first[t - 1]:
            chain.move_to(chances, switching, steps, t)
            _find_origin(banks, dim, history.origins, row)
            for state in range(states):
                if not replay:
                    lanes = _choose_lanes(banks, state, t)
                    history.dropped[row, state], history.heir[row, state] = lanes
                dropped = history.dropped[row, state]
                heir = history.heir[row, state]
                born = 0.0
                for before in range(states):
                    born += shares[before] * chances.renewal[before, state]
                weights = bank.get(banks, state, WEIGHT)
                chosen = only(dropped)
                weights = fma(only(heir), lane(weights, dropped), weights) * chances.stay[state]
                bank.put(banks, state, WEIGHT, where_greater(chosen, 0.0, born, weights))
                bank.replace(banks, state, START, chosen, float(t))
                bank.begin_segment(banks, laws, state, chosen, history.origins, row)
        densities[row] = _weigh(banks, laws, steps, t)
