"""`segment` where sides or axes differ, so that a formula cannot take one for the other."""

import numpy as np
import pytest

import linwalk_fast as lw
from tests import known_warnings
from tests.helpers import assert_rate, noise, turning


def test_the_error_of_a_step_comes_from_the_means_on_both_sides():
    series = np.repeat([0, 20], [180, 20]) + noise(200)
    result = lw.segment(series, signal="mean", noise="white", alpha=0.001)
    before, after = result["segment_mean_error"].values
    assert after / before == pytest.approx(np.sqrt(180 / 20))
    assert result["change_size_error"].item() == pytest.approx(np.hypot(before, after))


def test_the_axis_ratio_is_one_of_standard_deviations():
    track = turning(2000, 1000, sigma=0) + noise(2000, 2) * [1, 3]
    # The noise is measured on differences, which are worth half their number on each axis.
    assert lw.segment(track)["noise_axis_ratio"].item() == pytest.approx(3, rel=3.5 / np.sqrt(1000))


@known_warnings.a_few_tracks_may_be_unsuited
def test_one_resting_track_in_twenty_is_taken_to_move():
    result = lw.segment(noise(400, 50, 2), noise="white", alpha=1e-4)
    assert_rate(result["segment_state"], 0.05)
