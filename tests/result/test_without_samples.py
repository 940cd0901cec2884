"""Results that were made with `keep_samples=False`, or that list skipped files."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import linwalk_fast as lw
from tests import scene

METHODS = pytest.mark.parametrize("method", ["states", "segment"])


def slim(method):
    return scene.batch(method).drop_dims(["sample", "time"])


def with_skipped(result):
    return result.assign(
        skipped_file=("skipped", ["=a.csv", "b.csv"]), skipped_reason=("skipped", ["cut", "empty"])
    )


@METHODS
def test_all_other_tables_and_the_summary_are_the_same(method):
    expected = lw.tables(scene.batch(method))
    parts = lw.tables(slim(method))
    assert list(parts) == [name for name in expected if name != "samples"]
    for name in parts.keys() - {"units"}:
        pd.testing.assert_frame_equal(parts[name], expected[name])
    assert lw.summary(slim(method)) == lw.summary(scene.batch(method))


@METHODS
def test_rows_get_the_same_states(method):
    rows = lw.annotate(scene.rows(), slim(method))
    assert list(rows)[4:] == ["segment", "state", "state_name", "defect"]
    pd.testing.assert_frame_equal(rows, lw.annotate(scene.rows(), scene.batch(method))[list(rows)])


def test_the_model_serves_as_before():
    for use in (
        lambda result: lw.states(scene.rows(), like=result, seed=0, threads=1),
        lambda result: lw.simulate_states(result, 50, seed=0),
    ):
        xr.testing.assert_identical(use(slim("states")), use(scene.batch("states")))


def test_paths_are_drawn_as_pieces_in_the_colours_of_their_states():
    track = lw.select_track(slim("states"), "a")
    pieces = lw.plot.track(track, Figure().add_subplot()).collections[0]
    starts = [piece[0] for piece in pieces.get_segments()]
    np.testing.assert_allclose(starts, scene.CORNERS["a"][:-1], atol=3)  # a step is 2 or 3 long
    resting, east, north = map(tuple, pieces.get_colors())
    assert resting != east == north
    for result in track, slim("states"), scene.batch("states").drop_dims("sample"):
        assert lw.plot.summary(result, figure=Figure()).get_suptitle().count("2 states") == 1
    for plot in lw.plot.series, lw.plot.fit:
        with pytest.raises(ValueError, match="without keep_samples=False"):
            plot(track)


@pytest.mark.parametrize("method", ["states", "segment", "detect"])
def test_skipped_files_are_listed_and_counted(method, tmp_path):
    result = with_skipped(scene.batch(method))
    parts = lw.tables(lw.select_track(result, "a"))
    assert list(parts)[-2:] == ["skipped", "units"]
    expected = {"file": ["=a.csv", "b.csv"], "reason": ["cut", "empty"]}
    assert parts["skipped"].to_dict("list") == expected
    assert "2 files skipped" in lw.summary(result)
    lw.save(result, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out_skipped.csv")["file"].tolist() == ["'=a.csv", "b.csv"]


def test_a_map_has_points_and_names_the_skipped_files(tmp_path):
    rows = scene.rows()
    degrees = rows[["track", "time"]].assign(longitude=rows["x"] / 1e5, latitude=rows["y"] / 1e5)
    degrees.attrs = {}
    result = lw.segment(degrees, threads=1).drop_dims("sample")
    (path,) = lw.save(with_skipped(result), tmp_path / "out.geojson")
    saved = json.loads(path.read_text())
    assert {feature["geometry"]["type"] for feature in saved["features"]} == {"Point"}
    assert saved["skipped"][1] == {"file": "b.csv", "reason": "empty"}
