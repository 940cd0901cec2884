"""Every variable of a result of `segment`, against a value known by construction."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import linwalk_fast as lw
from perf.signals import autoregressive, wandering
from tests import known_warnings

pytestmark = known_warnings.a_few_tracks_may_be_unsuited

COUNT = 150
LENGTH = 300
STEP = 0.5
TIMES = STEP * np.arange(LENGTH)
CORNERS = np.array([0, 50.2, 100.2, TIMES[-1]])
DRIFTS = np.array([[8.0, 0], [0, 8], [0, 16]])
PLACES = np.cumsum([[100, 200], *(DRIFTS * np.diff(CORNERS)[:, None])], axis=0)
PATH = np.column_stack([np.interp(TIMES, CORNERS, column) for column in PLACES.T])
LEVELS = np.repeat([1.0, 13, 5], 100)


def table(values, names):
    rows = pd.DataFrame(values.reshape(-1, len(names)), columns=names)
    return rows.assign(track=np.arange(COUNT).repeat(LENGTH), time=np.tile(TIMES, COUNT))


def turning_tracks():
    """An error of 2, steps of 0.4, and one outlier of 40 in each."""
    values = PATH + 2 * wandering(np.random.default_rng(0), (COUNT, LENGTH, 2), 0.2)
    values[:, 30, 1] += 40
    return values


def jumping_series():
    return LEVELS[:, None] + 2 * autoregressive(np.random.default_rng(0), (COUNT, LENGTH, 1), 0.4)


def found(values, names, **options):
    """Only tracks with the right count, so that their rows can be averaged."""
    result = lw.segment(table(values, names), keep_process=True, **options)
    right = (result["n_changes"] == 2) & result["noise_suits"]
    assert right.mean() > 0.85
    return result, lw.select_track(result, result["track"].values[right])


def near(expected, **tolerance):
    """The mean over the tracks."""

    def check(values, result):
        means = values.reshape(result.sizes["track"], *np.shape(expected)).mean(axis=0)
        return np.allclose(means, expected, **{"rtol": 0, "atol": 0} | tolerance)

    return check


def equal(expected):
    return lambda values, _: (values.reshape(-1, *np.shape(expected)) == expected).all()


def owned(rows):
    return lambda values, result: (values == result["track"].values.repeat(rows)).all()


def error_of(name, truth):
    """It covers, and is at most twice what it has to be."""

    def check(values, result):
        misses = (result[name].values.reshape(-1, *np.shape(truth)) - truth).ravel()
        return 0.55 < np.sqrt(np.mean((misses / values.ravel()) ** 2)) < 1.1

    return check


def bound(truth, sign, reach):
    """Beyond the truth nine times in ten, less a standard error; on average within `reach`."""

    def check(values, _):
        beyond = sign * (values.reshape(-1, *np.shape(truth)) - truth)
        return np.mean(beyond >= 0) > 0.9 - 0.3 / np.sqrt(len(beyond)) and beyond.mean() <= reach

    return check


def is_below(levels):
    return lambda values, _: (np.median(values.reshape(-1, 2), axis=0) < 1e-9).tolist() == levels


def is_smoothed(values, result):
    """A smoother for steps of a fifth of the error leaves a tenth of its variance."""
    true = PATH + 0.4 * wandering(np.random.default_rng(0), (COUNT, LENGTH, 2), np.inf)
    misses = values.reshape(-1, LENGTH, 2) - true[result["track"].values]
    return 0.09 < np.mean(misses**2) / 4 < 0.13


TESTED = {
    "status": equal("ok"),
    "length": equal(LENGTH),
    "n_changes": equal(2),
    "rejected": equal(True),
    "statistic": lambda values, r: np.corrcoef(values, np.log(r["p_value"]))[0, 1] < -0.999,
    "p_value": lambda values, _: (values < 1e-6).all(),
    "q_value": lambda values, r: (r["p_value"] <= values).all() and (values < 1e-6).all(),
    "noise_suits": equal(True),
    "noise_fault": equal(""),
    "change_track": owned(2),
    "segment_track": owned(3),
    "duration": equal(TIMES[-1]),
    "unobserved_time": equal(0),
    "segment_unobserved_time": equal(0),
    "segment_number": equal([0, 1, 2]),
    "segment_cut": equal([True, False, True]),
}
OF_TRACKS = TESTED | {
    "threshold": near(16, atol=1.5),
    "n_outliers": near(1, atol=0.1),
    "position_error": near(2, rtol=0.02),
    "position_error_lower": bound(2, -1, 0.2),
    "position_error_upper": bound(2, 1, 0.2),
    "diffusion_coefficient": near(0.4**2 / 2 / STEP, rtol=0.15),
    "diffusion_coefficient_lower": bound(0.16, -1, 0.155),
    "diffusion_coefficient_upper": bound(0.16, 1, 0.2),
    "persistence": near(0, atol=0.05),
    "persistence_lower": bound(0, -1, 0),
    "persistence_upper": bound(0, 1, 0.95),
    "noise_axis_ratio": near(1, atol=0.03),
    "change_time": near(CORNERS[1:3], atol=0.04),
    "change_time_lower": bound(CORNERS[1:3], -1, 0.5),
    "change_time_upper": bound(CORNERS[1:3], 1, 0.5),
    # A change of velocity between two stretches of 50 s, in diffusion.
    "change_score": near(np.array([8 * np.sqrt(2), 8]) / np.sqrt(0.32 * 2 / 50), rtol=0.15),
    "change_kind": lambda values, _: (
        np.mean(values.reshape(-1, 2) == ["direction", "speed"]) > 0.95
    ),
    "change_angle": near([np.pi / 2, 0], atol=0.005),
    "change_angle_error": error_of("change_angle", [np.pi / 2, 0]),
    "change_angle_p_value": is_below([True, False]),
    "change_speed": near([0, 8], atol=0.04),
    "change_speed_error": error_of("change_speed", [0, 8]),
    "change_speed_p_value": is_below([False, True]),
    "segment_start": near([0, 50.5, 100.5], atol=0.15),
    "segment_end": near([50, 100, 149.5], atol=0.15),
    "segment_direction": near([0, np.pi / 2, np.pi / 2], atol=0.004),
    "segment_speed": near([8, 8, 16], atol=0.03),
    "segment_speed_error": error_of("segment_speed", [8, 8, 16]),
    "segment_path_speed": near([8, 8, 16], rtol=0.01),
    "segment_drift": near(DRIFTS, atol=0.03),
    "segment_drift_error": error_of("segment_drift", DRIFTS),
    "segment_origin": near(PLACES[:3], atol=0.7),
    "segment_sigma": lambda values, r: np.allclose(
        values[1::3],
        (r["observed"] - r["fitted"])[:, 101:201].pipe(np.square).mean(["time", "component"])
        ** 0.5,
        rtol=0.05,
    ),
    "outlier_track": lambda values, r: set(values) == set(r["track"].values),
    "outlier_time": lambda values, _: np.median(values) == TIMES[30],
    "outlier_offset": lambda values, _: abs(np.median(values) - 40) < 1,
    "state_name": equal(["paused", "moving"]),
    "state_kind": equal(["paused", "moving"]),
    "time_share": near([0, 1], atol=1e-12),
    "n_bouts": equal([0, 1]),
    "n_reversals": equal(0),
    "change_position": near(PLACES[1:3], atol=1),
    "segment_state": equal(1),
    "segment_bout": equal(0),
    "segment_duration": near(np.diff(CORNERS), atol=0.05),
    "segment_length": near(np.diff(CORNERS) * [8, 8, 16], rtol=0.01),
    "segment_centre": near((PLACES[1:] + PLACES[:-1]) / 2, atol=1.5),
    "bout_track": owned(1),
    "bout_state": equal(1),
    "bout_start": equal(0),
    "bout_end": equal(TIMES[-1]),
    "bout_duration": equal(TIMES[-1]),
    "bout_cut": equal(True),
    "bout_centre": near(np.median(PATH, axis=0), atol=3),
    "bout_extent": near(np.sqrt(2 * np.mean((PATH - np.median(PATH, axis=0)) ** 2)), rtol=0.01),
    "sample_track": owned(LENGTH),
    "sample_time": equal(TIMES),
    "sample_position": is_smoothed,
    "sample_observed": lambda values, r: (
        values == turning_tracks()[r["track"].values].reshape(-1, 2)
    ).all(),
    "smoothed": is_smoothed,
    "observed": lambda values, r: (values == turning_tracks()[r["track"].values]).all(),
    "fitted": near(PATH, atol=1.2),
}
OF_SERIES = TESTED | {
    "threshold": near(16, atol=2),
    "noise_sigma": near(2, rtol=0.03),
    "noise_sigma_lower": bound(2, -1, 0.3),
    "noise_sigma_upper": bound(2, 1, 0.4),
    "noise_correlation": near(0.4, atol=0.03),
    "noise_correlation_lower": bound(0.4, -1, 0.2),
    "noise_correlation_upper": bound(0.4, 1, 0.2),
    "change_time": near(TIMES[[99, 199]], atol=0.05),
    "change_time_lower": bound(TIMES[[99, 199]], -1, 0.2),
    "change_time_upper": bound(TIMES[[99, 199]], 1, 0.2),
    "change_size": near([12, -8], atol=0.12),
    "change_size_error": error_of("change_size", [12, -8]),
    "segment_mean": near([1, 13, 5], atol=0.09),
    "segment_mean_error": error_of("segment_mean", [1, 13, 5]),
    "segment_sigma": near([2, 2, 2], atol=0.08),
    "fitted": near(LEVELS[:, None], atol=0.6),
}


@pytest.fixture(scope="module")
def results():
    tracks = found(turning_tracks(), ["x", "y"])
    return {"tracks": tracks, "series": found(jumping_series(), ["x"], signal="mean")}


def spoilt(values):
    if values.dtype.kind in "UO":
        return np.full(values.shape, "other")
    return ~values if values.dtype == bool else 3 * values + 1


@pytest.mark.parametrize(
    ("kind", "name"), [("tracks", n) for n in OF_TRACKS] + [("series", n) for n in OF_SERIES]
)
def test_each_variable_is_right_and_would_fail_if_it_were_not(results, kind, name):
    result = results[kind][1]
    check = {"tracks": OF_TRACKS, "series": OF_SERIES}[kind][name]
    values = result[name].values
    assert check(values, result), values.reshape(result.sizes["track"], -1)[:, :6].mean(axis=0)
    broken = values[::-1] if name == "statistic" else spoilt(values)
    assert not check(broken - 2 if name == "persistence_upper" else broken, result)


def test_no_variable_goes_untested(results):
    damage = {f"defect_{part}" for part in ("track", "kind", "start", "end")}  # see test_damage.py
    gaps = {
        f"gap_{part}" for part in ("track", "start", "end", "duration", "distance")
    }  # test_gaps.py
    for _, result in results.values():
        assert set(result.data_vars) <= OF_TRACKS.keys() | OF_SERIES.keys() | damage | gaps


def test_q_values_are_those_of_benjamini_and_hochberg(results):
    whole = results["tracks"][0]
    np.testing.assert_allclose(whole["q_value"], false_discovery_control(whole["p_value"]))
