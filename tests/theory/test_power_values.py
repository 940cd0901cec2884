"""`power` counts what the method itself finds in the same simulated tracks."""

import numpy as np
import pytest

import linwalk_fast as lw
from tests.helpers import found_near

N_TRACKS = 60
# The turns are gentle, so that neither all tracks show them nor none.
WALK = {"directions": [0, 0.05, 0.12], "speeds": 1, "sigma": 1, "change_points": [45, 90]}
OPTIONS = {"n_tracks": N_TRACKS, "seed": 3}


@pytest.fixture(scope="module")
def tracks():
    return lw.simulate_track(120, **WALK, **OPTIONS)


def assert_counts(power, result, tolerances):
    share = result["rejected"].values.mean()
    changes = zip(WALK["change_points"], tolerances, strict=True)
    found = [found_near(result, change, tolerance).mean() for change, tolerance in changes]
    assert 0 < share < 1
    assert power["power"].item() == pytest.approx(share)
    assert power["power_error"].item() == pytest.approx(np.sqrt(share * (1 - share) / N_TRACKS))
    assert power["change"].values.tolist() == WALK["change_points"]
    np.testing.assert_allclose(power["found"], found)


@pytest.mark.parametrize(("given", "used"), [(None, 30 / 3), (4, 4)])
def test_of_detect_within_a_third_of_the_window(tracks, given, used):
    power = lw.power(120, [20, 30], alpha=0.2, tolerance=given, **WALK, **OPTIONS)
    result = lw.detect(tracks, 30, alpha=0.2, seed=3, explain=False)
    assert power["window_set"].values.tolist() == ["20", "30"]
    assert_counts(power.sel(window_set="30"), result, [used, used])
    assert {"model": "lw", "alpha": 0.2, **OPTIONS}.items() <= power.attrs.items()


def test_of_segment_within_a_third_of_the_shorter_segment(tracks):
    power = lw.power(120, alpha=0.01, noise="auto", **WALK, **OPTIONS)
    result = lw.segment(tracks, alpha=0.01, seed=3)
    assert_counts(power, result, [45 / 3, 30 / 3])
    assert {"method": "segment", "alpha": 0.01, **OPTIONS}.items() <= power.attrs.items()
