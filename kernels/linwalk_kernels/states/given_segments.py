"""Kalman filtering along one known segmentation: for the likelihood, and for smoothed positions.

With the segments known, each state needs only one filter. So the SIMD lanes are free to hold
several trial values of its parameters, which the M-step of the fit compares.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.kalman import filter as kalman
from linwalk_kernels.kalman.smoother import Gradient, Innovation, backward_step, innovation_of
from linwalk_kernels.simd.compile import OutDoubles2D, any_int, helper, kernel
from linwalk_kernels.simd.lanes import Vector, fma, lane, load, store, zeros
from linwalk_kernels.simd.references import by_reference
from linwalk_kernels.states import bank
from linwalk_kernels.states.bank import Banks
from linwalk_kernels.states.records import LANES, OU_VARIANCE, Emissions, StatePath, Steps

# What the filter saves of each sample for the smoother: an `Innovation`, and two of a `Transition`.
_WEIGHTED, _POSITION_GAIN, _OU_GAIN, _DECAY, _CARRY, SAVED_COLUMNS = range(6)


class TrialSums(NamedTuple):
    """Sums over each state's samples, for the trial parameters in each lane.

    Where lanes nudge one parameter each, a sample's differences from lane 0 are its scores, and
    the sums of their products estimate the Fisher information.
    """

    totals: OutDoubles2D  # (state, lane): the log likelihood
    products: OutDoubles2D  # (state × lane, lane): of the log densities' differences from lane 0


@helper
def _add_sample(sums: TrialSums, state: int, log_density: Vector) -> None:
    """Add one sample's log density in each lane to a state's totals and products."""
    store(sums.totals, state * LANES, load(sums.totals, state * LANES, log_density) + log_density)
    differences = log_density - lane(log_density, 0)
    for other in range(1, LANES):
        at = (state * LANES + other) * LANES
        so_far = load(sums.products, at, log_density)
        store(sums.products, at, fma(differences, lane(differences, other), so_far))


@kernel
def sum_likelihoods(
    steps: Steps,
    trials: Emissions,
    current: Emissions,
    path: StatePath,
    origins: OutDoubles2D,
    banks: Banks,
    probes: Banks,
    sums: TrialSums,
) -> None:
    """Add up each state's log likelihood along a `path`, under the parameters on trial.

    Segments begin at the `origins` of the forward pass. But a segment also tells the next one where
    it starts, which may say more about its position error than its own samples do. So it is
    credited with the density of that one's first step, which the `probes` filter under the
    `current` parameters, from where each trial has left the position.
    """
    steps = by_reference(steps)
    trials = by_reference(trials)
    banks = by_reference(banks)
    current = by_reference(current)
    probes = by_reference(probes)
    sums = by_reference(sums)
    every_lane = zeros(np.float64, LANES) + 1.0
    for t in range(len(steps.dt)):
        state = any_int(path.states[t])
        if steps.first[t]:
            bank.begin_track(banks, trials, state, steps.error_factors[t])
            continue
        if path.begins[t]:
            before = any_int(path.states[t - 1])
            bank.begin_after(probes, current, state, banks, before)
            _add_sample(sums, before, bank.filter_sample(probes, current, state, steps, t))
            bank.begin_segment(banks, trials, state, every_lane, origins, t)
        _add_sample(sums, state, bank.filter_sample(banks, trials, state, steps, t))


@kernel
def smooth_errors(
    steps: Steps,
    emissions: Emissions,
    path: StatePath,
    banks: Banks,
    saved: OutDoubles2D,
    errors: OutDoubles2D,
) -> None:
    """Fill `errors` (sample, axis) with each sample's expected position error, given a `path`.

    It runs the plain Gaussian Kalman filter and the disturbance smoother on each axis, without
    heavy tails or scales. The position carries on from one segment to the next, and the OU process
    starts afresh. `saved` (sample, `SAVED_COLUMNS`) is scratch.
    """
    emissions = by_reference(emissions)
    banks = by_reference(banks)
    n_samples = len(steps.dt)
    zero = zeros(np.float64, LANES)
    for axis in range(steps.displacements.shape[1]):
        motion_factor = bank.motion_factor_on(emissions, axis)
        filtered = kalman.begin(zero, zero, zero)
        for t in range(n_samples):
            state = any_int(path.states[t])
            error_variance = bank.error_variance_on(emissions, state, axis) * steps.error_factors[t]
            ou_variance = bank.parameter(emissions, state, OU_VARIANCE) * motion_factor
            transition = bank.transition_of(banks, emissions, state, steps.dt[t])
            if steps.first[t]:  # the position is unknown, so the sample has a gain of one
                filtered = kalman.begin(zero, error_variance, ou_variance)
                innovation = Innovation(zero, zero + 1.0, zero)
            else:
                if path.begins[t]:
                    position_variance = filtered.position_variance
                    filtered = kalman.begin(filtered.position, position_variance, ou_variance)
                displacement = steps.displacements[t, axis]
                predicted = kalman.predict(
                    filtered, transition, motion_factor, displacement, steps.jump_variances[t]
                )
                innovation = innovation_of(predicted, error_variance)
                filtered = kalman.update(predicted, error_variance)
            # All lanes are alike, so the first stands for them.
            saved[t, _WEIGHTED] = lane(innovation.weighted, 0)
            saved[t, _POSITION_GAIN] = lane(innovation.position_gain, 0)
            saved[t, _OU_GAIN] = lane(innovation.ou_gain, 0)
            saved[t, _DECAY] = lane(transition.decay, 0)
            saved[t, _CARRY] = lane(transition.carry, 0)
            errors[t, axis] = lane(error_variance, 0)

        nought = zeros(np.float64, 1)  # added to a number, it makes a vector of one lane
        gradient = Gradient(nought, nought)
        for t in range(n_samples - 1, -1, -1):
            recalled = Innovation(
                nought + saved[t, _WEIGHTED],
                nought + saved[t, _POSITION_GAIN],
                nought + saved[t, _OU_GAIN],
            )
            decay = nought + saved[t, _DECAY]
            carry = nought + saved[t, _CARRY]
            gradient, weighted_error = backward_step(gradient, recalled, decay, carry)
            errors[t, axis] *= lane(weighted_error, 0)
            # Nothing reaches back into another track, and only the position into another segment.
            if steps.first[t]:
                gradient = Gradient(nought, nought)
            elif path.begins[t]:
                gradient = Gradient(gradient.position, nought)
