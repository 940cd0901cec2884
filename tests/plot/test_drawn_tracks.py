"""Plots of tracks draw the true paths, times and speeds of `tests/scene.py`."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import linwalk_fast as lw
from tests import scene
from tests.plot.artists import band_at, drawn, labelled, points, strokes, without_breaks

CHANGES = np.vstack([scene.CORNERS["a"][1:3], scene.CORNERS["b"][1]])


def assert_near(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=scene.NEAR)


def spans(ax):
    """The first and last time of each shaded interval."""
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


@pytest.mark.parametrize("method", ["detect", "segment"])
def test_track_draws_each_measured_step_in_the_colour_of_its_time(method):
    ax = drawn(lw.plot.track, scene.track_a(method))
    steps = np.array(ax.collections[0].get_segments())
    np.testing.assert_array_equal(steps[:, 0], scene.measured("a")[:-1])
    np.testing.assert_array_equal(steps[:, 1], scene.measured("a")[1:])
    np.testing.assert_array_equal(ax.collections[0].get_array(), scene.times_of("a")[1:])
    np.testing.assert_array_equal(points(ax, "start"), scene.measured("a")[:1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (µm)", "y (µm)")


def test_track_draws_the_smoothed_path_with_its_numbered_corners():
    ax = drawn(lw.plot.track, scene.track_a("segment"))
    assert_near(points(ax, "smoothed"), scene.true_path("a"))
    assert_near(points(ax, "change"), CHANGES[:2])
    assert [text.get_text() for text in ax.texts] == ["0", "1"]
    assert_near([text.xy for text in ax.texts], CHANGES[:2])


def test_track_changes_colour_at_each_change():
    result = scene.track_a("detect")
    colours = drawn(lw.plot.track, result, color="segment").collections[0].get_color()
    first_steps = np.flatnonzero(np.diff(colours, axis=0).any(axis=1)) + 1
    np.testing.assert_array_equal(scene.times_of("a")[first_steps], result["change_time"])


def test_outliers_and_damage_are_marked_where_they_were():
    rows = scene.rows("b")
    rows.loc[rows["time"] == 60, "y"] += 5
    rows.loc[rows["time"].between(10, 12), ["x", "y"]] = -9999
    with pytest.warns(lw.InputWarning, match="lost position"):
        result = lw.select_track(scene.analyse("segment", rows, keep_process=True), "b")
    assert_near(points(drawn(lw.plot.track, result), "outlier"), [[70, 185]])
    damage = without_breaks(points(drawn(lw.plot.series, result), "damage"))
    assert damage[:, 0].tolist() == [10, 12]


def test_series_draws_the_data_the_fit_and_each_changes_interval():
    result = scene.track_a("segment")
    ax = drawn(lw.plot.series, result)
    measured_x, measured_y, fitted_x, fitted_y = (line.get_ydata() for line in ax.lines)
    np.testing.assert_array_equal(np.column_stack([measured_x, measured_y]), scene.measured("a"))
    assert_near(np.column_stack([fitted_x, fitted_y]), scene.true_path("a"))
    assert_near(strokes(ax, "change")[:, 0, 0], [30, 70])
    intervals = np.column_stack([result["change_time_lower"], result["change_time_upper"]])
    np.testing.assert_allclose(spans(ax), intervals)


def test_series_of_states_draws_each_coordinate_from_its_start_and_marks_the_turn():
    ax = drawn(lw.plot.series, scene.track_a("states"))
    from_the_start = scene.measured("a") - scene.measured("a")[0]
    np.testing.assert_array_equal(points(ax, "x")[:, 0], scene.times_of("a"))
    np.testing.assert_array_equal(points(ax, "x")[:, 1], from_the_start[:, 0])
    np.testing.assert_array_equal(points(ax, "y")[:, 1], from_the_start[:, 1])
    assert points(ax, "turn")[:, 0].tolist() == [70]


def test_speed_draws_each_segments_speed_over_the_measured_ones():
    ax = drawn(lw.plot.speed, scene.track_a("segment"))
    assert_near(points(ax, "segment"), [[0, 0], [30, 0], [30, 4], [70, 4], [70, 6], [100, 6]])
    times, speeds = points(ax, "measured, along the segment").T
    assert_near(speeds[(times > 32) & (times < 68)], 4)
    assert_near(speeds[times > 72], 6)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (s)", "speed (µm/s)")


def test_speed_has_a_band_of_1_96_standard_errors():
    result = scene.track_a("segment")
    band = labelled(drawn(lw.plot.speed, result).collections, "95 % interval")
    speed = result["segment_speed"][-1].item()
    reach = 1.96 * result["segment_speed_error"][-1].item()
    assert band_at(band, 100) == pytest.approx((speed - reach, speed + reach))


def test_scores_draws_the_threshold_and_each_change_on_its_windows_curve():
    result = scene.track_a("detect")
    ax = drawn(lw.plot.scores, result)
    assert (points(ax, "threshold")[:, 1] == result["threshold"].item()).all()
    changes = np.column_stack([result["change_time"], result["change_score"]])
    np.testing.assert_array_equal(points(ax, "change"), changes)
    np.testing.assert_array_equal(points(ax, "h = 30")[:, 0], scene.times_of("a"))


def test_a_candidate_claims_its_window_to_either_side():
    result = scene.track_a("detect")
    claims = np.array(drawn(lw.plot.candidates, result).collections[0].get_segments())
    rows, samples = np.nonzero(result["candidate"].values)
    times = scene.times_of("a")[samples]
    reach = scene.STEP * np.take(scene.WINDOWS, rows)
    np.testing.assert_array_equal(claims[:, :, 0], np.column_stack([times - reach, times + reach]))
    np.testing.assert_array_equal(claims[:, 0, 1], rows)


def test_plane_draws_g_of_each_window():
    result = scene.track_a("detect")
    ax = drawn(lw.plot.plane, result)
    for line, curve in zip(ax.lines, result["G"].values, strict=False):
        np.testing.assert_array_equal(line.get_xydata(), curve)
    np.testing.assert_allclose(np.hypot(*points(ax, "change").T), result["change_score"])


def test_leaf_has_the_change_of_speed_across_and_the_turn_upwards():
    ax = drawn(lw.plot.leaf, scene.track_a("detect"), change=1)
    assert_near(points(ax, "change"), [[6 - 4, np.pi / 2]])


def test_tracks_of_detect_are_straight_pieces_from_corner_to_corner():
    ax = drawn(lw.plot.tracks, scene.batch("detect"))
    pieces = [corners[k : k + 2] for corners in scene.CORNERS.values() for k in range(3)][:5]
    # A segment starts up to a sample after its corner.
    reach = 6 * scene.STEP + scene.NEAR
    np.testing.assert_allclose(strokes(ax, "segments"), pieces, atol=reach)
    np.testing.assert_allclose(points(ax, "change"), CHANGES, atol=reach)
    assert_near(points(ax, "start"), [scene.CORNERS["a"][0], scene.CORNERS["b"][0]])


@pytest.mark.parametrize("method", ["segment", "states"])
def test_tracks_draws_the_steps_of_each_state_and_none_between_tracks(method):
    ax = drawn(lw.plot.tracks, scene.batch(method))
    *_, rest, dots, run = (without_breaks(line.get_xydata()) for line in ax.lines)
    lengths = [np.linalg.norm(line[1::2] - line[::2], axis=1).sum() for line in (rest, run)]
    # The step at each of two stops or starts may go to either state.
    np.testing.assert_allclose(lengths, [0, 160 + 180 + 200], atol=2 * 5 * scene.STEP)
    assert_near(dots, [scene.CORNERS["a"][0], scene.CORNERS["b"][-1]])


def test_tracks_of_segment_have_a_mark_at_each_change():
    assert_near(points(drawn(lw.plot.tracks, scene.batch("segment")), "change"), CHANGES)


def test_change_times_has_a_row_for_each_track_and_a_mark_for_each_kind():
    ax = drawn(lw.plot.change_times, scene.batch("segment"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    assert_near(points(ax, "speed"), [[30, 0], [40, 1]])
    assert_near(points(ax, "both"), [[70, 0]])


def test_change_times_of_states_has_a_bar_for_each_segment_in_its_states_colour():
    ax = drawn(lw.plot.change_times, scene.batch("states"))
    bars = ax.collections[0]
    corners = np.array([path.vertices[:4] for path in bars.get_paths()])
    assert corners[:, :2, 0].tolist() == [[0, 30], [30, 70], [70, 100], [0, 40], [40, 80]]
    np.testing.assert_allclose(corners[:, :, 1].mean(axis=1), [0, 0, 0, 1, 1], atol=1e-12)
    legend = [labelled(ax.collections, name).get_color()[0] for name in ("0: still", "1: directed")]
    np.testing.assert_array_equal(bars.get_facecolor(), np.take(legend, [0, 1, 1, 1, 0], axis=0))


def test_states_draws_the_typical_distance_against_seconds():
    result = scene.batch("states")
    still, directed = (line.get_xydata() for line in drawn(lw.plot.states, result).lines)
    # Two samples with two coordinates each add their errors.
    np.testing.assert_allclose(still[:, 1], 2 * result["state_position_error"][0].item())
    lag, distance = directed[0]
    assert lag == scene.STEP
    assert 4 * lag < distance < 6 * lag


@pytest.mark.parametrize(
    ("method", "of_the_batch", "of_track_a"),
    [
        ("detect", "3 changes in 2 of 2 tested tracks (lw, exact", "Track a: 2 changes, p < 1e-12"),
        ("segment", "3 changes in 2 of 2 tested tracks (segment", "Track a: 2 changes, p < 1e-12"),
        ("states", "2 states, 3 changes in 2 tracks", "Track a: 2 states, 2 changes"),
    ],
)
def test_the_summarys_title_counts_the_findings(method, of_the_batch, of_track_a):
    for result, title in (scene.batch(method), of_the_batch), (scene.track_a(method), of_track_a):
        assert lw.plot.summary(result, figure=Figure()).get_suptitle().startswith(title)
