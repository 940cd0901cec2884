"""A track taken from a batch has all its own samples and findings, and no others."""

import numpy as np
import pytest

import linwalk_fast as lw
from tests import scene


@pytest.mark.parametrize("method", ["detect", "segment", "states"])
def test_the_shorter_track_keeps_just_its_own_times(method):
    one = lw.select_track(scene.batch(method), "b")
    np.testing.assert_array_equal(one["time"], scene.times_of("b"))
    np.testing.assert_array_equal(one["observed"], scene.measured("b"))
    assert (one.sizes["change"], one.sizes["segment"]) == (1, 2)
