"""Tracks without noise, and tracks in whole pixels.

Without noise the least bump is infinitely significant, and rounding makes a slow straight track a
staircase. Both get a floor under their noise: a ripple is added for the search and taken out before
the final fit. It steps by an irrational share of its range, so it has next to no slow component,
and cannot make a change of its own as random noise would.
"""

import math

from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutDoubles, OutDoubles2D, helper, routine

STRAIGHT = -math.inf
_STAIRCASE = TUNING.staircase
_RIPPLE = TUNING.ripple
_STRIDES = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1
_HALVINGS = 14  # they give a band's width to under a thousandth of a pixel


@helper
def ripple(row: int, axis: int, phase: float) -> float:
    """Of mean zero and variance one."""
    turn = row * _STRIDES[axis & 1] + axis / math.pi + phase
    return (turn - math.floor(turn) - 0.5) * math.sqrt(12.0)


@helper
def _common_divisor(a: float, b: float, least: float) -> float:
    while b > least:
        a, b = b, abs(a - b * math.floor(a / b + 0.5))
    return a


@helper
def _band_width(times: OutDoubles, values: OutDoubles2D, axis: int, pixel: float) -> float:
    """Of the narrowest straight band that holds the values. It is convex in the band's slope."""
    reach = 2 * _STAIRCASE * pixel / times[-1]
    slope = width = 0.0
    for _ in range(_HALVINGS):
        lowest = highest = 0
        low = high = values[0, axis]
        for i in range(len(times)):
            value = values[i, axis] - slope * times[i]
            low, lowest = (value, i) if value < low else (low, lowest)
            high, highest = (value, i) if value > high else (high, highest)
        reach = reach / 2
        width = high - low
        slope += reach if highest > lowest else -reach
    return width


@routine
def ripple_size(
    times: OutDoubles,
    values: OutDoubles2D,
    distances: OutDoubles2D,
    axis: int,
    slope: float,
    rounding: float,
    moves: bool,
) -> float:
    """The deviation of the ripple that an axis needs, given its `distances` from the chords.

    It is STRAIGHT for an exact line. It is negated for a staircase that a line explains, whose
    values the search should not see at all. `slope` is what was taken off the values, and
    `rounding` the error of the largest.
    """
    inner = len(times) - 2
    zeros = 0
    squares = 0.0
    for i in range(1, inner + 1):
        zeros += abs(distances[i, axis]) <= 2 * rounding
        squares += distances[i, axis] ** 2
    if zeros == inner:
        return STRAIGHT
    least = _RIPPLE * math.sqrt(squares / inner)
    size = max(least, 2 * rounding) if zeros else 0.0

    # Rounding to a pixel flickers: a step up is followed at once by one back.
    pixel = previous = last = clipped = 0.0
    flickers = False
    for i in range(1, inner + 2):
        step = values[i, axis] - values[i - 1, axis] + slope * (times[i] - times[i - 1])
        jump = step - previous if moves and i > 1 else step
        if abs(jump) > 4 * rounding:
            pixel = _common_divisor(abs(jump), pixel, max(least, _RIPPLE * pixel) * (pixel > 0))
            flickers |= jump * last < 0 and i > 1 + moves
            if pixel * pixel < _RIPPLE * squares / inner:
                return size
        previous = step
        last = jump if abs(jump) > 4 * rounding else 0.0
    for i in range(1, inner + 1):
        clipped += min(distances[i, axis] ** 2, 4 * pixel * pixel) / (1.5 * inner)
    # Rounding has a variance of pixel²/12, and as much true noise again dithers it by itself.
    missing = min(pixel * pixel / 6 - clipped, pixel * pixel / 12)
    if not (flickers and missing > 0):
        return size
    if moves and _band_width(times, values, axis, pixel) <= _STAIRCASE * pixel:
        return -pixel / math.sqrt(12.0)
    return max(size, math.sqrt(missing))
