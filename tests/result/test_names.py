"""The names of states, as given or as replaced by the user, in all that is made of a result."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import linwalk_fast as lw

NAMES = np.array(["=roost", r"$\fly$"])
HALVES = {track: "ab"[track % 2] for track in range(4)}


@pytest.fixture(scope="module")
def rows():
    """Four birds that rest for 40 s and then fly east at 20 m/s, with errors of 1 m."""
    time = np.tile(np.arange(80.0), 4)
    noise = np.random.default_rng(0).standard_normal((2, 320))
    metres_per_degree = 111_200
    return pd.DataFrame(
        {
            "track": np.arange(4).repeat(80),
            "time (s)": time,
            "longitude": 10 + (20 * np.maximum(time - 40, 0) + noise[0]) / metres_per_degree,
            "latitude": noise[1] / metres_per_degree,
        }
    )


@pytest.fixture(scope="module", params=["states", "segment"])
def found(request, rows):
    return lw.states(rows, n_states=2) if request.param == "states" else lw.segment(rows)


@pytest.fixture
def renamed(found):
    return found.assign(state_name=("state", NAMES))


def test_every_table_follows_a_states_number_with_its_name(renamed):
    parts = lw.tables(renamed) | lw.tables(lw.compare(renamed, HALVES))
    if "states" in parts:
        assert parts.pop("states")["name"].tolist() == NAMES.tolist()
    for table in parts.values():
        for column in {"state", "next_state", "from", "to"} & set(table):
            assert table[f"{column}_name"].tolist() == NAMES[table[column]].tolist()
    assert "state_name" in parts["segments"]


def test_annotated_rows_have_the_names(renamed, rows):
    names = lw.annotate(rows, renamed)["state_name"]
    assert set(names[rows["time (s)"] < 38]) == {NAMES[0]}
    assert set(names[rows["time (s)"] > 42]) == {NAMES[1]}


def test_files_keep_the_names_as_text(renamed, tmp_path):
    for name in "a.nc", "a.geojson", "a":
        lw.save(renamed, tmp_path / name)
    assert lw.load(tmp_path / "a.nc")["state_name"].values.tolist() == NAMES.tolist()
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert [each["properties"]["state_name"] for each in features[:2]] == NAMES.tolist()
    assert pd.read_csv(tmp_path / "a" / "segments.csv")["state_name"][0] == "'=roost"


def test_the_command_prints_the_names(renamed):
    assert f"1: {NAMES[1]}" in lw.summary(lw.compare(renamed, HALVES))
    if "change_to" in renamed:
        assert NAMES[1] in lw.summary(renamed.isel(track=0)).split("or direction.")[1]


def test_plots_show_the_names_as_text(renamed):
    for result in renamed, lw.compare(renamed, HALVES):
        figure = lw.plot.summary(result, figure=Figure())
        figure.savefig(io.BytesIO(), dpi=20)
        assert r"1: \$\fly\$" in [text.get_text() for text in figure.findobj(Text)]


def test_a_result_without_names_gives_its_kinds(found):
    segments = lw.tables(found.drop_vars("state_name", errors="ignore"))["segments"]
    assert segments["state_name"].tolist() == found["state_kind"].values[segments["state"]].tolist()


def test_names_may_be_a_plain_list_but_not_too_few(found):
    named = found.drop_vars("state_name", errors="ignore")
    assert set(lw.tables(named.assign(state_name=["a", "b"]))["segments"]["state_name"]) == {*"ab"}
    with pytest.raises(ValueError, match="one name for each of the 2 states"):
        lw.tables(named.assign(state_name="a"))


def test_segment_names_its_states_and_keeps_the_positions_as_measured():
    track = np.random.default_rng(0).standard_normal((100, 2))
    track[60:] += 50
    track[20] = np.nan
    with pytest.warns(lw.InputWarning, match="1 jump"):
        result = lw.segment(track)
    assert result["state_name"].values.tolist() == ["paused", "moving"]
    np.testing.assert_array_equal(result["sample_observed"], np.delete(track, 20, axis=0))
