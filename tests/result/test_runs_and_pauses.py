"""What `segment` and `states` both say of a batch, against the tracks of `tests/scene.py`."""

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from tests import scene

METHODS = ["segment", "states"]
CORNERS = np.vstack([scene.CORNERS["a"][:-1], scene.CORNERS["b"][:-1]])
DRIFTS = np.array([[0, 0], [4, 0], [0, 6], [3, 4], [0, 0]])
DURATIONS = np.array([30, 40, 30, 40, 40])
SPEEDS = np.array([0, 4, 6, 5, 0])

# Bounds that follow from one on positions: over the slowest run, and over the shortest segment.
NEAR_IN_TIME = scene.NEAR / 4
NEAR_IN_SPEED = 2 * scene.NEAR / 30


@pytest.fixture(params=METHODS)
def tables(request):
    return lw.tables(scene.batch(request.param))


def test_segments_are_numbered_within_their_track(tables):
    segments = tables["segments"]
    assert segments["track"].tolist() == ["a", "a", "a", "b", "b"]
    assert segments["number"].tolist() == [0, 1, 2, 0, 1]
    assert segments["state"].tolist() == [0, 1, 1, 1, 0]
    assert segments["bout"].tolist() == [0, 1, 1, 0, 1]
    assert segments["cut"].tolist() == [True, False, True, True, True]


def test_segments_have_their_true_times(tables):
    segments = tables["segments"]
    np.testing.assert_allclose(segments["duration"], DURATIONS, atol=NEAR_IN_TIME)
    np.testing.assert_allclose(segments["start"], [0, 30, 70, 0, 40], atol=scene.STEP)
    np.testing.assert_allclose(segments["end"], [30, 70, 100, 40, 80], atol=scene.STEP)


def test_segments_have_their_true_motion(tables):
    segments = tables["segments"]
    np.testing.assert_allclose(segments[["drift_x", "drift_y"]], DRIFTS, atol=NEAR_IN_SPEED)
    np.testing.assert_allclose(segments["speed"], SPEEDS, atol=NEAR_IN_SPEED)
    np.testing.assert_allclose(segments["path_speed"], SPEEDS, atol=NEAR_IN_SPEED)
    np.testing.assert_allclose(segments["length"], SPEEDS * DURATIONS, atol=2 * scene.NEAR)
    directions = [0, np.pi / 2, np.arctan2(4, 3)]
    np.testing.assert_allclose(segments["direction"][1:4], directions, atol=NEAR_IN_SPEED / 4)


def test_a_segment_has_its_origin_at_its_start_and_its_centre_halfway(tables):
    segments = tables["segments"]
    centres = CORNERS + DRIFTS * DURATIONS[:, None] / 2
    np.testing.assert_allclose(segments[["origin_x", "origin_y"]], CORNERS, atol=scene.NEAR)
    np.testing.assert_allclose(segments[["centre_x", "centre_y"]], centres, atol=scene.NEAR)


def test_changes_have_their_true_time_place_and_angle(tables):
    changes = tables["changes"]
    assert changes["track"].tolist() == ["a", "a", "b"]
    np.testing.assert_allclose(changes["time"], [30, 70, 40], atol=NEAR_IN_TIME)
    places = changes[["position_x", "position_y"]]
    np.testing.assert_allclose(places, CORNERS[[1, 2, 4]], atol=scene.NEAR)
    np.testing.assert_allclose(changes["angle"], [np.nan, np.pi / 2, np.nan], atol=NEAR_IN_SPEED)


def test_tracks_sum_up_their_segments(tables):
    tracks = tables["tracks"]
    assert tracks["track"].tolist() == ["a", "b"]
    assert tracks["status"].tolist() == ["ok", "ok"]
    assert tracks["length"].tolist() == [201, 161]
    assert tracks["duration"].tolist() == [100, 80]
    assert tracks["n_changes"].tolist() == [2, 1]
    assert tracks["n_outliers"].tolist() == [0, 0]
    assert tracks[["n_bouts_0", "n_bouts_1"]].to_numpy().tolist() == [[1, 1], [1, 1]]
    shares = tracks[["time_share_0", "time_share_1"]]
    np.testing.assert_allclose(shares, [[0.3, 0.7], [0.5, 0.5]], atol=NEAR_IN_TIME / 80)


def analysed_like_the_scene(method, rows):
    if method == "states":
        return lw.states(rows, like=scene.batch("states"))
    return scene.analyse(method, rows)


@pytest.mark.parametrize("method", METHODS)
def test_opposite_runs_of_two_tracks_are_no_reversal(method):
    there = scene.rows("b")
    back = there.assign(track="c", x=-there["x"], y=-there["y"])
    result = analysed_like_the_scene(method, pd.concat([there, back], ignore_index=True))
    assert result["n_reversals"].values.tolist() == [0, 0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("degrees", "reversals"), [(115, 0), (125, 1), (-125, 1)])
def test_a_reversal_is_a_turn_of_over_120_degrees(method, degrees, reversals):
    directions = np.radians([0, degrees])
    track = lw.simulate_track(
        80, directions=directions, speeds=2.5, sigma=scene.SIGMA, change_points=[40], seed=0
    )
    track = track.assign_coords(time=track["time"] * scene.STEP).assign_attrs(scene.UNITS)
    result = analysed_like_the_scene(method, track)
    assert result["n_reversals"] == reversals
