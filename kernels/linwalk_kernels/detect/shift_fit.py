"""The likeliest time at which a random walk's drift shifts."""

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
    """Fit a random walk whose drift shifts once. An increment across a gap counts as one."""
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
    steps = 0
    best = -1.0
    split = -1
    top = like
    top_spread = 0.0
    for i in range(first + 1, last + 1):
        y = fma(chord, first - i, load(values, i * dim, like) - anchor)
        if not is_present(y):
            continue
        step = y - previous
        per_gap = 1.0 if i - before == 1 else 1 / (i - before)
        squares = squares + total(step * step) * per_gap
        steps = steps + 1
        for knot in range(max(before + 1, low), min(i, high) + 1):
            bridge = fma(step, (knot - before) * per_gap, previous)
            spread = (knot - first) * (last - knot) / span - (knot - before) * (i - knot) * per_gap
            row = knot - low
            gains[row] = total(bridge * bridge) / spread if spread > 1e-9 else 0.0
            if gains[row] > best:
                best = gains[row]
                split = row
                top = bridge
                top_spread = spread
        previous = y
        before = i
    if steps < 3:
        return no_fit(like)
    freedom = dim * (steps - 2.0)
    variance = max(squares - best, CANCELLATION * squares) / freedom
    lower = 0
    upper = high - low
    while best - gains[lower] > variance * _SHIFT_95:
        lower += 1
    while best - gains[upper] > variance * _SHIFT_95:
        upper -= 1
    n_left = low + split - first
    n_right = last - low - split
    turn = top / (top_spread * span)
    times = float(low + split - c), float(low + lower - c), float(low + upper - c)
    errors = variance / n_left, variance / n_right, freedom, best / variance
    return fma(turn, n_right, chord), fma(turn, -n_left, chord), times + errors
