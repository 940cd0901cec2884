"""Tracks that were simulated from the model of `states` are not damaged."""

import numpy as np
import pytest

import linwalk_fast as lw

BOUND_OR_FREE = [
    {"position_error": 0.5, "dwell": 40},
    {"position_error": 0.5, "diffusion_coefficient": 4, "dwell": 20},
]


def known_fault(reason):
    return pytest.mark.xfail(raises=lw.InputWarning, strict=True, reason=reason)


def test_brief_bouts_of_diffusion_are_no_jumps():
    tracks = lw.simulate_states(BOUND_OR_FREE, 100, n_tracks=20, dim=1, seed=1)
    assert lw.states(tracks, n_states=2).sizes["defect"] == 0


@known_fault("the search for damage takes all axes to be in one unit")
def test_an_axis_in_a_far_smaller_unit_is_no_damage():
    tracks = lw.simulate_states(BOUND_OR_FREE, 100, n_tracks=20, dim=3, seed=1)
    assert lw.states(tracks * np.array([1, 1, 1000]), n_states=2).sizes["defect"] == 0
