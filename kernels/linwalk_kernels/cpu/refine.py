"""Locate each change by likelihood, between its neighbours, and fit the drift on either side.

A change is refitted on the samples within three windows of it, up to its neighbours' refined
times. Its 95 % interval holds the times whose profile likelihood is close enough to the best.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linwalk_kernels.cpu.compile import Doubles, Ints, OutDoubles, OutDoubles2D, helper, kernel
from linwalk_kernels.cpu.drift import is_present
from linwalk_kernels.cpu.lanes import Vector, fma, load, store, total, zeros
from linwalk_kernels.jobs import Batch

REACH = 3
_CHI_SQUARE_95 = 3.841459
# The 95 % point of twice the log likelihood ratio at a shift in the mean: −2 ln(1 − √0.95).
_SHIFT_95 = 7.352277
_CANCELLATION = 1e-14  # the share of a sum of squares that is rounding
_TIME, _LOWER, _UPPER, _VARIANCE_LEFT, _VARIANCE_RIGHT, _FREEDOM, _SCALARS = range(7)


class Refined(NamedTuple):
    """One row a change; times count samples within its track. NaN where too few samples are present."""

    drift_left: Doubles
    drift_right: Doubles
    time: Doubles
    lower: Doubles
    upper: Doubles
    variance_left: Doubles  # of one component of the drift
    variance_right: Doubles
    freedom: Doubles


@helper
def _range(
    k: int, sample: Ints, window: Ints, origin: Ints, end: Ints, out: OutDoubles2D
) -> tuple[int, int, bool]:
    """The first and last sample for change k, and whether the next change limits them."""
    c, h = sample[k], window[k]
    first, last = max(origin[k], c - REACH * h), min(end[k] - 1, c + REACH * h)
    if k and origin[k - 1] == origin[k]:
        first = max(first, origin[k] + math.ceil(out[_TIME, k - 1] - 1e-6))
    if k + 1 < len(sample) and origin[k + 1] == origin[k]:
        following = origin[k] + math.floor(out[_TIME, k + 1] + 1e-6)
        return first, min(last, following), following - window[k + 1] < last
    return first, last, False


@helper
def _gain(profile: OutDoubles2D, row: int, tau: float) -> float:
    """The squares that a hinge at τ explains, as a ratio of two quadratics."""
    top = profile[row, 0] + tau * (profile[row, 2] * tau - 2 * profile[row, 1])
    return top / (profile[row, 3] + tau * (profile[row, 5] * tau - 2 * profile[row, 4]))


@helper
def _interval_end(
    profile: OutDoubles2D, row: int, step: int, at: float, best: float, allowed: float
) -> float:
    """Come in from the outermost knot `row` to where the gain is within `allowed` of the best."""
    outer = row
    while (at - row) * step > 0 and best - profile[row, 6] > allowed:
        row += step
    if row == outer:
        return float(row)
    inside, near = float(row), 0.0
    if (at - row) * step > 0:
        near = math.sqrt(max(best - profile[row, 6], 0.0))
    else:
        inside = at
    # Near its peak the profile is a parabola, so the root of the deficit is linear.
    far = math.sqrt(best - profile[row - step, 6])
    return inside + (row - step - inside) * (math.sqrt(allowed) - near) / (far - near)


@helper
def _hinge(
    values: Doubles,
    first: int,
    last: int,
    c: int,
    h: int,
    like: Vector,
    dim: int,
    profile: OutDoubles2D,
    sums: OutDoubles,
) -> tuple[Vector, Vector, tuple[float, ...]]:
    """Fit two joined lines. Times in the result count from c."""
    nothing = like + np.nan, like + np.nan, (0.0, np.nan, np.nan, np.nan, np.nan, np.nan)
    while first < last and not is_present(load(values, first * dim, like)):
        first += 1
    while last > first and not is_present(load(values, last * dim, like)):
        last -= 1
    low, high = max(c - h + 1, first + 2), min(c + h, last - 2)
    if high < low:
        return nothing
    anchor = load(values, first * dim, like)
    chord = (load(values, last * dim, like) - anchor) / (last - first)
    anchor = fma(chord, c - first, anchor)
    plain = moment = squares = like
    n = times = times_squared = 0.0
    t = float(last - c)
    for i in range(last, first - 1, -1):
        if low <= i <= high:  # the sums over the samples after knot i
            row = i - low
            store(sums, 2 * row * dim, plain)
            store(sums, (2 * row + 1) * dim, moment)
            profile[row, 7], profile[row, 8], profile[row, 9] = n, times, times_squared
        y = fma(chord, -t, load(values, i * dim, like) - anchor)
        if is_present(y):
            plain, moment, squares = plain + y, fma(y, t, moment), fma(y, y, squares)
            n, times, times_squared = n + 1, times + t, times_squared + t * t
        t -= 1
    per_n, middle = 1 / n, times / n
    per_spread = 1 / (times_squared - times * middle)
    trend = (moment - plain * middle) * per_spread
    level = plain * per_n - trend * middle

    best, split = -1.0, -1
    for row in range(high - low + 1):
        m, s1, s2 = profile[row, 7], profile[row, 8], profile[row, 9]
        profile[row, 6] = -np.inf
        if m < 2 or n - m < 2:
            continue
        r0 = load(sums, 2 * row * dim, like) - level * m - trend * s1
        r1 = load(sums, (2 * row + 1) * dim, like) - level * s1 - trend * s2
        u0, u1 = s1 - middle * m, s2 - middle * s1
        profile[row, 0], profile[row, 1] = total(r1 * r1), total(r0 * r1)
        profile[row, 2] = total(r0 * r0)
        profile[row, 3] = s2 - s1 * s1 * per_n - u1 * u1 * per_spread
        profile[row, 4] = s1 - s1 * m * per_n - u0 * u1 * per_spread
        profile[row, 5] = m - m * m * per_n - u0 * u0 * per_spread
        profile[row, 6] = _gain(profile, row, float(low + row - c))
        if profile[row, 6] > best:
            best, split = profile[row, 6], row
    if split < 0 or n < 5:
        return nothing
    tau = float(low + split - c)
    # Between knots, the stationary points of the gain solve a quadratic.
    for row in range(max(split - 1, 0), min(split + 1, high - low)):
        A, B, C = profile[row, 0], profile[row, 1], profile[row, 2]
        a, b, d = profile[row, 3], profile[row, 4], profile[row, 5]
        q2, q1, q0 = B * d - C * b, C * a - A * d, A * b - B * a
        half = -0.5 * (q1 + math.copysign(math.sqrt(q1 * q1 - 4 * q2 * q0), q1))
        for root in half / q2, q0 / half:
            inside = 0 < root - (low + row - c) < 1 and profile[row, 6] > -np.inf
            if inside and _gain(profile, row, root) > best * (1 + _CANCELLATION):
                best, tau, split = _gain(profile, row, root), root, row

    explained = total(plain * plain) * per_n + total(trend * trend) / per_spread + best
    freedom = dim * (n - 3) - 1
    variance = max(total(squares) - explained, _CANCELLATION * total(squares)) / freedom
    allowed = variance * _CHI_SQUARE_95 * (1 + (_CHI_SQUARE_95 + 1) / (2 * freedom))  # Student's t²
    at, zero = tau + c - low, high - high
    lower = _interval_end(profile, zero, zero + 1, at, best, allowed) + low - c
    upper = _interval_end(profile, high - low, zero - 1, at, best, allowed) + low - c

    # Separate lines give the drifts: their errors hardly depend on the error in τ.
    m, s1, s2 = profile[split, 7], profile[split, 8], profile[split, 9]
    y0, y1 = load(sums, 2 * split * dim, like), load(sums, (2 * split + 1) * dim, like)
    spread_right = s2 - s1 * s1 / m
    right = chord + (y1 - y0 * (s1 / m)) / spread_right
    m, s1, s2 = n - m, times - s1, times_squared - s2
    spread_left = s2 - s1 * s1 / m
    left = chord + (moment - y1 - (plain - y0) * (s1 / m)) / spread_left
    return (
        left,
        right,
        (tau, lower, upper, variance / spread_left, variance / spread_right, freedom),
    )


@helper
def _shift(
    values: Doubles,
    first: int,
    last: int,
    c: int,
    h: int,
    like: Vector,
    dim: int,
    profile: OutDoubles2D,
    sums: OutDoubles,
) -> tuple[Vector, Vector, tuple[float, ...]]:
    """Fit a random walk whose drift shifts once. An increment across a gap counts as one."""
    nothing = like + np.nan, like + np.nan, (0.0, np.nan, np.nan, np.nan, np.nan, np.nan)
    while first < last and not is_present(load(values, first * dim, like)):
        first += 1
    while last > first and not is_present(load(values, last * dim, like)):
        last -= 1
    low, high = max(c - h + 1, first + 1), min(c + h, last - 1)
    if high < low:
        return nothing
    anchor = load(values, first * dim, like)
    span = float(last - first)
    chord = (load(values, last * dim, like) - anchor) / span
    # Less its chord the walk is a Brownian bridge, and a shift at τ adds a tent to it.
    previous, before, squares, steps = like, first, 0.0, 0
    best, split = -1.0, -1
    for i in range(first + 1, last + 1):
        y = fma(chord, first - i, load(values, i * dim, like) - anchor)
        if not is_present(y):
            continue
        step, per_gap = y - previous, 1.0 if i - before == 1 else 1 / (i - before)
        squares, steps = squares + total(step * step) * per_gap, steps + 1
        for knot in range(max(before + 1, low), min(i, high) + 1):
            bridge = fma(step, (knot - before) * per_gap, previous)
            spread = (knot - first) * (last - knot) / span - (knot - before) * (i - knot) * per_gap
            row = knot - low
            profile[row, 6] = total(bridge * bridge) / spread if spread > 1e-9 else 0.0
            if profile[row, 6] > best:
                best, split, profile[0, 7] = profile[row, 6], row, spread
                store(sums, 0, bridge)
        previous, before = y, i
    if steps < 3:
        return nothing
    freedom = dim * (steps - 2.0)
    variance = max(squares - best, _CANCELLATION * squares) / freedom
    lower, upper = 0, high - low
    while best - profile[lower, 6] > variance * _SHIFT_95:
        lower += 1
    while best - profile[upper, 6] > variance * _SHIFT_95:
        upper -= 1
    n_left, n_right = low + split - first, last - low - split
    turn = load(sums, 0, like) / (profile[0, 7] * span)
    times = float(low + split - c), float(low + lower - c), float(low + upper - c)
    errors = variance / n_left, variance / n_right, freedom
    return fma(turn, n_right, chord), fma(turn, -n_left, chord), times + errors


@functools.cache
def _refine_kernel(dim: int, lines: bool) -> Callable[..., None]:
    @kernel
    def refine(
        values: Doubles,
        sample: Ints,
        window: Ints,
        origin: Ints,
        end: Ints,
        profile: OutDoubles2D,
        sums: OutDoubles,
        drift_left: OutDoubles,
        drift_right: OutDoubles,
        out: OutDoubles2D,
    ) -> None:
        like = zeros(np.float64, dim)
        # The second sweep revisits changes that were bounded by a neighbour not yet refined.
        for sweep in range(2):
            for k in range(len(sample)):
                first, last, bounded = _range(k, sample, window, origin, end, out)
                if sweep and not bounded:
                    continue
                c, h = sample[k], window[k]
                if lines:
                    fit = _hinge(values, first, last, c, h, like, dim, profile, sums)
                else:
                    fit = _shift(values, first, last, c, h, like, dim, profile, sums)
                store(drift_left, k * dim, fit[0])
                store(drift_right, k * dim, fit[1])
                for j in range(_SCALARS):
                    out[j, k] = fit[2][j] + (c - origin[k] if j <= _UPPER else 0)

    return refine


def refine(batch: Batch, sample: Ints, window: Ints, *, lines: bool) -> Refined:
    """Refine the changes at flat indices `sample`, as joined lines or as a random walk."""
    track = np.searchsorted(batch.bounds, sample, side="right") - 1
    origin, end = batch.bounds[track], batch.bounds[track + 1]
    drifts = np.empty((2, len(sample), batch.dim))
    out = np.empty((_SCALARS, len(sample)))
    out[_TIME] = sample - origin
    if len(sample):
        knots = 2 * int(window.max())
        _refine_kernel(batch.dim, lines)(
            batch.values.reshape(-1),
            sample,
            window,
            origin,
            end,
            np.empty((knots, 10)),
            np.empty(2 * knots * batch.dim),
            drifts[0].reshape(-1),
            drifts[1].reshape(-1),
            out,
        )
    return Refined(*drifts, *out)
