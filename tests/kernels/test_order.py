"""The branch-free order statistics and counts, against NumPy's."""

import numpy as np
import pytest

from linwalk_kernels.damage.measures import count_below
from linwalk_kernels.order import smallest
from linwalk_kernels.simd.compile import OutDoubles, OutInts, kernel

RNG = np.random.default_rng(0)
VALUES = {
    "noise": RNG.normal(size=41),
    "ties": RNG.integers(0, 3, 40).astype(float),
    "equal": np.ones(20),
    "rising": np.arange(30.0),
    "falling": -np.arange(30.0),
    "infinite": np.array([np.inf, 1, -np.inf, np.inf, 0]),
    "rising and falling": -abs(np.arange(31.0) - 15),
    "one": np.array([2.0]),
}


@kernel
def select(values: OutDoubles, rank: int, out: OutDoubles) -> None:
    out[0] = smallest(values, len(values), rank)


@kernel
def count(sizes: OutDoubles, start: int, stop: int, level: float, out: OutInts) -> None:
    out[0] = count_below(sizes, start, stop, level)


@pytest.mark.parametrize("name", VALUES)
def test_every_rank_is_that_of_a_sort(name):
    out = np.empty(1)
    for rank, expected in enumerate(np.sort(VALUES[name])):
        reordered = VALUES[name].copy()
        select(reordered, rank, out)
        assert out[0] == expected
        np.testing.assert_array_equal(np.sort(reordered), np.sort(VALUES[name]))


def test_selection_ends_among_values_without_a_rank():
    out = np.zeros(1)
    select(np.full(9, np.nan), 4, out)
    assert np.isnan(out[0])


def test_counts_hold_only_their_range():
    sizes = VALUES["ties"][:20].copy()
    sizes[7] = np.nan
    out = np.empty(1, np.int64)
    for start in range(len(sizes) + 1):
        for stop in range(len(sizes) + 1):
            count(sizes, start, stop, 1.0, out)
            assert out[0] == np.sum(sizes[start:stop] < 1)
