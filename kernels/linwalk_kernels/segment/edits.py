"""What the search does to a set of changes: lay, move, drop, merge and add them.

Each edit holds the noise fixed, and looks only at the samples between a change's neighbours. Gains,
thresholds and penalties are all in the units of the residual sum of squares (rss).
"""

import numpy as np

from linwalk_kernels.segment.filtering import rss_of, time_step_before
from linwalk_kernels.segment.records import ChangeSet, Noise, Scratch, Track
from linwalk_kernels.segment.scan import best_split, can_split
from linwalk_kernels.segment.tuning import TUNING
from linwalk_kernels.simd.compile import any_int, helper, routine
from linwalk_kernels.simd.references import by_reference

_FIRST_SPACING = TUNING.first_spacing
_REVISIT_GROWTH = TUNING.revisit_growth
_STALE = -1.0  # the gain of a change whose neighbours have moved
_MERGE_BELOW = 4  # times the penalty; two distant changes that both gain more are not worth trying


@helper
def _copy_change(source: ChangeSet, at: int, target: ChangeSet, to: int) -> None:
    """Copy the time of one change, but not its gain."""
    target.first[to] = source.first[at]
    target.lead[to] = source.lead[at]


@helper
def range_around(
    track: Track, changes: ChangeSet, n_changes: int, left: int, right: int
) -> tuple[int, int]:
    """Return the samples (start, stop) between change `left` − 1 and change `right` + 1.

    So (k, k) gives the two segments beside change k, and (k, k − 1) gives segment k alone.
    """
    start = changes.first[left - 1] if left > 0 else 0
    stop = changes.first[right + 1] if right + 1 < n_changes else len(track.times)
    return start, stop


@helper
def lay_changes_evenly(track: Track, changes: ChangeSet) -> int:
    """Put a change every few samples, for the search to start from, and return their number."""
    n_samples = len(track.times)
    spacing = min(max(_FIRST_SPACING, track.min_length), n_samples // 2)
    n_changes = 0
    start = 0
    for first in range(track.min_length + track.signal.anchors, n_samples - track.min_length + 1):
        if first - start >= spacing and can_split(track, start, first, n_samples):
            changes.first[n_changes] = first
            changes.lead[n_changes] = time_step_before(track, first)
            changes.gain[n_changes] = _STALE
            n_changes = n_changes + 1
            start = first
    return n_changes


@routine
def move_changes(
    track: Track,
    noise: Noise,
    changes: ChangeSet,
    n_changes: int,
    variance: float,
    refine_above: float,
    move_all: bool,
    scratch: Scratch,
) -> bool:
    """Move each stale change, or each of all, to its best time between its neighbours.

    Their gains are brought up to date. One that gains over `refine_above` may also lie between
    samples. Returns whether any went far: by more than a sample, and gaining more than the noise's
    `variance` by it.
    """
    k = 0
    furthest = 0  # the first change that was not yet visited
    vacated = 0  # where the change before stood until it moved
    any_went_far = False
    while k < n_changes and not scratch.stop[0]:
        revisit_previous = False
        old_first = changes.first[k]
        if move_all or changes.gain[k] == _STALE:
            start, stop = range_around(track, changes, n_changes, k, k)
            first, lead, gain = best_split(
                track, noise, changes, start, stop, refine_above, scratch
            )
            # If each could pass where the one before has left, all might file to one end, and
            # each would have more of the track to scan than the last.
            if gain >= 0 and first < vacated:
                first = old_first
                lead = changes.lead[k]
                gain = scratch.gains[old_first]
            changes.gain[k] = max(gain, 0.0)
            if gain >= 0:
                changes.first[k] = first
                changes.lead[k] = lead
                if abs(first - old_first) > 1 and gain > scratch.gains[old_first] + variance:
                    any_went_far = True
                    if k + 1 < n_changes:
                        changes.gain[k + 1] = _STALE
                    # With much more room the one before may be strong, and must not go as weak.
                    much_longer = first - start > _REVISIT_GROWTH * (old_first - start + 1)
                    revisit_previous = k >= max(furthest, 1) and much_longer

        furthest = max(furthest, k + 1)
        if revisit_previous:
            changes.gain[k - 1] = _STALE
            vacated = 0
            k -= 1
        else:
            vacated = old_first
            k += 1
    return any_went_far


@routine
def drop_changes(
    changes: ChangeSet, n_changes: int, limit: float, trifling: float, most_dropped: int
) -> int:
    """Drop changes that gain at most `limit`, unless a weaker one is near; return how many remain.

    This is one pass of backward elimination, in place, and it drops at most `most_dropped`. Two
    changes that flank a real one both look weak, until one goes and the other moves in. So two
    dropped changes may not share a neighbour, unless both gains are at most `trifling`. The gain
    of a dropped change's neighbours no longer holds, and is set to `_STALE` to be computed again.
    """
    n_kept = 0
    kept_since_drop = 2
    last_dropped_gain = 0.0
    for k in range(n_changes):
        gain = changes.gain[k]
        next_gain = changes.gain[k + 1] if k + 1 < n_changes else np.inf
        gain_after_next = changes.gain[k + 2] if k + 2 < n_changes else np.inf
        both_trifling = max(gain, last_dropped_gain) <= trifling
        clear_of_last = kept_since_drop > 1 or (kept_since_drop == 1 and both_trifling)
        is_weakest = gain <= min(next_gain, gain_after_next)
        if gain <= trifling:  # it yields only to a weaker next one that has none weaker after it
            is_weakest = gain <= next_gain or gain_after_next < next_gain

        if gain <= limit and clear_of_last and is_weakest and k - n_kept < most_dropped:
            kept_since_drop = 0
            last_dropped_gain = gain
            if n_kept:
                changes.gain[n_kept - 1] = _STALE
        else:
            _copy_change(changes, k, changes, n_kept)
            changes.gain[n_kept] = gain if kept_since_drop else _STALE
            n_kept = n_kept + 1
            kept_since_drop = kept_since_drop + 1
    return n_kept


@routine
def merge_changes(
    track: Track, noise: Noise, changes: ChangeSet, n_changes: int, penalty: float, scratch: Scratch
) -> int:
    """Replace two successive changes by one where that loses under `penalty`; return the number.

    Two changes that flank a real one keep each other from reaching it, so moving cannot find it.
    Only pairs that are close together, or of which one is weak, are tried.
    """
    n_kept = 0
    k = 0
    while k < n_changes:
        _copy_change(changes, k, changes, n_kept)
        worth_trying = False
        if k + 1 < n_changes:
            close = changes.first[k + 1] - changes.first[k] <= 2 * track.min_length + 1
            weak = min(changes.gain[k], changes.gain[k + 1]) < _MERGE_BELOW * penalty
            worth_trying = close or weak
        if worth_trying:
            start = changes.first[n_kept - 1] if n_kept else 0
            stop = range_around(track, changes, n_changes, k + 1, k + 1)[1]
            pair = by_reference(ChangeSet(changes.first[k:], changes.lead[k:], changes.gain))
            gain_of_both = rss_of(track, noise, pair, any_int(0), start, stop, scratch)
            gain_of_both -= rss_of(track, noise, pair, any_int(2), start, stop, scratch)
            first, lead, gain = best_split(track, noise, changes, start, stop, 0.0, scratch)
            if gain >= 0 and gain_of_both - gain < penalty:
                changes.first[n_kept] = first
                changes.lead[n_kept] = lead
                k = k + 1
        n_kept = n_kept + 1
        k = k + 1
    return n_kept


@routine
def add_changes(
    track: Track,
    noise: Noise,
    changes: ChangeSet,
    n_changes: int,
    penalty: float,
    spare: ChangeSet,
    scratch: Scratch,
) -> int:
    """Split each segment whose best change gains over `penalty`; return the new number of changes.

    The new set is built in `spare`, and then copied back.
    """
    n_new = 0
    for k in range(n_changes + 1):
        start, stop = range_around(track, changes, n_changes, k, k - 1)
        first, lead, gain = best_split(track, noise, changes, start, stop, penalty, scratch)
        if gain > penalty:
            spare.first[n_new] = first
            spare.lead[n_new] = lead
            n_new += 1
        if k < n_changes:
            _copy_change(changes, k, spare, n_new)
            n_new += 1
    for k in range(n_new):
        _copy_change(spare, k, changes, k)
    return n_new
