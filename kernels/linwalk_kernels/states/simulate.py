"""Tracks drawn from a model of states, at one step apart."""

import math
from typing import NamedTuple

from linwalk_kernels.simd.compile import Doubles, OutDoubles, OutDoubles2D, any_int, helper, kernel
from linwalk_kernels.simd.lanes import lane
from linwalk_kernels.simd.references import by_reference
from linwalk_kernels.states import bank
from linwalk_kernels.states.bank import Banks
from linwalk_kernels.states.given_segments import Segments
from linwalk_kernels.states.records import WANDER, Chain, Laws


class Randomness(NamedTuple):
    """For each sample."""

    sizes: OutDoubles  # the factor on all variances of its segment
    bursts: OutDoubles  # a further one on its own noise
    normals: OutDoubles2D  # (sample, axis × 3): for a fresh wander, and the two of a step


@helper
def _drawn(chances: OutDoubles, uniform: float) -> int:
    """An index, or their number if the chances add up to less than `uniform`."""
    for index in range(len(chances)):
        uniform -= chances[index]
        if uniform < 0:
            return index
    return len(chances)


@kernel
def draw_states(chain: Chain, length: int, uniforms: Doubles, out: Segments) -> None:
    state = 0
    count = len(chain.first)
    for t in range(len(uniforms)):
        if t % length == 0:
            state = min(_drawn(chain.first, uniforms[t]), count - 1)
        elif t % length > 1:
            new = _drawn(chain.renewal[state], uniforms[t])
            out.begins[t] = new < count
            state = new if new < count else state
        out.states[t] = state


@kernel
def draw_paths(
    laws: Laws,
    length: int,
    segments: Segments,
    random: Randomness,
    banks: Banks,
    paths: OutDoubles2D,
) -> None:
    """The true positions (sample, axis). Each track starts at zero."""
    laws = by_reference(laws)
    banks = by_reference(banks)
    for axis in range(paths.shape[1]):
        position = wander = 0.0
        for t in range(len(paths)):
            state = any_int(segments.states[t])
            normals = random.normals[t, 3 * axis :]
            size = random.sizes[t] * lane(bank.motion_on(laws, axis), 0)
            if t % length == 0 or segments.begins[t]:
                variance = lane(bank.parameter(laws, state, WANDER), 0) * size
                wander = math.sqrt(variance) * normals[0]
            if t % length == 0:
                position = 0.0
            else:
                step = bank.step_of(banks, laws, state, 1.0)
                scale = math.sqrt(size * random.bursts[t])
                fresh = math.sqrt(lane(step.wander, 0))
                shared = lane(step.cross, 0) / fresh if fresh > 0 else 0.0
                own = math.sqrt(max(lane(step.position, 0) - shared * shared, 0.0))
                position += lane(step.carry, 0) * wander
                position += scale * (shared * normals[1] + own * normals[2])
                wander = lane(step.keep, 0) * wander + scale * fresh * normals[1]
            paths[t, axis] = position
