"""What each sample's distance from its neighbours says, before anything is fitted.

A change touches only one or two of these distances, so they show outliers, the shape of the error
and its size along the track, whatever the path does. `sizes` are their squares on equalised axes,
scaled to a mean of about one.
"""

import math
from typing import NamedTuple

import numpy as np

from linwalk_kernels.damage.measures import mismatch, off_chord
from linwalk_kernels.damage.tuning import TUNING
from linwalk_kernels.order import smallest
from linwalk_kernels.segmenting.records import Scratch
from linwalk_kernels.vectors.compile import OutDoubles, OutDoubles2D, OutInts, helper, routine

INDEPENDENT_SHARE = 0.55
"""Neighbouring distances share samples, so n of them are worth this many times n."""

_LONGEST_RUN = 3
_WINDOW, _FAR_WINDOW, _RETURN = TUNING.window, TUNING.swift_window, TUNING.burst_return**2
_BLOCK = 24
_SHORTEST_PIECE, _LONGEST_PIECE = 6, 4096
_QUIETEST = 1e-4  # of the track's variance, for stretches where a tracker repeats a position


class Raw(NamedTuple):
    """The first `count` rows are a track's samples that are not yet set aside."""

    times: OutDoubles
    values: OutDoubles2D
    rows: OutInts  # where each stood at first
    distances: OutDoubles2D
    dim: int
    moves: bool


@helper
def _chord(raw: Raw, before: int, i: int, after: int, diffusive: float) -> tuple[float, float]:
    """The later neighbour's weight in predicting sample i, and the distance's relative variance."""
    left, right = raw.times[i] - raw.times[before], raw.times[after] - raw.times[i]
    if not raw.moves or left + right <= 0:
        return 0.5, 1.0
    share = left / (left + right)
    white = (1 + share * share + (1 - share) * (1 - share)) / 1.5
    return share, (1 - diffusive) * white + diffusive * 2 * share * right


@routine
def measure(raw: Raw, count: int, diffusive: float) -> None:
    """`diffusive` is the share of the distances' variance that grows with the gaps."""
    values = raw.values
    for i in range(1, count - 1):
        share, variance = _chord(raw, i - 1, i, i + 1, diffusive)
        scale = 1.0 if variance == 1 else 1 / math.sqrt(variance)
        for c in range(raw.dim):
            rise = values[i + 1, c] - values[i - 1, c]
            raw.distances[i, c] = (values[i, c] - values[i - 1, c] - share * rise) * scale


@routine
def diffusive_share(raw: Raw, count: int) -> float:
    """The share that makes the distances most alike, judged on at most a few hundred of them."""
    best, least = 0.0, np.inf
    for diffusive in 0.0, 0.03, 0.2, 0.6, 0.9, 0.99:
        used, lengths, volume = 0, 1e-300, 0.0
        for i in range(1, count - 1, count // 300 + 1):
            variance, squares = _chord(raw, i - 1, i, i + 1, diffusive)[1], 0.0
            for c in range(raw.dim):
                squares += raw.distances[i, c] ** 2
            plain = _chord(raw, i - 1, i, i + 1, 0.0)[1]
            used, volume = used + 1, volume + math.log(variance)
            lengths += math.sqrt(squares * plain / variance)
        cost = 2 * used * math.log(lengths) + volume
        if cost < least:
            best, least = diffusive, cost
    return best


@routine
def size_up(raw: Raw, count: int, to_axes: OutDoubles2D, typical: float, scratch: Scratch) -> float:
    """Fill `sizes`, such that their median is `typical`. Returns the factor that made it so."""
    sizes = scratch.sizes
    for i in range(1, count - 1):
        squares = 0.0
        for a in range(raw.dim):
            along = 0.0
            for c in range(raw.dim):
                along += to_axes[a, c] * raw.distances[i, c]
            squares += along * along
        sizes[i] = squares
    stride = count // 2000 + 1
    known = (count - 2) // stride
    for k in range(known):
        scratch.sorting[k] = sizes[1 + k * stride]
    factor = typical / max(smallest(scratch.sorting, known, known // 2), 1e-200)
    for i in range(1, count - 1):
        sizes[i] *= factor
    sizes[0], sizes[count - 1] = sizes[1], sizes[count - 2]
    return factor


@helper
def scatter_of(raw: Raw, count: int, limit: float, scratch: Scratch, scatter: OutDoubles2D) -> None:
    """The distances' covariance. Those beyond `limit` count for less, the further out they are."""
    for a in range(raw.dim):
        for b in range(a + 1):
            products = 0.0
            for i in range(1, count - 1):
                weight = 1.0 if scratch.sizes[i] <= limit else (limit / scratch.sizes[i]) ** 2
                products += weight * raw.distances[i, a] * raw.distances[i, b]
            scatter[a, b] = scatter[b, a] = products / (count - 2)


@routine
def local_medians(count: int, typical: float, scratch: Scratch, levels: OutDoubles) -> None:
    """A cautious first level: the median size nearby, or the track's if that is larger."""
    for start in range(0, count, _BLOCK):
        low, high = max(start - _BLOCK // 2, 0), min(start + 3 * _BLOCK // 2, count)
        above = 0
        for i in range(low, high):
            scratch.sorting[i - low] = scratch.sizes[i]
            above += scratch.sizes[i] > 1.5 * typical
        level = 1.0
        if 2 * above > high - low:
            level = smallest(scratch.sorting, high - low, (high - low) // 2) / typical
        for i in range(start, min(start + _BLOCK, count)):
            levels[i] = level


@routine
def level_pieces(count: int, dim: int, limit: float, scratch: Scratch, levels: OutDoubles) -> bool:
    """Replace the levels by constant pieces, found by binary splitting. Returns whether they vary.

    Sizes count up to `limit` times the old level, so that a corner does not make a piece.
    """
    sums, stops = scratch.gains, scratch.sorting
    sums[0] = 0
    for i in range(count):
        sums[i + 1] = sums[i] + min(scratch.sizes[i], limit * levels[i]) + _QUIETEST
    parts = (count + _LONGEST_PIECE - 1) // _LONGEST_PIECE
    for k in range(parts):
        stops[k] = count * (parts - k) // parts
    start, waiting, varies = 0, parts, False
    while waiting:
        stop = int(stops[waiting - 1])
        length, whole = stop - start, sums[stop] - sums[start]
        best, cut = (2.5 + math.log(length)) / (dim * INDEPENDENT_SHARE), 0
        for i in range(start + _SHORTEST_PIECE, stop - _SHORTEST_PIECE + 1):
            left, share = (sums[i] - sums[start]) / whole, (i - start) / length
            # This bounds the gain from above, and saves nearly all logarithms.
            if length * (left - share) ** 2 > best * left * (1 - left):
                gain = (i - start) * math.log(share / left)
                gain += (stop - i) * math.log((1 - share) / (1 - left))
                if gain > best:
                    best, cut = gain, i
        if cut:
            stops[waiting], waiting, varies = cut, waiting + 1, True
        else:
            for i in range(start, stop):
                levels[i] = whole / length
            start, waiting = stop, waiting - 1
    return varies


@helper
def _run_offset(
    raw: Raw, count: int, start: int, stop: int, diffusive: float, to_axes: OutDoubles2D
) -> float:
    """The least squared distance of samples start … stop − 1 from the chord across them.

    It is zero unless the track returns: each must also lie on that side of where the samples on
    either side are heading. That tells outliers from a corner or a step.
    """
    times, values, least = raw.times, raw.values, np.inf
    before, after = start - 1, stop
    earlier, later = max(before - 1, 0), min(after + 1, count - 1)
    for i in range(start, stop):
        share, variance = _chord(raw, before, i, after, diffusive)
        ahead = behind = 0.0
        if raw.moves and earlier < before:
            ahead = (times[i] - times[before]) / max(times[before] - times[earlier], 0.5)
        if raw.moves and later > after:
            behind = (times[after] - times[i]) / max(times[later] - times[after], 0.5)
        squares = from_left = from_right = 0.0
        for a in range(raw.dim):
            off = left = right = 0.0
            for c in range(raw.dim):
                here, x, y = values[i, c], values[before, c], values[after, c]
                off += to_axes[a, c] * (here - x - share * (y - x))
                left += to_axes[a, c] * (here - x - ahead * (x - values[earlier, c]))
                right += to_axes[a, c] * (here - y - behind * (y - values[later, c]))
            squares, from_left = squares + off * off, from_left + off * left
            from_right += off * right
        returns = min(from_left, from_right) > 0.35 * squares
        least = min(least, squares / variance if returns else 0.0)
    return least


@routine
def _is_swift(raw: Raw, count: int, start: int, stop: int) -> bool:
    """Whether the track leaves its course across these samples, rather than coming back to it.

    Its course is that just before and just after, and over a longer time on one side at least.
    """
    times, values, before = raw.times, raw.values, start - 1
    far_missed, missed = np.inf, 0.0
    for reach in _WINDOW, _FAR_WINDOW:
        earlier, later = max(before - reach, 0), min(stop + reach, count - 1)
        for a, b in (earlier, before), (stop, later):
            own = mismatch(times, values, before, stop, a, b)
            if reach == _FAR_WINDOW:
                far_missed = min(far_missed, own)
            elif own < np.inf:
                missed = max(missed, own)
    return _RETURN * max(missed, far_missed) > off_chord(times, values, before, start, stop)


@routine
def mark_outliers(
    raw: Raw,
    count: int,
    diffusive: float,
    to_axes: OutDoubles2D,
    factor: float,
    limit: float,
    spare_motion: bool,
    levels: OutDoubles,
    scratch: Scratch,
) -> None:
    """Negate `rows` of the short runs that lie beyond `limit` times their level."""
    sizes, i = scratch.sizes, 1
    while i < count - 1:
        run = 0
        if sizes[i] > limit * levels[i] / 3:
            for length in range(1, min(_LONGEST_RUN, count - 1 - i) + 1):
                share = diffusive if length == 1 else max(diffusive, 0.5)
                offset = _run_offset(raw, count, i, i + length, share, to_axes) * factor
                # The neighbour of a far outlier lies off its chord too, but by less.
                peak = length > 1 or sizes[i] >= sizes[i + 1]
                far = peak and offset > limit * levels[i] * (1 if raw.moves else length)
                if far and not (
                    spare_motion and raw.moves and _is_swift(raw, count, i, i + length)
                ):
                    run = length
                    break
        for k in range(i, i + run):
            raw.rows[k] = ~raw.rows[k]
        i += run + 1


@routine
def set_aside(raw: Raw, count: int, levels: OutDoubles, fewest: int) -> int:
    """Close up the marked rows, but keep at least `fewest`. Returns how many remain."""
    kept = 0
    for i in range(count):
        if raw.rows[i] >= 0 or kept + count - i <= fewest:
            raw.rows[kept] = max(raw.rows[i], ~raw.rows[i])
            raw.times[kept], levels[kept] = raw.times[i], levels[i]
            for c in range(raw.values.shape[1]):
                raw.values[kept, c] = raw.values[i, c]
            kept += 1
    return kept
