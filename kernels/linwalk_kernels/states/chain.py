"""The Markov chain's probabilities over any time: of a segment going on, or a new one beginning.

Let A be the chain's transition matrix, and M = A + diag(1 − row sums of A) the ordinary one-step
matrix of the states. Over n usual steps the states follow Mⁿ, so a long gap forgets the state. A
fraction f of a step has that fraction of its probabilities, I + f·(M − I).
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.simd.compile import OutDoubles, OutDoubles2D, helper, routine
from linwalk_kernels.states.records import Chain, Steps


class ChainStep(NamedTuple):
    """The chain's probabilities over one length of time, kept until another is needed."""

    time: OutDoubles  # one number: the time for which these hold, in usual steps
    stay: OutDoubles  # (state,): the probability that the segment goes on
    begin: OutDoubles2D  # (state, next state): the probability that a new one has begun
    power: OutDoubles2D  # scratch, for the powers of M
    product: OutDoubles2D  # scratch

    @classmethod
    def empty(cls, n_states: int) -> "ChainStep":
        """Allocate one that holds for no time yet."""
        begin, power, product = np.empty((3, n_states, n_states))
        return cls(np.full(1, np.nan), np.empty(n_states), begin, power, product)


@routine
def _multiply_in_place(target: OutDoubles2D, factor: OutDoubles2D, product: OutDoubles2D) -> None:
    """Set the square matrix `target` to `target` @ `factor`, with `product` as scratch."""
    n_states = len(target)
    for a in range(n_states):
        for b in range(n_states):
            total = 0.0
            for c in range(n_states):
                total += target[a, c] * factor[c, b]
            product[a, b] = total
    for a in range(n_states):
        for b in range(n_states):
            target[a, b] = product[a, b]


@routine
def _compute_chain_step(out: ChainStep, chain: Chain, time: float) -> None:
    """Fill `out` with the chain's probabilities over `time` = n + f usual steps.

    With l the row sums of the transition matrix,

        stay = (1 − f·l)·(1 − l)ⁿ,    begin = (I + f·(M − I))·Mⁿ − diag(stay).
    """
    n_states = len(chain.initial)
    n_whole = int(time)
    fraction = time - n_whole
    for a in range(n_states):
        leave = 0.0
        for b in range(n_states):
            leave += chain.transition_matrix[a, b]
            out.power[a, b] = chain.transition_matrix[a, b]
            out.begin[a, b] = chain.transition_matrix[a, b] * fraction
        out.stay[a] = 1 - leave * fraction
        out.power[a, a] += 1 - leave
        if n_whole:
            out.begin[a, a] += out.stay[a]
            out.stay[a] *= (1 - leave) ** n_whole

    if n_whole:
        # Multiply by Mⁿ, by repeated squaring.
        exponent = n_whole
        while exponent:
            if exponent & 1:
                _multiply_in_place(out.begin, out.power, out.product)
            exponent >>= 1
            if exponent:
                _multiply_in_place(out.power, out.power, out.product)
        for a in range(n_states):
            out.begin[a, a] = max(out.begin[a, a] - out.stay[a], 0.0)
    out.time[0] = time


@helper
def update_chain_step(chain_step: ChainStep, chain: Chain, steps: Steps, t: int) -> None:
    """Make `chain_step` hold the probabilities between the steps that lead to samples t − 1 and t.

    The time between two steps counts from middle to middle.
    """
    time = (steps.dt[t - 1] + steps.dt[t]) / 2
    if time != chain_step.time[0]:
        _compute_chain_step(chain_step, chain, time)
