"""Dither for tracks without noise, and for tracks that are quantised to whole pixels.

Without noise the least bump is infinitely significant, and quantisation makes a slow straight track
a staircase. Both get a floor under their noise: dither is added for the search and taken out before
the final fit. It steps by an irrational share of its range, so it has next to no slow component,
and cannot make a change of its own as random noise would.
"""

import math

from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import OutDoubles, OutDoubles2D, helper, routine

EXACT_LINE = -math.inf
"""The dither size that marks a component as exactly straight, with nothing to search."""

_STAIRCASE_WIDTH = TUNING.staircase_width
_DITHER_SHARE = TUNING.dither_share
_STRIDES = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1  # for even and for odd components
_HALVINGS = 14  # they give a band's width to under a thousandth of a pixel
_CHORD_VARIANCE = 1.5  # of a sample's distance from its neighbours' chord, over that of white noise


@helper
def unit_dither(row: int, component: int, phase: float) -> float:
    """Return one sample's dither: a sawtooth over the rows, of mean zero and variance one."""
    turn = row * _STRIDES[component & 1] + component / math.pi + phase
    return (turn - math.floor(turn) - 0.5) * math.sqrt(12.0)


@helper
def _common_divisor(a: float, b: float, tolerance: float) -> float:
    """Return the greatest common divisor of two reals, within `tolerance` (Euclid's algorithm)."""
    while b > tolerance:
        remainder = abs(a - b * math.floor(a / b + 0.5))
        a = b
        b = remainder
    return a


@helper
def _band_width(times: OutDoubles, values: OutDoubles2D, component: int, pixel: float) -> float:
    """Return the width of the narrowest straight band that holds one component's values.

    The width is convex in the band's slope, which is found by bisection. Only slopes at which the
    band could be as narrow as a staircase of this `pixel` size are tried.
    """
    slope_step = 2 * _STAIRCASE_WIDTH * pixel / times[-1]
    slope = 0.0
    width = 0.0
    for _ in range(_HALVINGS):
        low = values[0, component]
        high = low
        low_at = 0
        high_at = 0
        for i in range(len(times)):
            value = values[i, component] - slope * times[i]
            if value < low:
                low = value
                low_at = i
            if value > high:
                high = value
                high_at = i
        width = high - low
        slope_step = slope_step / 2
        slope += slope_step if high_at > low_at else -slope_step
    return width


@routine
def dither_size(
    times: OutDoubles,
    values: OutDoubles2D,
    distances: OutDoubles2D,
    component: int,
    slope: float,
    rounding: float,
    has_velocity: bool,
) -> float:
    """Return the standard deviation of the dither that one component needs; zero for most data.

    It is `EXACT_LINE` for an exact line. It is negated for a staircase that a line explains, whose
    values the search should not see at all. `distances` (sample, component) are from the chord
    between each sample's neighbours. `slope` is what was taken off the values, and `rounding` the
    floating-point error of the largest.
    """
    # Samples that lie exactly on their chords show data without noise.
    n_inner = len(times) - 2
    n_on_chord = 0
    squares = 0.0
    for i in range(1, n_inner + 1):
        if abs(distances[i, component]) <= 2 * rounding:
            n_on_chord += 1
        squares += distances[i, component] ** 2
    if n_on_chord == n_inner:
        return EXACT_LINE
    faintest = _DITHER_SHARE * math.sqrt(squares / n_inner)
    size = max(faintest, 2 * rounding) if n_on_chord else 0.0

    # The pixel, or quantisation step, is the common divisor of a series' increments, or of the
    # differences of a track's. Quantisation flickers: a step up is followed at once by one back.
    pixel = 0.0
    flickers = False
    last_increment = 0.0
    last_difference = 0.0
    first_true_difference = 2 if has_velocity else 1
    for i in range(1, n_inner + 2):
        taken_off = slope * (times[i] - times[i - 1])
        increment = values[i, component] - values[i - 1, component] + taken_off
        difference = increment - last_increment if has_velocity and i > 1 else increment
        if abs(difference) > 4 * rounding:
            tolerance = max(faintest, _DITHER_SHARE * pixel) if pixel > 0 else 0.0
            pixel = _common_divisor(abs(difference), pixel, tolerance)
            flickers |= difference * last_difference < 0 and i > first_true_difference
            if pixel * pixel < _DITHER_SHARE * squares / n_inner:  # too fine to matter
                return size
            last_difference = difference
        else:
            last_difference = 0.0
        last_increment = increment

    # Quantisation has a variance of pixel²/12, and as much true noise again dithers it by itself.
    # The noise that is there is measured without corners, which lie over two pixels off a chord.
    noise_variance = 0.0
    for i in range(1, n_inner + 1):
        clipped = min(distances[i, component] ** 2, 4 * pixel * pixel)
        noise_variance += clipped / (_CHORD_VARIANCE * n_inner)
    missing_variance = min(pixel * pixel / 6 - noise_variance, pixel * pixel / 12)
    if not (flickers and missing_variance > 0):
        return size
    if has_velocity and _band_width(times, values, component, pixel) <= _STAIRCASE_WIDTH * pixel:
        return -pixel / math.sqrt(12.0)
    return max(size, math.sqrt(missing_variance))
