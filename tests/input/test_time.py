"""Clocks and columns that are easy to misread, and the advice that messages give about them."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from tests.helpers import DATA, noise, table_of, turning

CASES = DATA / "cases"
START = pd.Timestamp("2024-05-14 10:00")


def read(text, **options):
    text = text.to_csv(index=False) if isinstance(text, pd.DataFrame) else text
    return lw.read_tracks(io.BytesIO(text.encode()), **options)


def walk(**columns):
    return pd.DataFrame(turning(), columns=["x", "y"]).assign(**columns)


def gps():
    return pd.read_csv(CASES / "epoch_ns.csv").drop(columns="timestamp")


def assert_the_walk(result):
    """200 fixes, one a second, at 1.4 m/s, with a turn of one radian."""
    np.testing.assert_allclose(result["change_angle"], [1], atol=0.03)
    np.testing.assert_allclose(result["segment_speed"], [1.4, 1.4], atol=0.03)


def following(linwalk, command, name, *options):
    """The result of running the command again with the first options that it advised."""
    advised = re.search(r"\((--[^)]*)\)", linwalk(command, name, *options, warns=r"\(--"))[1]
    printed = linwalk(command, name, *options, *shlex.split(advised), "-o", "advised.nc")
    assert "Warning" not in printed
    return lw.load("advised.nc")


def test_midnight_is_unwrapped_in_each_track():
    with pytest.warns(lw.InputWarning, match="pass midnight, first at row 52"):
        assert_the_walk(lw.segment(lw.read_tracks(CASES / "clock_midnight.csv")))
    times = 86300 + np.arange(200)
    rows = pd.concat([walk(time=times % 86400, track=k) for k in "ab"]).sort_index(kind="stable")
    with pytest.warns(lw.InputWarning, match="midnight"):
        np.testing.assert_array_equal(read(rows)["time"], np.tile(times, 2))


def test_a_step_back_is_named_and_a_shuffled_file_is_not():
    for method in lw.segment, lw.detect:
        with pytest.warns(lw.InputWarning, match="steps back at row 52. Its place was taken"):
            table = lw.read_tracks(CASES / "one_bad_stamp.csv")
        assert table["time"][50] == pytest.approx(50 / 30, abs=0.001)
        assert method(table).sizes["change"] == 0
    rows = walk(time=np.arange(200.0), frame=np.arange(200))
    rows.loc[70, "time"] = 900
    with pytest.warns(lw.InputWarning, match="steps back at row 72"):
        assert read(rows)["time"].tolist() == list(range(200))
    for other in (
        walk(time=np.arange(200)).sample(frac=1, random_state=0),
        walk(time=-np.arange(200)),
    ):
        assert read(other)["time"].is_monotonic_increasing


@pytest.mark.parametrize("frames", [{}, {"frame": np.arange(200)}])
def test_the_advice_for_a_clock_that_was_reset(linwalk, frames):
    walk(time=np.arange(200) % 150 + 0.5 * (np.arange(200) >= 150), **frames).to_csv(
        "in.csv", index=False
    )
    with pytest.warns(lw.InputWarning, match=r"steps back at row 152.*--column time=\)"):
        lw.read_tracks("in.csv", snap=False)
    assert "1 change" in linwalk("segment", "in.csv", "--column", "time=")


@pytest.mark.parametrize(
    ("header", "per_second", "start"),
    [
        ("timestamp", 1, START.timestamp()),
        ("time", 10**3, START.timestamp()),
        ("t", 10**6, START.timestamp()),
        ("time", 10**9, START.timestamp()),
        ("time", 1 / 86400, (START - pd.Timestamp("1899-12-30")).total_seconds()),
    ],
)
def test_numbers_become_dates_where_that_is_clear(header, per_second, start):
    table = read(gps().assign(**{header: (start + np.arange(200)) * per_second}))
    np.testing.assert_array_equal(table["time"], pd.date_range(START, periods=200, freq="s"))
    assert "times read as" in table.attrs["columns"]
    assert_the_walk(lw.segment(table))


def test_numbers_that_may_be_dates_are_offered(linwalk):
    rows = walk(time=START.timestamp() + np.arange(200))
    rows.to_csv("in.csv", index=False)
    turn = following(linwalk, "segment", "in.csv")["change_time"].values[0]
    assert abs(turn - START - pd.Timedelta(99, "s")) < pd.Timedelta(1, "s")
    np.testing.assert_array_equal(read(rows, epoch="none")["time"], rows["time"])
    with pytest.warns(lw.InputWarning, match="serial"):  # seconds of the day, or daily fixes
        assert read(gps().assign(time=40_000 + np.arange(200)))["time"][0] == 40_000


@pytest.mark.parametrize("name", ["trex_30fps", "trex_30fps_no_posture"])
def test_trex_has_exact_times_and_a_position(name):
    table = lw.read_tracks(CASES / f"{name}.csv")
    np.testing.assert_allclose(table["time"], np.arange(600) / 30, atol=1e-6)
    assert table.attrs["time_unit"] == "s"
    assert lw.segment(table)["position_error"].item() == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("frames", [{}, {"frame": np.arange(200)}])
def test_a_rounded_clock_is_made_even(frames):
    rows = walk(time=(np.arange(200) / 30).round(2), **frames).drop(index=[50, 51])
    rows[["x", "y"]] = (turning(sigma=0) + noise(200, 2) / 100)[rows.index]
    result = lw.segment(rows)
    assert result["position_error"] == pytest.approx(0.01, rel=0.1)
    assert "rounded times made even" in result.attrs["columns"]


def test_the_library_and_the_command_agree_on_jittered_times(linwalk):
    times = np.arange(200) + np.random.default_rng(0).uniform(-0.2, 0.2, 200)
    path = 5 * np.column_stack([times, np.maximum(times - 100, 0)]) + noise(200, 2) / 10
    pd.DataFrame(path, columns=["x", "y"]).assign(time=times).to_csv("in.csv", index=False)
    table = lw.read_tracks("in.csv")
    assert np.ptp(np.diff(table["time"])) < 1e-9
    linwalk("segment", "in.csv", "-o", "out.nc")
    xr.testing.assert_identical(lw.segment(table), lw.load("out.nc"))
    assert lw.segment(table)["position_error"].item() == pytest.approx(0.1, rel=0.1)
    with pytest.warns(lw.ModelWarning, match="unequal between axes"):
        xr.testing.assert_equal(lw.detect(table), lw.detect(table.drop(columns="recorded_time")))
    in_minutes = lw.segment(table.assign(time=table["time"] / 60))
    assert in_minutes["change_time"].item() == pytest.approx(100 / 60, abs=0.02)


def test_they_agree_on_the_fisher(real, linwalk):
    linwalk(
        "segment",
        real / "tracks/movebank_fisher.csv",
        "-o",
        "out.nc",
        warns="noise|precise|unobserved",
    )
    with pytest.warns(UserWarning, match="noise|precise|unobserved"):
        ours = lw.segment(lw.read_tracks(real / "tracks/movebank_fisher.csv"))
    xr.testing.assert_equal(ours, lw.load("out.nc"))


def test_advice_about_columns_leads_to_the_right_answer(linwalk):
    assert_the_walk(following(linwalk, "segment", CASES / "xy_degrees.csv"))
    assert following(linwalk, "states", CASES / "argos_errors.csv").sizes["change"] == 0
    # That track is straight in degrees, which on the globe is a curve that segment can see.
    rows = pd.read_csv(CASES / "argos_errors.csv")
    flat = rows[["time", "error_radius"]].assign(x=rows["lon"] * 55_597, y=rows["lat"] * 111_195)
    flat.to_csv("flat.csv", index=False)
    assert following(linwalk, "segment", "flat.csv").sizes["change"] == 0
    with pytest.raises(ValueError, match=r"ddmm\.mmmm.* v // 100 \+ v % 100 / 60"):
        lw.read_tracks(CASES / "nmea_minutes.csv")
    rows = pd.read_csv(CASES / "nmea_minutes.csv")
    assert_the_walk(
        lw.segment(rows.assign(**{k: rows[k] // 100 + rows[k] % 100 / 60 for k in ("lat", "lon")}))
    )


@pytest.mark.parametrize(("name", "changes"), [("sparse_counts", 1), ("rare_counts", 0)])
def test_the_advice_for_counts(linwalk, name, changes):
    printed = linwalk(
        "segment", CASES / f"{name}.csv", "--signal", "mean", warns="look like counts"
    )
    advised = re.search(r"look like counts.*\(linwalk (.*)\)", printed)[1]
    assert linwalk(*advised.split(), CASES / f"{name}.csv").startswith(f"{changes} change")


@pytest.mark.parametrize("columns", [{}, {"longitude": "lon", "latitude": "lat"}])
def test_altitude_goes_with_longitude_and_latitude(columns):
    table = lw.read_tracks(CASES / "altitude.csv", columns=columns | {"z": "altitude"})
    np.testing.assert_array_equal(table["z"], pd.read_csv(CASES / "altitude.csv")["altitude"])
    climb = lw.segment(table)["change_time"].values
    assert abs(climb - np.datetime64(START) - np.timedelta64(100, "s")) < np.timedelta64(3, "s")
    in_feet = read(gps().assign(**{"alt (ft)": np.arange(200)}), columns={"z": "alt"})
    np.testing.assert_allclose(in_feet["z"], 0.3048 * np.arange(200))


@pytest.mark.parametrize(
    "columns", [{"x": "a", "z": "b"}, {"x": "a", "y": "b", "value": "c"}, {"longitude": "a"}]
)
def test_a_named_column_is_never_dropped(columns):
    with pytest.raises(ValueError, match=r"cannot serve as|No position columns"):
        read(pd.DataFrame(noise(20, 3), columns=list("abc")), columns=columns)


def test_codes_off_the_globe_and_rows_without_a_time_are_gaps():
    rows = gps().assign(time=np.arange(200))
    rows.loc[[0, 7, 8], ["lat", "lon"]] = 91, 181
    with pytest.warns(lw.InputWarning, match="3 rows have a code"):
        assert_the_walk(lw.segment(rows))
    with pytest.warns(lw.InputWarning, match="Row 2 has a position but no 'time'. 2 such rows"):
        assert lw.segment(lw.read_tracks(CASES / "first_fix_untimed.csv")).sizes["change"] == 1
    with pytest.raises(ValueError, match="as 150 of 200 rows do"):
        read(walk(time=np.where(np.arange(200) < 50, np.arange(200), np.nan)))


def test_cellprofiler():
    def statuses(table):
        result = lw.segment(table)
        assert result.sizes["change"] == 0
        return dict(zip(result["track"].values.tolist(), result["status"].values, strict=True))

    def case(name):
        return lw.read_tracks(CASES / f"cellprofiler_{name}.csv")

    assert statuses(case("full")) == dict.fromkeys(range(1, 7), "ok")
    assert statuses(case("division")) == statuses(case("full")) | {1: "duplicate_frames"}
    assert list(statuses(case("two_movies")))[5:7] == ["A01/6", "A02/1"]
    with pytest.warns(lw.InputWarning, match="100 rows belong to no track"):
        assert len(statuses(case("filtered"))) == 5
    bare = pd.read_csv(CASES / "cellprofiler_two_movies.csv").filter(regex="^(?!Metadata)")
    assert list(statuses(read(bare))) == [f"{movie}/{k}" for movie in (1, 2) for k in range(1, 7)]


def test_files_that_were_refused():
    assert lw.segment(lw.read_tracks(CASES / "tab_header_with_spaces.txt")).sizes["change"] == 1
    kymograph = lw.segment(lw.read_tracks(CASES / "kymograph.csv"))
    np.testing.assert_allclose(kymograph["change_time"], [7, 13], atol=0.15)
    assert (kymograph.attrs["space_unit"], kymograph.attrs["time_unit"]) == ("um", "seconds")
    gpx = (CASES / "gpx_extension_time.gpx").read_text()
    table = read(
        gpx.replace("<trk>", "<trk><e:name>x</e:name><link><name>y</name></link><name>z</name>")
    )
    assert (table["track"][1], table["time"][1]) == ("z", pd.Timestamp("2024-05-01 10:00:01"))


def test_an_array_with_time_first():
    with pytest.warns(lw.InputWarning, match=r"read as \(time, track"):
        assert (
            lw.segment(lw.read_tracks(CASES / "time_first.npy"))["n_changes"].values.tolist()
            == [1] * 12
        )
    with pytest.warns(UserWarning, match="swapaxes|noise") as caught:
        lw.segment(np.load(CASES / "time_first.npy"))
    assert "swapaxes(0, 1)" in str(caught[0].message)


def test_small_marks_in_tables():
    plain = table_of({"cell 1": turning(), "cell 2": turning(seed=1)}).to_csv(index=False)
    expected = read(plain)

    def same(text):
        pd.testing.assert_frame_equal(read(text), expected)

    same(plain.replace("cell 1,7,", "cell\u00a01,7,"))
    same(plain.replace("\n", ",note\n").replace(",note", ",", 1))
    same(plain + "cell 2,201,-nan,-nan(ind)\n")
    with pytest.warns(lw.InputWarning, match="Row 402, 'Total', sums up others"):
        same(plain + "Total,,1,2\n")
    read(walk(time=np.arange(200), **{"In zone(Arena / Center-point)": (np.arange(200) > 90) * 1}))
    with pytest.warns(lw.InputWarning, match="taken as its unit"):
        assert lw.read_series(io.BytesIO(b"pH\n-\n7.1\n7.2\n")).values.tolist() == [7.1, 7.2]


def test_rows_of_a_series_without_a_time_are_left_out():
    with pytest.warns(lw.InputWarning, match="row 4 has a value but no 'time'. 1 such row"):
        series = lw.read_series(io.BytesIO(b"time,value\n-,-\n0,5\nNA,6\n1,7\n1.5,8\n"))
    assert series.to_series().to_dict() == {0: 5, 1: 7, 1.5: 8}


def test_a_line_break_in_a_trackmate_header():
    head = "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,FRAME\n"
    names = 'Label,Spot ID,Track ID,"Quality\nof spot",X,Y,Frame\nLabel,ID,ID,Q,X,Y,Frame\n'
    units = ",,,(quality),(micron),(micron),\n"
    rows = "".join(f'"ID\n{k}",{k},0,1,{k}.5,2.{k},{k}\n' for k in range(5))
    table = read(head + names + units + rows)
    assert (table["x"].tolist(), table.attrs["space_unit"]) == ([0.5, 1.5, 2.5, 3.5, 4.5], "micron")


def test_motive():
    head = (
        "Format Version,1.23,Take Name,a,Capture Frame Rate,120.000000,Length Units,Meters\n\n"
        ",Type" + ",Rigid Body" * 8 + ",Rigid Body Marker" * 3 + ",Marker" * 3 + "\n"
        ",Name" + ",kite" * 8 + ",kite:1" * 6 + "\n,ID" + ",1" * 14 + "\n"
        "," + ",Rotation" * 4 + ",Position" * 3 + ",Mean Marker Error" + ",Position" * 6 + "\n"
        "Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,,X,Y,Z,X,Y,Z\n"
    )
    rows = "".join(f"{k},{k / 8},0,0,0,1,{k}.5,2,{k},0.01,9,9,9,{k}.25,3,{k}\n" for k in range(4))
    table = read(head + rows)
    assert table.groupby("track")["x"].last().to_dict() == {"kite": 3.5, "kite:1": 3.25}
    assert (table.attrs["space_unit"], table["time"].max()) == ("m", 3 / 8)


def test_a_movement_dataset_keeps_the_unit_of_its_position():
    position = xr.DataArray(turning(), dims=("time", "space"), attrs={"space_unit": "mm"})
    assert lw.segment(position.to_dataset(name="position")).attrs["space_unit"] == "mm"
