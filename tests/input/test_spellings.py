"""Labels that differ as typed stay different, and plain numbers stay numbers."""

import io

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.joining import join_files


def text_of(labels, delimiter=","):
    """A track of four rows for each label."""
    rows = [("track", "frame", "x", "y", "clone")]
    rows += [(j, k, k, k * k, label) for j, label in enumerate(labels) for k in range(4)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def read(labels, delimiter=","):
    return lw.read_tracks(io.StringIO(text_of(labels, delimiter)), keep="clone")


def kept(data, name="clone"):
    return to_samples(data, Reading(grid=False)).per_track[f"kept_{name}"].tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ["1.1", "1.10"],
        ["None", "5"],
        ["007", "8"],
        ["1E3", "2E4"],
        ["90071992547409930000", "90071992547409930001"],
        ["9007199254740993", "9007199254740992", ""],
    ],
)
def test_labels_that_are_no_plain_numbers_stay_as_typed(labels):
    assert kept(read(labels)) == labels


@pytest.mark.parametrize(
    ("labels", "numbers"),
    [
        (["5", "10"], [5, 10]),
        (["0.50", "1e-3"], [0.5, 0.001]),
        (["0,5", "2"], [0.5, 2]),
        (["5", "NA", ""], [5, np.nan, np.nan]),
    ],
)
def test_plain_numbers_stay_numbers(labels, numbers):
    np.testing.assert_array_equal(kept(read(labels, ";")), numbers)


def test_labels_in_a_workbook_stay_as_typed(tmp_path):
    table = pd.read_csv(io.StringIO(text_of(["1.1", "1.10"])), dtype={"clone": str})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    assert kept(lw.read_tracks(tmp_path / "a.xlsx", keep=True)) == ["1.1", "1.10"]


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [
        (["1.1"], ["1.10"], ["1.1", "1.10"]),
        (["5", "0.50"], ["None", "5"], ["5", "0.50", "None", "5"]),
        (["5"], ["5.0", "0.50"], [5, 5, 0.5]),
    ],
)
def test_labels_are_judged_across_files(first, second, joined):
    tables = {"a": read(first), "b": read(second)}
    assert kept(join_files(tables)) == joined
    assert kept(list(tables.values())) == joined


def test_a_stray_space_is_named_with_its_track():
    text = text_of(["ctrl", "drug"]).replace("1,2,2,4,drug", "1,2,2,4,drug ")
    table = lw.read_tracks(io.StringIO(text), keep="clone")
    with pytest.warns(lw.InputWarning, match="Track 1 has 'drug ' in column 'clone'.* 'drug'"):
        assert kept(table) == ["ctrl", "drug"]


def test_a_kept_column_is_not_called_unused():
    assert read(["a", "b"]).attrs["columns"].endswith("; kept 'clone'")


def test_columns_beyond_the_fiftieth_are_kept():
    table = pd.read_csv(io.StringIO(text_of("ab")))
    wide = pd.concat([pd.DataFrame(0.5, table.index, [f"m{k}" for k in range(60)]), table], axis=1)
    assert kept(wide) == ["a", "b"]


def test_a_stray_space_among_categories_is_merged_too():
    table = read(["ctrl", "drug"])
    table.loc[6, "clone"] = "drug "
    with pytest.warns(lw.InputWarning, match="Track 1 has 'drug '"):
        samples = to_samples(table.astype({"clone": "category"}), Reading(grid=False))
    assert samples.attrs["categories"] == '{"kept_clone": ["ctrl", "drug"]}'


def test_a_single_cell_in_another_case_is_pointed_out():
    table = read(["ctrl", "drug"])
    table.loc[6, "clone"] = "Drug"
    with pytest.warns(lw.InputWarning, match="Track 1 has 'Drug' in one row .* 'drug'"):
        assert "Drug" in to_samples(table, Reading(grid=False)).per_sample["kept_clone"]


@pytest.mark.parametrize(
    "text",
    [
        "clone,Zelle,t,x,y\na,1,0,0,0\n#a,1,1,1,1\nb,2,0,2,2\nc,3,0,3,3\n",
        "Zelle,clone,t,x,y\n#1,a,0,0,0\n2,b,0,2,2\n3,c,0,3,3\n",
    ],
)
def test_labels_stay_with_their_rows_beside_lines_that_begin_with_a_hash(text):
    table = lw.read_tracks(io.StringIO(text), columns={"track": "Zelle"}, keep="clone")
    assert table["clone"].tolist() == ["a", "b", "c"]
