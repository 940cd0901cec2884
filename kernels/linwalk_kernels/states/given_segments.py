"""With the segments known: the likelihood of several laws at once, and the smoothed positions."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman import filter as kalman
from linwalk_kernels.kalman import smoother
from linwalk_kernels.simd.compile import OutBytes, OutDoubles2D, any_int, helper, kernel
from linwalk_kernels.simd.lanes import Vector, fma, lane, load, store, zeros
from linwalk_kernels.simd.references import by_reference
from linwalk_kernels.states import bank
from linwalk_kernels.states.bank import Banks
from linwalk_kernels.states.records import LANES, WANDER, Laws, Steps

KEPT_FOR_SMOOTHING = 5


class Segments(NamedTuple):
    states: OutBytes  # of the step that leads to each sample
    begins: OutBytes  # whether that step begins a segment, other than its track's first


class Sums(NamedTuple):
    totals: OutDoubles2D  # (state, lane): the log likelihood
    products: OutDoubles2D  # (state × lane, lane): of each sample's differences from lane 0


@helper
def _add(sums: Sums, state: int, density: Vector) -> None:
    store(sums.totals, state * LANES, load(sums.totals, state * LANES, density) + density)
    differences = density - lane(density, 0)
    for other in range(1, LANES):
        at = (state * LANES + other) * LANES
        earlier = load(sums.products, at, density)
        store(sums.products, at, fma(differences, lane(differences, other), earlier))


@kernel
def likelihoods(
    steps: Steps,
    laws: Laws,
    held: Laws,
    segments: Segments,
    origins: OutDoubles2D,
    banks: Banks,
    probes: Banks,
    sums: Sums,
) -> None:
    """Add up each state's likelihood under the `laws` on trial.

    A segment also tells the next one where it starts, which may say more about its position error
    than its own samples do. So it is credited with how it changes the density of that one's first
    step, under the laws as they are `held` so far.
    """
    steps = by_reference(steps)
    laws = by_reference(laws)
    banks = by_reference(banks)
    held = by_reference(held)
    probes = by_reference(probes)
    sums = by_reference(sums)
    every_lane = zeros(np.float64, LANES) + 1.0
    for t in range(len(steps.gaps)):
        state = any_int(segments.states[t])
        if steps.first[t]:
            bank.begin_track(banks, laws, state, steps.errors[t])
            continue
        if segments.begins[t]:
            before = any_int(segments.states[t - 1])
            bank.begin_after(probes, held, state, banks, before)
            _add(sums, before, bank.advance(probes, held, state, steps, t))
            bank.begin_segment(banks, laws, state, every_lane, origins, t)
        _add(sums, state, bank.advance(banks, laws, state, steps, t))


@helper
def _kept(scratch: OutDoubles2D, t: int, column: int) -> Vector:
    return zeros(np.float64, 1) + scratch[t, column]


@kernel
def smooth(
    steps: Steps,
    laws: Laws,
    segments: Segments,
    banks: Banks,
    scratch: OutDoubles2D,
    errors: OutDoubles2D,
) -> None:
    """Fill `errors` (sample, axis) with how far each sample lies from the true position."""
    laws = by_reference(laws)
    banks = by_reference(banks)
    count = len(steps.gaps)
    zero = zeros(np.float64, LANES)
    for axis in range(steps.moves.shape[1]):
        size = bank.motion_on(laws, axis)
        belief = kalman.begin(zero, zero, zero)
        for t in range(count):
            state = any_int(segments.states[t])
            error = bank.error_on(laws, state, axis) * steps.errors[t]
            wander = bank.parameter(laws, state, WANDER) * size
            step = bank.step_of(banks, laws, state, steps.gaps[t])
            if steps.first[t]:
                belief = kalman.begin(zero, error, wander)
                surprise = smoother.Surprise(zero, zero + 1.0, zero)
            else:
                if segments.begins[t]:
                    belief = kalman.begin(belief.position, belief.position_variance, wander)
                belief = kalman.predict(belief, step, size, steps.moves[t, axis], steps.leaps[t])
                surprise = smoother.surprise_at(belief, error)
                belief = kalman.update(belief, error)
            kept = surprise[0], surprise[1], surprise[2], step.keep, step.carry
            for column in range(KEPT_FOR_SMOOTHING):
                scratch[t, column] = lane(kept[column], 0)
            errors[t, axis] = lane(error, 0)
        none = zeros(np.float64, 1)
        pull = smoother.Pull(none, none)
        for t in range(count - 1, -1, -1):
            recalled = smoother.Surprise(
                _kept(scratch, t, 0), _kept(scratch, t, 1), _kept(scratch, t, 2)
            )
            pull, own = smoother.retreat(pull, recalled, _kept(scratch, t, 3), _kept(scratch, t, 4))
            errors[t, axis] *= lane(own, 0)
            if steps.first[t] or segments.begins[t]:
                pull = smoother.Pull(none if steps.first[t] else pull.position, none)
