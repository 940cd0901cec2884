"""Samples that software made up: a position that was held, or a line drawn across a gap.

Both lack the noise of the samples around them. `distances` (sample,) holds each sample's squared
distance from the chord of its neighbours. A sample with almost none is *flat*.
"""

import numpy as np

from linwalk_kernels.damage.measures import (
    MOST_SORTED,
    chord_part,
    chord_share,
    count_below,
    median_of,
    squared_distance,
    squared_speed,
)
from linwalk_kernels.damage.tuning import TUNING
from linwalk_kernels.order import smallest
from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutBytes,
    OutDoubles,
    helper,
    kernel,
    routine,
)

HELD = 1
INTERPOLATED = 2
RESTING = 3  # exactly still, but no hold

_WINDOW = TUNING.window
_FEWEST_HELD = TUNING.fewest_held
_FEWEST_FLAT = TUNING.fewest_flat
_CATCH_UP = TUNING.catch_up**2
_FLATNESS = TUNING.flatness**2
_FINENESS = TUNING.fineness**2
_FEWEST_ROUGH = _WINDOW // 2 - 1  # samples of a window; the others may belong to the next gap


@routine
def _usual_speed(
    times: Doubles, values: Doubles2D, start: int, stop: int, sorting: OutDoubles
) -> float:
    """The median squared speed of the steps from sample `start` to `stop`; zero without any."""
    for i in range(start, stop):
        sorting[i - start] = squared_speed(times, values, i, i + 1)
    return smallest(sorting, stop - start, (stop - start) // 2) if stop > start else 0.0


@routine
def _noise_is_continuous(
    times: Doubles, values: Doubles2D, first: int, at: int, last: int, noise: float
) -> bool:
    """Whether some offset from a chord near sample `at` is small beside `noise`, yet not flat.

    Continuous noise has such offsets. Values on a coarse grid have none, and are often exactly
    still or straight without having been made up.
    """
    for i in range(max(at - MOST_SORTED, first + 1), min(at + MOST_SORTED, last)):
        share = chord_share(times, i - 1, i, i + 1)
        for c in range(values.shape[1]):
            offset = chord_part(values, i - 1, i, i + 1, share, c)
            if noise / _FLATNESS < offset**2 < noise / _FINENESS:
                return True
    return False


@routine
def _is_held(
    times: Doubles,
    values: Doubles2D,
    first: int,
    start: int,
    end: int,
    last: int,
    sorting: OutDoubles,
) -> bool:
    """Whether the identical samples start … end repeat a last known position, and are no true rest.

    A true rest ends with a usual step. A hold ends where the track has got to meanwhile.
    """
    if end == last:
        return False
    speed_before = _usual_speed(times, values, max(start - _WINDOW, first), start, sorting)
    speed_after = _usual_speed(times, values, end + 1, min(end + 1 + _WINDOW, last), sorting)
    limit = _CATCH_UP * max(speed_before, speed_after)
    if squared_speed(times, values, end, end + 1) > limit:
        # It catches up, which makes a hold if the speed over the whole time is a usual one.
        return squared_speed(times, values, start, end + 1) < limit

    # Within a rest there is nothing to catch up on, but a measured position never stands still.
    slower = min(speed_before, speed_after)
    if start - 2 * _WINDOW < first or end + 2 * _WINDOW > last or slower == 0:
        return False
    for k in range(1, 2 * _WINDOW + 1):
        from_earlier = squared_distance(values, start - k, start)
        to_later = squared_distance(values, end, end + k)
        if max(from_earlier, to_later) > _CATCH_UP * slower:
            return False
    return _noise_is_continuous(times, values, first, start, last, slower / 4)


@helper
def _is_rough(distances: OutDoubles, start: int, stop: int, flat: float) -> bool:
    """Whether several of distances[start:stop] are far larger than the distance `flat`."""
    n_flat = count_below(distances, start, stop, _FLATNESS * flat + 1e-300)  # zero is flat too
    return stop - start - n_flat >= _FEWEST_ROUGH


@routine
def _zigzag(times: Doubles, values: Doubles2D, start: int, stop: int) -> float:
    """−Σ rᵢ·rᵢ₊₁ over the offsets r from the chords: positive in noise, negative on a curve."""
    total = 0.0
    for i in range(start, stop - 1):
        share = chord_share(times, i - 1, i, i + 1)
        next_share = chord_share(times, i, i + 1, i + 2)
        for c in range(values.shape[1]):
            offset = chord_part(values, i - 1, i, i + 1, share, c)
            total -= offset * chord_part(values, i, i + 1, i + 2, next_share, c)
    return total


@routine
def _is_interpolated(
    times: Doubles,
    values: Doubles2D,
    distances: OutDoubles,
    first: int,
    start: int,
    stop: int,
    last: int,
    resolution: float,
    sorting: OutDoubles,
) -> bool:
    """Whether the flat samples start … stop − 1 lie between noisy ones, and move as those do."""
    earlier = max(start - _WINDOW, first + 1)
    later = min(stop + _WINDOW, last)
    flat = 0.0  # their largest distance from a chord, or what rounding could hide
    for i in range(start, stop):
        flat = max(flat, distances[i])
    for c in range(values.shape[1]):
        rounding = resolution * max(abs(values[start, c]), abs(values[stop, c]))
        flat = max(flat, rounding**2)
    if not (_is_rough(distances, earlier, start, flat) and _is_rough(distances, stop, later, flat)):
        return False

    noise_before = median_of(distances, earlier, start, sorting)
    noise_after = median_of(distances, stop, later, sorting)
    noise = max(noise_before, noise_after)
    # A quiet rest between flights is flat beside them too, but gets nowhere.
    gets_somewhere = _FINENESS * squared_distance(values, start - 1, stop) > noise
    return (
        gets_somewhere
        and _zigzag(times, values, earlier, start) + _zigzag(times, values, stop, later) > 0
        and _noise_is_continuous(times, values, first, start, last, noise)
    )


@helper
def _mark_holds(
    times: Doubles, values: Doubles2D, first: int, last: int, sorting: OutDoubles, kinds: OutBytes
) -> None:
    """Mark the repeats in each long run of one position as `HELD` or as `RESTING`."""
    start = first
    while start < last:
        end = start
        while end < last and squared_distance(values, end, end + 1) == 0:
            end += 1
        if end - start >= _FEWEST_HELD:
            held = _is_held(times, values, first, start, end, last, sorting)
            for i in range(start + 1, end + 1):
                kinds[i] = HELD if held else RESTING
        start = end + 1


@kernel
def mark_fills(
    times: Doubles,
    values: Doubles2D,
    bounds: Ints,
    distances: OutDoubles,
    resolution: float,
    sorting: OutDoubles,
    kinds: OutBytes,
) -> None:
    """Set `kinds` (sample,) to `HELD`, `RESTING` or `INTERPOLATED` where one applies.

    `resolution` is the relative rounding error of the values, and `sorting` is scratch.
    """
    dim = values.shape[1]
    fewest_samples = max((_FEWEST_FLAT + dim - 1) // dim, 2)
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        _mark_holds(times, values, first, last, sorting, kinds)

        start = first + 2
        while start < last - 1:
            # Extend a run for as long as its samples are flat beside those before it. The sample
            # before a run is measured, so it is not flat itself.
            stop = start
            earlier = max(start - _WINDOW, first + 1)
            first_two = distances[np.uintp(start)] + distances[np.uintp(start + 1)]
            while (
                stop < last
                and _is_rough(distances, earlier, start, distances[np.uintp(stop)])
                and first_two < distances[np.uintp(start - 1)]
            ):
                stop += 1
            if stop - start >= fewest_samples and _is_interpolated(
                times, values, distances, first, start, stop, last, resolution, sorting
            ):
                for i in range(start, stop):
                    if not kinds[i]:
                        kinds[i] = INTERPOLATED
            start = max(stop, start + 1)
