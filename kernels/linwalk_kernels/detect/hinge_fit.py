"""Locate a change by fitting two joined lines (a hinge), on as long a range as they suit.

    y(t) = level + trend·t + bend·(t − τ)₊ + white noise

The knot τ is found by least squares. Its gain is the fall in the residual sum of squares against a
single line. One pass tabulates sums from each sample to the range's end; every fit is a difference
of two rows. Times count from the published estimate c, and positions from the chord of the range.
"""

import math
from typing import Final

import numpy as np

from linwalk_kernels.detect.likelihood_profile import CANCELLATION, Fitted, interval_end, no_fit
from linwalk_kernels.simd.compile import Doubles, OutDoubles, helper
from linwalk_kernels.simd.lanes import Vector, fma, load, store, total
from linwalk_kernels.simd.points import is_present

_CHI_SQUARE_95 = 3.841459  # the 95 % point of χ² with one degree of freedom
_TRIMS = 3  # the most times that a range is cut and fitted again

Table = tuple[OutDoubles, int, Vector, int]  # the sums, the first row's time, a point, dim
Sums = tuple[float, float, float, Vector, Vector]  # Σ1, Σt, Σt², Σy, Σty
Line = tuple[float, float, float, float, Vector, Vector]  # n, 1/n, t̄, 1/Σ(t − t̄)², level, trend

_TREND_VARIANCE: Final = 3  # its place in a `Line`, which gives it in units of σ²
_TREND: Final = 5


def table_size(samples: int, dim: int) -> int:
    """Return how many floats the table of sums needs for a range of this many samples."""
    return (samples + 1) * 3 * (dim + 1)


@helper
def _row_offset(table: Table, t: int) -> int:
    """Return where the table's row for time t begins: Σ1, Σt, Σt², then Σy, Σty, Σy² by axis."""
    _, first, _, dim = table
    return (t - first) * 3 * (dim + 1)


@helper
def _tabulate(values: Doubles, c: int, last: int, table: Table) -> Vector:
    """Fill the table with the sums from each time to `last`, and return the chord's slope.

    The chord joins the range's two end samples. Subtracting it keeps the sums small, so that they
    do not cancel.
    """
    sums, first, like, dim = table
    anchor = load(values, (c + first) * dim, like)
    chord = (load(values, (c + last) * dim, like) - anchor) / (last - first)
    anchor = fma(chord, -first, anchor)
    sum_y = sum_ty = squares = like
    n = sum_t = sum_tt = 0.0
    t = float(last)
    for i in range(last, first - 2, -1):
        at = _row_offset(table, i + 1)
        sums[np.uintp(at)] = n
        sums[np.uintp(at + 1)] = sum_t
        sums[np.uintp(at + 2)] = sum_tt
        store(sums, at + 3, sum_y)
        store(sums, at + 3 + dim, sum_ty)
        store(sums, at + 3 + 2 * dim, squares)
        y = fma(chord, -t, load(values, (c + max(i, first)) * dim, like) - anchor)
        if is_present(y):
            sum_y = sum_y + y
            sum_ty = fma(y, t, sum_ty)
            squares = fma(y, y, squares)
            n = n + 1
            sum_t = sum_t + t
            sum_tt = sum_tt + t * t
        t -= 1
    return chord


@helper
def _range_sums(table: Table, first: int, last: int) -> Sums:
    """Return Σ1, Σt, Σt², Σy and Σty over the samples present at times first … last."""
    sums, _, like, dim = table
    a = _row_offset(table, first)
    b = _row_offset(table, last + 1)
    return (
        sums[np.uintp(a)] - sums[np.uintp(b)],
        sums[np.uintp(a + 1)] - sums[np.uintp(b + 1)],
        sums[np.uintp(a + 2)] - sums[np.uintp(b + 2)],
        load(sums, a + 3, like) - load(sums, b + 3, like),
        load(sums, a + 3 + dim, like) - load(sums, b + 3 + dim, like),
    )


@helper
def _squares_from(table: Table, t: int) -> float:
    """Return Σ‖y‖² over the samples from time t to the table's end."""
    sums, _, like, dim = table
    return total(load(sums, _row_offset(table, t) + 3 + 2 * dim, like))


@helper
def _fit_line(table: Table, first: int, last: int) -> Line:
    """Return the least-squares line through the samples at times first … last, as a `Line`."""
    n, sum_t, sum_tt, sum_y, sum_ty = _range_sums(table, first, last)
    per_n = 1 / n
    mean_t = sum_t * per_n
    per_spread = 1 / (sum_tt - sum_t * mean_t)

    # trend = Σ(t − t̄)y / Σ(t − t̄)²;  level = ȳ − trend·t̄
    trend = (sum_ty - sum_y * mean_t) * per_spread
    return n, per_n, mean_t, per_spread, sum_y * per_n - trend * mean_t, trend


@helper
def _hinge_gain(table: Table, line: Line, knot: int, last: int) -> float:
    """Return how much a bend at `knot` lowers the residual sum of squares of `line`.

    That is ‖Σg·e‖²/‖g⊥‖², for the hinge g = (t − knot)₊, the line's residuals e, and the part g⊥ of
    g that no line explains. It is −inf with fewer than two samples on either side.
    """
    n, per_n, mean_t, per_spread, level, trend = line
    n_after, sum_t, sum_tt, sum_y, sum_ty = _range_sums(table, knot + 1, last)
    tau = float(knot)
    sum_g = sum_t - tau * n_after
    sum_gt = sum_tt - tau * sum_t

    # Σg·e = Σg·y − level·Σg − trend·Σg·t
    sum_ge = fma(sum_y, -tau, sum_ty) - fma(level, sum_g, trend * sum_gt)

    # ‖g⊥‖² = Σg² − (Σg)²/n − (Σg·(t − t̄))²/Σ(t − t̄)², where Σg² = Σg·t − τ·Σg
    squared_norm = (
        sum_gt - tau * sum_g - sum_g * sum_g * per_n - (sum_gt - mean_t * sum_g) ** 2 * per_spread
    )
    return total(sum_ge * sum_ge) / squared_norm if 2 <= n_after <= n - 2 else -np.inf


@helper
def _best_between_knots(table: Table, line: Line, knot: int, last: int) -> tuple[float, float]:
    """Return the gain and time τ of a best bend strictly between this knot and the next.

    There the gain is a ratio of quadratics in τ, whose stationary points solve a quadratic. Both
    results are 0 if none lies between the knots.
    """
    n, per_n, mean_t, per_spread, level, trend = line
    n_after, sum_t, sum_tt, sum_y, sum_ty = _range_sums(table, knot + 1, last)

    # Over the samples after the knot: Σe and Σt·e of the line's residuals e, then Σ(t − t̄) and
    # Σt·(t − t̄).
    sum_e = sum_y - level * n_after - trend * sum_t
    sum_te = sum_ty - level * sum_t - trend * sum_tt
    u0 = sum_t - mean_t * n_after
    u1 = sum_tt - mean_t * sum_t

    # gain(τ) = (A − 2Bτ + Cτ²)/(a − 2bτ + dτ²)
    A = total(sum_te * sum_te)
    B = total(sum_e * sum_te)
    C = total(sum_e * sum_e)
    a = sum_tt - sum_t * sum_t * per_n - u1 * u1 * per_spread
    b = sum_t - sum_t * n_after * per_n - u0 * u1 * per_spread
    d = n_after - n_after * n_after * per_n - u0 * u0 * per_spread

    # Its derivative is zero where q2·τ² + q1·τ + q0 = 0. This form of the roots cannot cancel.
    q2 = B * d - C * b
    q1 = C * a - A * d
    q0 = A * b - B * a
    half = -0.5 * (q1 + math.copysign(math.sqrt(q1 * q1 - 4 * q2 * q0), q1))
    best = tau = 0.0
    for root in half / q2, q0 / half:
        gain = (A + root * (C * root - 2 * B)) / (a + root * (d * root - 2 * b))
        if 0 < root - knot < 1 and 2 <= n_after <= n - 2 and gain > best:
            best = gain
            tau = root
    return best, tau


@helper
def _end_of_straight(table: Table, split: int, end: int, h: int, least: float) -> int:
    """Return how far the track runs straight from `split` towards `end`, on either side.

    That is the knot of the best further bend, if it gains over `least`, and otherwise `end`. Knots
    are tried about every quarter of the window h.
    """
    first = min(split, end)
    last = max(split, end)
    line = _fit_line(table, first, last)
    step = h // 4 + 1
    found = end
    for distance in range(3 * step, last - first - step, step):
        knot = split + distance if end > split else split - distance
        gain = _hinge_gain(table, line, knot, last)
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
    """Fit two joined lines to samples first … last, with the knot within h of the change c.

    `values` is flat (sample, component). `like` is a vector of zeros with a lane for each
    component, and `gains` and `sums` are scratch. The range is cut at any further knot that lowers
    the residual sum of squares by over `bend` times the variance. Such a change, too slight for the
    search, would otherwise pull the knot towards itself.

    Returns the drift on either side, and the scalars that `likelihood_profile` lists.
    """
    first = first - c
    last = last - c
    if last - first < 4:
        return no_fit(like)
    table = sums, first, like, dim
    chord = _tabulate(values, c, last, table)  # a slope that all fits below leave out
    rounding = CANCELLATION * _squares_from(table, first)
    trims = 0
    while True:
        # The best knot at a whole sample.
        low = max(1 - h, first + 2)
        high = min(h, last - 2)
        line = _fit_line(table, first, last)
        n, _, mean_t, per_spread, level, trend = line
        best = -1.0
        split = 0
        for knot in range(low, high + 1):
            gains[np.uintp(knot - low)] = gain = _hinge_gain(table, line, knot, last)
            if gain > best:
                best = gain
                split = knot
        if best < 0 or n < 5:
            return no_fit(like)

        # A better one may lie between that sample and a neighbour.
        tau = float(split)
        for knot in range(max(split - 1, low), min(split + 1, high)):
            gain, root = _best_between_knots(table, line, knot, last)
            if gain > best * (1 + CANCELLATION):
                best = gain
                tau = root
                split = knot

        # σ² = RSS/dof, for three parameters in each component and the knot.
        mean = fma(trend, mean_t, level)
        explained = total(mean * mean) * n + total(trend * trend) / per_spread + best
        squares = _squares_from(table, first) - _squares_from(table, last + 1)
        dof = dim * (n - 3) - 1
        variance = max(squares - explained, rounding) / dof
        # Separate lines give the drifts: their errors hardly depend on the error in τ.
        left = _fit_line(table, first, split)
        right = _fit_line(table, split + 1, last)

        # The search saw a change of drift between the two windows of h samples at time 0. If the
        # fitted one points against that, the knot has moved to some other change, and further
        # bends are sought from the search's time instead.
        search_time = min(max(0, first), last - 1)
        searched_change = _fit_line(table, search_time + 1, min(search_time + h, last))[_TREND]
        searched_change -= _fit_line(table, max(search_time + 1 - h, first), search_time)[_TREND]
        fitted_change = right[_TREND] - left[_TREND]
        centre = search_time if total(fitted_change * searched_change) < 0 else split

        # Cut the range at further bends, and fit again if there are any.
        start = _end_of_straight(table, centre, first, h, bend * variance)
        stop = _end_of_straight(table, centre + 1, last, h, bend * variance)
        if (start == first and stop == last) or trims == _TRIMS:
            break
        first = start
        last = stop
        trims = trims + 1

    # The 95 % interval holds the knots whose gain is within σ²·t² of the best.
    allowed = variance * _CHI_SQUARE_95 * (1 + (_CHI_SQUARE_95 + 1) / (2 * dof))  # Student's t²
    lower = interval_end(gains, 0, 1, tau - low, best, allowed) + low
    upper = interval_end(gains, high - low, -1, tau - low, best, allowed) + low
    left_variance = variance * left[_TREND_VARIANCE]
    right_variance = variance * right[_TREND_VARIANCE]
    scalars = tau, lower, upper, left_variance, right_variance, dof, best / variance
    return chord + left[_TREND], chord + right[_TREND], scalars
