"""Codes for a lost position: a value that repeats exactly, far from where the track is."""

import numpy as np

from linwalk_kernels.damage.measures import MOST_SORTED, apart, gait_of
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

_LEAP = TUNING.code_leap**2
_LEAP_IN_PIXELS = TUNING.code_leap_in_pixels**2
_REACH = TUNING.gait_reach**2


@helper
def _end_of_run(values: Doubles2D, c: int, start: int, last: int) -> int:
    end = start
    while end < last and values[np.uintp(end + 1), np.uintp(c)] == values[start, c]:
        end += 1
    return end


@helper
def _leap(values: Doubles2D, c: int, first: int, start: int, end: int, last: int) -> float:
    """The shorter of the ways to a run and from it; zero if the run is the whole track."""
    there = values[start, c] - values[start - 1, c] if start > first else np.inf
    back = values[end, c] - values[end + 1, c] if end < last else np.inf
    leap = min(there * there, back * back)
    return leap if leap < np.inf else 0.0


@routine
def _short_step(values: Doubles2D, first: int, last: int, sorting: OutDoubles) -> float:
    """The lower quartile of the steps that move, which leaps to codes cannot raise."""
    moving = 0
    for i in range(first, last):
        moving += apart(values, i, i + 1) > 0
    count = seen = 0
    for i in range(first, last):
        step = apart(values, i, i + 1)
        if step > 0 and seen % (moving // MOST_SORTED + 1) == 0:
            sorting[count] = step
            count = count + 1
        seen += step > 0
    return smallest(sorting, count, count // 4) if count else np.inf


@routine
def _others_repeat(values: Doubles2D, c: int, first: int, last: int, code: float) -> bool:
    others = repeats = 0
    for i in range(first, last):
        others += values[i, c] != code
        repeats += values[i, c] != code and values[i, c] == values[i + 1, c]
    return 4 * repeats > others


@routine
def _mark_value(
    values: Doubles2D, c: int, first: int, last: int, code: float, least: float, lost: OutBytes
) -> None:
    """Once a code is known, a single row of it counts, unless the track is really passing by."""
    start = first
    while start <= last:
        end = _end_of_run(values, c, start, last)
        if values[start, c] == code and _leap(values, c, first, start, end, last) > least:
            for i in range(start, end + 1):
                lost[i] = 1
        start = end + 1


@kernel
def mark_codes(
    times: Doubles, values: Doubles2D, bounds: Ints, sorting: OutDoubles, lost: OutBytes
) -> None:
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        short = gait = -1.0
        for c in range(values.shape[1]):
            start = first
            refused = np.nan
            while start < last:
                end = _end_of_run(values, c, start, last)
                code = values[start, c]
                if times[end] > times[start] and not lost[start] and code != refused:
                    if short < 0:
                        short = _short_step(values, first, last, sorting)
                        gait = gait_of(times, values, first, last)
                    leap = _leap(values, c, first, start, end, last)
                    at_end = start == first or end == last
                    returns = at_end or apart(values, start - 1, end + 1) < leap
                    if leap > max(_LEAP * short, _REACH * gait) and returns:
                        absurd = leap > _LEAP_IN_PIXELS * short
                        if absurd or not _others_repeat(values, c, first, last, code):
                            _mark_value(values, c, first, last, code, _LEAP * short / 4, lost)
                        else:
                            refused = code
                start = end + 1
