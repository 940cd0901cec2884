"""The multiple-filter search: candidates for each window, merged from the smallest window up.

For a window h, take the best time c whose score exceeds the threshold, delete [c − h + 1, c + h],
and repeat. Accept c unless a change accepted from a smaller window lies in that range. A binary
tree of maxima finds each best time without another pass over the track.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.simd.compile import (
    Doubles,
    Ints,
    OutBytes,
    OutDoubles,
    OutInts,
    helper,
    kernel,
)
from linwalk_kernels.simd.lanes import lane, load, maximum, store, where_greater, zeros

_LEAF = 16  # times under one leaf of the tree of maxima


class Found(NamedTuple):
    """What the search found in a batch. Samples are flat indices into the batch."""

    statistic: Doubles  # each track's largest score; NaN if it has none
    candidate: NDArray[np.bool_]  # (window, sample)
    sample: Ints  # the accepted changes, ascending
    window: Ints  # the index of the window that found each


@helper
def _largest(values: Doubles, start: int, stop: int) -> float:
    """Return the largest of values[start:stop], ignoring NaN; −inf if there is none."""
    top = zeros(np.float64, 8) - np.inf
    while start + 8 <= stop:
        top = maximum(load(values, start, top), top)
        start += 8

    # The eight lanes, and then the values that did not fill a vector.
    best = -np.inf
    for i in range(8 + stop - start):
        value = lane(top, i) if i < 8 else values[start + i - 8]
        best = value if value > best else best
    return best


@helper
def _update_tree(keys: OutDoubles, tree: OutDoubles, leaves: int, start: int, stop: int) -> None:
    """Bring the tree of maxima up to date after a change to keys[start:stop].

    Node 1 is the root, and node k has the children 2k and 2k + 1. Node `leaves` + j holds the
    largest of the j-th run of 16 keys.
    """
    low = start // _LEAF
    high = (stop - 1) // _LEAF
    four = zeros(np.float64, 4)
    for leaf in range(low, high + 1):
        at = leaf * _LEAF
        top = maximum(
            maximum(load(keys, at, four), load(keys, at + 4, four)),
            maximum(load(keys, at + 8, four), load(keys, at + 12, four)),
        )
        tree[leaves + leaf] = max(max(lane(top, 0), lane(top, 1)), max(lane(top, 2), lane(top, 3)))

    # Then their ancestors, level by level.
    low = (leaves + low) >> 1
    high = (leaves + high) >> 1
    while low:
        for node in range(low, high + 1):
            tree[node] = max(tree[2 * node], tree[2 * node + 1])
        low = low >> 1
        high = high >> 1


@helper
def _earliest_largest(keys: OutDoubles, tree: OutDoubles, leaves: int) -> int:
    """Return the earliest time with the largest key, by descending the tree of maxima."""
    node = 1
    while node < leaves:
        left = 2 * node
        node = left + 1 if tree[left] < tree[node] else left
    time = (node - leaves) * _LEAF
    while keys[time] < tree[1]:
        time += 1
    return time


@kernel
def _search(
    score: Doubles,
    priority: Doubles,
    bounds: Ints,
    thresholds: Doubles,
    windows: Ints,
    keys: OutDoubles,
    tree: OutDoubles,
    statistic: OutDoubles,
    candidate: OutBytes,
    accepted: OutBytes,
    changes: OutInts,
) -> int:
    """Search every track with every window, and return the number of changes accepted.

    `score`, `priority` and `candidate` are flat (window, sample). Each change is written to
    `changes` as sample·len(windows) + window index. `keys`, `tree` and `accepted` are scratch.
    """
    found = 0
    lowest = zeros(np.float64, 4) - np.inf
    for track in range(len(thresholds)):
        origin = bounds[track]
        n = bounds[track + 1] - bounds[track]
        threshold = thresholds[track]
        leaves = 1
        while leaves * _LEAF < n:
            leaves *= 2
        for w in range(len(windows)):
            h = windows[w]
            base = w * bounds[-1] + origin
            top = _largest(score, base, base + n)
            if top > -np.inf and not top <= statistic[track]:
                statistic[track] = top
            if not top > threshold:
                continue

            # A time's key is its priority if its score exceeds the threshold, and else −inf.
            for i in range(0, n - 3, 4):
                values = load(score, base + i, lowest)
                ranks = load(priority, base + i, lowest)
                store(keys, i, where_greater(values, threshold, ranks, lowest))
            for i in range(n - n % 4, leaves * _LEAF):
                keys[i] = priority[base + i] if i < n and score[base + i] > threshold else -np.inf
            start = 0
            stop = leaves * _LEAF
            first_of_window = found
            while True:
                _update_tree(keys, tree, leaves, start, stop)
                if tree[1] == -np.inf:
                    break

                c = _earliest_largest(keys, tree, leaves)
                candidate[base + c] = 1

                # Delete its neighbourhood, and see whether that holds an accepted change.
                start = max(c - h + 1, 0)
                stop = min(c + h + 1, n)
                vetoed = 0
                for i in range(start, stop):
                    keys[np.uintp(i)] = -np.inf
                    vetoed |= accepted[np.uintp(origin + i)]
                if not vetoed:
                    changes[found] = (origin + c) * len(windows) + w
                    found += 1
            # Only smaller windows veto a candidate.
            for k in range(first_of_window, found):
                accepted[changes[k] // len(windows)] = 1
    return found


def search(
    score: Doubles, priority: Doubles, bounds: Ints, thresholds: Doubles, windows: Sequence[int]
) -> Found:
    """Find the changes in all tracks of a batch by the multiple-filter search.

    `score` and `priority` are (window, sample). Among the times whose score exceeds their track's
    threshold, those of higher priority are taken first.
    """
    keys = np.empty(2 * int((bounds[1:] - bounds[:-1]).max()) + _LEAF)
    statistic = np.full(len(thresholds), np.nan)
    candidate = np.zeros(score.shape, np.uint8)
    changes = np.empty(score.shape[1], np.int64)
    found = _search(
        score.reshape(-1),
        priority.reshape(-1),
        bounds,
        thresholds,
        np.array(windows),
        keys,
        np.empty(2 * len(keys) // _LEAF + 2),
        statistic,
        candidate.reshape(-1),
        np.zeros(score.shape[1], np.uint8),
        changes,
    )
    changes[:found].sort()
    sample, window = np.divmod(changes[:found], len(windows))
    return Found(statistic, candidate.view(np.bool_), sample, window)
