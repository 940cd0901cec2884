"""The backward pass, which needs only the forward weights: all segmentations, or one drawn."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.simd.compile import (
    Doubles,
    OutBytes,
    OutDoubles,
    OutDoubles2D,
    OutFloats,
    OutFloats2D,
    helper,
    kernel,
)
from linwalk_kernels.simd.lanes import Vector, convert, fma, load, store, sum_of, zeros
from linwalk_kernels.simd.references import by_reference
from linwalk_kernels.states import chain
from linwalk_kernels.states.chain import Chances
from linwalk_kernels.states.forward import only
from linwalk_kernels.states.records import LANES, Chain, History, Steps

_TINY = 1e-300


class Posterior(NamedTuple):
    """Probabilities given all samples, of the step that leads to each; and sums over the steps."""

    states: OutDoubles2D  # (sample, state)
    entered: OutFloats2D  # (sample, state): it is the first in this state after another
    turned: OutFloats  # it is the first of a new segment in the same state
    firsts: OutDoubles  # (state,): tracks that begin in it
    renewals: OutDoubles2D  # (state, next state): new segments
    expected: OutDoubles2D  # those that the chain itself would have begun from these states


@helper
def _weights(history: History, row: int, state: int) -> Vector:
    at = row * history.weights.shape[1] + state * LANES
    return convert(load(history.weights, at, zeros(np.float64, LANES)), np.float64)


@kernel
def backward(
    steps: Steps,
    switching: Chain,
    start: int,
    stop: int,
    history: History,
    chances: Chances,
    lanes: OutDoubles2D,
    scratch: OutDoubles2D,
    out: Posterior,
) -> None:
    """`lanes` (state, lane) holds each filter's probability at stop − 1, and gets start − 1's."""
    switching = by_reference(switching)
    chances = by_reference(chances)
    states = len(lanes)
    zero = zeros(np.float64, LANES)
    shares = scratch[0]
    odds = scratch[1]
    for t in range(stop - 1, start - 1, -1):
        row = t - start
        for state in range(states):
            out.states[t, state] = sum_of(load(lanes, state * LANES, zero))
        if steps.first[t]:
            for state in range(states):
                out.firsts[state] += out.states[t, state]
                store(lanes, state * LANES, _weights(history, row, state))
        if steps.first[t] or steps.first[t - 1]:
            continue
        chain.move_to(chances, switching, steps, t)
        for state in range(states):
            shares[state] = sum_of(_weights(history, row, state))
        turned = 0.0
        for state in range(states):
            others = 0.0
            for before in range(states):
                others += shares[before] * chances.renewal[before, state] * (before != state)
            itself = shares[state] * chances.renewal[state, state]
            odds[state] = lanes[state, history.dropped[row, state]] / (others + itself + _TINY)
            out.entered[t, state] = odds[state] * others
            turned = turned + odds[state] * itself
        out.turned[t] = turned
        for state in range(states):
            ends = 0.0
            for after in range(states):
                flow = chances.renewal[state, after] * odds[after]
                out.renewals[state, after] += shares[state] * flow
                ends += flow
            dropped = history.dropped[row, state]
            heir = history.heir[row, state]
            given = np.float64(history.weights[row, state * LANES + dropped])
            owed = lanes[state, heir] * given / (given + history.weights[row, state * LANES + heir])
            going_on = fma(only(heir), -owed, load(lanes, state * LANES, zero))
            going_on = fma(only(dropped), owed, going_on * (1.0 - only(dropped)))
            earlier = fma(_weights(history, row, state), ends, going_on)
            store(lanes, state * LANES, earlier)
            share = sum_of(earlier)
            for after in range(states):
                out.expected[state, after] += share * chances.renewal[state, after]


@helper
def _pick(history: History, row: int, factors: OutDoubles, uniform: float) -> int:
    """A filter, as state × lane, in proportion to its weight times its state's factor."""
    total = 0.0
    for state in range(len(factors)):
        total += sum_of(_weights(history, row, state)) * factors[state]
    left = uniform * total
    last = history.weights.shape[1] - 1
    for index in range(last):
        left -= history.weights[row, index] * factors[index // LANES]
        if left < 0:
            return index
    return last


@kernel
def draw(
    steps: Steps,
    switching: Chain,
    history: History,
    chances: Chances,
    uniforms: Doubles,
    factors: OutDoubles,
    states: OutBytes,
    begins: OutBytes,
) -> None:
    """One segmentation: each step's state, and whether it begins a segment within its track.

    `history` has one row more than there are samples, with the last weights.
    """
    switching = by_reference(switching)
    chances = by_reference(chances)
    index = 0
    for t in range(len(states), 0, -1):
        if t == len(states) or steps.first[t]:
            for before in range(len(factors)):
                factors[before] = 1.0
            index = _pick(history, t, factors, uniforms[t])
        elif not steps.first[t - 1]:
            state = index // LANES
            dropped = state * LANES + history.dropped[t, state]
            if index == dropped:
                chain.move_to(chances, switching, steps, t)
                for before in range(len(factors)):
                    factors[before] = chances.renewal[before, state]
                index = _pick(history, t, factors, uniforms[t])
                begins[t] = 1
            elif index == state * LANES + history.heir[t, state]:
                given = history.weights[t, dropped]
                if uniforms[t] * (given + history.weights[t, index]) < given:
                    index = dropped
        states[t - 1] = index // LANES
