"""A track taken from a batch has all its own samples and findings, and no others."""

import numpy as np
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._result.selection import restrict_to_own_tracks
from tests import scene


@pytest.mark.parametrize("method", ["detect", "segment", "states"])
def test_the_shorter_track_keeps_just_its_own_times(method):
    one = lw.select_track(scene.batch(method), "b")
    np.testing.assert_array_equal(one["time"], scene.times_of("b"))
    np.testing.assert_array_equal(one["observed"], scene.measured("b"))
    assert (one.sizes["change"], one.sizes["segment"]) == (1, 2)


def test_many_tracks_with_text_names_are_looked_up_once_each():
    """NumPy would compare each sample's name with every track's."""
    comparisons = []

    class Name(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            comparisons.append(None)
            return str.__eq__(self, other)

    names = np.array([Name(k) for k in range(300)], object)
    batch = xr.Dataset({"sample_track": ("sample", names.repeat(5))}, {"track": names[::2]})
    comparisons.clear()
    assert restrict_to_own_tracks(batch)["sample_track"].values.tolist() == list(
        names[::2].repeat(5)
    )
    assert len(comparisons) < 3 * 5 * 300
