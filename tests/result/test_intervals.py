"""The overlap of two sets of stretches, against a loop over all pairs."""

import numpy as np
import pytest

from linwalk_fast._result.intervals import Intervals, overlap


def drawn(rng):
    """Four stretches in each of three tracks, on whole times so that many edges coincide."""
    edges = np.sort(rng.integers(0, 12, (3, 8)), axis=1).astype(float)
    return Intervals(np.arange(3).repeat(4), edges[:, ::2].ravel(), edges[:, 1::2].ravel())


@pytest.mark.parametrize("seed", range(5))
def test_overlap_is_that_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    a, b = drawn(rng), drawn(rng)
    expected = [
        (track, max(begin, other_begin), min(end, other_end), i, j)
        for i, (track, begin, end) in enumerate(zip(*a, strict=True))
        for j, (other, other_begin, other_end) in enumerate(zip(*b, strict=True))
        if track == other and max(begin, other_begin) < min(end, other_end)
    ]
    pieces, in_a, in_b = overlap(a, b)
    assert list(zip(*pieces, in_a, in_b, strict=True)) == expected
