"""How far each jump goes, which of them are the stage's, and tracks joined up across them."""

import numpy as np
import pandas as pd

from linwalk_fast._damage.search import JUMP, STAGE_JUMP, Marks, Remaining
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.damage.jumps import measure_jumps
from linwalk_kernels.damage.tuning import TUNING


def _vectors(left: Remaining, places: Ints) -> Doubles:
    track = left.track_of(places)
    vectors = np.empty((len(places), left.values.shape[1]))
    firsts = np.maximum(left.bounds[track], np.append(0, places[:-1]))
    lasts = np.minimum(left.bounds[track + 1], np.append(places[1:], len(left.rows))) - 1
    measure_jumps(left.times, left.values, firsts, places, lasts, vectors)
    return vectors


def mark_stage_jumps(samples: Samples, left: Remaining, kinds: Marks) -> None:
    """Where most tracks jump the same way at one time, all that were there then did."""
    places = np.flatnonzero(kinds[left.rows] == JUMP)
    times = Clock(samples).times[left.rows]
    vectors = _vectors(left, places)
    filled = np.flatnonzero(np.diff(left.bounds))
    starts = times[left.bounds[filled]]
    ends = times[left.bounds[filled + 1] - 1]
    moments = pd.Series(times[places])
    for own in moments.groupby(moments).indices.values():
        if len(own) < 2:
            continue
        time = times[places[own[0]]]
        lengths = np.linalg.norm(vectors[own], axis=1)
        there = filled[(starts < time) & (time <= ends)]
        alike = np.linalg.norm(vectors[own].mean(axis=0)) > TUNING.agreement * lengths.mean()
        if 2 * len(own) > len(there) and alike:
            for start, stop in zip(left.bounds[there], left.bounds[there + 1], strict=True):
                kinds[left.rows[start + np.searchsorted(times[start:stop], time)]] = STAGE_JUMP


def offsets_of(samples: Samples, left: Remaining, kinds: Marks) -> Doubles:
    """For each sample, the sum of its track's jumps so far."""
    places = np.flatnonzero(kinds[left.rows] >= JUMP)
    track = left.track_of(places)
    rows = left.rows[places]
    sums = pd.DataFrame(_vectors(left, places)).groupby(track).cumsum().to_numpy()
    stops = np.minimum(samples.batch.bounds[track + 1], np.append(rows[1:], len(kinds)))
    offsets = np.zeros_like(samples.batch.values)
    for start, stop, offset in zip(rows, stops, sums, strict=True):
        offsets[start:stop] = offset
    return offsets
