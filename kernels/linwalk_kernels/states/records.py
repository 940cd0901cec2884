"""The records that the kernels of `states` take. Kernels allocate nothing."""

from typing import Annotated, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from linwalk_kernels.simd.compile import (
    OutBytes,
    OutBytes2D,
    OutDoubles,
    OutDoubles2D,
    OutFloats2D,
    array_of,
)
from linwalk_kernels.states.tuning import TUNING

OutDoubles3D = Annotated[NDArray[np.float64], array_of(types.float64, 3, writable=True)]

LANES = TUNING.starts

PARAMETERS = ("error", "brownian", "wander", "rate", "spread", "tail")
"""Those of a `Law`; then 1/n₀, how much segments differ in size; then 1/ν of Student's t."""

ERROR, BROWNIAN, WANDER, RATE, SPREAD, TAIL = range(len(PARAMETERS))


class Steps(NamedTuple):
    """Tracks end to end, a row for each sample. Times count usual steps."""

    first: OutBytes  # whether the sample begins a track, so that no step leads to it
    gaps: OutDoubles  # the time since the sample before
    moves: OutDoubles2D  # (sample, axis): the way from there
    errors: OutDoubles  # a factor on the variance of its error
    leaps: OutDoubles  # a further variance of the way, which frees the position at a jump


class Laws(NamedTuple):
    """The states. Lanes are all alike, or hold values on trial."""

    parameters: OutDoubles3D  # (state, parameter, lane)
    tethered: OutBytes
    error_shape: OutDoubles2D  # (axis, lane): factors on the error's variance
    motion_shape: OutDoubles2D  # and on all other variances


class Chain(NamedTuple):
    """How segments follow one another."""

    first: OutDoubles  # the chance of each state at a track's start
    renewal: OutDoubles2D  # (state, next state): the chance of a new segment in one usual step


class History(NamedTuple):
    """What the forward pass leaves for the backward one, a row for each sample."""

    weights: OutFloats2D  # (sample, state × lane), before the sample
    dropped: OutBytes2D  # (sample, state): the lane that the new segment took
    heir: OutBytes2D  # the lane that got its weight
    origins: OutDoubles2D  # (sample, axis × 2): where new segments began, and that's variance
