"""The variables of `process` and `detect` for each model, against the plain formulas.

Samples are half a second apart wherever a model takes times, so that a lost unit shows.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import linwalk_fast as lw
from tests import naive
from tests.helpers import assert_close, noise, turning

STEP = 0.5
H = 20
EXACT = 1e-9


def timed(values):
    times = STEP * np.arange(1, len(values) + 1)
    return xr.DataArray(values, {"time": times}, ("time", "component")[: values.ndim])


def one_window(data, model):
    return lw.process(timed(data), H, model=model).isel(window=0)


@pytest.mark.parametrize("model", ["lw", "rw"])
def test_a_walk_has_each_windows_drift_and_deviation(model):
    track = turning(80, 40, model=model)
    expected = naive.process(track, H, model)
    found = one_window(track, model)
    assert_close(found["score"], np.linalg.norm(expected["G"], axis=1), EXACT)
    for side in "left", "right":
        assert_close(found[f"drift_{side}"], expected[side] / STEP, EXACT)
        assert_close(found[f"sigma_{side}"], expected[f"sigma_{side}"], EXACT)


def test_a_series_has_each_windows_mean_and_deviation():
    series = 5 + noise(80)
    expected = naive.process(series, H, "mean")
    found = one_window(series, "mean")
    assert_close(found["score"], np.abs(expected["G"][:, 0]), EXACT)
    for side in "left", "right":
        assert_close(found[f"mean_{side}"], expected[side], EXACT)
        assert_close(found[f"sigma_{side}"], expected[f"sigma_{side}"], EXACT)


def test_peaks_has_each_windows_slope_and_scores_its_fall():
    series = noise(80)
    expected = naive.process(series, H, "lw")
    found = one_window(series, "peaks")
    assert_close(found["score"], -expected["G"][:, 0], EXACT)
    for side in "left", "right":
        assert_close(found[f"drift_{side}"], expected[side][:, 0] / STEP, EXACT)


def test_direction_has_each_windows_heading_and_speed():
    track = turning(80, 40, directions=[0.3, -1])
    expected = naive.process(track, H, "lw")
    found = one_window(track, "direction")
    assert_close(found["score"], np.abs(found["G"][:, 0]), EXACT)
    for side in "left", "right":
        velocity = expected[side] @ [1, 1j] / STEP
        assert_close(found[f"direction_{side}"], np.angle(velocity), EXACT)
        assert_close(found[f"speed_{side}"], np.abs(velocity), EXACT)


def test_rate_has_the_mean_and_deviation_of_each_windows_intervals(backend):
    events = lw.simulate_events(60, rates=[3, 6], change_points=[30], seed=0).values
    process = lw.process(events, 10, model=lw.Rate(0, 60, 0.5), backend=backend)
    found = process.sel(window=10, time=30)
    for side, start in ("left", 20), ("right", 30):
        intervals = np.diff(events[(events > start) & (events <= start + 10)])
        assert found[f"interval_{side}"].item() == pytest.approx(intervals.mean())
        assert found[f"sigma_{side}"].item() == pytest.approx(intervals.std(ddof=1))


def test_meanvar_has_each_windows_mean_and_deviation(backend):
    series = 5 + noise(80) * np.repeat([1, 3], 40)
    found = lw.process(series, H, model="meanvar", backend=backend).sel(window=H, time=40)
    for side, window in ("left", series[20:40]), ("right", series[40:60]):
        assert found[f"mean_{side}"].item() == pytest.approx(window.mean())
        assert found[f"sigma_{side}"].item() == pytest.approx(window.std())


def test_the_error_of_a_turn_is_mostly_that_of_the_slower_side():
    result = lw.detect(turning(speeds=[4, 1]), 50, threshold=6)
    # Both sides have as many samples, and each half the variance of the change of speed.
    of_one_drift = result["change_speed_error"].item() / np.sqrt(2)
    expected = of_one_drift * np.hypot(1 / 4, 1 / 1)
    # A variance of a slope goes with the cube of its samples, of which one may change sides.
    assert result["change_angle_error"].item() == pytest.approx(expected, rel=3 / 50)


def test_a_segment_of_a_rate_counts_the_events_after_its_start():
    events = lw.simulate_events(200, rates=[3, 9], change_points=[80], seed=0).values
    result = lw.detect(events, 30, model=lw.Rate(0, 200, 0.5), threshold=4)
    (change,) = result["change_time"].values
    counts = [np.sum(events <= change), np.sum(events > change)]
    assert result["change_window"].values.tolist() == [30]
    assert result["segment_start"].values.tolist() == [0, change]
    assert result["segment_end"].values.tolist() == [change, 200]
    assert result["segment_events"].values.tolist() == counts
    np.testing.assert_allclose(result["segment_rate"], np.divide(counts, [change, 200 - change]))
    assert not result["too_regular"]


def test_a_change_of_meanvar_has_the_g_and_correlation_of_its_time():
    series = np.exp(noise(200) / 2) * np.repeat([1, 4], 100)
    result = lw.detect(series, 50, model="meanvar", threshold=4)
    (change,) = result["change_time"].values
    mean, variance, rho = naive.mean_variance(series, 50)[change - 1]
    np.testing.assert_allclose(result["change_G"], [[mean, variance]])
    np.testing.assert_allclose(result["change_rho"], [rho])
    np.testing.assert_allclose(result["change_angle"], [np.arctan2(variance, mean)])


def test_a_fall_of_meanvar_has_an_angle_beyond_pi():
    series = noise(200) * np.repeat([4, 1], 100)
    result = lw.detect(series, 100, model="meanvar", threshold=3)
    assert np.pi < result["change_angle"].item() < 2 * np.pi


def test_segments_of_a_series_have_a_mean_for_each_component():
    series = noise(200, 2) + np.repeat([[0, 10], [5, 3]], 100, axis=0)
    result = lw.detect(series, 30, model="mean", threshold=6)
    parts = np.split(series, [100])
    assert result["change_time"].values.tolist() == [100]
    np.testing.assert_allclose(result["segment_mean"], [part.mean(axis=0) for part in parts])
    deviations = [np.sqrt(part.var(axis=0, ddof=1).mean()) for part in parts]
    np.testing.assert_allclose(result["segment_sigma"], deviations)


@pytest.fixture(scope="module")
def walk():
    """It turns by one radian at 50 s, and speeds up from 2 to 6 per second."""
    track = turning(speeds=[1, 3])
    return track, lw.detect(timed(track), [H, 40], threshold=6)


def test_candidates_are_those_of_the_published_search(walk):
    _, result = walk
    accepted, candidates = naive.search(result["score"].values, [H, 40], 6)
    ((sample, window),) = accepted
    assert [np.flatnonzero(row).tolist() for row in result["candidate"].values] == candidates
    assert result["change_time"].item() == STEP * (sample + 1)
    assert result["change_window"].item() == window


def test_a_given_threshold_has_no_p_value(walk):
    _, result = walk
    assert (result["threshold"], result["rejected"]) == (6, True)
    assert np.isnan(result["p_value"])
    assert (result.attrs["calibration"], result.attrs["n_paths"]) == ("given", 0)


def test_segments_of_a_walk_are_lines_through_their_samples(walk):
    track, result = walk
    parts = np.split(track, [round(result["change_time"].item() / STEP)])
    slopes = np.array([naive.fit(part, slope=True)[0] for part in parts], float)
    np.testing.assert_allclose(result["segment_drift"], slopes / STEP)
    np.testing.assert_array_equal(result["segment_origin"], [part[0] for part in parts])
    np.testing.assert_array_equal(result["observed"], track)


def test_a_segment_of_a_random_walk_begins_with_the_step_from_its_change():
    track = turning(model="rw", directions=[0, 3], speeds=2)
    result = lw.detect(track, 50, model="rw", threshold=6)
    steps = np.split(np.diff(track, axis=0), result["change_time"].values - 1)
    assert len(steps) == 2
    np.testing.assert_allclose(result["segment_drift"], [part.mean(axis=0) for part in steps])


def test_a_change_is_described_per_unit_of_time(walk):
    track, result = walk
    in_samples = lw.detect(track, [H, 40], threshold=6)
    factors = {"time_refined": STEP, "time_lower": STEP, "time_upper": STEP}
    factors |= {"speed": 1 / STEP, "speed_error": 1 / STEP, "angle": 1, "angle_error": 1}
    for name, factor in factors.items():
        np.testing.assert_allclose(result[f"change_{name}"], factor * in_samples[f"change_{name}"])
    # Each slope comes from at least a window, with a deviation of 0.5.
    standard_error = 0.5 * np.sqrt(2 * 12 / H**3) / STEP
    assert result["change_speed"].item() == pytest.approx(4, abs=3.5 * standard_error)


def test_the_p_value_of_a_change_of_speed_is_two_sided():
    result = lw.detect(turning(400, 200), 100, threshold=6)
    z = (result["change_speed"] / result["change_speed_error"]).item()
    # With some 400 degrees of freedom, Student's tail is within 0.001 of the normal one.
    expected = 2 * stats.norm.sf(abs(z))
    assert result["change_speed_p_value"].item() == pytest.approx(expected, abs=0.002)


def test_the_share_tested_is_that_of_the_times_with_a_score():
    track = turning()
    track[40:60] = np.nan
    scored = np.isfinite(naive.process(track, H, "lw")["G"][:, 0]).sum()
    result = lw.detect(track, H, threshold=6)
    assert result["share_tested"].item() == pytest.approx(scored / (200 - 2 * H + 1))


def test_direction_flags_each_broken_assumption_on_its_own_track():
    tracks = np.stack([turning(400, 200, speeds=speeds) for speeds in (1, [1, 2], 0.001)])
    with pytest.warns(lw.ModelWarning, match="speed changes.*too small against the noise"):
        result = lw.detect(tracks, 30, model="direction", n_paths=199)
    assert result["speed_varies"].values.tolist() == [False, True, False]
    assert result["too_slow"].values.tolist() == [False, False, True]


def test_the_given_ar1_coefficient_is_reported_and_sets_the_threshold():
    options = {"calibration": "ar1", "correlation": 0.3, "n_paths": 199}
    result = lw.detect(turning(), 30, **options)
    assert result["ar1_coefficient"] == 0.3
    assert result["threshold"] == lw.threshold(200, 30, **options)["threshold"]


def test_peaks_and_the_down_state_between_them_count_in_units_of_time():
    shape = {"peaks": [50, 150], "heights": [6, 9], "widths": 30, "baseline": 100}
    series = lw.simulate_peaks(200, sigma=0, **shape).values + 1e-6 * noise(200)
    result = lw.detect(timed(series), 10, model="peaks", threshold=100)
    first, second = result["change_time"].values
    np.testing.assert_allclose([first, second], [25, 75], atol=STEP)
    np.testing.assert_array_equal(result["change_interval"], [second - first, np.nan])

    (state,) = lw.down_states(result).to_dataframe().itertuples()
    assert (state.peak_before, state.peak_after) == (first, second)
    assert (state.down_start, state.down_end) == (40, 60)
    # The peak itself may lie a sample inside, which bends one slope of 30 samples slightly.
    assert (state.fall, state.rise) == pytest.approx((-6 / 15, 9 / 15), rel=1 / 30)
    assert lw.down_states(result, margin=4).attrs["margin"] == 4
