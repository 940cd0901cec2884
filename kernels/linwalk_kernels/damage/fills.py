"""Samples that were made up: a position that was held, or a line drawn across a gap."""

import numpy as np

from linwalk_kernels.damage.measures import (
    MOST_SORTED,
    apart,
    chord_part,
    chord_share,
    count_below,
    median_of,
    speed_between,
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
RESTING = 3
_WINDOW = TUNING.window
_FEWEST_HELD = TUNING.fewest_held
_FEWEST_FLAT = TUNING.fewest_flat
_CATCH_UP = TUNING.catch_up**2
_FLATNESS = TUNING.flatness**2
_FINENESS = TUNING.fineness**2
_ROUGH = _WINDOW // 2 - 1  # samples of a window; the others may belong to the next gap


@routine
def _usual_speed(
    times: Doubles, values: Doubles2D, start: int, stop: int, sorting: OutDoubles
) -> float:
    """The median over the steps between these samples; zero of none."""
    for i in range(start, stop):
        sorting[i - start] = speed_between(times, values, i, i + 1)
    return smallest(sorting, stop - start, (stop - start) // 2) if stop > start else 0.0


@routine
def _is_fine(
    times: Doubles, values: Doubles2D, first: int, at: int, last: int, noise: float
) -> bool:
    """Whether the noise nearby has small parts too, as values on a coarse grid do not."""
    for i in range(max(at - MOST_SORTED, first + 1), min(at + MOST_SORTED, last)):
        share = chord_share(times, i - 1, i, i + 1)
        for c in range(values.shape[1]):
            if (
                noise / _FLATNESS
                < chord_part(values, i - 1, i, i + 1, share, c) ** 2
                < noise / _FINENESS
            ):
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
    """A true rest ends with a usual step. A hold ends where the track has got to meanwhile."""
    if end == last:
        return False
    before = _usual_speed(times, values, max(start - _WINDOW, first), start, sorting)
    after = _usual_speed(times, values, end + 1, min(end + 1 + _WINDOW, last), sorting)
    usual = max(before, after)
    if speed_between(times, values, end, end + 1) > _CATCH_UP * usual:
        return speed_between(times, values, start, end + 1) < _CATCH_UP * usual
    # Within a rest there is nothing to catch up on, but a measured position never stands still.
    if start - 2 * _WINDOW < first or end + 2 * _WINDOW > last or min(before, after) == 0:
        return False
    for k in range(1, 2 * _WINDOW + 1):
        furthest = max(apart(values, start - k, start), apart(values, end, end + k))
        if furthest > _CATCH_UP * min(before, after):
            return False
    return _is_fine(times, values, first, start, last, min(before, after) / 4)


@helper
def _is_rough(distances: OutDoubles, start: int, stop: int, flat: float) -> bool:
    return stop - start - count_below(distances, start, stop, _FLATNESS * flat + 1e-300) >= _ROUGH


@routine
def _zigzag(times: Doubles, values: Doubles2D, start: int, stop: int) -> float:
    """Positive where successive samples lie on opposite sides of their chords, as in noise."""
    total = 0.0
    for i in range(start, stop - 1):
        own = chord_share(times, i - 1, i, i + 1)
        next_one = chord_share(times, i, i + 1, i + 2)
        for c in range(values.shape[1]):
            part = chord_part(values, i - 1, i, i + 1, own, c)
            total -= part * chord_part(values, i, i + 1, i + 2, next_one, c)
    return total


@routine
def _is_drawn(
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
    """Whether flat samples start … stop − 1 lie between noisy ones, and move as those do."""
    earlier = max(start - _WINDOW, first + 1)
    later = min(stop + _WINDOW, last)
    flat = 0.0
    for i in range(start, stop):
        flat = max(flat, distances[i])
    for c in range(values.shape[1]):
        flat = max(flat, (resolution * max(abs(values[start, c]), abs(values[stop, c]))) ** 2)
    if not (_is_rough(distances, earlier, start, flat) and _is_rough(distances, stop, later, flat)):
        return False
    noise = max(
        median_of(distances, earlier, start, sorting), median_of(distances, stop, later, sorting)
    )
    # A quiet rest between flights is flat beside them too, but gets nowhere.
    return (
        _FINENESS * apart(values, start - 1, stop) > noise
        and _zigzag(times, values, earlier, start) + _zigzag(times, values, stop, later) > 0
        and _is_fine(times, values, first, start, last, noise)
    )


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
    """`distances` are those from the chords, and `resolution` the values' relative rounding."""
    fewest = max(-(-_FEWEST_FLAT // values.shape[1]), 2)
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        start = first
        while start < last:
            end = start
            while end < last and apart(values, end, end + 1) == 0:
                end += 1
            if end - start >= _FEWEST_HELD:
                held = _is_held(times, values, first, start, end, last, sorting)
                for i in range(start + 1, end + 1):
                    kinds[i] = HELD if held else RESTING
            start = end + 1
        start = first + 2
        while start < last - 1:
            stop = start
            earlier = max(start - _WINDOW, first + 1)
            # The sample before is measured, so it is seldom flat itself; this spares most counts.
            if (
                distances[np.uintp(start)] + distances[np.uintp(start + 1)]
                < distances[np.uintp(start - 1)]
            ):
                while stop < last and _is_rough(distances, earlier, start, distances[stop]):
                    stop += 1
            if stop - start >= fewest and _is_drawn(
                times, values, distances, first, start, stop, last, resolution, sorting
            ):
                for i in range(start, stop):
                    kinds[i] = kinds[i] or INTERPOLATED
            start = max(stop, start + 1)
