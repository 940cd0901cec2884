"""What one change would gain at every place in a range of samples, in two passes.

The forward pass filters the range as a single segment. The backward pass then gives, at each gap,
the slope and curvature of the likelihood for a change there, and so its exact gain. Two axes share
a vector. `Scratch.filtered` has five vectors for each pair of axes and sample.
"""

import numpy as np

from linwalk_kernels.segmenting import kalman
from linwalk_kernels.segmenting.noise_fit import white_noise
from linwalk_kernels.segmenting.records import Noise, Scratch, Track
from linwalk_kernels.vectors.compile import OutDoubles, helper, routine
from linwalk_kernels.vectors.lanes import Vector, fma, larger, load, store, total, zeros

ROW = 10
_TINY = 1e-300
_SNAP = 1e-6  # of a gap: a change this near a sample lies on it
LONG_GAP = 2.5
_WHITE_SPAN = 4096  # plain sums cancel as its cube


@helper
def law_for_pair(noise: Noise, moves: bool) -> kalman.Law:
    zero = zeros(np.float64, 2)
    error, brownian, wander, rate = kalman.variances(noise, moves)
    return kalman.Law(zero + error, zero + brownian, zero + wander, zero + rate)


@helper
def keep_row(
    rows: OutDoubles, at: int, five: tuple[Vector, Vector, Vector, Vector, Vector]
) -> None:
    store(rows, at, five[0])
    store(rows, at + 2, five[1])
    store(rows, at + 4, five[2])
    store(rows, at + 6, five[3])
    store(rows, at + 8, five[4])


@helper
def kept_row(rows: OutDoubles, at: int) -> kalman.Update:
    two = zeros(np.float64, 2)
    return kalman.Update(
        load(rows, at, two),
        load(rows, at + 2, two),
        load(rows, at + 4, two),
        load(rows, at + 6, two),
        load(rows, at + 8, two),
    )


@routine
def _scan_white(track: Track, start: int, stop: int, scratch: Scratch) -> None:
    """Without any wandering, plain sums about a least-squares line give the same, and faster."""
    times, zero, width = track.times, zeros(np.float64, 2), track.values.shape[1]
    moves = 1.0 if track.moves else 0.0
    for axis in range(0, track.dim, 2):
        base, anchor = (
            (axis // 2) * len(times) * ROW,
            load(track.values, start * width + axis, zero),
        )
        plain = moment = zero
        weights = middle = spread = 0.0
        for i in range(start, stop):
            t, weight = times[np.uintp(i)] - times[start], 1 / track.error[np.uintp(i)]
            value = (load(track.values, i * width + axis, zero) - anchor) * weight
            weights, middle, spread = weights + weight, middle + weight * t, spread + weight * t * t
            plain, moment = plain + value, fma(value, t, moment)
        per_weight = 1 / weights
        middle *= per_weight
        per_spread = moves / max(spread - weights * middle * middle, _TINY)
        mean, slope = fma(plain, per_weight, anchor), (moment - plain * middle) * per_spread
        # Sums over the later samples: of the residuals r, of u = t − tᵢ, and of v = t − middle.
        r = ru = zero
        count = u = uu = v = uv = 0.0
        for i in range(stop - 1, start, -1):
            t, weight = times[np.uintp(i)] - times[start] - middle, 1 / track.error[np.uintp(i)]
            r = fma(load(track.values, i * width + axis, zero) - fma(slope, t, mean), weight, r)
            count, v = count + weight, v + weight * t
            level_level = count - count * count * per_weight - v * v * per_spread
            level_trend = u - count * u * per_weight - v * uv * per_spread
            trend_trend = uu - u * u * per_weight - uv * uv * per_spread
            keep_row(
                scratch.filtered,
                base + i * ROW,
                (r, ru, zero + level_level, zero + level_trend, zero + trend_trend),
            )
            gap = (times[np.uintp(i)] - times[np.uintp(i - 1)]) * moves
            lead = gap if track.moves else 1.0
            pull = fma(r, lead, ru)
            curvature = trend_trend + lead * (2 * level_trend + lead * level_level)
            gain = total(pull * pull) / max(curvature, _TINY)
            scratch.gains[np.uintp(i)] = scratch.gains[np.uintp(i)] + gain if axis else gain
            ru, uu = fma(r, gap, ru), uu + gap * (2 * u + gap * count)
            u, uv = u + gap * count, uv + gap * v


@routine
def scan(track: Track, noise: Noise, start: int, stop: int, scratch: Scratch) -> None:
    """Set gains[i] for a change at sample i − 1, for each i within the range."""
    times, rows, gains, moves = track.times, scratch.filtered, scratch.gains, track.moves
    span = times[stop - 1] - times[start]
    still = noise.ratio <= white_noise(track).ratio if moves else noise.persistence == 0
    if still and span <= _WHITE_SPAN and not track.jumps:
        _scan_white(track, start, stop, scratch)
        return
    law, zero = law_for_pair(noise, moves), zeros(np.float64, 2)
    width, stay = track.values.shape[1], 1.0 if moves else 0.0
    known = 1.0
    step = kalman.step_over(law, known, moves)
    for axis in range(0, track.dim, 2):
        base, sizes = (axis // 2) * len(times) * ROW, load(track.axis_diffusion, axis, zero)
        state = kalman.begin(
            load(track.values, start * width + axis, zero),
            law.error * track.error[start],
            law.wander * sizes * track.diffusion[start],
            moves,
        )
        for i in range(start + 1, stop):
            gap = times[np.uintp(i)] - times[np.uintp(i - 1)]
            if kalman.differs(gap, known):
                step, known = kalman.step_over(law, gap, moves), gap
            state, update, _ = kalman.advance(
                state,
                step,
                gap if moves else 1.0,
                sizes * track.diffusion[np.uintp(i)],
                track.leaps[np.uintp(i)],
                load(track.values, i * width + axis, zero),
                law.error * track.error[np.uintp(i)],
                stay,
            )
            keep_row(rows, base + i * ROW, update)
        pull = kalman.Pull(zero, zero, zero, zero, zero, zero, zero, zero, zero)
        for i in range(stop - 1, start, -1):
            gap = times[np.uintp(i)] - times[np.uintp(i - 1)]
            if kalman.differs(gap, known):
                step, known = kalman.step_over(law, gap, moves), gap
            pull, _, _ = kalman.include(pull, kept_row(rows, base + i * ROW))
            terms = pull.level, pull.trend, pull.level_level, pull.level_trend, pull.trend_trend
            keep_row(rows, base + i * ROW, terms)
            pull = kalman.retreat(pull, step, gap if moves else 1.0, stay)
            gain = total(pull.trend * pull.trend / larger(pull.trend_trend, _TINY))
            gains[np.uintp(i)] = gains[np.uintp(i)] + gain if axis else gain


@helper
def gain_at(track: Track, scratch: Scratch, first: int, lead: float) -> tuple[float, float]:
    """After `scan`: the gain of a change `lead` before a sample, and its derivative by `lead`."""
    gain = slope = 0.0
    for axis in range(0, track.dim, 2):
        at = ((axis // 2) * len(track.times) + first) * ROW
        level, trend, level_level, level_trend, trend_trend = kept_row(scratch.filtered, at)
        pull, cross = fma(level, lead, trend), fma(level_level, lead, level_trend)
        bend = pull / larger(fma(cross + level_trend, lead, trend_trend), _TINY)
        gain += total(pull * bend)
        slope += 2 * total(bend * (level - bend * cross))
    return gain, slope


@helper
def can_split(track: Track, start: int, first: int, stop: int) -> bool:
    """Whether time passes at the change, and for a track also on either side of it."""
    times = track.times
    inside = times[start] < times[first - 1] and times[first] < times[stop - 1]
    return times[first - 1] < times[first] and (inside or not track.moves)


@helper
def _peak_in_gap(track: Track, scratch: Scratch, first: int) -> tuple[float, float]:
    """The lead and gain of a maximum between two samples; no gain if there is none."""
    gap = track.times[first] - track.times[first - 1]
    low, high = _SNAP * gap, (1 - _SNAP) * gap
    rising, falling = (
        gain_at(track, scratch, first, low)[1],
        gain_at(track, scratch, first, high)[1],
    )
    lead = gain = 0.0
    # The Illinois method: the end that stays has its slope halved.
    side = 0.0
    for _ in range(30 if rising > 0 > falling else 0):
        previous, lead = lead, low + (high - low) * rising / (rising - falling)
        gain, slope = gain_at(track, scratch, first, lead)
        if slope > 0:
            low, rising, falling = lead, slope, falling * (0.5 if side > 0 else 1.0)
        else:
            high, falling, rising = lead, slope, rising * (0.5 if side < 0 else 1.0)
        side = slope
        if abs(lead - previous) < 1e-8 * gap:
            break
    return lead, gain


@routine
def best_split(
    track: Track, noise: Noise, start: int, stop: int, margin: int, exact: float, scratch: Scratch
) -> tuple[int, float, float]:
    """The best change at least `margin` samples from either end, as in `Knots`; gain −1 if none.

    Times between samples are tried in long gaps, and where the gain exceeds `exact`.
    """
    times, gains = track.times, scratch.gains
    low, high = start + margin + (track.moves and start == 0), stop - margin + 1
    if low >= high:
        return start, 0.0, -1.0
    scan(track, noise, start, stop, scratch)
    first, best = start, -1.0
    for i in range(low, high):
        if gains[np.uintp(i)] > best and can_split(track, start, i, stop):
            first, best = i, gains[i]
    if best < 0 or not track.moves:
        return first, 1.0, best
    lead, on_sample = times[first] - times[first - 1], first
    if track.regular:
        low, high = max(first - 1, low), min(first + 1, high) if best > exact else 0
    for i in range(low, high):
        near = on_sample - 1 <= i <= on_sample
        if (near or times[i] - times[i - 1] > LONG_GAP) and can_split(track, start, i, stop):
            inside, gain = _peak_in_gap(track, scratch, i)
            if gain > best:
                first, lead, best = i, inside, gain
    return first, lead, best
