"""What one change would gain at every place in a range of samples, in two passes.

The range is filtered as a single segment. The pass back then gives, at each gap, the slope and
curvature of the likelihood for a change there, and so its exact gain.
"""

import numpy as np

from linwalk_kernels.segment.passes import TINY, backward, filter_pair, gap_before, kept_row, row_of
from linwalk_kernels.segment.records import Knots, Noise, Scratch, Track
from linwalk_kernels.simd.compile import any_int, helper, routine
from linwalk_kernels.simd.lanes import fma, load, maximum, total, zeros

_SNAP = 1e-6  # of a gap: a change this near a sample lies on it


@routine
def _scan_plain(track: Track, start: int, stop: int, scratch: Scratch) -> None:
    """At even times in white noise, the gains are sums of a line's residuals over a polynomial."""
    zero = zeros(np.float64, 2)
    width = track.values.shape[1]
    m = float(stop - start)
    ramp = track.signal.ramp
    jump = track.signal.jump
    middle = (start + stop - 1) / 2
    for axis in range(0, track.dim, 2):
        anchor = load(track.values, start * width + axis, zero)
        plain = zero
        moment = zero
        for i in range(start, stop):
            value = load(track.values, i * width + axis, zero) - anchor
            plain = plain + value
            moment = fma(value, i - middle, moment)
        mean = plain / m + anchor
        slope = moment * (12 * ramp / (m * (m * m - 1)))
        later = pull = zero
        for i in range(stop - 1, start, -1):
            later += load(track.values, i * width + axis, zero) - fma(slope, i - middle, mean)
            pull = fma(pull, ramp, later)
            a = float(i - start)
            b = float(stop - i)
            bend = (a - 1) * (b + 1) * (2 * a * b + a - b + 1) * (ramp / (6 * (m * m - 1)))
            gain = total(pull * pull) * m / max(a * b * (bend + jump), TINY)
            scratch.gains[np.uintp(i)] = scratch.gains[np.uintp(i)] + gain if axis else gain


@helper
def gain_at(track: Track, scratch: Scratch, first: int, lead: float) -> tuple[float, float]:
    """After `scan`: the gain of a change `lead` before a sample, and its derivative by `lead`."""
    gain = slope = 0.0
    move = track.signal.ramp * lead + track.signal.jump
    for axis in range(0, track.dim, 2):
        by_position, by_trend, position, both, trend = kept_row(
            scratch.rows, row_of(track, axis, first)
        )
        pull = fma(by_position, move, by_trend)
        cross = fma(position, move, both)
        size = pull / maximum(fma(cross + both, move, trend), TINY)
        gain += total(pull * size)
        slope += 2 * total(size * (by_position - size * cross))
    return gain, slope


@routine
def scan(track: Track, noise: Noise, knots: Knots, start: int, stop: int, scratch: Scratch) -> None:
    """Set gains[i] for a change at sample i − 1, for each i within the range."""
    for axis in range(0, track.dim, 2):
        if not scratch.stop[0]:
            filter_pair(track, noise, axis, knots, any_int(0), start, stop, scratch)
            backward(track, noise, axis, knots, 0, start, stop, scratch, False)
    for i in range(start + 1, stop):
        scratch.gains[np.uintp(i)] = gain_at(track, scratch, i, gap_before(track, i))[0]


@helper
def can_split(track: Track, start: int, first: int, stop: int) -> bool:
    """Whether time passes at the change, and for a track also on either side of it."""
    times = track.times
    inside = times[start] < times[first - 1] and times[first] < times[stop - 1]
    return times[first - 1] < times[first] and (inside or track.signal.tethered)


@helper
def _peak_in_gap(track: Track, scratch: Scratch, first: int) -> tuple[float, float]:
    """The lead and gain of a maximum between two samples; no gain if there is none."""
    gap = gap_before(track, first)
    low = _SNAP * gap
    high = (1 - _SNAP) * gap
    rising = gain_at(track, scratch, first, low)[1]
    falling = gain_at(track, scratch, first, high)[1]
    lead = gain = side = 0.0
    # The Illinois method: the end that stays has its slope halved.
    for _ in range(30 if rising > 0 > falling else 0):
        previous = lead
        lead = low + (high - low) * rising / (rising - falling)
        gain, slope = gain_at(track, scratch, first, lead)
        if slope > 0:
            low = lead
            rising = slope
            falling = falling * (0.5 if side > 0 else 1.0)
        else:
            high = lead
            falling = slope
            rising = rising * (0.5 if side < 0 else 1.0)
        side = slope
        if abs(lead - previous) < _SNAP * _SNAP * gap:
            break
    return lead, gain


@helper
def _is_plain(track: Track, noise: Noise, start: int, stop: int) -> bool:
    return noise.share == 0 and track.oddities[start] == track.oddities[stop - 1]


@routine
def best_split(
    track: Track, noise: Noise, knots: Knots, start: int, stop: int, exact: float, scratch: Scratch
) -> tuple[int, float, float]:
    """The best change in a range, as in `Knots`; of gain −1 if the range is too short.

    Times between samples are tried in long gaps, and beside the best if that gains over `exact`.
    """
    low = start + track.margin + (track.signal.anchors if start == 0 else 0)
    high = stop - track.margin + 1
    plain = _is_plain(track, noise, start, stop)
    if low >= high:
        return start, 0.0, -1.0
    if plain:
        _scan_plain(track, start, stop, scratch)
    else:
        scan(track, noise, knots, start, stop, scratch)
    first = start
    best = -1.0
    for i in range(low, high):
        if scratch.gains[np.uintp(i)] > best and (plain or can_split(track, start, i, stop)):
            first = i
            best = scratch.gains[np.uintp(i)]
    lead = gap_before(track, first)
    on_sample = first
    near = best > exact
    if best < 0 or track.signal.tethered or (plain and not near):
        return first, lead, best
    if plain:
        scan(track, noise, knots, start, stop, scratch)
    if track.oddities[start] == track.oddities[stop - 1]:
        low = max(first - 1, low)
        high = min(first + 1, high)
    for i in range(low, high):
        worth = (near and on_sample - 1 <= i <= on_sample) or gap_before(track, i) >= track.margin
        if worth and can_split(track, start, i, stop):
            inside, gain = _peak_in_gap(track, scratch, i)
            if gain > best:
                first = i
                lead = inside
                best = gain
    return first, lead, best
