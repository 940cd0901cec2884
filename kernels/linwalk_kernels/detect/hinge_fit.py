"""Two joined lines by least squares, on as long a range as they suit.

One pass tabulates sums from each sample to the range's end; every fit is a difference of two rows.
Times count from the published estimate c, and positions from the chord of the range.
"""

import math

import numpy as np

from linwalk_kernels.detect.likelihood_profile import CANCELLATION, Fitted, interval_end, no_fit
from linwalk_kernels.simd.compile import Doubles, OutDoubles, helper
from linwalk_kernels.simd.lanes import Vector, fma, load, store, total
from linwalk_kernels.simd.points import is_present

_CHI_SQUARE_95 = 3.841459
_TRIMS = 3

Table = tuple[OutDoubles, int, Vector, int]  # the sums, the first row's time, a point, dim
Sums = tuple[float, float, float, Vector, Vector]  # Σ1, Σt, Σt², Σy, Σty
Line = tuple[float, float, float, float, Vector, Vector]  # n, 1/n, t̄, 1/Σ(t − t̄)², level, trend


def table_size(samples: int, dim: int) -> int:
    return (samples + 1) * 3 * (dim + 1)


@helper
def _row(table: Table, t: int) -> int:
    return (t - table[1]) * 3 * (table[3] + 1)


@helper
def _tabulate(values: Doubles, c: int, last: int, table: Table) -> Vector:
    """Returns the chord's slope."""
    sums, first, like, dim = table
    anchor = load(values, (c + first) * dim, like)
    chord = (load(values, (c + last) * dim, like) - anchor) / (last - first)
    anchor = fma(chord, -first, anchor)
    plain = moment = squares = like
    n = times = times_squared = 0.0
    t = float(last)
    for i in range(last, first - 2, -1):
        at = _row(table, i + 1)
        sums[np.uintp(at)] = n
        sums[np.uintp(at + 1)] = times
        sums[np.uintp(at + 2)] = times_squared
        store(sums, at + 3, plain)
        store(sums, at + 3 + dim, moment)
        store(sums, at + 3 + 2 * dim, squares)
        y = fma(chord, -t, load(values, (c + max(i, first)) * dim, like) - anchor)
        if is_present(y):
            plain = plain + y
            moment = fma(y, t, moment)
            squares = fma(y, y, squares)
            n = n + 1
            times = times + t
            times_squared = times_squared + t * t
        t -= 1
    return chord


@helper
def _sums(table: Table, first: int, last: int) -> Sums:
    sums, _, like, dim = table
    a = _row(table, first)
    b = _row(table, last + 1)
    return (
        sums[np.uintp(a)] - sums[np.uintp(b)],
        sums[np.uintp(a + 1)] - sums[np.uintp(b + 1)],
        sums[np.uintp(a + 2)] - sums[np.uintp(b + 2)],
        load(sums, a + 3, like) - load(sums, b + 3, like),
        load(sums, a + 3 + dim, like) - load(sums, b + 3 + dim, like),
    )


@helper
def _squares_from(table: Table, t: int) -> float:
    sums, _, like, dim = table
    return total(load(sums, _row(table, t) + 3 + 2 * dim, like))


@helper
def _line(table: Table, first: int, last: int) -> Line:
    n, times, times_squared, plain, moment = _sums(table, first, last)
    per_n = 1 / n
    middle = times * per_n
    per_spread = 1 / (times_squared - times * middle)
    trend = (moment - plain * middle) * per_spread
    return n, per_n, middle, per_spread, plain * per_n - trend * middle, trend


@helper
def _gain(table: Table, line: Line, knot: int, last: int) -> float:
    """What the hinge g = (t − knot)₊ explains of the line's residuals."""
    n, per_n, middle, per_spread, level, trend = line
    m, s1, s2, y0, y1 = _sums(table, knot + 1, last)
    tau = float(knot)
    g = s1 - tau * m
    gt = s2 - tau * s1
    r = fma(y0, -tau, y1) - fma(level, g, trend * gt)
    length = gt - tau * g - g * g * per_n - (gt - middle * g) ** 2 * per_spread
    return total(r * r) / length if 2 <= m <= n - 2 else -np.inf


@helper
def _between_knots(table: Table, line: Line, knot: int, last: int) -> tuple[float, float]:
    """The gain and time of a maximum between this knot and the next, if there is one.

    There the gain is a ratio of quadratics, whose stationary points solve a quadratic.
    """
    n, per_n, middle, per_spread, level, trend = line
    m, s1, s2, y0, y1 = _sums(table, knot + 1, last)
    r0 = y0 - level * m - trend * s1
    r1 = y1 - level * s1 - trend * s2
    u0 = s1 - middle * m
    u1 = s2 - middle * s1
    A = total(r1 * r1)
    B = total(r0 * r1)
    C = total(r0 * r0)
    a = s2 - s1 * s1 * per_n - u1 * u1 * per_spread
    b = s1 - s1 * m * per_n - u0 * u1 * per_spread
    d = m - m * m * per_n - u0 * u0 * per_spread
    q2 = B * d - C * b
    q1 = C * a - A * d
    q0 = A * b - B * a
    half = -0.5 * (q1 + math.copysign(math.sqrt(q1 * q1 - 4 * q2 * q0), q1))
    best = tau = 0.0
    for root in half / q2, q0 / half:
        gain = (A + root * (C * root - 2 * B)) / (a + root * (d * root - 2 * b))
        if 0 < root - knot < 1 and 2 <= m <= n - 2 and gain > best:
            best = gain
            tau = root
    return best, tau


@helper
def _straight_to(table: Table, split: int, end: int, h: int, least: float) -> int:
    """The knot of a further bend between `split` and `end` that gains over `least`, or `end`."""
    first = min(split, end)
    last = max(split, end)
    line = _line(table, first, last)
    step = h // 4 + 1
    found = end
    for distance in range(3 * step, last - first - step, step):
        knot = split + distance if end > split else split - distance
        gain = _gain(table, line, knot, last)
        if gain > least:
            least = gain
            found = knot
    return found


@helper
def fit_hinge(
    values: Doubles,
    first: int,
    last: int,
    c: int,
    h: int,
    bend: float,
    like: Vector,
    dim: int,
    gains: OutDoubles,
    sums: OutDoubles,
) -> Fitted:
    """The range is cut at any further bend with a support of over `bend`.

    Such a change, too slight for the search, would otherwise pull the knot towards itself.
    """
    first = first - c
    last = last - c
    if last - first < 4:
        return no_fit(like)
    table = sums, first, like, dim
    chord = _tabulate(values, c, last, table)
    rounding = CANCELLATION * _squares_from(table, first)
    trims = 0
    while True:
        low = max(1 - h, first + 2)
        high = min(h, last - 2)
        line = _line(table, first, last)
        n, _, middle, per_spread, level, trend = line
        best = -1.0
        split = 0
        for knot in range(low, high + 1):
            gains[np.uintp(knot - low)] = gain = _gain(table, line, knot, last)
            if gain > best:
                best = gain
                split = knot
        if best < 0 or n < 5:
            return no_fit(like)
        tau = float(split)
        for knot in range(max(split - 1, low), min(split + 1, high)):
            gain, root = _between_knots(table, line, knot, last)
            if gain > best * (1 + CANCELLATION):
                best = gain
                tau = root
                split = knot
        mean = fma(trend, middle, level)
        explained = total(mean * mean) * n + total(trend * trend) / per_spread + best
        squares = _squares_from(table, first) - _squares_from(table, last + 1)
        freedom = dim * (n - 3) - 1
        variance = max(squares - explained, rounding) / freedom
        # Separate lines give the drifts: their errors hardly depend on the error in τ.
        left = _line(table, first, split)
        right = _line(table, split + 1, last)
        found = min(max(0, first), last - 1)
        seen = _line(table, found + 1, min(found + h, last))[5]
        seen -= _line(table, max(found + 1 - h, first), found)[5]
        # A bend against the one that the search saw is some other change.
        centre = found if total((right[5] - left[5]) * seen) < 0 else split
        start = _straight_to(table, centre, first, h, bend * variance)
        stop = _straight_to(table, centre + 1, last, h, bend * variance)
        if (start == first and stop == last) or trims == _TRIMS:
            break
        first = start
        last = stop
        trims = trims + 1

    allowed = variance * _CHI_SQUARE_95 * (1 + (_CHI_SQUARE_95 + 1) / (2 * freedom))  # Student's t²
    lower = interval_end(gains, 0, 1, tau - low, best, allowed) + low
    upper = interval_end(gains, high - low, -1, tau - low, best, allowed) + low
    scalars = tau, lower, upper, variance * left[3], variance * right[3], freedom, best / variance
    return chord + left[5], chord + right[5], scalars
