"""Plots of series, events, p-values and comparisons draw their result's numbers."""

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from tests import scene
from tests.helpers import noise
from tests.plot.artists import band_at, drawn, labelled, points, strokes


def test_series_draws_each_segments_mean_within_a_band_of_its_deviation():
    series = np.repeat([0, 20], 100) + np.repeat([1, 2], 100) * noise(200)
    ax = drawn(lw.plot.series, lw.detect(series, 30, model="mean", threshold=8))
    before, after = np.split(series, 2)
    means = [[1, before.mean()], [100, before.mean()], [101, after.mean()], [200, after.mean()]]
    np.testing.assert_allclose(points(ax, "segment mean"), means)
    band = band_at(labelled(ax.collections, "± deviation"), 200)
    np.testing.assert_allclose(band, after.mean() + after.std(ddof=1) * np.array([-1, 1]))


def test_peaks_and_troughs_are_marked_on_the_series():
    series = np.interp(np.arange(1, 301), [1, 100, 200, 300], [0, 9, -9, 0]) + noise(300) / 10
    result = lw.detect(series, 30, model=lw.Peaks(two_sided=True), threshold=8)
    ax = drawn(lw.plot.peaks, result)
    for kind, time in zip(["peak", "trough"], result["change_time"].values, strict=True):
        assert points(ax, kind).tolist() == [[time, series[time - 1]]]


def test_dartboards_lie_about_each_change_with_the_wider_contour_at_95_percent():
    series = noise(200) + np.repeat([0, 3], 100)
    result = lw.detect(series, 50, model="meanvar", threshold=5)
    ax = drawn(lw.plot.dartboards, result)
    (centre,) = result["change_G"].values
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [centre])
    for label, share in ("95 %", 0.95), ("66 %", 0.66):
        reach = labelled(ax.patches, label).get_xy()[:, 0].max() - centre[0]
        assert reach == pytest.approx(np.sqrt(-2 * np.log(1 - share)))


@pytest.fixture(scope="module")
def events():
    return lw.simulate_events(200, rates=[3, 9], change_points=[80], seed=0).values


@pytest.fixture(scope="module")
def rates(events):
    return lw.detect(events, [20, 40], model=lw.Rate(0, 200, 0.5), threshold=4)


def test_rate_draws_events_per_unit_of_time_in_bins_and_segments(events, rates):
    ax = drawn(lw.plot.rate, rates)
    heights, edges, _ = labelled(ax.patches, "binned").get_data()
    np.testing.assert_array_equal(edges, np.arange(0, 201, 20 / 4))
    np.testing.assert_allclose(heights, np.histogram(events, edges)[0] / 5)
    (change,) = rates["change_time"].values
    before, after = rates["segment_rate"].values
    expected = [[[0, before], [change, before]], [[change, after], [200, after]]]
    np.testing.assert_array_equal(strokes(ax, "segment rate"), expected)


def test_shark_fin_draws_g_of_the_chosen_window_between_both_thresholds(rates):
    ax = drawn(lw.plot.shark_fin, rates, window=40)
    np.testing.assert_array_equal(points(ax, "G, h = 40")[:, 1], rates["G"].sel(window=40)[:, 0])
    assert [line.get_ydata()[0] for line in ax.lines[-2:]] == [4, -4]


def test_p_values_are_counted_in_twenty_bins_beside_their_expected_height():
    result = lw.detect(noise(50, 60, 1), 20, model="mean", n_paths=200)
    ax = drawn(lw.plot.p_values, result)
    counts = np.histogram(result["p_value"], 20, (0, 1))[0]
    assert [bar.get_height() for bar in ax.patches] == counts.tolist()
    assert (points(ax, "expected without changes")[:, 1] == 50 / 20).all()


@pytest.fixture(scope="module")
def compared():
    """Two drugs with two dishes each. Their tracks are the scene's, on clocks of their own."""
    rows = scene.rows()
    parts = [
        rows.assign(track=rows["track"] + str(dish), time=rows["time"] * pace, dish=dish)
        for dish, pace in enumerate([1, 1.1, 1.5, 1.8])
    ]
    table = pd.concat(parts, ignore_index=True)
    table["drug"] = np.where(table["dish"] < 2, "control", "treated")
    table.attrs = scene.UNITS
    result = scene.analyse("segment", table)
    with pytest.warns(lw.InputWarning, match="different intervals"):
        return lw.compare(result, "drug", replicate="dish")


@pytest.mark.parametrize(
    ("quantity", "state", "label"),
    [("speed", 1, "speed (µm/s)"), ("dwell", 0, "dwell time (s)")],
)
def test_comparison_draws_each_conditions_tracks_replicates_and_interval(
    compared, quantity, state, label
):
    ax = drawn(lw.plot.comparison, compared, quantity=quantity, state=state)
    own = compared.sel(state=state, quantity=quantity)
    assert ax.get_ylabel() == label
    for k, condition in enumerate(["control", "treated"]):
        discs, dots = (each.get_offsets() for each in ax.collections[2 * k : 2 * k + 2])
        replicates = own["replicate_value"][own["replicate_condition"] == condition]
        tracks = own["track_value"][own["track_condition"] == condition]
        np.testing.assert_array_equal(discs[:, 1], replicates)
        np.testing.assert_array_equal(dots[:, 1].compressed(), tracks.dropna("track"))
        assert (np.abs(dots[:, 0] - k) < 0.5).all()
        bar = ax.lines[2 * k].get_ydata()
        np.testing.assert_array_equal(bar, [own["lower"][k], own["upper"][k]])


def test_comparison_names_each_condition_with_its_count_and_p_value(compared):
    ax = drawn(lw.plot.comparison, compared)
    p_value = compared["p_value"].sel(condition="treated", state=1, quantity="speed").item()
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels == ["control\nn = 2\nreference", f"treated\nn = 2\np = {p_value:.2g}"]


def test_conditions_stand_in_their_order_with_the_number_that_have_a_value(compared):
    n_values = compared["estimate"].copy(data=np.ones(compared["estimate"].shape, int))
    reordered = compared.assign(condition_order=("condition", [1, 0]), n_values=n_values)
    ax = drawn(lw.plot.comparison, reordered)
    labels = [label.get_text().split("\n")[:2] for label in ax.get_xticklabels()]
    assert labels == [["treated", "n = 1"], ["control", "n = 1"]]
    values = compared["replicate_value"].sel(state=1, quantity="speed")
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:, 1], values[2:])
    legend = drawn(lw.plot.speed_shares, reordered).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["treated", "control"]
    assert legend.get_title().get_text() == "reference: control"


def test_lines_join_the_values_of_paired_replicates(compared):
    paired = compared.assign(replicate_name=("replicate", ["a", "b", "b", "a"]))
    ax = drawn(lw.plot.comparison, paired.assign_attrs(paired=1))
    values = compared["replicate_value"].sel(state=1, quantity="speed").values
    np.testing.assert_array_equal(strokes(ax, "pairs")[..., 1], values[[[0, 3], [1, 2]]])


def test_without_replicates_lines_join_the_parts_of_paired_tracks(compared):
    paired = compared.drop_dims("replicate").assign_coords(track=[0, 1, 0, 1, 2, 3, 2, 3])
    ax = drawn(lw.plot.comparison, paired.assign_attrs(paired=1))
    dots = np.stack([each.get_offsets() for each in ax.collections[:2]], axis=1)
    np.testing.assert_array_equal(strokes(ax, "pairs"), dots)


def test_speed_shares_draws_each_conditions_curve_within_its_band(compared):
    ax = drawn(lw.plot.speed_shares, compared)
    for band, condition in zip(ax.collections, ["control", "treated"], strict=True):
        own = compared.sel(condition=condition)
        curve = np.column_stack([own["speed"], own["slower_estimate"]])
        np.testing.assert_array_equal(points(ax, condition), curve)
        edges = [band_at(band, speed) for speed in own["speed"].values]
        np.testing.assert_array_equal(
            edges, np.transpose([own["slower_lower"], own["slower_upper"]])
        )
