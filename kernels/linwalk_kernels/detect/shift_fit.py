"""Locate a change in a random walk: the maximum-likelihood time at which its drift shifts."""

from linwalk_kernels.detect.likelihood_profile import CANCELLATION, Fitted, no_fit
from linwalk_kernels.simd.compile import Doubles, OutDoubles, helper
from linwalk_kernels.simd.lanes import Vector, fma, load, total
from linwalk_kernels.simd.points import is_present

# The 95 % point of twice the log likelihood ratio at a shift in the mean: −2 ln(1 − √0.95).
_SHIFT_95 = 7.352277


@helper
def fit_shift(
    values: Doubles,
    first: int,
    last: int,
    c: int,
    h: int,
    like: Vector,
    dim: int,
    gains: OutDoubles,
) -> Fitted:
    """Fit a random walk whose drift shifts once, within h of the change c, to samples first … last.

    `values` is flat (sample, component), `like` a zero point, and `gains` scratch. An increment
    across a gap counts as one, with a variance in proportion to its time step.
    """
    low = max(c - h + 1, first + 1)
    high = min(c + h, last - 1)
    if high < low:
        return no_fit(like)
    anchor = load(values, first * dim, like)
    span = float(last - first)
    chord = (load(values, last * dim, like) - anchor) / span
    # Less its chord the walk is a Brownian bridge, and a shift at τ adds a tent to it.
    previous = like
    before = first
    squares = 0.0
    n_increments = 0
    best = -1.0
    split = -1
    best_bridge = like
    best_variance = 0.0
    for i in range(first + 1, last + 1):
        y = fma(chord, first - i, load(values, i * dim, like) - anchor)
        if not is_present(y):
            continue
        increment = y - previous
        per_dt = 1.0 if i - before == 1 else 1 / (i - before)
        squares = squares + total(increment * increment) * per_dt
        n_increments = n_increments + 1

        # A knot's gain is ‖bridge‖² over the bridge's variance there, in units of σ². Inside a gap
        # the bridge is interpolated, which lowers that variance.
        for knot in range(max(before + 1, low), min(i, high) + 1):
            bridge = fma(increment, (knot - before) * per_dt, previous)
            bridge_variance = (knot - first) * (last - knot) / span - (knot - before) * (
                i - knot
            ) * per_dt
            row = knot - low
            gains[row] = total(bridge * bridge) / bridge_variance if bridge_variance > 1e-9 else 0.0
            if gains[row] > best:
                best = gains[row]
                split = row
                best_bridge = bridge
                best_variance = bridge_variance
        previous = y
        before = i
    if n_increments < 3:
        return no_fit(like)

    # σ² = RSS/dof, for two drifts in each component.
    dof = dim * (n_increments - 2.0)
    variance = max(squares - best, CANCELLATION * squares) / dof

    # The 95 % interval runs between the outermost knots whose gain is near enough to the best.
    lower = 0
    upper = high - low
    while best - gains[lower] > variance * _SHIFT_95:
        lower += 1
    while best - gains[upper] > variance * _SHIFT_95:
        upper -= 1

    # The tent's two slopes, added to the chord's, are the drifts.
    n_left = low + split - first
    n_right = last - low - split
    turn = best_bridge / (best_variance * span)
    times = float(low + split - c), float(low + lower - c), float(low + upper - c)
    statistics = variance / n_left, variance / n_right, dof, best / variance
    return fma(turn, n_right, chord), fma(turn, -n_left, chord), times + statistics
