"""Tables and datasets of many tracks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import linwalk_fast as lw
from linwalk_fast._detect import passes
from tests.helpers import noise, table_of, turning

WINDOWS = [20, 50]


@pytest.fixture
def tracks():
    return {
        "b": turning(300, 150),
        "a": turning(70, 35, seed=2),
        "c": turning(180, directions=0, seed=3),
    }


def test_each_track_gets_its_own_windows_and_threshold_from_one_simulation(tracks):
    result = lw.detect(table_of(tracks), WINDOWS, keep_process=True)
    assert result["track"].values.tolist() == ["a", "b", "c"]
    for name, x in tracks.items():
        alone = lw.detect(x, [h for h in WINDOWS if 2 * h <= len(x)])
        own = lw.select_track(result, name).sel(window=alone["window"])[list(alone)]
        xr.testing.assert_equal(own.drop_vars("track"), alone)


def test_row_order_gaps_and_chunks_change_nothing(tracks, monkeypatch):
    table = table_of(tracks)
    gap = table["frame"].isin([30, 31, 140])
    expected = lw.detect(table.assign(x=table["x"].mask(gap)), WINDOWS, keep_process=True)
    assert np.isnan(expected["observed"].sel(track="b", time=[30, 31, 140])).all()
    monkeypatch.setattr(passes, "_CHUNK_SCORES", 100)
    shuffled = table[~gap].sample(frac=1, random_state=0)
    before = shuffled.copy()
    assert lw.detect(shuffled, WINDOWS, keep_process=True).identical(expected)
    pd.testing.assert_frame_equal(shuffled, before)


def test_dask_gives_the_same_result(tracks, client, monkeypatch):
    monkeypatch.setattr(passes, "_CHUNK_SCORES", 20)
    assert lw.detect(table_of(tracks), WINDOWS, client=client).identical(
        lw.detect(table_of(tracks), WINDOWS)
    )


def test_one_bad_track_never_ends_a_batch():
    x = turning()
    names = [
        "ok",
        "too_short",
        "duplicate_frames",
        "infinite_values",
        "span_too_long",
        "too_sparse",
        "uneven_times",
    ]
    table = table_of({name: x[:10] if name == "too_short" else x for name in names})

    def row(name, frame):
        return (table["track"] == name) & (table["frame"] == frame)

    table.loc[row("duplicate_frames", 8), "frame"] = 7
    table.loc[row("infinite_values", 8), "y"] = -np.inf
    table.loc[row("span_too_long", 200), "frame"] = 10**12
    table.loc[table["track"] == "too_sparse", "frame"] *= 2
    table["time"] = table["frame"] + 30.0 * (
        (table["track"] == "uneven_times") & (table["frame"] > 190)
    )
    result = lw.detect(table, WINDOWS)
    np.testing.assert_array_equal(result["status"], result["track"])
    good = result["status"] == "ok"
    for name in "statistic", "threshold", "p_value", "q_value":
        np.testing.assert_array_equal(result[name].notnull(), good)
    np.testing.assert_array_equal(result["rejected"], good)
    assert set(result["segment_track"].values) == {"ok"}
    np.testing.assert_array_equal(result["change_time"], lw.detect(x, WINDOWS)["change_time"])
    for name, message in (
        ("duplicate_frames", "several rows"),
        ("span_too_long", "stray frame"),
        ("infinite_values", "infinite"),
    ):
        with pytest.raises(ValueError, match=message):
            lw.detect(table[table["track"] == name], WINDOWS)


@pytest.mark.parametrize(
    "options", [{}, {"calibration": "ar1"}, {"model": "direction"}, {"keep_process": True}]
)
def test_a_batch_with_nothing_to_test_says_so(options):
    short = table_of({1: noise(9, 2), 2: noise(1, 2)})
    for table, status in (short, "too_short"), (pd.concat([short, short]), "duplicate_frames"):
        with pytest.warns(lw.InputWarning, match="No track could be tested") as caught:
            assert lw.detect(table, **options)["status"].values.tolist() == [status] * 2
        assert ("smaller windows" in str(caught[0].message)) == (status == "too_short")


def test_q_values_are_benjamini_hochbergs():
    result = lw.detect(
        np.concatenate([turning(directions=[0, 0.05], n_tracks=30), noise(70, 200, 2)]), 30
    )
    np.testing.assert_allclose(result["q_value"], stats.false_discovery_control(result["p_value"]))


@pytest.mark.parametrize("drop", [False, True])
def test_trackpy_tables(tracks, drop):
    table = table_of(dict(enumerate(tracks.values())))
    linked = (
        table.rename(columns={"track": "particle"})
        .astype({"particle": float})
        .assign(mass=1.0, size=2.0, ecc=0.1)
    )
    result = lw.detect(linked.set_index("frame", drop=drop), WINDOWS)
    assert result.equals(lw.detect(table, WINDOWS))
    assert result.attrs["columns"] == "track 'particle'; frame 'frame'; position 'x', 'y'"


@pytest.mark.parametrize("plural", ["", "s"])
def test_movement_datasets(plural):
    x = turning(n_tracks=6)
    x[4] = np.nan
    dims = ("time", "space", f"keypoint{plural}", f"individual{plural}")
    poses = xr.Dataset(
        {
            "position": (dims, x.reshape(2, 3, 200, 2).transpose(2, 3, 1, 0)),
            "confidence": (dims[:1] + dims[2:], np.ones((200, 3, 2))),
        },
        dict(
            zip(
                dims,
                [np.arange(200) / 25, ["x", "y"], ["nose", "ear", "tail"], ["m1", "m2"]],
                strict=True,
            )
        ),
        {"fps": 25, "time_unit": "seconds"},
    )
    result = lw.detect(poses, 30)
    bare = lw.detect(x, 30)
    assert result["track"].values.tolist() == [
        f"{m}/{k}" for m in ("m1", "m2") for k in ("nose", "ear", "tail")
    ]
    assert result["status"].sel(track="m2/ear") == "too_short"
    np.testing.assert_allclose(
        result["change_time_refined"], (bare["change_time_refined"] - 1) / 25
    )
    np.testing.assert_allclose(result["segment_speed"], bare["segment_speed"] * 25)
    assert result.attrs["time_unit"] == "seconds"


def timed(times, x=None):
    x = turning(len(times)) if x is None else x
    return pd.DataFrame({"time": times, "x": x[:, 0], "y": x[:, 1]})


@pytest.mark.parametrize("kind", ["table", "array", "dates"])
def test_jittered_times_snap_and_gaps_stay(kind):
    x = turning(400, 200)
    kept = np.delete(np.arange(400), [50, *range(300, 340)])
    times = 900 * (kept + np.random.default_rng(0).uniform(-0.1, 0.1, len(kept)))
    times = (
        np.datetime64("2020-01-01") + (times * 1000).astype("timedelta64[ms]")
        if kind == "dates"
        else times
    )
    data = (
        xr.DataArray(x[kept], {"time": times}, ("time", "component"))
        if kind == "array"
        else timed(times, x[kept])
    )
    result = lw.detect(data[::-1], 30)
    x[np.setdiff1d(np.arange(400), kept)] = np.nan
    bare = lw.detect(x, 30)
    np.testing.assert_array_equal(result["score"], bare["score"])
    np.testing.assert_array_equal(result["time"][kept], times)
    np.testing.assert_allclose(result["segment_speed"], bare["segment_speed"] / 900)
    assert result["change_time_lower"] < result["change_time_refined"] < result["change_time_upper"]


def test_uneven_times_show_their_steps_and_offer_a_grid():
    times = np.cumsum(np.tile([1.0, 1, 2.5, 1.5], 100))
    table = timed(times, noise(400, 2))
    with pytest.raises(ValueError, match=r"from 1 to 2.5.*1 \(50%\).*step="):
        lw.detect(table, 20)
    with pytest.warns(lw.InputWarning, match="199 rows"):
        result = lw.detect(table, 20, step=3)
    np.testing.assert_allclose(np.diff(result["time"]), 3)
    distance = np.abs(times - result["time"].values[:, None])
    kept = result["observed"].values[:, :1] == table["x"].to_numpy()
    np.testing.assert_allclose(distance[kept], distance.min(axis=1), atol=1e-9)


def test_every_fifth_frame_is_a_coarser_grid():
    table = table_of({0: turning()})
    thinned = lw.detect(table.assign(frame=5 * table["frame"]), 30)
    plain = lw.detect(table, 30)
    np.testing.assert_array_equal(thinned["change_time"], 5 * plain["change_time"])
    np.testing.assert_allclose(thinned["segment_speed"], plain["segment_speed"] / 5)


def test_a_missing_first_time_is_not_read_as_no_times():
    table = table_of({0: turning()}).assign(time=[np.nan, *np.arange(1, 200) / 10])
    with pytest.raises(ValueError, match="contradict"):
        lw.detect(table, 30)
    assert lw.detect(table.assign(time=0.0), 30).identical(
        lw.detect(table.assign(time=table["frame"]), 30)
    )


def test_tracks_may_have_steps_of_their_own():
    x = turning()
    table = pd.concat(
        [
            timed(step * np.arange(200), x).assign(track=k)
            for k, step in enumerate([0.1, 0.1, 0.2, 0.35])
        ]
    )
    result = lw.detect(table, 30)
    np.testing.assert_allclose(
        result["segment_speed"][::2] * [0.1, 0.1, 0.2, 0.35],
        lw.detect(x, 30)["segment_speed"][0].item(),
    )


@pytest.mark.parametrize(("longitude", "latitude"), [(10, 0), (179.95, 60), (-0.02, -45)])
def test_degrees_become_metres_also_across_the_date_line(longitude, latitude):
    t = np.arange(200)
    east = np.minimum(t, 99) * 1e-3
    north = np.maximum(t - 99, 0) * 1e-3
    table = pd.DataFrame(
        {"lon": (longitude + east + 180) % 360 - 180, "lat": latitude + north}
    ) + 1e-5 * noise(200, 2) * [1 / np.cos(np.radians(latitude)), 1]
    result = lw.detect(table, 30)
    np.testing.assert_allclose(
        result["segment_speed"], [111.195 * np.cos(np.radians(latitude)), 111.195], rtol=1e-3
    )
    np.testing.assert_allclose(result["segment_direction"], [0, np.pi / 2], atol=2e-3)
    assert result.attrs["space_unit"] == "m"


def test_series_in_pandas():
    x = lw.simulate_series(300, means=[0, 3], sigmas=1, change_points=[150], seed=0).values
    dated = pd.Series(x, pd.date_range("2020-01-01", periods=300, freq="h", tz="UTC"))
    (change,) = lw.detect(pd.Series(x), 50, model="mean")["change_time"].values
    assert (
        lw.detect(dated, 50, model="mean")["change_time"]
        == dated.index[change - 1].tz_convert(None).to_numpy()
    )
    assert lw.detect(pd.DataFrame({"depth": x}), 50, model="mean")["change_time"] == change


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": [1], "b": [2]}), "No position columns.*'a', 'b'"),
        (pd.DataFrame({"x": [], "y": []}), "no rows"),
        (pd.DataFrame({"x": [1, "oops"], "y": [1, 2]}), "Row 1, column 'x': 'oops'"),
        (pd.DataFrame({"frame": [1, 1.5], "x": [1, 2], "y": [1, 2]}), "1.5 is not a frame"),
        (pd.DataFrame({"time": [1, np.nan], "x": [1, 2], "y": [1, 2]}), "no 'time'"),
        (pd.DataFrame({"x (µm)": [1], "y (px)": [1]}), "different units"),
        (pd.DataFrame({"x (µm)": [1], "X [px]": [1], "y": [1]}), "could each be x"),
        (pd.DataFrame({"lon": [10], "lat": [120]}), "swapped"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=message):
        lw.detect(table)
