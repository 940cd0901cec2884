"""A first look at each track's noise, before anything is fitted: its dither, and its scatter.

Both come from each sample's distance from the chord between its neighbours. A change touches only
one or two of these distances, so they show the shape of the position error whatever the path does.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.damage.measures import chord_part, chord_share, median_of
from linwalk_kernels.jobs import Batch
from linwalk_kernels.parallel import raise_if_stopped, stop_flag
from linwalk_kernels.segment.dither import dither_size
from linwalk_kernels.segment.filtering import TINY
from linwalk_kernels.segment.loading import Loaded, load_times, load_values
from linwalk_kernels.segment.records import Settings
from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutBytes,
    OutDoubles,
    OutDoubles2D,
    kernel,
    routine,
)
from linwalk_kernels.simd.references import by_reference


class NoiseSurvey(NamedTuple):
    """What the distances from the chords say of each track, in the data's units."""

    dither_sizes: OutDoubles2D  # (track, component); see `dither_size`
    scatter: OutDoubles2D  # (track and component, component): the distances' sums of products


@routine
def _measure_chord_distances(
    loaded: Loaded, n_samples: int, ramp: float, distances: OutDoubles2D
) -> None:
    """Fill `distances` (sample, component) with each inner sample's offset from its chord.

    A series, whose `ramp` is zero, is compared with the plain mean of the two neighbours.
    """
    for i in range(1, n_samples - 1):
        share = chord_share(loaded.times, i - 1, i, i + 1) if ramp else 0.5
        for c in range(distances.shape[1]):
            distances[np.uintp(i), c] = chord_part(loaded.values, i - 1, i, i + 1, share, c)


@routine
def _add_robust_scatter(
    distances: OutDoubles2D,
    loaded: Loaded,
    n_samples: int,
    far_ratio: float,
    sizes: OutDoubles,
    out: OutDoubles2D,
    stop: OutBytes,
) -> None:
    """Add the weighted outer products of the chord `distances` to `out` (component, component).

    A squared distance beyond `far_ratio` times the median counts for less, the further out it is,
    so that outliers and corners do not set the axes. `sizes` is scratch.
    """
    dim = distances.shape[1]
    # A sample's size is its squared distance, with each component in units of its mean distance.
    for i in range(n_samples):
        sizes[i] = 0
    for c in range(dim):
        mean = TINY
        for i in range(1, n_samples - 1):
            mean += abs(distances[i, c]) / n_samples
        for i in range(1, n_samples - 1):
            sizes[i] += (distances[i, c] * (1 / mean)) ** 2

    limit = far_ratio * median_of(sizes, 1, n_samples - 1, loaded.sorting)
    for i in range(1, n_samples - 1):
        if stop[0]:
            break
        weight = 1.0 if sizes[i] <= limit or limit == 0 else (limit / sizes[i]) ** 2
        for a in range(np.uintp(dim)):
            weighted = weight * distances[np.uintp(i), a]
            for b in range(np.uintp(dim)):
                out[a, b] += weighted * distances[np.uintp(i), b]


@kernel
def _survey_tracks(
    times: Doubles,
    values: Doubles2D,
    bounds: Ints,
    chosen: Ints,
    settings: Settings,
    loaded: Loaded,
    distances: OutDoubles2D,
    sizes: OutDoubles,
    out: NoiseSurvey,
    stop: OutBytes,
) -> None:
    """Fill `out` for each `chosen` track: first its dither, then its scatter with that added."""
    loaded = by_reference(loaded)
    dim = values.shape[1]
    ramp = settings.signal.ramp
    same_axes = distances[:0]
    for index in chosen:
        track_times = times[bounds[index] : bounds[index + 1]]
        track_values = values[bounds[index] : bounds[index + 1]]
        dithers = out.dither_sizes[index]  # still zero
        n_samples = load_times(track_times, track_values, 0.0, ramp, loaded)[0]
        load_values(track_values, n_samples, dithers, settings.dither_phase, same_axes, loaded)
        _measure_chord_distances(loaded, n_samples, ramp, distances)

        needs_dither = False
        loaded_times = loaded.times[:n_samples]
        for c in range(dim):
            largest = 0.0
            for i in range(n_samples):
                largest = max(largest, abs(track_values[loaded.rows[i], c]))
            rounding = largest * settings.resolution
            dithers[c] = dither_size(
                loaded_times, loaded.values, distances, c, loaded.slope[c], rounding, ramp > 0
            )
            needs_dither |= dithers[c] != 0
        if needs_dither:
            load_values(track_values, n_samples, dithers, settings.dither_phase, same_axes, loaded)
            _measure_chord_distances(loaded, n_samples, ramp, distances)

        scatter = out.scatter[index * dim :]
        _add_robust_scatter(distances, loaded, n_samples, settings.far_ratio, sizes, scatter, stop)


def survey_noise(batch: Batch, times: Doubles, chosen: Ints, settings: Settings) -> NoiseSurvey:
    """Return the dither and the scatter matrix of the `chosen` tracks; zeros for the others."""
    n_tracks = len(batch.bounds) - 1
    dim = batch.dim
    longest = int(np.diff(batch.bounds)[chosen].max(initial=1))
    out = NoiseSurvey(np.zeros((n_tracks, dim)), np.zeros((n_tracks * dim, dim)))
    loaded = Loaded.empty(longest, dim)
    distances = np.empty((longest, dim))
    sizes = np.empty(longest)
    stop = stop_flag()
    _survey_tracks(
        times, batch.values, batch.bounds, chosen, settings, loaded, distances, sizes, out, stop
    )
    raise_if_stopped()
    return out
