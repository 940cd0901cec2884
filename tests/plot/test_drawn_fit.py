"""`plot.fit`, and the measured positions in the summary, against values known by construction."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import linwalk_fast as lw
from linwalk_fast.plot._measured import Measured, observed_positions
from tests.plot.artists import drawn, labelled, points

STEP = 0.5
BOUND_OR_FREE = [
    {"position_error": 0.1, "dwell": 15},
    {"position_error": 0.1, "diffusion_coefficient": 2, "dwell": 10},
]


@pytest.fixture(scope="module")
def tracks():
    return lw.simulate_states(BOUND_OR_FREE, 150, n_tracks=30, step=STEP, seed=0)


@pytest.fixture(scope="module")
def found(tracks):
    return lw.states(tracks, n_states=2, keep_process=True)


def panels(result):
    figure = lw.plot.fit(result, figure=Figure())
    figure.savefig(io.BytesIO(), dpi=20)
    return np.reshape(figure.axes, (-1, 3))


def labelled_samples(times, x, states, track=0, **more):
    """As much of a result as `Measured` reads, for motion along a line."""
    variables = {
        "sample_track": ("sample", np.broadcast_to(track, len(times))),
        "sample_time": ("sample", times),
        "sample_state": ("sample", np.broadcast_to(states, len(times))),
        "sample_observed": (("sample", "component"), np.array(x, float)[:, None]),
        "outlier_track": ("outlier", np.zeros(0, int)),
        "outlier_time": ("outlier", np.asarray(times)[:0]),
    }
    return Measured.of(xr.Dataset(variables | more))


@pytest.mark.parametrize("side", ["data", "model"])
def test_both_sides_show_the_true_steps_displacements_and_bouts(found, side):
    bound, free = panels(found)
    for row, variance in (bound, 0.02), (free, 0.02 + 4 * STEP):
        shares, edges, _ = labelled(row[0].patches, side).get_data()
        median = np.interp(0.5, shares.cumsum(), edges[1:])
        assert median == pytest.approx(np.sqrt(2 * np.log(2) * variance), rel=0.1)  # Rayleigh's
    lags, squares = points(free[1], side)[:4].T
    np.testing.assert_allclose(lags, STEP * np.arange(1, 5))
    np.testing.assert_allclose(squares, 0.04 + 8 * lags, rtol=0.15)
    np.testing.assert_allclose(points(bound[1], side)[:4, 1], 0.04, rtol=0.15)
    for row, dwell in (bound, 15), (free, 10):
        assert np.interp(dwell, *points(row[2], side).T) == pytest.approx(np.exp(-1), abs=0.1)


def test_the_data_side_is_the_datas_own(found):
    doubled = found.assign(sample_observed=2 * found["sample_observed"])
    ax = panels(doubled)[1, 1]
    assert points(ax, "data")[0, 1] / points(ax, "model")[0, 1] == pytest.approx(4, rel=0.15)


def test_the_model_is_shown_for_as_long_as_tracks_with_uneven_times_last(found, tracks):
    in_pairs = tracks[:, np.arange(150) % 12 < 2][:, :-1]
    result = lw.states(in_pairs, like=found)
    assert points(panels(result)[0, 2], "model")[-1, 0] > in_pairs.sizes["time"] * STEP


def test_a_state_that_the_model_does_not_suit_is_marked(found):
    marked = found.assign(state_suits=("state", [True, False]), state_name=("state", ["a", "b"]))
    titles = [row[0].get_title("left") for row in panels(marked)]
    assert titles == ["0: a", "1: b (the model does not suit it)"]


def test_an_older_result_uses_the_data_over_time_or_says_what_to_do(found):
    older = found.drop_vars(["sample_observed", "state_name"])
    for chosen in [7, 2], 5:
        np.testing.assert_array_equal(
            observed_positions(lw.select_track(older, chosen)),
            lw.select_track(found, chosen)["sample_observed"],
        )
    assert panels(lw.select_track(older, 5)).shape == (2, 3)
    bare = older.drop_vars(["observed", "smoothed"])
    with pytest.raises(ValueError, match=r"states\(data, like=result\)"):
        lw.plot.fit(bare)
    assert lw.plot.summary(bare, figure=Figure()).axes


def test_other_results_are_refused(tracks):
    with pytest.raises(ValueError, match="takes a result of states"):
        lw.plot.fit(tracks)


def test_outliers_jumps_gaps_and_the_ends_of_tracks_make_no_steps():
    times = np.r_[0:10, 100:110, 0:10]
    x = 2.0 * times + np.r_[[0] * 10, [500] * 10, [0] * 5, [900] * 5]
    x[3] = 77
    measured = labelled_samples(
        times,
        x,
        0,
        track=np.repeat([0, 1], [20, 10]),
        outlier_track=("outlier", [0]),
        outlier_time=("outlier", [3]),
        defect_track=("defect", [1]),
        defect_kind=("defect", ["jump"]),
        defect_end=("defect", [5]),
    )
    assert measured.step_lengths(0, 1).tolist() == [2] * (7 + 9 + 8)
    lags, squares = measured.mean_squared_displacement(0)
    assert (lags[:4].tolist(), squares[:4].tolist()) == ([1, 2, 3, 4], [4, 16, 36, 64])


def test_a_state_that_is_sampled_more_sparsely_has_its_own_step():
    seconds = np.r_[0:40:1, 40:100:3]
    dates = np.datetime64("2024-01-01") + seconds.astype("m8[s]")
    measured = labelled_samples(dates, 2 * seconds, (seconds > 40).astype(int))
    assert [measured.commonest_step(state, 1) for state in (0, 1)] == [1, 3]
    assert measured.step_lengths(1, 3).tolist() == [6] * 19


def test_a_bout_that_is_cut_short_counts_while_it_is_seen():
    # Beside the first, whose start is unseen, bouts of 1 and 3 steps end, and one of 2 is cut.
    states = [1, 1, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    durations, shares = labelled_samples(np.arange(11), np.zeros(11), states).bout_survival(1)
    assert durations.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(shares, [1, 2 / 3, 2 / 3, 0])


def test_the_summary_shows_the_measured_positions_and_steps(found, tracks):
    bare = found.drop_vars(["observed", "smoothed"])
    dots = labelled(drawn(lw.plot.tracks, bare).collections, "measured").get_offsets()
    np.testing.assert_array_equal(dots, tracks.values.reshape(-1, 2))
    one = tracks.values[3]
    x = points(drawn(lw.plot.series, lw.select_track(bare, 3)), "x")[:, 1]
    np.testing.assert_allclose(x, one[:, 0] - one[0, 0])
    lag, distance = drawn(lw.plot.states, bare).collections[1].get_offsets()[0]
    assert (lag, distance) == pytest.approx((STEP, np.sqrt(0.04 + 8 * STEP)), rel=0.1)


def test_tracks_on_different_maps_are_measured_in_metres_and_drawn_in_degrees(tracks):
    metres = tracks.values[:8].reshape(-1, 2)
    track = np.arange(8).repeat(150)
    degrees = metres / 111_200 + np.outer(track, [20, 0])
    dates = pd.Timestamp("2024") + pd.to_timedelta(np.tile(tracks["time"], 8), "s")
    rows = pd.DataFrame(degrees, columns=["longitude", "latitude"]).assign(track=track, time=dates)
    result = lw.states(rows, n_states=2)
    dots = labelled(drawn(lw.plot.tracks, result).collections, "measured").get_offsets()
    np.testing.assert_allclose(dots, degrees, atol=1e-8)
    assert points(panels(result)[1, 1], "data")[0] == pytest.approx([STEP, 4.04], rel=0.2)
