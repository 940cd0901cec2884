"""Runs and pauses, conditions against each other, and what could have been seen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.stats import ttest_ind

import linwalk_fast as lw
from perf import comparing
from tests.helpers import assert_rate_at_most


@pytest.fixture(scope="module")
def rows():
    return comparing.dishes(np.random.default_rng(0), 40, 6, 100, 0.25)


@pytest.fixture(scope="module")
def result(rows):
    return comparing.analysed(rows)


@pytest.mark.parametrize("method", [lw.segment, lw.states])
def test_runs_pauses_and_reversals(method):
    """Out, a pause, back, and a right angle."""
    drifts = [[2, 0], [0, 0], [-2, 0], [0, 2], [0, 0]]
    track = lw.simulate_track(
        200, drifts=drifts, sigma=0.3, change_points=[30, 80, 120, 170], seed=0
    )
    found = method(track)
    segments = lw.tables(found)["segments"]
    assert segments["number"].tolist() == [0, 1, 2, 3, 4]
    assert segments["state"].tolist() == [1, 0, 1, 1, 0]
    assert segments["bout"].tolist() == [0, 1, 2, 2, 3]
    assert segments["cut"].tolist() == [True, False, False, False, True]
    assert segments["duration"].sum() == pytest.approx(199) == found["duration"]
    np.testing.assert_allclose(segments["length"], [58, 0, 80, 100, 0], atol=2)
    np.testing.assert_allclose(found["segment_centre"][1], [60, 0], atol=0.3)
    (whole,) = lw.tables(found)["tracks"].itertuples()
    assert (whole.n_bouts_0, whole.n_bouts_1, whole.n_reversals) == (2, 2, 1)
    assert whole.time_share_0 == pytest.approx(80 / 199, abs=0.01)


def test_min_speed():
    track = lw.simulate_track(
        200, directions=0, speeds=[0.2, 2], sigma=0.3, change_points=[99], seed=0
    )
    assert lw.segment(track)["segment_state"].values.tolist() == [1, 1]
    assert lw.segment(track, min_speed=0.5)["segment_state"].values.tolist() == [0, 1]
    with pytest.raises(ValueError, match="no speed"):
        lw.segment(track, signal="mean", min_speed=1)


def test_bouts_cut_by_the_ends_of_short_tracks_do_not_bias_the_means():
    found = comparing.analysed(comparing.dishes(np.random.default_rng(0), 2, 300, 40, 0))
    compared = lw.compare(found, "dish").isel(condition=0)
    resting, running = compared["estimate"].values
    # Of 300 tracks with 39 steps, these many bouts end; a mean over n of them is known to 1/√n.
    ended = 300 * 39 * 0.4 / 20
    # A track's share has at most the deviation of a coin's.
    assert running[0] == pytest.approx(0.4, abs=3 * np.sqrt(0.4 * 0.6 / 300))
    assert resting[0] == pytest.approx(1 - running[0])
    assert resting[1] == pytest.approx(30, rel=3 / np.sqrt(ended))
    assert running[[1, 3]] == pytest.approx([20, 40], rel=3 / np.sqrt(ended))
    # One step in twenty ends a run, and a step's error is 0.14.
    assert running[2] == pytest.approx(2, abs=0.14 / np.sqrt(20))
    assert resting[2] < 0.14 / np.sqrt(20)
    assert found["segment_duration"][found["segment_state"] == 1].mean() < 15
    slower = compared["slower_estimate"].sel(speed=1.0, method="pad")
    assert slower == pytest.approx(0.6, abs=0.05)


def test_with_replicates_it_is_welchs_test_of_their_means(result):
    compared = lw.compare(
        result, lambda track: "ab"[track // 6 % 2], replicate="dish", reference="b"
    )
    assert (compared.attrs["unit"], compared["n_units"].values.tolist()) == ("replicate", [20, 20])
    own = compared.sel(state=1, quantity="share")
    shares = own["replicate_value"].values.reshape(2, 20).T
    # Labels and probabilities may differ by a sample at each of a track's four or so changes.
    of_labels = result["time_share"][:, 1].values.reshape(20, 2, 6).mean(axis=2)
    np.testing.assert_allclose(shares, of_labels, atol=0.01)
    np.testing.assert_allclose(own["estimate"], shares.mean(axis=0))
    np.testing.assert_allclose(
        own["p_value"], [ttest_ind(*shares.T, equal_var=False).pvalue, np.nan]
    )
    half = 2.093 * shares.std(axis=0, ddof=1) / np.sqrt(20)
    np.testing.assert_allclose(own["upper"] - own["estimate"], half, rtol=1e-3)


def test_dishes_that_differ_do_not_make_equal_conditions_differ(result):
    assert_rate_at_most(comparing.false_differences(result, 3, 60, replicates=True).ravel(), 0.07)
    assert comparing.false_differences(result, 3, 20, replicates=False)[:, 2].mean() > 0.3


def test_labels_and_their_mistakes(result, tmp_path):
    compared = lw.compare(result, {0: "x", 1: "x", 7: "control", 8: "control", 9: "control"})
    assert compared["n_units"].to_series().to_dict() == {"control": 3, "x": 2}
    assert compared.attrs["unit"] == "track"
    assert len(lw.tables(compared)["comparison"]) == 2 * 2 * 5
    xr.testing.assert_identical(lw.load(*lw.save(compared, tmp_path / "c.nc")), compared)
    for options, message in [
        ({"by": "drug"}, r"has \['dish'\].*keep='drug'"),
        ({"by": {"nobody": 1}}, "No track has a label"),
        ({"by": "dish", "reference": "control"}, "reference must be one of"),
        ({"by": 3}, "must name a column"),
    ]:
        with pytest.raises(ValueError, match=message):
            lw.compare(result, **options)
    with pytest.warns(lw.InputWarning, match="one replicate"):
        assert lw.compare(result, "dish", replicate="dish")["p_value"].isnull().all()


def test_the_plots_show_tracks_replicates_and_means(result):
    compared = lw.compare(result, lambda track: "$a^" if track < 30 else "b", replicate="dish")
    ax = lw.plot.comparison(compared, quantity="speed")
    assert [len(dots.get_offsets()) for dots in ax.collections] == [5, 30, 35, 210]
    means = [line.get_ydata()[0] for line in ax.lines if line.get_marker() == "D"]
    np.testing.assert_array_equal(means, compared["estimate"].sel(state=1, quantity="speed"))
    np.testing.assert_array_equal(
        lw.plot.speed_shares(compared).lines[1].get_ydata(), compared["slower_estimate"][1]
    )
    lw.plot.summary(compared).canvas.draw()
    pyplot.close("all")


def test_the_command_compares_folders_or_a_column(rows, linwalk, tmp_path):
    files = []
    for dish, own in rows[rows["dish"] < 6].groupby("dish"):
        (folder := tmp_path / ("control" if dish < 3 else "treated")).mkdir(exist_ok=True)
        own = own.assign(
            x=own["x"] * (1 if dish < 3 else 5), y=own["y"] * (1 if dish < 3 else 5), dose=dish // 3
        )
        own.to_csv(folder / f"{dish}.csv", index=False)
        files.append(folder / f"{dish}.csv")
    for by, reference in ("folder", "treated"), ("dose", "1"):
        flags = "--by", by, "--replicate", "file", "--reference", reference, "-o", "out"
        assert "n counts replicates" in linwalk(
            "segment", *files, *flags, *["--plot"] * (by == "dose"), warns="changes its size"
        )
        speeds = pd.read_csv("out/comparison.csv").query("state == 1 and quantity == 'speed'")
        assert speeds["p_value"].iloc[0] < 0.05
        assert 3 < speeds["estimate"].iloc[1] / speeds["estimate"].iloc[0] < 8
    assert (tmp_path / "linwalk_summary_comparison.png").exists()
    assert "need --by" in linwalk("states", files[0], "--replicate", "file", fails=True)


def test_simulated_diffusion_and_persistence():
    options = {"directions": 0, "speeds": 1, "n_tracks": 200, "seed": 0}
    tracks = lw.simulate_track(200, sigma=0, diffusion_coefficient=2, persistence=0.6, **options)
    steps = np.diff(tracks - tracks["expected"], axis=1)
    assert steps.var() == pytest.approx(4, rel=0.03)
    assert np.mean(steps[:, 1:] * steps[:, :-1]) == pytest.approx(4 * 0.6, rel=0.04)
    with pytest.raises(ValueError, match="needs a diffusion_coefficient"):
        lw.simulate_track(200, sigma=1, persistence=0.5, **options)


def test_a_walk_fitted_by_segment_counts_in_samples():
    track = lw.simulate_track(
        3000,
        directions=[0, 1],
        speeds=2,
        sigma=1,
        change_points=[1000],
        diffusion_coefficient=0.1,
        start=50,
        seed=0,
    )
    walk = lw.fit_walk(lw.segment(track.assign_coords(time=track["time"] / 10 + 7)))
    assert (walk.length, *walk.change_points) == pytest.approx((3000, 1000), abs=1)
    assert (walk.sigma, walk.diffusion_coefficient) == pytest.approx((1, 0.1), rel=0.2)
    np.testing.assert_allclose(
        walk.drifts, 2 * np.array([[1, 0], [np.cos(1), np.sin(1)]]), atol=0.04
    )
    assert walk.simulate(seed=0).attrs["diffusion_coefficient"] == walk.diffusion_coefficient
    assert lw.fit_walk(lw.segment(track.values[None])).change_points == walk.change_points


def test_diffusion_hides_a_gentle_turn():
    options = {"directions": np.radians([0, 2]), "speeds": 1, "sigma": 1, "n_tracks": 150}
    clear, hidden = (lw.power(400, diffusion_coefficient=d, **options) for d in (0, 0.1))
    assert clear["power"] > 0.95
    assert clear["found"][0] > 0.95
    assert hidden["power"] < 0.1
    with pytest.warns(lw.ModelWarning, match="false alarms"):
        lw.power(400, [100], diffusion_coefficient=0.1, **options)
