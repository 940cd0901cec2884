"""Draws tracks from the hidden Markov model of `states`, with samples one usual step apart.

Tracks are of one length, and lie end to end. The caller supplies all random numbers.
"""

import math
from typing import NamedTuple

from linwalk_kernels.simd.compile import Doubles, OutDoubles, OutDoubles2D, any_int, helper, kernel
from linwalk_kernels.simd.lanes import lane
from linwalk_kernels.simd.references import by_reference
from linwalk_kernels.states import bank
from linwalk_kernels.states.bank import Banks
from linwalk_kernels.states.records import OU_VARIANCE, Chain, Emissions, StatePath


class Randomness(NamedTuple):
    """The random numbers from which `draw_paths` makes each sample."""

    scales: OutDoubles  # (sample,): the factor on all variances of its segment
    tail_factors: OutDoubles  # (sample,): a further one on its own noise, for heavy tails
    normals: OutDoubles2D  # (sample, axis × 3): one to start the OU process, and two for a step


@helper
def _draw_index(probabilities: OutDoubles, uniform: float) -> int:
    """Return an index drawn with these probabilities, or their number for what they lack of one."""
    for index in range(len(probabilities)):
        uniform -= probabilities[index]
        if uniform < 0:
            return index
    return len(probabilities)


@kernel
def draw_states(chain: Chain, length: int, uniforms: Doubles, out: StatePath) -> None:
    """Fill `out` with a run of the Markov chain for each track of `length` samples."""
    n_states = len(chain.initial)
    state = 0
    for t in range(len(uniforms)):
        if t % length == 0:
            state = min(_draw_index(chain.initial, uniforms[t]), n_states - 1)
        elif t % length > 1:  # a track's first step is still in its initial state
            drawn = _draw_index(chain.transition_matrix[state], uniforms[t])
            begins = drawn < n_states
            out.begins[t] = begins
            if begins:
                state = drawn
        out.states[t] = state


@kernel
def draw_paths(
    emissions: Emissions,
    length: int,
    state_path: StatePath,
    random: Randomness,
    banks: Banks,
    positions: OutDoubles2D,
) -> None:
    """Fill `positions` (sample, axis) with true positions, without error, along a path of states.

    Each track starts at zero, and each segment draws its Ornstein–Uhlenbeck process afresh.
    """
    emissions = by_reference(emissions)
    banks = by_reference(banks)
    for axis in range(positions.shape[1]):
        position = 0.0
        ou = 0.0
        for t in range(len(positions)):
            state = any_int(state_path.states[t])
            normals = random.normals[t, 3 * axis :]
            scale = random.scales[t] * lane(bank.motion_factor_on(emissions, axis), 0)
            begins_track = t % length == 0
            if begins_track or state_path.begins[t]:
                variance = lane(bank.parameter(emissions, state, OU_VARIANCE), 0) * scale
                ou = math.sqrt(variance) * normals[0]

            if begins_track:
                position = 0.0
            else:
                # The Cholesky factor of the transition's covariance Q, with w first.
                transition = bank.transition_of(banks, emissions, state, 1.0)
                ou_deviation = math.sqrt(lane(transition.ou_variance, 0))
                shared = lane(transition.covariance, 0) / ou_deviation if ou_deviation > 0 else 0.0
                own = math.sqrt(max(lane(transition.position_variance, 0) - shared * shared, 0.0))
                # (x, w) ← (x + c·w, k·w) + noise
                amplitude = math.sqrt(scale * random.tail_factors[t])
                position += lane(transition.carry, 0) * ou
                position += amplitude * (shared * normals[1] + own * normals[2])
                ou = lane(transition.decay, 0) * ou + amplitude * ou_deviation * normals[1]
            positions[t, axis] = position
