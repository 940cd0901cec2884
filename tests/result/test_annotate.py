"""The user's own rows and units, and places on the track and on the map."""

import json

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

import linwalk_fast as lw
from linwalk_fast._input import maps
from tests.helpers import noise, warns_of

FRAMES = np.arange(120)
PATH = np.column_stack([np.clip(FRAMES - 39, 0, 40) * 3.0, np.zeros(120)])
PIECE = np.digitize(FRAMES, [39.5, 79.5])


def spots():
    """Two tracks that rest, run and rest, in shuffled rows with an index of their own."""
    parts = [
        pd.DataFrame(PATH + 0.2 * noise(120, 2, seed=k), columns=["x", "y"]).assign(
            particle=name, frame=FRAMES, spot=FRAMES + 1000 * k, drug=k * 0.5, piece=PIECE
        )
        for k, name in enumerate("ba")
    ]
    return pd.concat(parts).sample(frac=1, random_state=0)


def away_from_changes(rows):
    return rows[~rows["frame"].isin([39, 79])]


@pytest.mark.parametrize("method", ["segment", "states", "detect"])
def test_rows_keep_their_order_and_get_their_findings(method):
    table = spots()
    result = lw.detect(table, 15) if method == "detect" else getattr(lw, method)(table)
    rows = lw.annotate(table, result)
    pd.testing.assert_frame_equal(rows[table.columns], table)
    clear = away_from_changes(rows)
    assert (clear["segment"] == clear["piece"]).all()
    if method != "detect":
        assert (clear["state"] == clear["piece"] % 2).all()
        assert np.std(rows["x_smoothed"] - PATH[rows["frame"], 0]) < 0.15
        assert rows["defect"].dropna().tolist() == ["outlier"] * result.sizes["outlier"]
    if method == "states":
        assert clear["state_probability"].min() > 0.9
    pd.testing.assert_frame_equal(lw.annotate(table[:50], result), rows[:50])


@pytest.mark.parametrize("make", [polars.DataFrame, polars.LazyFrame, pyarrow.table, dict])
def test_the_table_keeps_its_type(make):
    table = spots()
    result = lw.segment(table)
    given = make(table.to_dict("list"))
    rows = lw.annotate(given, result)
    assert type(rows) is type(given)
    states = (rows.collect() if make is polars.LazyFrame else rows)["state"]
    np.testing.assert_array_equal(np.asarray(states), lw.annotate(table, result)["state"])


def test_damaged_missing_and_untested_rows():
    table = spots().sort_values(["particle", "frame"], ignore_index=True)
    table.loc[10:12, ["x", "y"]] = -9999
    table.loc[20, "x"] = np.nan
    table.loc[30, "y"] = 9
    table.loc[220:, "y"] += 50
    table.loc[237:, "particle"] = "short"
    with pytest.warns(lw.InputWarning, match="1 run of a code.*1 jump"):
        rows = lw.annotate(table, lw.segment(table))
    expected = {10: "lost", 11: "lost", 12: "lost", 30: "outlier", 220: "jump"}
    assert rows["defect"].dropna().to_dict() == expected
    assert rows.index[rows["state"].isna()].tolist() == [20, 237, 238, 239]
    np.testing.assert_allclose(rows["y_smoothed"][[11, 30, 219, 220]], [0, 0, 0, 50], atol=0.4)


def test_named_columns_dates_and_a_column_of_the_same_name():
    times = pd.date_range("2024-03-01", periods=120, freq="min", tz="Europe/Oslo")
    table = pd.DataFrame(PATH + 0.2 * noise(120, 2), columns=["a", "b"]).assign(
        when=times, state="Ohio"
    )
    result = lw.segment(table, columns={"x": "a", "y": "b", "time": "when"})
    with pytest.warns(lw.InputWarning, match="linwalk_state"):
        rows = lw.annotate(table, result)
    assert (rows["state"] == "Ohio").all()
    assert np.mean(rows["linwalk_state"] == PIECE % 2) > 0.98
    with pytest.raises(ValueError, match="No row of the table"):
        lw.annotate(table.assign(when=times + pd.Timedelta("1D")), result)
    with pytest.raises(ValueError, match="a table and then a result"):
        lw.annotate(result, table)


def test_kept_columns_and_real_units(tmp_path):
    spots().assign(timestamp=7).rename(columns={"timestamp": "id"}).to_csv(
        path := tmp_path / "in.csv", index=False
    )
    table = lw.read_tracks(
        path, pixel_size="0.5 µm", frame_interval="2min", keep=["spot", "drug", "id"]
    )
    assert (table["spot"] == table["frame"] + 1000 * (table["track"] == "a")).all()
    assert (table["time"] == 2 * table["frame"]).all()
    result = lw.segment(table)
    assert (result.attrs["space_unit"], result.attrs["time_unit"]) == ("µm", "min")
    np.testing.assert_allclose(result["segment_speed"][[1, 4]], 0.75, rtol=0.01)
    assert lw.tables(result)["tracks"]["drug"].tolist() == [0.5, 0]
    assert "kept_spot" not in result
    assert lw.read_tracks(path, pixel_size=[1, 3])["y"].std() == pytest.approx(0.6, rel=0.15)
    table[["track", "time", "x", "y"]].rename(
        columns={"time": "t (s)", "x": "x (nm)", "y": "y (nm)"}
    ).to_csv(other := tmp_path / "real.csv", index=False)
    for file, options, message in [
        (path, {"keep": "dose"}, "no column 'dose'"),
        (path, {"pixel_size": "big"}, "0.16 µm"),
        (path, {"pixel_size": -1}, "positive"),
        (path, {"frame_interval": "3 m"}, "unit of time"),
        (other, {"pixel_size": 2}, "in nm already"),
        (other, {"frame_interval": 2}, "times of its own"),
    ]:
        with pytest.raises(ValueError, match=message):
            lw.read_tracks(file, **options)


def test_the_command_annotates_the_files_own_rows(linwalk):
    table = spots()
    for name in "one.csv", "two.csv":
        table.to_csv(name, index=False)
    flags = "--annotate", "rows.csv", "--pixel-size", "2um", "--frame-interval", "0.5s"
    for _ in range(2):
        printed = linwalk("segment", "one.csv", "two.csv", *flags)
    assert "speed change (µm/s)" in printed
    rows = pd.read_csv("rows.csv")
    assert rows["spot"].tolist() == 2 * table["spot"].tolist()
    assert rows["file"].tolist() == ["one.csv"] * 240 + ["two.csv"] * 240
    assert (away_from_changes(rows).eval("state == piece % 2")).all()
    assert "--force" in linwalk("segment", "one.csv", "--annotate", "two.csv", fails=True)


def flights():
    """One bird crosses the date line, and one lives on the other side of the globe."""
    parts = []
    for k, (east, north) in enumerate([(179.4, 60), (-3, -20)]):
        degrees = [east, north] + (PATH + 0.02 * noise(120, 2, seed=k)) / 100
        parts.append(
            pd.DataFrame(
                {"longitude": maps.wrap_longitudes(degrees[:, 0]), "latitude": degrees[:, 1]}
            ).assign(animal=f"bird {k}", time=pd.date_range("2024", periods=120, freq="h"))
        )
    return pd.concat(parts, ignore_index=True)


def test_maps_go_there_and_back():
    rng = np.random.default_rng(0)
    middles = rng.uniform([-180, -85], [180, 85], (30, 2))
    track = np.arange(30).repeat(10)
    degrees = middles[track] + rng.uniform(-4, 4, (300, 2))
    metres, centres = maps.to_metres(degrees, track, 30)
    assert (
        np.abs(maps.wrap_longitudes(maps.to_degrees(metres, centres[track]) - degrees)).max() < 1e-8
    )
    np.testing.assert_allclose(maps.recover_centres(metres, degrees, track, 30), centres, atol=1e-7)
    assert np.isnan(maps.recover_centres(2 * metres, degrees, track, 30)).all()


@pytest.mark.parametrize("method", ["segment", "states", "detect"])
@pytest.mark.parametrize("from_file", [False, True])
def test_stops_have_their_longitude_and_latitude(method, from_file, tmp_path):
    table = flights()
    if from_file:
        table.to_csv(tmp_path / "in.csv", index=False)
        table = lw.read_tracks(tmp_path / "in.csv")
    # At 60° north, a degree of longitude is half as long as one of latitude.
    with warns_of("unequal between axes" if method == "detect" else None):
        result = lw.detect(table, 15) if method == "detect" else getattr(lw, method)(table)
    segments = lw.tables(result)["segments"].groupby("track")[["longitude", "latitude"]]
    np.testing.assert_allclose(segments.first(), [[179.4, 60], [-3, -20]], atol=1e-3)
    np.testing.assert_allclose(segments.last(), [[-179.4, 60], [-1.8, -20]], atol=1e-3)
    if method != "detect":
        rows = lw.annotate(table, result)
        assert (
            np.abs(maps.wrap_longitudes(rows["longitude_smoothed"] - rows["longitude"])).max()
            < 2e-3
        )
    features = json.loads(lw.save(result, tmp_path / "out.geojson")[0].read_text())["features"]
    assert len(features) == sum(result.sizes.get(dim, 0) for dim in ("segment", "change", "bout"))
    shapes = [each["geometry"] for each in features[: result.sizes["segment"]]]
    if method != "detect":
        (crossing,) = (s["coordinates"] for s in shapes if s["type"] == "MultiLineString")
        assert (crossing[0][-1][0], crossing[1][0][0]) == (180, -180)
        assert shapes[0]["type"] == "Point"  # the first stop
        assert shapes[0]["coordinates"] == pytest.approx([179.4, 60], abs=1e-3)
        take_off = features[len(shapes)]["geometry"]["coordinates"]
        assert take_off == np.ravel(shapes[1]["coordinates"][0])[:2].tolist()
    assert lw.plot.tracks(result).get_xlabel() == "longitude (°)"


def test_geojson_needs_a_map(linwalk):
    spots().to_csv("flat.csv", index=False)
    flights().to_csv("birds.csv", index=False)
    assert "longitude and latitude" in linwalk("segment", "flat.csv", "-o", "a.geojson", fails=True)
    for _ in range(2):
        assert "Wrote a.geojson" in linwalk("segment", "birds.csv", "-o", "a.geojson")


def test_changes_are_drawn_on_a_track_that_diffuses():
    track = lw.simulate_track(
        400,
        directions=[0, 2],
        speeds=1,
        sigma=0.1,
        change_points=[200],
        diffusion_coefficient=0.5,
        seed=1,
    )
    result = lw.segment(track)
    (marks,) = (line for line in lw.plot.track(result).lines if line.get_label() == "change")
    on_track = track.interp(time=result["change_time"].values)
    np.testing.assert_allclose(marks.get_xydata(), on_track, atol=0.2)
