"""Codes for a lost position, such as 0 or −1: a value that repeats exactly, far from the track.

Each component is searched on its own, for *runs* of samples start … end with one value.
"""

import numpy as np

from linwalk_kernels.damage.measures import MOST_SORTED, squared_distance, top_speed_of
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

_FAR = TUNING.code_distance**2
_FAR_IN_PIXELS = TUNING.code_distance_in_pixels**2
_SPEED_MARGIN = TUNING.speed_margin**2


@helper
def _end_of_run(values: Doubles2D, c: int, start: int, last: int) -> int:
    """The last sample up to which component c keeps the value that it has at `start`."""
    end = start
    while end < last and values[np.uintp(end + 1), np.uintp(c)] == values[start, c]:
        end += 1
    return end


@helper
def _distance_of_run(
    values: Doubles2D, c: int, first: int, start: int, end: int, last: int
) -> float:
    """Return the squared distance, in component `c`, of a run from the nearer sample beside it.

    The run has the rows `start` to `end`, and its track `first` to `last`. A run that spans the
    whole track has no sample beside it, and gets zero.
    """
    there = values[start, c] - values[start - 1, c] if start > first else np.inf
    back = values[end, c] - values[end + 1, c] if end < last else np.inf
    distance = min(there * there, back * back)
    return distance if distance < np.inf else 0.0


@routine
def _short_displacement(values: Doubles2D, first: int, last: int, sorting: OutDoubles) -> float:
    """The lower quartile of a track's squared displacements above zero; infinity if it has none.

    The displacements to and from codes cannot raise it, however many they are.
    """
    n_moving = 0
    for i in range(first, last):
        n_moving += 1 if squared_distance(values, i, i + 1) > 0 else 0
    stride = n_moving // MOST_SORTED + 1
    n_seen = 0
    count = 0
    for i in range(first, last):
        displacement = squared_distance(values, i, i + 1)
        if displacement > 0:
            if n_seen % stride == 0:
                sorting[count] = displacement
                count += 1
            n_seen += 1
    return smallest(sorting, count, count // 4) if count else np.inf


@routine
def _others_repeat(values: Doubles2D, c: int, first: int, last: int, code: float) -> bool:
    """Whether over a quarter of the values other than `code` repeat too, as whole pixels do."""
    n_others = 0
    n_repeats = 0
    for i in range(first, last):
        if values[i, c] != code:
            n_others += 1
            if values[i, c] == values[i + 1, c]:
                n_repeats += 1
    return 4 * n_repeats > n_others


@routine
def _mark_value(
    values: Doubles2D, c: int, first: int, last: int, code: float, least: float, lost: OutBytes
) -> None:
    """Mark as `lost` every run of a known code, even of one sample, that lies far from the track.

    Far is a squared distance above `least`, in component `c` of the rows `first` to `last`. A
    nearer run is the track really passing through that value.
    """
    start = first
    while start <= last:
        end = _end_of_run(values, c, start, last)
        if (
            values[start, c] == code
            and _distance_of_run(values, c, first, start, end, last) > least
        ):
            for i in range(start, end + 1):
                lost[i] = 1
        start = end + 1


@kernel
def mark_codes(
    times: Doubles, values: Doubles2D, bounds: Ints, sorting: OutDoubles, lost: OutBytes
) -> None:
    """Set `lost` (sample,) to 1 where a component holds a code. `sorting` is scratch.

    A run gives a code away if it lasts some time, lies beyond both the track's short displacements
    and its top speed, and the track comes back from it.
    """
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        short = -1.0  # this and the top speed are measured only once a run is found
        top_speed = -1.0
        for c in range(values.shape[1]):
            start = first
            no_code = np.nan  # the last value that was judged and cleared
            while start < last:
                end = _end_of_run(values, c, start, last)
                code = values[start, c]
                if times[end] > times[start] and not lost[start] and code != no_code:
                    if short < 0:
                        short = _short_displacement(values, first, last, sorting)
                        top_speed = top_speed_of(times, values, first, last)
                    distance = _distance_of_run(values, c, first, start, end, last)
                    is_far = distance > max(_FAR * short, _SPEED_MARGIN * top_speed)
                    at_end = start == first or end == last
                    returns = at_end or squared_distance(values, start - 1, end + 1) < distance
                    if is_far and returns:
                        is_absurd = distance > _FAR_IN_PIXELS * short
                        if is_absurd or not _others_repeat(values, c, first, last, code):
                            _mark_value(values, c, first, last, code, _FAR * short / 4, lost)
                        else:
                            no_code = code
                start = end + 1
