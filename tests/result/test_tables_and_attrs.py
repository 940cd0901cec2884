"""Tables hold a result's variables under the documented names, and attrs say how it was made."""

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from tests import scene
from tests.helpers import noise, turning

TIME_AND_ANGLE = "track time time_lower time_upper angle"
TESTS_OF_A_CHANGE = "score kind angle_error angle_p_value speed speed_error speed_p_value"
PLACE = "position_x position_y"
LINE = "track start end direction speed drift_x drift_y origin_x origin_y"
RUN = "number state bout cut duration length path_speed centre_x centre_y"
MOTION = ["share", "dwell", "position_error", "diffusion_coefficient", "speed", "radius", "memory"]

# As listed in docs/reference/results.md.
COLUMNS = {
    ("detect", "change"): f"{TIME_AND_ANGLE} {TESTS_OF_A_CHANGE} window time_refined",
    ("segment", "change"): f"{TIME_AND_ANGLE} {TESTS_OF_A_CHANGE} {PLACE}",
    ("states", "change"): f"{TIME_AND_ANGLE} {PLACE} probability from to",
    ("detect", "segment"): f"{LINE} sigma",
    ("segment", "segment"): f"{LINE} {RUN} sigma speed_error drift_error_x drift_error_y",
    ("states", "segment"): f"{LINE} {RUN}",
    ("states", "sample"): f"track time state probability_0 probability_1 {PLACE}",
    ("states", "state"): " ".join(["kind", *MOTION, *(f"{name}_error" for name in MOTION)]),
}


def variable_behind(result, name):
    """`segment_drift_x` is `segment_drift` at the component x, and likewise for states."""
    stem, _, label = name.rpartition("_")
    if name in result:
        return result[name]
    return result[stem].sel({"state": int(label)} if label.isdigit() else {"component": label})


@pytest.mark.parametrize(("method", "dim"), COLUMNS)
def test_each_documented_column_is_its_variable(method, dim):
    result = scene.batch(method)
    table = lw.tables(result)[f"{dim}s"]
    for header in COLUMNS[method, dim].split():
        expected = variable_behind(result, f"{dim}_{header}")
        np.testing.assert_array_equal(table[header].to_numpy(), expected, header)


@pytest.mark.parametrize("method", ["detect", "segment", "states"])
def test_the_table_of_tracks_has_their_variables_and_the_attrs(method):
    result = scene.batch(method)
    table = lw.tables(result)["tracks"]
    for name, variable in result.data_vars.items():
        if variable.dims == ("track",):
            np.testing.assert_array_equal(table[name].to_numpy(), variable, name)
    for name, value in result.attrs.items():
        assert table[name].tolist() == [value, value]


def test_the_table_of_transitions_goes_from_state_to_next_state():
    result = scene.batch("states")
    table = lw.tables(result)["transitions"]
    assert len(table) == 4
    for row in table.itertuples():
        cell = result.sel(state=row.state, next_state=row.next_state)
        assert row.rate == cell["transition_rate"]
        assert row.rate_error == cell["transition_rate_error"]


@pytest.mark.parametrize("method", ["segment", "states"])
def test_the_table_of_outliers_has_the_track_time_and_distance_of_each(method):
    rows = scene.rows()
    rows.loc[(rows["track"] == "b") & (rows["time"] == 60), ["x", "y"]] += [3, 4]
    like = {"like": scene.batch("states")} if method == "states" else {}
    (outlier,) = lw.tables(scene.analyse(method, rows, **like))["outliers"].itertuples()
    assert (outlier.track, outlier.time) == ("b", 60)
    assert outlier.offset == pytest.approx(5, abs=scene.NEAR)


def test_dates_come_back_in_their_time_zone():
    times = pd.date_range("2024-07-01 12:00", periods=200, freq="min", tz="Asia/Tokyo")
    result = lw.detect(pd.DataFrame(turning(), columns=["x", "y"]).assign(time=times), 30)
    start = lw.tables(result)["segments"]["start"][0]
    assert result.attrs["time_zone"] == "Asia/Tokyo"
    assert start.isoformat() == "2024-07-01T12:00:00+09:00"


def assert_attrs(result, **expected):
    expected |= {"backend": "cpu", "version": lw.__version__}
    assert {name: result.attrs.get(name) for name in expected} == expected
    assert result.attrs["format_version"] >= 1


NULL = {"model": "rw", "calibration": "limit", "seed": 7, "n_paths": 199, "backend": "cpu"}


@pytest.mark.parametrize("function", [lw.null_maxima, lw.threshold])
def test_the_attrs_of_a_simulated_null(function):
    result = function(90, [20, 10], dim=3, **NULL)
    assert_attrs(result, length=90, windows="10,20", dim=3, **NULL)


def test_the_attrs_of_null_paths():
    result = lw.null_paths(90, [20, 10], model="rw", n_paths=199, seed=7)
    assert_attrs(result, length=90, windows="10,20", dim=2, **NULL)


def test_the_attrs_of_a_quantile_table():
    assert_attrs(lw.quantile_table([90], [10], dim=3, sampler="plain", **NULL), dim=3, **NULL)


def test_the_attrs_of_detect():
    result = lw.detect(turning(model="rw"), 30, alpha=0.02, **NULL)
    assert_attrs(result, alpha=0.02, **NULL)


def test_the_attrs_name_the_sampler_and_the_correlation():
    weighted = lw.threshold(90, 10, sampler="importance", n_paths=999)
    correlated = lw.threshold(90, 10, calibration="ar1", correlation=0.3, n_paths=199)
    assert_attrs(weighted, sampler="importance", n_paths=999, calibration="exact")
    assert_attrs(correlated, calibration="ar1", correlation=0.3)


def test_the_attrs_hold_a_models_options():
    peaks = lw.process(noise(100), 10, model=lw.Peaks(two_sided=True, detrend=40))
    moments = lw.process(noise(100), 10, model=lw.MeanVariance("circle"))
    rate = lw.process(np.arange(100.0), 10, model=lw.Rate(5, 95, 0.5))
    direction = lw.process(turning(), 10, model=lw.Direction("rw", speed_to_noise=3))
    assert_attrs(peaks, model="peaks", two_sided=1, detrend=40)
    assert_attrs(moments, model="meanvar", region="circle")
    assert_attrs(rate, model="rate", start=5, stop=95, step=0.5)
    assert_attrs(direction, model="direction", walk="rw", speed_to_noise=3)


def test_the_attrs_of_segment():
    options = {"noise": "white", "alpha": 0.02, "min_length": 5, "min_speed": 0.5, "seed": 7}
    result = lw.segment(scene.rows("b"), **options)
    assert_attrs(result, method="segment", signal="velocity", **options, **scene.UNITS)


def test_the_attrs_of_states():
    result = lw.states(scene.rows("b"), like=scene.batch("states"), min_length="2s", seed=7)
    assert_attrs(result, method="states", n_states=2, min_length=4, seed=7, **scene.UNITS)


def test_the_attrs_say_which_column_was_taken_for_what():
    rows = scene.rows("b").rename(columns={"track": "particle", "x": "east", "y": "north"})
    said = lw.segment(rows, columns={"x": "east", "y": "north"}).attrs["columns"]
    assert said == "track 'particle'; time 'time'; position 'east', 'north'"
