"""What the search does to a set of changes: lay, move, drop, merge and add them."""

import numpy as np

from linwalk_kernels.segment.passes import gap_before, squares_of
from linwalk_kernels.segment.records import Knots, Noise, Scratch, Track
from linwalk_kernels.segment.scan import best_split, can_split
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import any_int, helper, routine
from linwalk_kernels.simd.references import by_reference

_SPACING = TUNING.spacing
_ROOMIER = TUNING.roomier
_STALE = -1.0  # the gain of a change whose neighbours have moved


@helper
def copy(source: Knots, at: int, target: Knots, to: int) -> None:
    target.first[to] = source.first[at]
    target.lead[to] = source.lead[at]


@helper
def neighbours(track: Track, knots: Knots, count: int, left: int, right: int) -> tuple[int, int]:
    """The samples between change `left` − 1 and change `right` + 1."""
    start = knots.first[left - 1] if left > 0 else 0
    return start, knots.first[right + 1] if right + 1 < count else len(track.times)


@helper
def lay_evenly(track: Track, knots: Knots) -> int:
    n = len(track.times)
    count = 0
    start = 0
    spacing = min(max(_SPACING, track.margin), n // 2)
    for first in range(track.margin + track.signal.anchors, n - track.margin + 1):
        if first - start >= spacing and can_split(track, start, first, n):
            knots.first[count] = first
            knots.lead[count] = gap_before(track, first)
            knots.gain[count] = _STALE
            count = count + 1
            start = first
    return count


@routine
def move(
    track: Track,
    noise: Noise,
    knots: Knots,
    count: int,
    variance: float,
    exact: float,
    everyone: bool,
    scratch: Scratch,
) -> bool:
    """Move stale changes, or all, to their best places between their neighbours.

    Returns whether one went far, which is when it gained more than the noise's `variance` by it.
    """
    k = furthest = vacated = 0
    moved = False
    while k < count and not scratch.stop[0]:
        back = False
        was = knots.first[k]
        if everyone or knots.gain[k] == _STALE:
            start, stop = neighbours(track, knots, count, k, k)
            first, lead, gain = best_split(track, noise, knots, start, stop, exact, scratch)
            # If each could pass where the one before has left, all might file to one end, and
            # each would have more of the track to scan than the last.
            if gain >= 0 and first < vacated:
                first = was
                lead = knots.lead[k]
                gain = scratch.gains[was]
            knots.gain[k] = max(gain, 0.0)
            if gain >= 0:
                knots.first[k] = first
                knots.lead[k] = lead
            if gain >= 0 and abs(first - was) > 1 and gain > scratch.gains[was] + variance:
                moved = True
                if k + 1 < count:
                    knots.gain[k + 1] = _STALE
                # With much more room the one before may be strong, and must not go as weak.
                back = k >= max(furthest, 1) and first - start > _ROOMIER * (was - start + 1)
        furthest = max(furthest, k + 1)
        vacated = 0 if back else was
        if back:
            knots.gain[k - 1] = _STALE
        k += -1 if back else 1
    return moved


@routine
def drop(knots: Knots, count: int, limit: float, trifling: float, most: int) -> int:
    """Drop changes that gain at most `limit`, but not beside a weaker one that will go.

    Two that flank a real change both look weak, until one goes and the other moves in. So each
    dropped change keeps both its neighbours to itself, unless the gains are `trifling`.
    """
    kept = 0
    since = 2
    previous = 0.0
    for k in range(count):
        gain = knots.gain[k]
        after = knots.gain[k + 1] if k + 1 < count else np.inf
        beyond = knots.gain[k + 2] if k + 2 < count else np.inf
        free = since > 1 or (since == 1 and max(gain, previous) <= trifling)
        weakest = gain <= min(after, beyond)
        if gain <= trifling:
            weakest = gain <= after or beyond < after
        if gain <= limit and free and weakest and k - kept < most:
            since = 0
            previous = gain
            if kept:
                knots.gain[kept - 1] = _STALE
        else:
            copy(knots, k, knots, kept)
            knots.gain[kept] = gain if since else _STALE
            kept = kept + 1
            since = since + 1
    return kept


@routine
def merge(
    track: Track, noise: Noise, knots: Knots, count: int, cost: float, scratch: Scratch
) -> int:
    """Put one change for two that flank it, and keep each other from reaching it."""
    kept = k = 0
    while k < count:
        copy(knots, k, knots, kept)
        close = k + 1 < count and knots.first[k + 1] - knots.first[k] <= 2 * track.margin + 1
        if close or (k + 1 < count and min(knots.gain[k], knots.gain[k + 1]) < 4 * cost):
            start = knots.first[kept - 1] if kept else 0
            stop = neighbours(track, knots, count, k + 1, k + 1)[1]
            pair = by_reference(Knots(knots.first[k:], knots.lead[k:], knots.gain))
            both = squares_of(track, noise, pair, any_int(0), start, stop, scratch)
            both -= squares_of(track, noise, pair, any_int(2), start, stop, scratch)
            first, lead, gain = best_split(track, noise, knots, start, stop, 0.0, scratch)
            if gain >= 0 and both - gain < cost:
                knots.first[kept] = first
                knots.lead[kept] = lead
                k = k + 1
        kept = kept + 1
        k = k + 1
    return kept


@routine
def add(
    track: Track,
    noise: Noise,
    knots: Knots,
    count: int,
    cost: float,
    spare: Knots,
    scratch: Scratch,
) -> int:
    """Split each segment in which that gains over `cost`."""
    size = 0
    for k in range(count + 1):
        start, stop = neighbours(track, knots, count, k, k - 1)
        first, lead, gain = best_split(track, noise, knots, start, stop, cost, scratch)
        if gain > cost:
            spare.first[size] = first
            spare.lead[size] = lead
            size += 1
        if k < count:
            copy(knots, k, spare, size)
            size += 1
    for k in range(size):
        copy(spare, k, knots, k)
    return size
