"""From samples to the steps that the kernels take, and the part of a batch that is fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._states.frame import Frame
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.damage.spikes import SpikeRule, mark_spikes
from linwalk_kernels.kalman.law import LEAP
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING

_EVEN = 1e-7  # a gap this near a whole number of steps differs only by rounding
_DITHER_PERIOD = 2**13 - 1


class Prepared(NamedTuple):
    steps: Steps
    rows: Ints  # where the samples that are used stand among all
    spikes: Ints  # and those that are not
    positions: Doubles  # in the frame's units and axes


def prepare(
    samples: Samples, clock: Clock, frame: Frame, grain: Doubles, seed: int, first_track: int = 0
) -> Prepared:
    values = samples.batch.values
    dim = samples.batch.dim
    rows = np.flatnonzero(~np.isnan(values[:, 0]) & np.repeat(samples.ok, samples.lengths))
    times = clock.numbers[rows] / frame.step
    positions = values.take(rows, axis=0)
    if grain.any():
        # Spread over their pixels, repeated values no longer pass for a state without error.
        dither = np.random.default_rng(seed).uniform(-0.5, 0.5, (_DITHER_PERIOD, dim)) * grain
        track = samples.track_of(rows)
        place = rows - samples.batch.bounds[track] + (track + first_track) * TUNING.piece
        positions += dither[place % _DITHER_PERIOD]
    positions = frame.from_data(positions)

    spikes = np.zeros(len(rows), np.uint8)
    limit = chi_square_point(TUNING.spike_chance, dim) / chi_square_point(0.5, dim)
    rule = SpikeRule(TUNING.spike_run, limit, TUNING.spike_return**2)
    bounds = np.searchsorted(rows, samples.batch.bounds)
    errors = (
        samples.along["error"][rows] / frame.length if "error" in samples.along else np.empty(0)
    )
    mark_spikes(times, positions, errors, bounds, rule, np.empty(len(rows)), spikes)
    set_aside = rows[spikes > 0]
    kept = np.flatnonzero(spikes == 0)
    rows = rows[kept]
    positions = positions.take(kept, axis=0)

    first = np.zeros(len(rows) + 1, np.uint8)
    first[np.searchsorted(rows, samples.batch.bounds)] = 1
    gaps = np.diff(clock.numbers[rows], prepend=0) / frame.step
    whole = np.rint(gaps)
    gaps = np.where(np.abs(gaps - whole) < _EVEN, whole, gaps)
    moves = np.diff(positions, axis=0, prepend=positions[:1])
    starts = np.flatnonzero(first[:-1])
    gaps[starts] = 1
    moves[starts] = 0
    factors = np.ones(len(rows))
    leaps = np.zeros(len(rows))
    if "error_factor" in samples.along:
        factors = samples.along["error_factor"][rows]
    if "jump" in samples.along:
        leaps[1:] = LEAP * (np.diff(samples.pieces()[rows]) > 0)
    return Prepared(Steps(first[:-1], gaps, moves, factors, leaps), rows, set_aside, positions)


def with_error_factors(samples: Samples) -> Samples:
    """A state's error is that of a sample with the median stated error."""
    if "error" not in samples.along:
        return samples
    factors = (samples.along["error"] / np.median(samples.along["error"])) ** 2
    return replace(samples, along=samples.along | {"error_factor": factors})


def observed_times(steps: Steps) -> Doubles:
    """The time for which each step's state counts. A long gap says little of what went on in it."""
    return np.where(steps.first, 0, np.minimum(steps.gaps, TUNING.long_lag))
