"""A result that an earlier release stored still loads, plots and serves as `like=`."""

from pathlib import Path

import numpy as np
import pytest

import linwalk_fast as lw


@pytest.fixture(scope="module")
def stored():
    return lw.load(Path(__file__).parents[1] / "data" / "format1" / "states.nc")


def test_it_labels_its_own_tracks_as_before(stored):
    found = lw.states(stored["observed"], like=stored)
    assert found.attrs["sort_by"] == "motion"
    assert found["state_name"].values.tolist() == ["still", "directed"]
    for name in "sample_state", "change_time", "change_time_lower", "change_time_upper":
        np.testing.assert_array_equal(found[name], stored[name])
    for name in "sample_probability", "segment_path_speed", "state_share":
        np.testing.assert_allclose(found[name], stored[name], atol=1e-6)
    assert abs(found["state_speed"][1] - stored["state_speed"][1]) < stored["state_speed_error"][1]


def test_it_is_drawn_and_simulated(stored):
    assert len(lw.plot.fit(stored).axes) == 6
    assert "directed" in lw.plot.states(stored).get_legend().get_texts()[1].get_text()
    assert lw.plot.summary(stored).axes
    assert lw.simulate_states(stored, 30, seed=0).shape == (30, 2)
