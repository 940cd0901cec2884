"""Samples that share a time, even where they lie far apart, leave every number defined."""

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw


@pytest.mark.filterwarnings("ignore::linwalk_fast.ModelWarning")
@pytest.mark.parametrize(("speed", "n_states"), [(0, 1), (0, 2), (2, 2)])
def test_probabilities_add_up_and_segments_have_a_speed(speed, n_states):
    rest = {"position_error": 0.2, "diffusion_coefficient": 0.01, "dwell": 20}
    other = {"position_error": 0.2, "diffusion_coefficient": 1, "dwell": 20}
    other |= {"speed": speed} if speed else {}
    tracks = lw.simulate_states([other, rest][:n_states], 100, n_tracks=10, seed=0)
    like = lw.states(tracks, n_states=n_states)
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(60, 2)).repeat(10, axis=0) * rng.choice([0, 3, 100], (60, 1)).repeat(
        10, 0
    )
    table = pd.DataFrame(steps.cumsum(axis=0) + rng.normal(0, 0.2, (600, 2)), columns=["x", "y"])
    table = table.assign(track=np.arange(600) // 60, time=(rng.random(600) < 0.4).cumsum())
    result = lw.states(table, like=like, clean=False)
    np.testing.assert_allclose(result["sample_probability"].sum("state"), 1, atol=1e-4)
    assert (result["segment_duration"] > 0).all()
    assert np.isfinite(result[["segment_speed", "segment_path_speed"]].to_dataarray()).all()
