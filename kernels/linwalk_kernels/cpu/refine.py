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
from linwalk_kernels.cpu.lanes import Vector, fma, load, store, total, zeros
from linwalk_kernels.cpu.points import is_present
from linwalk_kernels.jobs import Batch

REACH = 3
_CHI_SQUARE_95 = 3.841459
# The 95 % point of twice the log likelihood ratio at a shift in the mean: −2 ln(1 − √0.95).
_SHIFT_95 = 7.352277
_CANCELLATION = 1e-14  # the share of a sum of squares that is rounding
_GAIN, _AFTER = 0, 1  # a knot's row in the profile: its gain, then Σ1, Σt, Σt² after it
_TIME, _LOWER, _UPPER, _VARIANCE_LEFT, _VARIANCE_RIGHT, _FREEDOM, _SCALARS = range(7)


class Refined(NamedTuple):
    """One row a change; times count samples within its track. NaN where too few are present."""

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
    """The first and last sample for change k, and whether the next change's move affects them."""
    c, h = sample[k], window[k]
    first, last = max(origin[k], c - REACH * h), min(end[k] - 1, c + REACH * h)
    if k and origin[k - 1] == origin[k]:
        first = max(first, origin[k] + math.ceil(out[_TIME, k - 1] - 1e-6))
    if k + 1 < len(sample) and origin[k + 1] == origin[k]:
        following = origin[k] + math.floor(out[_TIME, k + 1] + 1e-6)
        now, before = min(last, following), min(last, sample[k + 1])
        return first, now, not before <= now <= before + h // 4
    return first, last, False


@helper
def _interval_end(
    profile: OutDoubles2D, row: int, step: int, at: float, best: float, allowed: float
) -> float:
    """Come in from the outermost knot `row` to where the gain is within `allowed` of the best."""
    outer = row
    while (at - row) * step > 0 and best - profile[row, _GAIN] > allowed:
        row += step
    if row == outer:
        return float(row)
    inside, near = float(row), 0.0
    if (at - row) * step > 0:
        near = math.sqrt(max(best - profile[row, _GAIN], 0.0))
    else:
        inside = at
    # Near its peak the profile is a parabola, so the root of the deficit is linear.
    far = math.sqrt(best - profile[row - step, _GAIN])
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
            profile[row, _AFTER], profile[row, _AFTER + 1] = n, times
            profile[row, _AFTER + 2] = times_squared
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
        m, s1, s2 = profile[row, _AFTER], profile[row, _AFTER + 1], profile[row, _AFTER + 2]
        tau = float(low + row - c)
        # The gain is what the hinge g = (t − τ)₊ explains of the residuals of one straight line.
        g, gt = s1 - tau * m, s2 - tau * s1
        y0, y1 = load(sums, 2 * row * dim, like), load(sums, (2 * row + 1) * dim, like)
        r = fma(y0, -tau, y1) - fma(level, g, trend * gt)
        length = gt - tau * g - g * g * per_n - (gt - middle * g) ** 2 * per_spread
        gain = total(r * r) / length if 2 <= m <= n - 2 else -np.inf
        profile[row, _GAIN] = gain
        if gain > best:
            best, split = gain, row
    if split < 0 or n < 5:
        return nothing
    tau = float(low + split - c)
    # Between knots the gain is a ratio of quadratics, whose stationary points solve a quadratic.
    for row in range(max(split - 1, 0), min(split + 1, high - low)):
        m, s1, s2 = profile[row, _AFTER], profile[row, _AFTER + 1], profile[row, _AFTER + 2]
        r0 = load(sums, 2 * row * dim, like) - level * m - trend * s1
        r1 = load(sums, (2 * row + 1) * dim, like) - level * s1 - trend * s2
        u0, u1 = s1 - middle * m, s2 - middle * s1
        A, B, C = total(r1 * r1), total(r0 * r1), total(r0 * r0)
        a = s2 - s1 * s1 * per_n - u1 * u1 * per_spread
        b = s1 - s1 * m * per_n - u0 * u1 * per_spread
        d = m - m * m * per_n - u0 * u0 * per_spread
        q2, q1, q0 = B * d - C * b, C * a - A * d, A * b - B * a
        half = -0.5 * (q1 + math.copysign(math.sqrt(q1 * q1 - 4 * q2 * q0), q1))
        for root in half / q2, q0 / half:
            gain = (A + root * (C * root - 2 * B)) / (a + root * (d * root - 2 * b))
            inside = 0 < root - (low + row - c) < 1 and 2 <= m <= n - 2
            if inside and gain > best * (1 + _CANCELLATION):
                best, tau, split = gain, root, row

    explained = total(plain * plain) * per_n + total(trend * trend) / per_spread + best
    freedom = dim * (n - 3) - 1
    variance = max(total(squares) - explained, _CANCELLATION * total(squares)) / freedom
    allowed = variance * _CHI_SQUARE_95 * (1 + (_CHI_SQUARE_95 + 1) / (2 * freedom))  # Student's t²
    at = tau + (c - low)
    lower = _interval_end(profile, 0, 1, at, best, allowed) + (low - c)
    upper = _interval_end(profile, high - low, -1, at, best, allowed) + (low - c)

    # Separate lines give the drifts: their errors hardly depend on the error in τ.
    m, s1, s2 = profile[split, _AFTER], profile[split, _AFTER + 1], profile[split, _AFTER + 2]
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
) -> tuple[Vector, Vector, tuple[float, ...]]:
    """Fit a random walk whose drift shifts once. An increment across a gap counts as one."""
    nothing = like + np.nan, like + np.nan, (0.0, np.nan, np.nan, np.nan, np.nan, np.nan)
    low, high = max(c - h + 1, first + 1), min(c + h, last - 1)
    if high < low:
        return nothing
    anchor = load(values, first * dim, like)
    span = float(last - first)
    chord = (load(values, last * dim, like) - anchor) / span
    # Less its chord the walk is a Brownian bridge, and a shift at τ adds a tent to it.
    previous, before, squares, steps = like, first, 0.0, 0
    best, split, top, top_spread = -1.0, -1, like, 0.0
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
            profile[row, _GAIN] = total(bridge * bridge) / spread if spread > 1e-9 else 0.0
            if profile[row, _GAIN] > best:
                best, split, top, top_spread = profile[row, _GAIN], row, bridge, spread
        previous, before = y, i
    if steps < 3:
        return nothing
    freedom = dim * (steps - 2.0)
    variance = max(squares - best, _CANCELLATION * squares) / freedom
    lower, upper = 0, high - low
    while best - profile[lower, _GAIN] > variance * _SHIFT_95:
        lower += 1
    while best - profile[upper, _GAIN] > variance * _SHIFT_95:
        upper -= 1
    n_left, n_right = low + split - first, last - low - split
    turn = top / (top_spread * span)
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
                first, last, moved = _range(k, sample, window, origin, end, out)
                if sweep and not moved:
                    continue
                while first < last and not is_present(load(values, first * dim, like)):
                    first += 1
                while last > first and not is_present(load(values, last * dim, like)):
                    last -= 1
                c, h = sample[k], window[k]
                if lines:
                    fit = _hinge(values, first, last, c, h, like, dim, profile, sums)
                else:
                    fit = _shift(values, first, last, c, h, like, dim, profile)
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
            np.empty((knots, 4)),
            np.empty(2 * knots * batch.dim),
            drifts[0].reshape(-1),
            drifts[1].reshape(-1),
            out,
        )
    return Refined(*drifts, *out)
