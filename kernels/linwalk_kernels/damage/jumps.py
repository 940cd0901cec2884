"""Jumps: one step far beyond the noise, after which a track stays displaced and goes on."""

import math

import numpy as np

from linwalk_kernels.damage.measures import MOST_SORTED, apart, median_of, speed_between
from linwalk_kernels.damage.tuning import TUNING
from linwalk_kernels.simd.compile import (
    Doubles,
    Doubles2D,
    Ints,
    OutBytes,
    OutDoubles,
    OutDoubles2D,
    helper,
    kernel,
    routine,
)

_WINDOW = TUNING.window
_STATED = TUNING.stated_errors**2
NEARBY = MOST_SORTED // 2
_SUSPECT = TUNING.jump_suspect
_STEADY = TUNING.steady**2
_PIXELS = TUNING.jump_pixels**2
_REACH = TUNING.gait_reach**2
_STAYS = TUNING.jump_stays


@helper
def _leap_parts(
    times: Doubles,
    values: Doubles2D,
    first: int,
    before: int,
    after: int,
    last: int,
    out: OutDoubles,
) -> float:
    """The way between two samples, less what the velocity around them explains; and its square."""
    a = np.uintp(before)
    b = np.uintp(after)
    earlier = np.uintp(max(before - _WINDOW, first))
    later = np.uintp(min(after + _WINDOW, last))
    gap = times[b] - times[a]
    around = times[a] - times[earlier] + times[later] - times[b]
    ratio = gap / around if around > 0 else 0.0
    squares = 0.0
    for c in range(np.uintp(values.shape[1])):
        way = values[b, c] - values[a, c]
        out[c] = way - ratio * (values[later, c] - values[earlier, c] - way)
        squares += out[c] * out[c]
    return squares


@routine
def _pixel(values: Doubles2D, first: int, last: int, resolution: float) -> float:
    """The least change of a step that is more than rounding; tiny unless values lie on a grid."""
    least = np.inf
    for i in range(first + 1, last):
        for c in range(values.shape[1]):
            change = abs(values[i + 1, c] - 2 * values[i, c] + values[i - 1, c])
            least = min(least, change if change > 4 * resolution * abs(values[i, c]) else np.inf)
    return least * least


@routine
def _is_no_motion(
    times: Doubles, values: Doubles2D, first: int, at: int, last: int, leap: float, gait: float
) -> bool:
    """Whether the step to `at` is neither a turn, nor a pause, nor a dash at a known gait."""
    earlier = max(at - 1 - _WINDOW, first)
    later = min(at + _WINDOW, last)
    gap = times[at] - times[at - 1]
    left = times[at - 1] - times[earlier]
    right = times[later] - times[at]
    turn = 0.0
    for c in range(values.shape[1] if min(left, right) > 0 else 0):
        change = (values[later, c] - values[at, c]) / right - (
            values[at - 1, c] - values[earlier, c]
        ) / left
        turn += (change * gap) ** 2
    speed = speed_between(times, values, at - 1, at)
    around = max(
        speed_between(times, values, earlier, at - 1), speed_between(times, values, at, later)
    )
    # A step aside in a steady run needs no more speed than the run has.
    aside = speed < _REACH * around and leap > _STEADY * turn
    return leap > turn and 4 * apart(values, at - 1, at) > leap and (aside or speed > _REACH * gait)


@routine
def _noise_along(
    times: Doubles,
    values: Doubles2D,
    sizes: OutDoubles,
    first: int,
    at: int,
    last: int,
    scratch: OutDoubles2D,
) -> float:
    """The mean square of nearby leaps in this one's direction, without others of its size."""
    own = scratch[1]
    other = scratch[2]
    leap = _leap_parts(times, values, first, at - 1, at, last, own)
    total = 0.0
    count = 0
    for i in range(max(at - NEARBY, first + 1), min(at + NEARBY, last) + 1):
        if 0 < sizes[i] <= sizes[at] / 2:
            whole = _leap_parts(times, values, first, i - 1, i, last, other)
            along = 0.0
            for c in range(values.shape[1]):
                along += own[c] * other[c]
            total = total + sizes[i] * along * along / (leap * whole)
            count = count + 1
    return total / max(count, 1)


@kernel
def mark_jumps(
    times: Doubles,
    values: Doubles2D,
    errors: Doubles,
    bounds: Ints,
    limits: Doubles,
    gaits: Doubles,
    acceleration: float,
    resolution: float,
    sizes: OutDoubles,
    scratch: OutDoubles2D,
    jumps: OutBytes,
) -> None:
    """Mark the first sample after each. `limits` are each track's, over the noise's mean square."""
    sorting = scratch[0]
    parts = scratch[1]
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        if last - first <= _WINDOW:
            continue
        for i in range(first + 1, last + 1):
            gap = times[np.uintp(i)] - times[np.uintp(i - 1)]
            leap = _leap_parts(times, values, first, i - 1, i, last, parts)
            # Over a long gap, even a slight change of velocity adds up.
            sizes[np.uintp(i)] = leap / (gap * gap) if gap > 1 else leap
        least = _SUSPECT * median_of(sizes, first + 1, last + 1, sorting)
        pixel = -1.0
        for i in range(first + 1, last + 1):
            if sizes[np.uintp(i)] <= least:
                continue
            size = sizes[i]
            gap = times[i] - times[i - 1]
            before = median_of(sizes, max(i - 3 * _WINDOW, first + 1), i, sorting)
            after = median_of(sizes, i + 1, min(i + 1 + 3 * _WINDOW, last + 1), sorting)
            beside = max(sizes[i - 1] if i > first + 1 else 0.0, sizes[i + 1] if i < last else 0.0)
            if size <= _SUSPECT * max(before, after) or size <= 2 * beside:
                continue
            noise = _noise_along(times, values, sizes, first, i, last, scratch)
            if size <= limits[track] * noise:
                continue
            leap = _leap_parts(times, values, first, i - 1, i, last, parts)
            stated = errors[i - 1] ** 2 + errors[i] ** 2 if len(errors) else 0.0
            pixel = _pixel(values, first, last, resolution) if pixel < 0 else pixel
            wider = np.inf
            for k in range(_STAYS + 1):
                early = max(i - 1 - k, first)
                late = min(i + _STAYS - k, last)
                wider = min(wider, _leap_parts(times, values, first, early, late, last, parts))
            jumps[i] = (
                leap > max(_PIXELS * pixel, _STATED * stated)
                and math.sqrt(leap) > acceleration * gap * gap
                and 4 * wider > leap
                and _is_no_motion(times, values, first, i, last, leap, gaits[track])
            )


@kernel
def measure_jumps(
    times: Doubles, values: Doubles2D, firsts: Ints, places: Ints, lasts: Ints, out: OutDoubles2D
) -> None:
    """Each jump's vector, from the samples between its neighbours."""
    for k in range(len(places)):
        _leap_parts(times, values, firsts[k], places[k] - 1, places[k], lasts[k], out[k])
