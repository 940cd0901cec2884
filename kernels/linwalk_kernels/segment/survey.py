"""What each sample's distance from its neighbours' chord says, before anything is fitted.

A change touches only one or two of these distances, so they show the shape of the error whatever
the path does.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.damage.measures import chord_part, chord_share, median_of
from linwalk_kernels.jobs import Batch
from linwalk_kernels.parallel import raise_if_stopped, stop_flag
from linwalk_kernels.segment.loading import Loaded, load_times, load_values
from linwalk_kernels.segment.passes import TINY
from linwalk_kernels.segment.records import Settings
from linwalk_kernels.segment.rounding import ripple_size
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


class Survey(NamedTuple):
    ripples: OutDoubles2D  # (track, component); see `ripple_size`
    scatter: OutDoubles2D  # (track and component, component): the distances' covariance


@routine
def _measure(loaded: Loaded, count: int, ramp: float, distances: OutDoubles2D) -> None:
    for i in range(1, count - 1):
        share = chord_share(loaded.times, i - 1, i, i + 1) if ramp else 0.5
        for c in range(distances.shape[1]):
            distances[np.uintp(i), c] = chord_part(loaded.values, i - 1, i, i + 1, share, c)


@routine
def _scatter(
    distances: OutDoubles2D,
    loaded: Loaded,
    count: int,
    far: float,
    sizes: OutDoubles,
    out: OutDoubles2D,
    stop: OutBytes,
) -> None:
    """Distances beyond `far` times the median count for less, the further out they are."""
    dim = distances.shape[1]
    for i in range(count):
        sizes[i] = 0
    for c in range(dim):
        mean = TINY
        for i in range(1, count - 1):
            mean += abs(distances[i, c]) / count
        for i in range(1, count - 1):
            sizes[i] += (distances[i, c] * (1 / mean)) ** 2
    limit = far * median_of(sizes, 1, count - 1, loaded.sorting)
    for i in range(1, count - 1):
        weight = 1.0 if sizes[i] <= limit or limit == 0 else (limit / sizes[i]) ** 2
        for a in range(np.uintp(0 if stop[0] else dim)):
            own = weight * distances[np.uintp(i), a]
            for b in range(np.uintp(dim)):
                out[a, b] += own * distances[np.uintp(i), b]


@kernel
def _survey(
    times: Doubles,
    values: Doubles2D,
    bounds: Ints,
    chosen: Ints,
    settings: Settings,
    loaded: Loaded,
    distances: OutDoubles2D,
    sizes: OutDoubles,
    out: Survey,
    stop: OutBytes,
) -> None:
    loaded = by_reference(loaded)
    dim = values.shape[1]
    ramp = settings.signal.ramp
    for index in chosen:
        own = values[bounds[index] : bounds[index + 1]]
        ripples = out.ripples[index]
        count = load_times(times[bounds[index] : bounds[index + 1]], own, 0.0, ramp, loaded)[0]
        load_values(own, count, ripples, settings.phase, distances[:0], loaded)
        _measure(loaded, count, ramp, distances)
        altered = False
        for c in range(dim):
            largest = 0.0
            for i in range(count):
                largest = max(largest, abs(own[loaded.rows[i], c]))
            rounding = largest * settings.resolution
            own_times = loaded.times[:count]
            ripples[c] = ripple_size(
                own_times, loaded.values, distances, c, loaded.slope[c], rounding, ramp > 0
            )
            altered |= ripples[c] != 0
        if altered:
            load_values(own, count, ripples, settings.phase, distances[:0], loaded)
            _measure(loaded, count, ramp, distances)
        _scatter(distances, loaded, count, settings.far, sizes, out.scatter[index * dim :], stop)


def survey(batch: Batch, times: Doubles, chosen: Ints, settings: Settings) -> Survey:
    tracks = len(batch.bounds) - 1
    dim = batch.dim
    longest = int(np.diff(batch.bounds)[chosen].max(initial=1))
    out = Survey(np.zeros((tracks, dim)), np.zeros((tracks * dim, dim)))
    work = Loaded.empty(longest, dim), np.empty((longest, dim)), np.empty(longest)
    _survey(times, batch.values, batch.bounds, chosen, settings, *work, out, stop_flag())
    raise_if_stopped()
    return out
