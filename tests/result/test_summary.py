"""`summary` tells the findings of every kind of result, whatever was done to it."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._summary.layout import WIDTH
from tests import scene

STORED = Path(__file__).parents[1] / "data" / "format1"
FEW = {"n_paths": 199}
TURN = {"directions": [0, 2], "speeds": 1, "sigma": 0.1}
STEP = np.random.default_rng(0).normal(size=200) + 9 * (np.arange(200) >= 100)
EVENTS = np.cumsum(np.random.default_rng(0).gamma(9, np.repeat([1 / 9, 1 / 36], [100, 400])))


def peaks():
    zigzag = np.interp(np.arange(400) % 100, [0, 30, 50, 70, 100], [0, 0, 20, 0, 0])
    series = zigzag + 0.1 * np.random.default_rng(0).normal(size=400)
    return lw.detect(series, 15, model="peaks", **FEW)


def study():
    rest_and_run = {"position_error": 0.2, "dwell": 20}, {"speed": 1, "dwell": 20}
    states = [{"position_error": 0.2} | state for state in rest_and_run]
    tracks = lw.simulate_states(states, 100, n_tracks=6, seed=0)
    return lw.compare(lw.states(tracks, n_states=2), dict(enumerate("aabbcc")))


# Each result, and what the first line of its summary says.
CASES = {
    "detect": (lambda: scene.batch("detect"), "3 changes found, in 2 of 2 tested tracks"),
    "segment": (lambda: scene.batch("segment"), "3 changes found, in 2 of 2 tested tracks"),
    "states": (lambda: scene.batch("states"), "2 states found"),
    "compare": (study, "b compared with a"),
    "mean": (lambda: lw.detect(STEP, 40, model="mean", **FEW), "1 change found"),
    "meanvar": (lambda: lw.detect(STEP, 40, model="meanvar", **FEW), " found"),
    "levels": (lambda: lw.segment(STEP, signal="mean"), "1 change found"),
    "rate": (lambda: lw.detect(EVENTS, 40, model="rate", **FEW), " found"),
    "peaks": (peaks, "4 peaks found"),
    "down_states": (lambda: lw.down_states(peaks()), "3 valid down states found, in 3 intervals"),
    "threshold": (lambda: lw.threshold(50, 10, alpha=[0.1, 0.05], **FEW), "at alpha 0.1"),
    "table": (lambda: lw.quantile_table(range(50, 62), [10], n_paths=999), "12 lengths"),
    "null_paths": (lambda: lw.null_paths(50, [10, 20], n_paths=3), "3 null paths"),
    "null_maxima": (lambda: lw.null_maxima(50, 10, **FEW), "199 null paths"),
    "process": (lambda: lw.process(scene.rows(), 20), "The process G"),
    "power": (lambda: lw.power(60, [10, 20], n_tracks=5, **TURN), "5 simulated tracks"),
    "power of segment": (lambda: lw.power(60, n_tracks=5, **TURN), "in which segment found"),
}


@cache
def made(name):
    return CASES[name][0]()


@pytest.mark.parametrize("name", CASES)
def test_every_result_leads_with_its_findings_also_once_stored(name, tmp_path):
    text = lw.summary(made(name))
    lines = text.splitlines()
    assert CASES[name][1] in lines[0]
    assert max(map(len, lines)) <= WIDTH
    assert len(lines) <= 20
    lw.save(made(name), tmp_path / "result.nc")
    assert lw.summary(lw.load(tmp_path / "result.nc")) == text


@pytest.mark.parametrize("name", CASES)
def test_a_result_may_be_narrowed_along_any_dimension(name):
    result = made(name)
    for dim, size in result.sizes.items():
        for choice in [slice(1), *([0, -1] if size else [])]:
            assert lw.summary(result.isel({dim: choice})), (dim, choice)


@pytest.mark.parametrize("method", ["detect", "segment", "states"])
def test_a_selected_track_has_only_its_own_changes(method):
    text = lw.summary(scene.batch(method).sel(track="a"))
    assert "2 changes" in text
    assert text == lw.summary(scene.track_a(method))


@pytest.mark.parametrize("name", ["result", "states", "table"])
def test_results_of_an_earlier_release(name):
    assert "backend cpu" in lw.summary(lw.load(STORED / f"{name}.nc"))


@pytest.mark.parametrize("name", ["detect", "states", "null_paths", "null_maxima", "process"])
def test_large_lazy_arrays_are_not_computed(name):
    def fail(block):
        raise AssertionError("computed")

    result = made(name).chunk()
    for key, array in result.data_vars.items():
        if {"time", "sample", "path"} & set(array.dims):
            result[key] = array.copy(data=array.data.map_blocks(fail, meta=array.data._meta))
    assert CASES[name][1] in lw.summary(result)


def test_the_largest_score_is_placed():
    assert "at time 100, window 40." in lw.summary(lw.process(STEP, 40, model="mean"))


def test_states_have_their_standard_errors():
    numbers = {
        "state_share": [0.4, 0.6],
        "state_share_error": [0.012, 0.012],
        "state_dwell": [25, 9000.0],
        "state_dwell_error": [3, 1800.0],
        "state_speed": [0, 5.25],
        "state_speed_error": [0, 0.1],
        "state_position_error": [0.04, 0.06],
        "state_position_error_error": [0.002, 0.002],
    }
    result = scene.batch("states").assign({name: ("state", x) for name, x in numbers.items()})
    text = lw.summary(result.assign_attrs(space_unit="um"))
    assert "1: directed, 60.0% ± 1.2% of the time, dwell time 2.50 ± 0.50 h\n" in text
    assert "speed 5.25 ± 0.10 µm/s, position error 0.0600 ± 0.0020 µm\n" in text


def test_dates_are_in_their_own_zone():
    rows = scene.rows("b")
    dates = np.datetime64("2024-01-01T12:00") + (60 * rows["time"]).astype("timedelta64[s]")
    rows["time"] = dates.dt.tz_localize("Asia/Tokyo")
    rows.attrs = {}
    text = lw.summary(scene.analyse("segment", rows))
    assert "2024-01-01 12:" in text
    assert "times in Asia/Tokyo" in text
    assert max(map(len, text.splitlines())) <= WIDTH


def test_a_long_list_of_columns_is_wrapped_and_complete():
    columns = "position 'x', 'y'; not used " + ", ".join(f"'column {k}'" for k in range(20))
    text = lw.summary(scene.batch("detect").assign_attrs(columns=columns))
    assert max(map(len, text.splitlines())) <= WIDTH
    assert text.replace("\n  ", " ").endswith(f"\ncolumns: {columns}")


def test_it_is_plain_text_at_a_prompt_and_in_a_notebook():
    formatters = pytest.importorskip("IPython.core.formatters")
    text = lw.summary(scene.batch("states").assign(state_name=("state", ["<b>", "\x1b[2J"])))
    assert repr(text) == str(text)
    assert formatters.DisplayFormatter().format(text)[0] == {"text/plain": str(text)}
    assert "0: <b>" in text
    assert "\x1b" not in text


def test_anything_else_is_refused():
    result = scene.batch("detect")
    for other in None, result["statistic"], xr.Dataset(), result[["statistic"]]:
        with pytest.raises(ValueError, match="whole result"):
            lw.summary(other)


def test_several_selected_tracks_have_the_states_of_the_whole_batch(tmp_path):
    rows = pd.concat([scene.rows(), scene.rows("a").assign(track="c")], ignore_index=True)
    result = lw.states(rows, like=scene.batch("states"))
    selected = lw.select_track(result, ["a", "b"])
    stored = lw.load(*lw.save(selected, tmp_path / "some.nc"))
    for some in selected, stored, result.sel(track=["a", "b"]):
        assert "found in the whole batch" in lw.summary(some)
    assert "whole batch" not in lw.summary(result)


def test_changes_are_counted_in_the_tracks_that_were_analysed():
    rows = pd.concat([scene.rows(), scene.rows("a")[:2].assign(track="c")], ignore_index=True)
    text = lw.summary(lw.states(rows, like=scene.batch("states")))
    assert "of state or direction in 2 tracks." in text
    assert "3 tracks: 2 ok, 1 too_short" in text


@pytest.mark.parametrize("origin", [np.datetime64("2024-01-01", "ns"), np.timedelta64(0, "ns")])
@pytest.mark.parametrize("method", ["detect", "segment", "states"])
def test_the_interval_of_a_date_is_told_as_offsets(method, origin):
    result = scene.batch(method).sel(track="a")
    times = origin + np.arange(result.sizes["change"]) * np.timedelta64(1, "h")
    seconds = {"": 0, "_refined": 1, "_lower": -40, "_upper": 120}
    dated = {
        f"change_time{k}": ("change", times + np.timedelta64(s, "s")) for k, s in seconds.items()
    }
    assert "-40 s to +2 min" in lw.summary(result.assign(dated))


def test_computed_windows_are_rounded_and_typed_ones_are_not():
    result = made("rate")
    for size, told in (21.6814302118, "21.68"), (100.25, "100.25"), (1234567, "1234567"):
        assert f"windows {told}, " in lw.summary(result.assign_coords(window=[size]))


def test_peaks_have_the_time_to_the_next():
    assert "time to next" in lw.summary(made("peaks"))


def test_defects_are_counted_for_the_tracks_shown():
    rows = scene.rows()
    rows.loc[rows.index[10:13], ["x", "y"]] = -999.0
    with pytest.warns(lw.InputWarning, match="lost position"):
        result = scene.analyse("segment", rows)
    assert "1 defect of the tracking" in lw.summary(result)
    assert "defect" not in lw.summary(result.sel(track="b"))


@pytest.mark.parametrize(("n_states", "word"), [(None, "chosen"), (1, "given")])
def test_states_says_how_their_number_came_about(n_states, word):
    walk = np.random.default_rng(0).normal(size=(200, 2)).cumsum(axis=0)
    result = lw.states(walk, n_states=n_states)
    assert f"number of states {word}" in lw.summary(result)
    del result.attrs["n_states_was"]  # as in a result of an earlier release
    assert "number of states" not in lw.summary(lw.states(walk, like=result))


def test_null_maxima_are_told_by_their_median_95th_percentile_and_largest():
    maxima = lw.null_maxima(40, 10, n_paths=101)
    known = maxima.assign(maximum=("path", np.arange(101.0)))
    assert "median 50, 95th percentile 95, largest 100" in lw.summary(known)


def test_a_quantile_table_shows_each_threshold_with_its_standard_error():
    table = lw.quantile_table([40], [[10]], alphas=[0.05], n_paths=2000)
    table["threshold"][:] = 4.25
    table["threshold_error"][:] = 0.125
    assert "4.250 ± 0.125" in lw.summary(table)


def test_power_shows_how_often_any_change_and_the_true_one_were_found():
    power = lw.power(60, [10], directions=[0, 1], speeds=1, sigma=1, n_tracks=10)
    power["power"][:] = 0.9
    power["power_error"][:] = 0.02
    power["found"][:] = 0.7
    assert "10 90.0% ± 2.0% 70.0%" in " ".join(lw.summary(power).split())
