"""`--annotate` gives back every cell as it was, and only adds columns."""

import csv
import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest

from tests.helpers import turning

HEADERS = ["track", "frame", "x", "y", "clone", "dose", "spot", "imaged", "note"]
NOTES = ["", "-", "+/+", " a", "NA", 'say "x"', "-1e-5", "1,5"]


def typed_rows(decimal="."):
    return [
        [
            *(track, str(frame), *(f"{each:.3f}".replace(".", decimal) for each in place)),
            *(clone, "None", f"900719925474099300{frame:03}", "03/11/2025", NOTES[frame % 8]),
        ]
        for track, clone in (("007", "1.1"), ("7", "1.10"))
        for frame, place in enumerate(turning(60, 30) - 20)
    ]


def write(name, rows, delimiter=","):
    with open(name, "w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


def read(name):
    with open(name, newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_text_comes_back_as_typed(linwalk, delimiter, decimal):
    rows = [HEADERS, *typed_rows(decimal)]
    write("in.csv", [*rows[:20], [], *rows[20:]], delimiter)
    for _ in range(2):
        linwalk("segment", "in.csv", "--column", "time=", "--annotate", "out.csv")
    written = read("out.csv")
    assert [row[: len(HEADERS)] for row in written] == rows
    segments = [row[written[0].index("segment")] for row in written[1:]]
    assert segments[:25] + segments[35:60] == 25 * ["0"] + 25 * ["1"]


@pytest.mark.parametrize("name", ["out.parquet", "out.xlsx"])
def test_typed_formats_make_numbers_only_where_nothing_is_lost(linwalk, name):
    write("in.csv", [HEADERS, *typed_rows()])
    linwalk("segment", "in.csv", "--column", "time=", "--annotate", name)
    if name == "out.xlsx":
        last = [cell.value for cell in openpyxl.load_workbook(name)["rows"][121]]
    else:
        last = pd.read_parquet(name).iloc[-1].tolist()
    track, frame, x, y, *labels = typed_rows()[-1]
    assert last[:9] == [track, int(frame), float(x), float(y), *labels]


def test_a_workbook_keeps_its_types(linwalk):
    book = openpyxl.Workbook()
    day = datetime.datetime(2025, 11, 3)
    rows = [["007", k, round(x, 3), round(y, 3), "5", day] for k, (x, y) in enumerate(turning())]
    for row in [["A title"], ["track", "frame", "x", "y", "well", "imaged"], *rows]:
        book.active.append(row)
    book.save("in.xlsx")
    linwalk("segment", "in.xlsx", "--column", "time=", "--annotate", "out.xlsx")
    written = list(openpyxl.load_workbook("out.xlsx")["rows"].values)
    assert [list(row[:6]) for row in written[1:]] == rows


def test_long_ids_beside_a_blank_survive_parquet(linwalk):
    ids = pd.array([None, *range(2**60, 2**60 + 199)], "Int64")
    table = pd.DataFrame(turning(), columns=["x", "y"]).assign(frame=range(200), spot=ids)
    bare = pyarrow.Table.from_pandas(table).replace_schema_metadata()
    pyarrow.parquet.write_table(bare, "in.parquet")
    linwalk("segment", "in.parquet", "--annotate", "out.csv")
    assert [row[3] for row in read("out.csv")[1:]] == ["", *map(str, ids[1:])]


def test_a_formula_stays_text_unless_verbatim(linwalk):
    write("in.csv", [["x", "y", "note"], *([x, y, "=1+1"] for x, y in turning())])
    for flags, cell in ((), "'=1+1"), (["--verbatim"], "=1+1"):
        linwalk("segment", "in.csv", "--annotate", "out.csv", *flags)
        assert read("out.csv")[1][2] == cell


def test_the_units_of_the_added_columns_are_written_beside(linwalk):
    write("in.csv", [["x", "y"], *turning()])
    linwalk("segment", "in.csv", "--pixel-size", "0.5um", "--annotate", "out.csv")
    assert pd.read_csv("out_units.csv").set_index("column")["unit"]["x_smoothed"] == "um"


@pytest.mark.parametrize("flags", [(), ("--pixel-size", "2um")])
def test_a_wide_file_gives_every_value_in_long_form(linwalk, flags):
    likelihoods = np.where(np.arange(60) == 7, "0.010", "0.990")
    cells = {
        body: [[f"{x:.2f}", f"{y:.2f}", p] for (x, y), p in zip(path, likelihoods, strict=True)]
        for body, path in (("nose", turning(60, 30)), ("tail", turning(60, 30) + 5))
    }
    header = [
        ["scorer", *6 * ["net"]],
        ["bodyparts", *3 * ["nose"], *3 * ["tail"]],
        ["coords", *2 * ["x", "y", "likelihood"]],
    ]
    write("dlc.csv", header + [[k, *cells["nose"][k], *cells["tail"][k]] for k in range(60)])
    linwalk("segment", "dlc.csv", "--min-likelihood", 0.5, "--annotate", "out.csv", *flags)
    assert Path("out.csv").read_text().startswith('"track","frame","time","x","y"')
    rows = pd.read_csv("out.csv", dtype=str)
    own = ["x_as_read", "y_as_read", "likelihood"] if flags else ["x", "y", "likelihood"]
    assert rows[own].to_numpy().tolist() == cells["nose"] + cells["tail"]
    assert rows["track"].tolist() == 60 * ["nose"] + 60 * ["tail"]
    assert rows["frame"].tolist() == 2 * list(map(str, range(60)))
    assert rows.index[rows["state"].isna()].tolist() == [7, 67]


def test_long_ids_survive_a_file_that_lacks_them(linwalk):
    table = pd.DataFrame(turning(), columns=["x", "y"])
    table.assign(spot=2**62 + 1).to_parquet("a.parquet")
    table.to_parquet("b.parquet")
    linwalk("segment", "a.parquet", "b.parquet", "--annotate", "out.csv")
    assert read("out.csv")[1][3] == str(2**62 + 1)


def test_decimal_commas_become_numbers_in_a_typed_format(linwalk):
    write(
        "in.csv",
        [["x", "y"], *([f"{v:.2f}".replace(".", ",") for v in xy] for xy in turning())],
        ";",
    )
    linwalk("segment", "in.csv", "--annotate", "out.parquet")
    np.testing.assert_allclose(pd.read_parquet("out.parquet")[["x", "y"]], turning(), atol=0.005)
