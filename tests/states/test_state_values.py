"""The numbers of `states` against the truth about the data, whatever the method of the fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from tests import scene
from tests.helpers import noise


@pytest.fixture
def result():
    return scene.batch("states")


def assert_within_its_error(result, name, truth, *, at_most):
    """Of the only state. `at_most` bounds the stated error, so that a huge one cannot pass."""
    standard_error = result[f"state_{name}_error"].item()
    assert 0 < standard_error < at_most
    assert result[f"state_{name}"].item() == pytest.approx(truth, abs=3.5 * standard_error)


def test_a_directed_state_has_its_true_speed_and_memory():
    state = {"position_error": 0.1, "speed": 3, "memory": 5}
    tracks = lw.simulate_states([state], 200, n_tracks=10, step=0.5, seed=0)
    found = lw.states(tracks, n_states=1)
    assert found["state_kind"].item() == "directed"
    # 1000 s hold 200 memories on each of two axes, so relative errors are about 1/√200 or less.
    assert_within_its_error(found, "memory", 5, at_most=2 * 5 / np.sqrt(200))
    assert_within_its_error(found, "speed", 3, at_most=3 / np.sqrt(200))


def test_a_confined_state_has_its_true_radius_diffusion_and_memory():
    state = {"position_error": 0.1, "radius": 2, "diffusion_coefficient": 0.8}
    tracks = lw.simulate_states([state], 200, n_tracks=10, step=0.5, seed=0)
    found = lw.states(tracks, n_states=1)
    memory = 2**2 / (2 * 0.8)  # radius² / (axes × D)
    assert found["state_kind"].item() == "confined"
    # 1000 s hold 400 memories.
    assert_within_its_error(found, "radius", 2, at_most=2 / np.sqrt(400))
    assert_within_its_error(found, "memory", memory, at_most=3 * memory / np.sqrt(400))
    assert_within_its_error(found, "diffusion_coefficient", 0.8, at_most=2 * 0.8 / np.sqrt(400))


def test_the_position_error_of_whole_pixels_is_their_scatter():
    centres = np.random.default_rng(0).uniform(0, 100, (20, 1, 2))
    pixels = np.round(centres + 0.6 * noise(20, 150, 2))
    scatter = np.sqrt(pixels.var(axis=1, ddof=1).mean())
    # Rounding errors of variance 1/12, drawn afresh, would move a deviation by this much.
    standard_error = scatter / np.sqrt(2 * pixels.size)
    found = lw.states(pixels, n_states=1)["state_position_error"].item()
    assert found == pytest.approx(scatter, abs=3.5 * standard_error)


def test_a_long_gap_counts_for_nothing_in_the_shares(result):
    rows = scene.rows("a")
    rows.loc[rows["time"] > 10, "time"] += 500
    with pytest.warns(lw.InputWarning, match="unobserved"):
        found = lw.states(rows, like=result)
    resting = 30 - scene.STEP
    one_step = scene.STEP / (resting + 70)
    assert found["state_share"][0].item() == pytest.approx(resting / (resting + 70), abs=one_step)


def test_a_share_is_less_certain_where_the_states_had_to_be_fitted():
    """Two rates of diffusion that are hard to tell apart trade their shares against their rates."""
    slow = {"diffusion_coefficient": 1, "dwell": 8}
    fast = {"diffusion_coefficient": 5, "dwell": 8}
    tracks = lw.simulate_states([slow, fast], 100, n_tracks=20, seed=0)
    fitted = lw.states(tracks, n_states=2)
    given = lw.states(tracks, like=fitted)
    assert (fitted["state_share_error"] > 1.1 * given["state_share_error"]).all()


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize(("what", "columns"), [("time", ["time"]), ("distance", ["x", "y"])])
def test_like_warns_of_data_on_another_scale(result, what, columns, factor):
    rows = scene.rows("b")
    rows[columns] *= factor
    with pytest.warns((lw.InputWarning, lw.ModelWarning)) as caught:
        lw.states(rows, like=result, clean=False)
    assert caught[0].category is lw.InputWarning
    assert f"usual {what} between samples" in str(caught[0].message)


def test_a_change_is_no_likelier_than_the_states_on_both_its_sides(result):
    """Short runs of about the noise's size amid rests are in doubt, but the rests are not."""
    times = np.arange(0, 100, scene.STEP)
    tracks = scene.SIGMA * noise(60, len(times), 2)
    tracks[..., 0] += np.outer(np.linspace(0.05, 0.25, 60), np.clip((times - 50) / 2, 0, 1))
    coords = {"time": times, "component": ["x", "y"]}
    data = xr.DataArray(tracks, coords, ("track", "time", "component"))
    with (
        pytest.warns(lw.InputWarning, match="of the data have no unit"),
        pytest.warns(lw.ModelWarning, match="in like do not suit"),  # the runs are far too slow
    ):
        found = lw.states(data, like=result, clean=False)
    running = found["sample_probability"].values[:, 1].reshape(60, -1).max(axis=1)
    of_the_run = running[found["change_track"].values]
    assert of_the_run.min() < 0.95
    assert (found["change_probability"].values <= of_the_run + 1e-6).all()


def test_a_given_model_gives_the_same_probabilities(result):
    again = lw.states(scene.rows(), like=result)
    np.testing.assert_array_equal(again["sample_probability"], result["sample_probability"])


def test_the_table_of_states_has_their_true_numbers(result):
    table = lw.tables(result)["states"]
    one_step_of_each_change = 2 * scene.STEP / 180
    assert table["state"].tolist() == [0, 1]
    assert table["kind"].tolist() == ["still", "directed"]
    np.testing.assert_allclose(table["share"], [70 / 180, 110 / 180], atol=one_step_of_each_change)
    # The fewer samples, those at rest, have 280 coordinates.
    np.testing.assert_allclose(table["position_error"], scene.SIGMA, rtol=3.5 / np.sqrt(2 * 280))
    assert table["speed"][0] == 0
    assert pd.isna(table["radius"]).all()
