"""GeoJSON holds each segment's path and each change's place, with the columns of their tables."""

import json

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from tests.helpers import noise

SIGMA = 1e-4  # degrees
NEAR = 4 * SIGMA
HOURS = np.arange(120)
START = pd.Timestamp("2024-01-01")

# It rests, flies north-east over the date line, and rests. Longitudes go on beyond 180° here.
CORNER_HOURS = [0, 39, 79, 119]
CORNERS = np.array([[179.81, 50], [179.81, 50], [180.17, 50.2], [180.17, 50.2]])


def true_places(hours):
    return np.column_stack([np.interp(hours, CORNER_HOURS, each) for each in CORNERS.T])


def wrapped(places):
    return np.column_stack([(places[:, 0] + 180) % 360 - 180, places[:, 1]])


def fixes():
    # A degree of longitude is shorter, so it needs more noise for equal noise in metres.
    errors = SIGMA * noise(120, 2) * [1, np.cos(np.radians(50))]
    longitude, latitude = wrapped(true_places(HOURS) + errors).T
    times = START + pd.to_timedelta(HOURS, "h")
    return pd.DataFrame(
        {"animal": "goose", "time": times, "longitude": longitude, "latitude": latitude}
    )


def saved(result, folder, kinds=("segment", "change")):
    """The features of each kind."""
    (path,) = lw.save(result, folder / "out.geojson")
    collection = json.loads(path.read_text())
    assert collection["type"] == "FeatureCollection"
    features = collection["features"]
    return [[each for each in features if each["properties"]["feature"] == kind] for kind in kinds]


def coordinates(features):
    return [each["geometry"]["coordinates"] for each in features]


@pytest.fixture(scope="module")
def result():
    return lw.states(fixes(), n_states=2)


def test_the_properties_are_the_columns_of_the_tables(result, tmp_path):
    tables = lw.tables(result)
    for features, name in zip(saved(result, tmp_path), ["segments", "changes"], strict=True):
        properties = pd.DataFrame([each["properties"] for each in features])
        for header, column in tables[name].items():
            if column.dtype.kind == "M":
                assert pd.to_datetime(properties[header]).tolist() == column.tolist()
            elif column.dtype.kind == "f":
                np.testing.assert_allclose(properties[header].astype(float), column, atol=1e-12)
            else:
                assert properties[header].tolist() == column.tolist()


def test_segments_name_the_kind_of_their_state(result, tmp_path):
    segments, _ = saved(result, tmp_path)
    assert [each["properties"]["state_kind"] for each in segments] == ["still", "directed", "still"]


def test_changes_are_points_with_the_longitude_first(result, tmp_path):
    _, changes = saved(result, tmp_path)
    assert [each["geometry"]["type"] for each in changes] == ["Point", "Point"]
    np.testing.assert_allclose(coordinates(changes), wrapped(CORNERS[1:3]), rtol=0, atol=NEAR)


@pytest.mark.parametrize("kind", ["segment", "bout"])
def test_stops_are_points_and_a_line_passes_through_every_sample(result, tmp_path, kind):
    (segments,) = saved(result, tmp_path, [kind])
    rest, (before_the_line, after_the_line), last_rest = coordinates(segments)
    flight = before_the_line[:-1] + after_the_line[1:]
    path = wrapped(true_places(HOURS))
    np.testing.assert_allclose(rest, path[0], rtol=0, atol=NEAR)
    np.testing.assert_allclose(flight, path[39:80], rtol=0, atol=NEAR)
    np.testing.assert_allclose(last_rest, path[-1], rtol=0, atol=NEAR)


def test_a_line_is_cut_where_it_meets_the_date_line(result, tmp_path):
    segments, _ = saved(result, tmp_path)
    before_the_line, after_the_line = coordinates(segments)[1]
    latitude = pytest.approx(np.interp(180, *CORNERS[1:3].T), abs=NEAR)
    assert before_the_line[-1] == [180, latitude]
    assert after_the_line[0] == [-180, latitude]


def test_no_line_crosses_a_gap(tmp_path):
    result = lw.segment(fixes().drop(range(44, 50)), max_gap=3)
    segments, bouts = saved(result, tmp_path, ["segment", "bout"])
    path = wrapped(true_places(HOURS))
    before_gap, after_gap, _ = coordinates(segments)[1]
    ends = [before_gap[-1], after_gap[0]]
    np.testing.assert_allclose(ends, path[[43, 50]], rtol=0, atol=NEAR)
    types = [each["geometry"]["type"] for each in bouts]
    assert types == ["Point", "LineString", "MultiLineString", "Point"]
    assert coordinates(bouts)[1] == before_gap


def test_a_line_of_no_length_is_a_point(result, tmp_path):
    in_one_place = {
        name: 0 * result[name] for name in result if name.endswith(("_longitude", "_latitude"))
    }
    segments, _ = saved(result.assign(in_one_place), tmp_path)
    assert [each["geometry"]["type"] for each in segments] == 3 * ["Point"]


def test_features_have_their_own_tracks_columns_and_times_with_an_offset(tmp_path):
    goose = fixes().assign(sex="f", state="Alaska")
    rows = pd.concat([goose, goose.assign(animal="swan", sex="m").eval("latitude = latitude + 1")])
    rows["time"] = rows["time"].dt.tz_localize("Asia/Tokyo")
    result = lw.segment(rows).sel(track=["swan", "goose"])
    for features in saved(result, tmp_path, ["segment", "change", "bout"]):
        properties = pd.DataFrame([each["properties"] for each in features])
        assert (properties["sex"] == properties["track"].map({"goose": "f", "swan": "m"})).all()
    assert properties["start"][0] == "2024-01-01T00:00:00.000+09:00"
    assert set(properties["kept_state"]) == {"Alaska"}
    assert properties["state"].tolist() == 2 * [0, 1, 0]
    first_latitudes = [parts[0][0][1] for parts in coordinates(features)[1::3]]
    assert first_latitudes == pytest.approx([50, 51], abs=0.01)


def test_the_segments_of_detect_are_points_at_their_middles(tmp_path):
    result = lw.detect(fixes(), 15, threshold=8)
    segments, _ = saved(result, tmp_path)
    table = lw.tables(result)["segments"]
    middles = table["start"] + (table["end"] - table["start"]) / 2
    expected = wrapped(true_places((middles - START) / pd.Timedelta(1, "h")))
    assert [each["geometry"]["type"] for each in segments] == 3 * ["Point"]
    np.testing.assert_allclose(coordinates(segments), expected, rtol=0, atol=NEAR)


def test_annotated_rows_get_their_smoothed_longitude_and_latitude(result):
    rows = lw.annotate(fixes(), result)
    smoothed = rows[["longitude_smoothed", "latitude_smoothed"]]
    np.testing.assert_allclose(smoothed, wrapped(true_places(HOURS)), rtol=0, atol=NEAR)
