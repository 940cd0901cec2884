"""The chances of going on, or of beginning a new segment, over any time.

Over n usual steps the states follow the n-th power of one step's matrix, so a long gap forgets
the state. A part of a step has that part of its chances.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.simd.compile import OutDoubles, OutDoubles2D, helper, routine
from linwalk_kernels.states.records import Chain, Steps


class Chances(NamedTuple):
    time: OutDoubles  # one number: the time for which these hold
    stay: OutDoubles  # (state,): the segment goes on
    renewal: OutDoubles2D  # (state, next state): a new one has begun
    power: OutDoubles2D
    product: OutDoubles2D


def empty_chances(states: int) -> Chances:
    return Chances(np.full(1, np.nan), np.empty(states), *np.empty((3, states, states)))


@routine
def _multiply(target: OutDoubles2D, factor: OutDoubles2D, product: OutDoubles2D) -> None:
    states = len(target)
    for a in range(states):
        for b in range(states):
            total = 0.0
            for c in range(states):
                total += target[a, c] * factor[c, b]
            product[a, b] = total
    for a in range(states):
        for b in range(states):
            target[a, b] = product[a, b]


@routine
def _learn(chances: Chances, chain: Chain, time: float) -> None:
    states = len(chain.first)
    whole = int(time)
    for a in range(states):
        leave = 0.0
        for b in range(states):
            leave += chain.renewal[a, b]
            chances.power[a, b] = chain.renewal[a, b]
            chances.renewal[a, b] = chain.renewal[a, b] * (time - whole)
        chances.stay[a] = 1 - leave * (time - whole)
        chances.power[a, a] += 1 - leave
        if whole:
            chances.renewal[a, a] += chances.stay[a]
            chances.stay[a] *= (1 - leave) ** whole
    left = whole
    while left:
        if left & 1:
            _multiply(chances.renewal, chances.power, chances.product)
        left >>= 1
        if left:
            _multiply(chances.power, chances.power, chances.product)
    for a in range(states if whole else 0):
        chances.renewal[a, a] = max(chances.renewal[a, a] - chances.stay[a], 0.0)
    chances.time[0] = time


@helper
def move_to(chances: Chances, chain: Chain, steps: Steps, t: int) -> None:
    """For a change between the steps that lead to t − 1 and to t: from middle to middle."""
    time = (steps.gaps[t - 1] + steps.gaps[t]) / 2
    if time != chances.time[0]:
        _learn(chances, chain, time)
