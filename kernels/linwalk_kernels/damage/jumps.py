"""Jumps: one displacement far beyond the noise, after which a track stays displaced and goes on.

The *excess* of a displacement is what the velocity around it does not explain. Its *size* is the
squared excess, divided by dt² where the time step dt is longer than usual.
"""

import math

import numpy as np

from linwalk_kernels.damage.measures import (
    MOST_SORTED,
    median_of,
    squared_distance,
    squared_speed,
)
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

NEARBY = MOST_SORTED // 2
"""Samples on either side of a displacement whose noise it is measured against."""

_WINDOW = TUNING.window
_STATED = TUNING.stated_errors**2
_SUSPECT = TUNING.jump_suspect
_STEADY = TUNING.steady**2
_PIXELS = TUNING.jump_pixels**2
_SPEED_MARGIN = TUNING.speed_margin**2
_STAYS = TUNING.jump_stays


@helper
def _excess(
    times: Doubles,
    values: Doubles2D,
    first: int,
    before: int,
    after: int,
    last: int,
    out: OutDoubles,
) -> float:
    """Write the excess from sample `before` to `after` to `out` (component,); return its square.

    excess = displacement − v·dt, where v is the mean velocity over a window on either side.
    """
    a = np.uintp(before)
    b = np.uintp(after)
    earlier = np.uintp(max(before - _WINDOW, first))
    later = np.uintp(min(after + _WINDOW, last))
    dt = times[b] - times[a]
    time_around = times[a] - times[earlier] + times[later] - times[b]
    time_ratio = dt / time_around if time_around > 0 else 0.0
    total = 0.0
    for c in range(np.uintp(values.shape[1])):
        displacement = values[b, c] - values[a, c]
        displacement_around = values[later, c] - values[earlier, c] - displacement
        out[c] = displacement - time_ratio * displacement_around
        total += out[c] * out[c]
    return total


@routine
def _measure_sizes(
    times: Doubles, values: Doubles2D, first: int, last: int, vector: OutDoubles, sizes: OutDoubles
) -> float:
    """Fill `sizes` for each step of one track, and return the largest. `vector` is scratch."""
    largest = 0.0
    for i in range(first + 1, last + 1):
        dt = times[np.uintp(i)] - times[np.uintp(i - 1)]
        excess = _excess(times, values, first, i - 1, i, last, vector)
        # Over a long gap, even a slight change of velocity adds up.
        size = excess / (dt * dt) if dt > 1 else excess
        sizes[np.uintp(i)] = size
        largest = max(largest, size)
    return largest


@routine
def _squared_pixel(values: Doubles2D, first: int, last: int, resolution: float) -> float:
    """The square of a track's quantisation step: its least second difference beyond rounding.

    It is tiny unless the values lie on a grid, such as that of whole pixels.
    """
    least = np.inf
    for i in range(first + 1, last):
        for c in range(values.shape[1]):
            change = abs(values[i + 1, c] - 2 * values[i, c] + values[i - 1, c])
            rounding = 4 * resolution * abs(values[i, c])
            least = min(least, change if change > rounding else np.inf)
    return least * least


@routine
def _is_no_motion(
    times: Doubles,
    values: Doubles2D,
    first: int,
    at: int,
    last: int,
    excess: float,
    top_speed: float,
) -> bool:
    """Whether the step to sample `at`, with this squared excess, is no turn, pause or dash."""
    earlier = max(at - 1 - _WINDOW, first)
    later = min(at + _WINDOW, last)
    dt = times[at] - times[at - 1]
    time_before = times[at - 1] - times[earlier]
    time_after = times[later] - times[at]

    turn = 0.0  # |(v_after − v_before)·dt|², the excess that a change of velocity would explain
    if min(time_before, time_after) > 0:
        for c in range(values.shape[1]):
            velocity_after = (values[later, c] - values[at, c]) / time_after
            velocity_before = (values[at - 1, c] - values[earlier, c]) / time_before
            turn += ((velocity_after - velocity_before) * dt) ** 2
    is_no_turn = excess > turn
    # In a pause, the excess comes from the displacement that is missing.
    is_no_pause = 4 * squared_distance(values, at - 1, at) > excess

    speed = squared_speed(times, values, at - 1, at)
    speed_before = squared_speed(times, values, earlier, at - 1)
    speed_after = squared_speed(times, values, at, later)
    # A step aside in a steady run needs no more speed than the run has.
    is_aside = speed < _SPEED_MARGIN * max(speed_before, speed_after) and excess > _STEADY * turn
    is_too_fast = speed > _SPEED_MARGIN * top_speed
    return is_no_turn and is_no_pause and (is_aside or is_too_fast)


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
    """The mean size of nearby excesses in the direction of the one at `at`: mean(size·cos²θ).

    So noise with a long axis is judged along that axis. Excesses of over half its size are left
    out, as they may be jumps too.
    """
    own = scratch[1]
    other = scratch[2]
    own_squared = _excess(times, values, first, at - 1, at, last, own)
    total = 0.0
    count = 0
    for i in range(max(at - NEARBY, first + 1), min(at + NEARBY, last) + 1):
        if 0 < sizes[i] <= sizes[at] / 2:
            other_squared = _excess(times, values, first, i - 1, i, last, other)
            dot = 0.0
            for c in range(values.shape[1]):
                dot += own[c] * other[c]
            total += sizes[i] * dot * dot / (own_squared * other_squared)
            count += 1
    return total / max(count, 1)


@helper
def _stands_out(sizes: OutDoubles, first: int, i: int, last: int, sorting: OutDoubles) -> bool:
    """Whether sizes[i] is far above the median on both sides, and twice its two neighbours."""
    median_before = median_of(sizes, max(i - 3 * _WINDOW, first + 1), i, sorting)
    median_after = median_of(sizes, i + 1, min(i + 1 + 3 * _WINDOW, last + 1), sorting)
    previous = sizes[i - 1] if i > first + 1 else 0.0
    following = sizes[i + 1] if i < last else 0.0
    size = sizes[i]
    return size > _SUSPECT * max(median_before, median_after) and size > 2 * max(
        previous, following
    )


@kernel
def mark_jumps(
    times: Doubles,
    values: Doubles2D,
    errors: Doubles,
    bounds: Ints,
    limits: Doubles,
    top_speeds: Doubles,
    acceleration: float,
    resolution: float,
    sizes: OutDoubles,
    scratch: OutDoubles2D,
    jumps: OutBytes,
) -> None:
    """Set `jumps` (sample,) to 1 at the first sample after each jump. The cheap tests come first.

    errors       (sample,) the stated position errors, or empty
    limits       (track,) the critical value of a size over the noise along it
    top_speeds   (track,) squared
    acceleration the most that motion can have, per step squared; 0 if unknown
    resolution   the relative rounding error of the values
    sizes        (sample,) scratch
    scratch      (3, at least `MOST_SORTED` and the number of components)
    """
    sorting = scratch[0]
    vector = scratch[1]
    for track in range(len(bounds) - 1):
        first = bounds[track]
        last = bounds[track + 1] - 1
        if last - first <= _WINDOW:
            continue
        largest = _measure_sizes(times, values, first, last, vector, sizes)
        suspect_size = _SUSPECT * median_of(sizes, first + 1, last + 1, sorting)
        if largest <= suspect_size:
            continue

        pixel = -1.0  # measured only once it is needed
        for i in range(first + 1, last + 1):
            if sizes[np.uintp(i)] <= suspect_size:
                continue
            if not _stands_out(sizes, first, i, last, sorting):
                continue
            noise = _noise_along(times, values, sizes, first, i, last, scratch)
            if sizes[i] <= limits[track] * noise:
                continue

            dt = times[i] - times[i - 1]
            excess = _excess(times, values, first, i - 1, i, last, vector)
            stated_variance = errors[i - 1] ** 2 + errors[i] ** 2 if len(errors) else 0.0
            if pixel < 0:
                pixel = _squared_pixel(values, first, last, resolution)
            lasting = np.inf  # the least squared excess over any longer span around this step
            for k in range(_STAYS + 1):
                early = max(i - 1 - k, first)
                late = min(i + _STAYS - k, last)
                lasting = min(lasting, _excess(times, values, first, early, late, last, vector))

            beyond_errors = excess > max(_PIXELS * pixel, _STATED * stated_variance)
            beyond_acceleration = math.sqrt(excess) > acceleration * dt * dt
            stays_displaced = 4 * lasting > excess
            jumps[i] = (
                beyond_errors
                and beyond_acceleration
                and stays_displaced
                and _is_no_motion(times, values, first, i, last, excess, top_speeds[track])
            )


@kernel
def measure_jumps(
    times: Doubles, values: Doubles2D, firsts: Ints, places: Ints, lasts: Ints, out: OutDoubles2D
) -> None:
    """Fill `out` (jump, component) with the excess of the step to each of the samples `places`.

    The velocity around jump k comes from the samples firsts[k] … lasts[k], which hold no other.
    """
    for k in range(len(places)):
        _excess(times, values, firsts[k], places[k] - 1, places[k], lasts[k], out[k])
