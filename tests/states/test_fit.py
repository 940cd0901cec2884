"""The fit of the motion model: that it converges, refuses artefacts, and says what it doubts."""

import numpy as np
import pytest

import linwalk_fast as lw
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.subsample import typical_part
from linwalk_fast._states import fit
from linwalk_kernels.states.tuning import TUNING

BOUND_OR_FREE = [
    {"position_error": 0.5, "dwell": 40},
    {"position_error": 0.5, "diffusion_coefficient": 4, "dwell": 20},
]


def short_tracks(seed, n_tracks):
    """Tracks of 12 samples with D of 1 and 3, which spend two thirds of the time in the former."""
    slow = {"position_error": 0.35, "diffusion_coefficient": 1, "dwell": 22}
    fast = {"position_error": 0.35, "diffusion_coefficient": 3, "dwell": 11}
    return lw.simulate_states([slow, fast], 12, n_tracks=n_tracks, seed=seed).values


def test_short_tracks_get_their_shares():
    found = lw.states(short_tracks(0, 2500), n_states=2)
    share, error = found["state_share"][0], found["state_share_error"][0]
    assert abs(share - 2 / 3) < 3 * error < 0.1
    np.testing.assert_allclose(found["state_diffusion_coefficient"], [1, 3], rtol=0.12)


def test_short_tracks_in_one_uneven_state_are_told_of_two():
    with pytest.warns(lw.ModelWarning, match="n_states=2"):
        lw.states(short_tracks(0, 1300))


def test_switches_between_samples_are_no_state():
    bound = {"position_error": 0, "dwell": 40}
    free = {"position_error": 0, "diffusion_coefficient": 4, "dwell": 40}
    fine = lw.simulate_states([bound, free], 800, n_tracks=50, seed=0).values
    tracks = fine[:, ::8]
    tracks = tracks + 0.3 * np.random.default_rng(0).standard_normal(tracks.shape)
    assert lw.states(tracks, clean=False)["state_kind"].values.tolist() == ["still", "diffusing"]


def test_whole_pixels_make_no_second_still_state():
    rests = {"position_error": 0.3, "dwell": 40}
    runs = {"position_error": 0.3, "speed": 1.5, "dwell": 25}
    tracks = lw.simulate_states([rests, runs], 200, n_tracks=20, seed=1).round()
    assert lw.states(tracks)["state_kind"].values.tolist() == ["still", "directed"]


def test_wrong_links_are_named():
    rng = np.random.default_rng(0)
    links = rng.uniform(-12, 12, (100, 20, 2)) * (rng.random((100, 20, 1)) < 0.03)
    tracks = links.cumsum(axis=1) + rng.standard_normal(links.shape) / 2
    with pytest.warns(lw.ModelWarning, match="State 1 lasts only about two steps.*wrong links"):
        lw.states(tracks, clean=False)


def test_the_order_of_tracks_changes_nothing_and_the_seed_little():
    tracks = lw.simulate_states(BOUND_OR_FREE, 100, n_tracks=20, seed=0).values
    found = lw.states(tracks)
    np.testing.assert_allclose(lw.states(tracks[::-1])["model_law"], found["model_law"], rtol=1e-6)
    other = lw.states(tracks, seed=1)
    for name in "state_dwell", "state_position_error":
        assert (abs(other[name] - found[name]) < found[f"{name}_error"] / 2).all()


def test_the_typical_part_is_even_and_ignores_the_order():
    tracks = np.arange(1000.0)[:, None, None] * np.arange(4)[:, None] * [1, 2]

    def speeds_in_part(batch):
        samples = to_samples(batch, Reading(None, None, False, grid=False), 1)
        return typical_part(samples, 400, 1024).batch.values[1::4, 0]

    speeds = speeds_in_part(tracks)
    assert np.bincount(speeds.astype(int) // 100).tolist() == pytest.approx([10] * 10, abs=1)
    shuffled = np.random.default_rng(0).permutation(tracks)
    np.testing.assert_array_equal(speeds_in_part(shuffled), speeds)


def test_a_different_model_that_fits_as_well_is_named(monkeypatch):
    """With so wide a margin, one state counts as a close second to the true two."""
    monkeypatch.setattr(fit, "TUNING", TUNING._replace(close_call=1e6))
    with pytest.warns(lw.ModelWarning, match="A different model .* fits about as well"):
        lw.states(lw.simulate_states(BOUND_OR_FREE, 100, n_tracks=5, seed=0))
