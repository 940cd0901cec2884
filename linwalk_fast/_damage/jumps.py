"""How far each jump goes, which of them are the stage's, and tracks joined up across them."""

import numpy as np
import pandas as pd

from linwalk_fast._damage.search import JUMP, STAGE_JUMP, Marks, Remaining, follows_jump
from linwalk_fast._input.movies import movie_of_each
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.time import Clock
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.damage.jumps import measure_jumps
from linwalk_kernels.damage.tuning import TUNING


def _jump_vectors(left: Remaining, places: Ints) -> Doubles:
    """The vector (jump, component) of the jump to each place, less the motion in that time step."""
    track = left.track_of(places)
    previous_jump = np.append(0, places[:-1])
    next_jump = np.append(places[1:], len(left.rows))
    firsts = np.maximum(left.bounds[track], previous_jump)
    lasts = np.minimum(left.bounds[track + 1], next_jump) - 1
    vectors = np.empty((len(places), left.values.shape[1]))
    measure_jumps(left.times, left.values, firsts, places, lasts, vectors)
    return vectors


def mark_stage_jumps(samples: Samples, left: Remaining, kinds: Marks) -> None:
    """Mark shifts of the microscope's stage in `kinds`.

    Where most tracks of a movie, and at least two, jump the same way at one time, the stage moved.
    Then every track that was there did too, even if its own noise hides the jump.
    """
    places = np.flatnonzero(kinds[left.rows] == JUMP)
    vectors = _jump_vectors(left, places)
    times = Clock(samples).times[left.rows]
    tracks = np.flatnonzero(np.diff(left.bounds))  # those that have samples
    first_times = times[left.bounds[tracks]]
    last_times = times[left.bounds[tracks + 1] - 1]

    movie = np.zeros(samples.n_tracks, np.int64)
    if samples.movies and samples.track_names is not None:
        movie = movie_of_each(samples.track_names.tolist(), samples.movies)

    jumps = pd.DataFrame({"movie": movie[left.track_of(places)], "time": times[places]})
    for together in jumps.groupby(["movie", "time"]).indices.values():
        if len(together) < 2:
            continue
        time = times[places[together[0]]]
        in_movie = movie[tracks] == jumps["movie"].iloc[together[0]]
        present = tracks[in_movie & (first_times < time) & (time <= last_times)]
        length_of_mean = np.linalg.norm(vectors[together].mean(axis=0))
        mean_length = np.linalg.norm(vectors[together], axis=1).mean()
        if 2 * len(together) > len(present) and length_of_mean > TUNING.agreement * mean_length:
            for start, stop in zip(left.bounds[present], left.bounds[present + 1], strict=True):
                place = start + np.searchsorted(times[start:stop], time)
                kinds[left.rows[place]] = STAGE_JUMP


def accumulated_jumps(samples: Samples, left: Remaining, kinds: Marks) -> Doubles:
    """For each row, the sum (row, component) of its track's jumps so far."""
    places = np.flatnonzero(follows_jump(kinds[left.rows]))
    track = left.track_of(places)
    sums = pd.DataFrame(_jump_vectors(left, places)).groupby(track).cumsum().to_numpy()

    starts = left.rows[places]
    next_jump = np.append(starts[1:], len(kinds))
    stops = np.minimum(samples.batch.bounds[track + 1], next_jump)
    offsets = np.zeros_like(samples.batch.values)
    for start, stop, offset in zip(starts, stops, sums, strict=True):
        offsets[start:stop] = offset
    return offsets
