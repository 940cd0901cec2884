"""Tracks without noise, and tracks in whole pixels.

Without noise the least bump is infinitely significant, and rounding makes a slow straight track a
staircase. Both get a floor under their noise: a ripple is added for the search and taken out before
the final fit. It steps by an irrational share of its range, so it has next to no slow component,
and cannot make a change of its own as random noise would.
"""

import math

from linwalk_kernels.segmenting.roughness import Raw
from linwalk_kernels.vectors.compile import helper, routine

STRAIGHT = -math.inf
_STAIRCASE = 1.6  # pixels: rounding, and a little noise that makes its steps flicker
_EPSILON = 2e-15


@helper
def ripple(row: int, axis: int, phase: float) -> float:
    """Of mean zero and variance one."""
    stride = 0.41421356237309515 if axis & 1 else 0.6180339887498949
    turn = row * stride + axis * 0.2871 + phase
    return (turn - math.floor(turn) - 0.5) * math.sqrt(12.0)


@helper
def _common_divisor(a: float, b: float, least: float) -> float:
    while b > least:
        a, b = b, abs(a - b * math.floor(a / b + 0.5))
    return a


@helper
def _band_width(raw: Raw, count: int, axis: int, pixel: float) -> float:
    """Of the narrowest straight band that holds the values. It is convex in the band's slope."""
    reach = 2 * _STAIRCASE * pixel / raw.times[count - 1]
    slope = width = 0.0
    for _ in range(14):
        lowest = highest = 0
        low = high = raw.values[0, axis]
        for i in range(count):
            value = raw.values[i, axis] - slope * raw.times[i]
            low, lowest = (value, i) if value < low else (low, lowest)
            high, highest = (value, i) if value > high else (high, highest)
        reach, width = reach / 2, high - low
        slope += reach if highest > lowest else -reach
    return width


@routine
def ripple_size(raw: Raw, count: int, axis: int, slope: float, rounding: float) -> float:
    """The deviation of the ripple that an axis needs.

    It is STRAIGHT for an exact line. It is negated for a staircase that a line explains, whose
    values the search should not see at all.

    `slope` is what was taken off the values, and `rounding` the error of the largest.
    """
    zeros, squares = 0, 0.0
    for i in range(1, count - 1):
        distance = raw.distances[i, axis]
        zeros += abs(distance) <= 2 * rounding
        squares += distance * distance
    if zeros == count - 2:
        return STRAIGHT
    deviation = math.sqrt(squares / (count - 2))
    size = max(1e-3 * deviation, 2 * rounding) if 10 * zeros > count else 0.0

    # Rounding to a pixel flickers: a step up is followed at once by one back.
    pixel = previous = last = clipped = 0.0
    flickers = False
    for i in range(1, count):
        step = raw.values[i, axis] - raw.values[i - 1, axis]
        step += slope * (raw.times[i] - raw.times[i - 1])
        jump = step - previous if raw.moves and i > 1 else step
        if abs(jump) > 4 * rounding:
            pixel = _common_divisor(abs(jump), pixel, 1e-3 * max(deviation, pixel) * (pixel > 0))
            flickers |= jump * last < 0 and i > 1 + raw.moves
            if pixel < 1e-2 * deviation:
                return size
        previous, last = step, jump if abs(jump) > 4 * rounding else 0.0
    for i in range(1, count - 1):
        clipped += min(raw.distances[i, axis] ** 2, 4 * pixel * pixel) / (1.5 * (count - 2))
    # Enough true noise dithers the rounding by itself.
    missing = min(pixel * pixel / 6 - clipped, pixel * pixel / 12)
    if not (flickers and missing > 0):
        return size
    if raw.moves and _band_width(raw, count, axis, pixel) <= _STAIRCASE * pixel:
        return -pixel / math.sqrt(12.0)
    return max(size, math.sqrt(missing))


@helper
def rounding_error(largest: float, resolution: float) -> float:
    return largest * max(resolution, _EPSILON)
