"""Turns samples into the steps that the kernels of `states` take: scaled, and without spikes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.gaps import steps_across_gaps
from linwalk_fast._states.scaling import Scaling
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.damage.spikes import SpikeRule, mark_spikes
from linwalk_kernels.kalman.motion import JUMP_VARIANCE
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING

_DITHER_PERIOD = 2**13 - 1  # a prime, so that successive tracks start at different places in it


class PreparedSteps(NamedTuple):
    """The kernels' input, and how it relates to the samples."""

    steps: Steps
    rows: Ints  # (step,): where the samples that are used stand among all
    spikes: Ints  # and where those stand that were set aside as spikes
    positions: Doubles  # (step, axis): in the units and on the axes of the `Scaling`


def prepare_steps(
    samples: Samples,
    clock: Clock,
    scaling: Scaling,
    pixel_sizes: Doubles,
    seed: int,
    first_track: int = 0,
) -> PreparedSteps:
    """Return the usable tracks' samples as steps: dithered if quantised, scaled, and less spikes.

    `pixel_sizes` (component,) are the quantisation steps, or zero. `first_track` is the number that
    the first of these tracks has in its batch, so that the dither does not depend on the chunks.
    """
    values = samples.batch.values
    rows = np.flatnonzero(~np.isnan(values[:, 0]) & np.repeat(samples.ok, samples.lengths))
    positions = values.take(rows, axis=0)
    if pixel_sizes.any():
        positions += _dither(samples, rows, pixel_sizes, seed, first_track)
    positions = scaling.from_data(positions)

    is_spike = _find_spikes(samples, clock, scaling, rows, positions)
    spike_rows = rows[is_spike]
    kept = np.flatnonzero(~is_spike)
    rows = rows[kept]
    positions = positions.take(kept, axis=0)
    steps = _steps_between(samples, clock, scaling, rows, positions)
    return PreparedSteps(steps, rows, spike_rows, positions)


def _dither(
    samples: Samples, rows: Ints, pixel_sizes: Doubles, seed: int, first_track: int
) -> Doubles:
    """Return uniform noise of one pixel's width for these rows, as (row, component).

    Spread over their pixels, repeated values no longer pass for a state without position error. A
    sample's dither depends only on the seed, its track's number and its place in that track.
    """
    table = np.random.default_rng(seed).uniform(-0.5, 0.5, (_DITHER_PERIOD, samples.batch.dim))
    table *= pixel_sizes
    track = samples.track_of(rows)
    place_in_track = rows - samples.batch.bounds[track]
    track_start = (track + first_track) * TUNING.piece_length
    return table[(place_in_track + track_start) % _DITHER_PERIOD]


def _find_spikes(
    samples: Samples, clock: Clock, scaling: Scaling, rows: Ints, positions: Doubles
) -> Flags:
    """Return whether each row is in a spike: a brief run that leaves its track and comes back."""
    dim = samples.batch.dim
    medians_out = chi_square_point(TUNING.spike_probability, dim) / chi_square_point(0.5, dim)
    rule = SpikeRule(TUNING.spike_run, medians_out, TUNING.spike_return**2)
    times = clock.numbers[rows] / scaling.step
    bounds = np.searchsorted(rows, samples.batch.bounds)
    stated_errors = np.empty(0)
    if "error" in samples.per_sample:
        stated_errors = samples.per_sample["error"][rows] / scaling.length
    marks = np.zeros(len(rows), np.uint8)
    mark_spikes(times, positions, stated_errors, bounds, rule, np.empty(len(rows)), marks)
    return marks > 0


def _steps_between(
    samples: Samples, clock: Clock, scaling: Scaling, rows: Ints, positions: Doubles
) -> Steps:
    """Return the step that leads to each of these rows, whose scaled `positions` are given."""
    first = np.zeros(len(rows) + 1, np.uint8)  # with room for the bound after the last track
    first[np.searchsorted(rows, samples.batch.bounds)] = 1
    first = first[:-1]

    dt = scaling.in_steps(np.diff(clock.numbers[rows], prepend=0))
    displacements = np.diff(positions, axis=0, prepend=positions[:1])
    # No step leads to a track's first sample, so it gets harmless values.
    track_starts = np.flatnonzero(first)
    dt[track_starts] = 1
    displacements[track_starts] = 0

    error_factors = np.ones(len(rows))
    if "error_factor" in samples.per_sample:
        error_factors = samples.per_sample["error_factor"][rows]
    jump_variances = np.zeros(len(rows))
    if "jump" in samples.per_sample:
        crosses_jump = np.diff(samples.jump_counts()[rows]) > 0
        jump_variances[1:] = np.where(crosses_jump, JUMP_VARIANCE, 0.0)
    return Steps(first, dt, displacements, error_factors, jump_variances)


def cut_at_gaps(samples: Samples, prepared: PreparedSteps) -> Steps:
    """Return the steps as if a new track began after each gap, so that gaps measure nothing."""
    steps = prepared.steps
    spans_gap = steps_across_gaps(samples, prepared.rows)
    if not spans_gap.any():
        return steps
    return steps._replace(
        first=steps.first | spans_gap,
        dt=np.where(spans_gap, 1.0, steps.dt),
        displacements=np.where(spans_gap[:, None], 0.0, steps.displacements),
        jump_variances=np.where(spans_gap, 0.0, steps.jump_variances),
    )


def add_error_factors(samples: Samples, reference_error: float | None) -> Samples:
    """Return the samples with an "error_factor" on each one's error variance, if errors are stated.

    It is one at the `reference_error`, so a state's position error is that of such a sample.
    """
    if "error" not in samples.per_sample or reference_error is None:
        return samples
    factors = (samples.per_sample["error"] / reference_error) ** 2
    return replace(samples, per_sample=samples.per_sample | {"error_factor": factors})


def observed_times(steps: Steps) -> Doubles:
    """Return the time for which each step's state counts in a fit and its errors, in usual steps.

    A long gap says little of what went on in it, so its time is capped.
    """
    return np.where(steps.first, 0, np.minimum(steps.dt, TUNING.long_lag))
