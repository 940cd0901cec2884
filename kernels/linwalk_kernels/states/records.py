"""The records that the kernels of `states` take. Kernels allocate nothing.

Tracks lie end to end, and times count usual steps. A state belongs to a step, and is stored in the
row of the sample that the step leads to.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from linwalk_kernels.simd.compile import (
    OutBytes,
    OutBytes2D,
    OutDoubles,
    OutDoubles2D,
    OutFloats,
    OutFloats2D,
    array_of,
)
from linwalk_kernels.states.tuning import TUNING

OutDoubles3D = Annotated[NDArray[np.float64], array_of(types.float64, 3, writable=True)]

LANES = TUNING.filters_per_state

PARAMETERS = ("error", "brownian", "wander", "rate", "spread", "tail")
"""The names under which results store a state's parameters, in the order of these indices."""

(
    ERROR,  # e, the variance of the position error
    BROWNIAN,  # b, the variance of the Brownian motion in one usual step
    OU_VARIANCE,  # u, the stationary variance of the Ornstein–Uhlenbeck velocity or position
    RATE,  # λ, at which that process forgets its past
    SPREAD,  # 1/n₀, how much the state's segments differ in the scale of their noise
    TAIL,  # 1/ν, for the degrees of freedom ν of Student's t
) = range(len(PARAMETERS))


class Steps(NamedTuple):
    """The data, as the step that leads to each sample."""

    first: OutBytes  # (sample,): whether it begins a track, so that no step leads to it
    dt: OutDoubles  # (sample,): the time since the sample before
    displacements: OutDoubles2D  # (sample, axis): from the sample before
    error_factors: OutDoubles  # (sample,): a factor on the variance of its position error
    jump_variances: OutDoubles  # (sample,): added to the step's, to free the position at a jump


class Emissions(NamedTuple):
    """The parameters of each state's motion. Lanes are all alike, or hold values on trial."""

    parameters: OutDoubles3D  # (state, parameter, lane)
    confined: OutBytes  # (state,): whether its OU process is a position, rather than a velocity
    error_shape: OutDoubles2D  # (axis, lane): factors on the variance of the position error
    motion_shape: OutDoubles2D  # (axis, lane): factors on all other variances


class Chain(NamedTuple):
    """The Markov chain by which segments follow one another.

    Entry [i, j] of the transition matrix is the probability that, after one usual step in state i,
    a new segment of state j begins. So the diagonal holds turns within a state, and what a row
    lacks of one is the probability that the segment goes on.
    """

    initial: OutDoubles  # (state,): the probability of each at a track's start
    transition_matrix: OutDoubles2D  # (state, next state)


class ForwardHistory(NamedTuple):
    """What the forward pass leaves for the backward one, a row for each sample."""

    weights: OutFloats2D  # (sample, state × lane): each filter's probability, before the sample
    dropped: OutBytes2D  # (sample, state): the lane that the new segment took
    heir: OutBytes2D  # (sample, state): the lane that got the dropped filter's weight
    origins: OutDoubles2D  # (sample, axis × 2): the mean and variance of where new segments began


class Posterior(NamedTuple):
    """Probabilities given all samples, of the step that leads to each; and sums over the steps."""

    states: OutDoubles2D  # (sample, state)
    entered: OutFloats2D  # (sample, state): it is the first in this state after another
    turned: OutFloats  # (sample,): it is the first of a new segment in the same state
    n_initial: OutDoubles  # (state,): the expected number of tracks that begin in it
    n_transitions: OutDoubles2D  # (state, next state): the expected number of new segments
    n_predicted: OutDoubles2D  # the same, as the chain alone would begin them from these states


class StatePath(NamedTuple):
    """One segmentation of all tracks."""

    states: OutBytes  # (sample,): the state of the step that leads to it
    begins: OutBytes  # (sample,): whether that step begins a segment, other than its track's first

    @classmethod
    def empty(cls, n_samples: int) -> "StatePath":
        """Allocate a path that is all in state 0, without any change."""
        return cls(np.zeros(n_samples, np.uint8), np.zeros(n_samples, np.uint8))
