"""Several inputs become one batch only if their columns and units agree, however they are given."""

from pathlib import Path

import pytest

import linwalk_fast as lw
from tests.helpers import noise, table_of, turning

UNLIKE_HEADERS = {
    "space": ({"x": "x (um)", "y": "y (um)"}, {"x": "x (px)", "y": "y (px)"}),
    "time": ({"frame": "time (s)"}, {"frame": "time (ms)"}),
}


def two_tables(first_headers, second_headers):
    table = table_of({1: turning()})
    return table.rename(columns=first_headers), table.rename(columns=second_headers)


@pytest.mark.parametrize("headers", UNLIKE_HEADERS.values(), ids=UNLIKE_HEADERS)
def test_tables_in_different_units_are_refused(headers):
    with pytest.raises(ValueError, match=r"Table 1 .* differs from the first .* units"):
        lw.detect(list(two_tables(*headers)), 30)


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        ("space", "b.csv has values in px, but a.csv has values in um"),
        ("time", "b.csv has times in ms, but a.csv has times in s"),
    ],
)
def test_files_of_tracks_in_different_units_are_refused(linwalk, unit, message):
    first, second = two_tables(*UNLIKE_HEADERS[unit])
    first.to_csv("a.csv", index=False)
    second.to_csv("b.csv", index=False)
    assert message in linwalk("detect", "a.csv", "b.csv", "-w", 30, "-o", "out", fails=True)
    assert not Path("out").exists()


def test_files_of_series_in_different_units_are_refused(linwalk):
    values = "\n".join(map(str, noise(100)))
    Path("a.csv").write_text(f"value (mV)\n{values}")
    Path("b.csv").write_text(f"value (V)\n{values}")
    printed = linwalk("detect", "a.csv", "b.csv", "-m", "mean", "-w", 20, fails=True)
    assert "b.csv has values in V, but a.csv has values in mV" in printed


def test_files_in_the_same_units_keep_them(linwalk):
    headers = {"x": "x (um)", "y": "y (um)", "frame": "time (s)"}
    for name, table in zip(["a.csv", "b.csv"], two_tables(headers, headers), strict=True):
        table.to_csv(name, index=False)
    linwalk("detect", "a.csv", "b.csv", "-w", 30, "-o", "out.nc")
    result = lw.load("out.nc")
    assert result["track"].values.tolist() == ["a.csv:1", "b.csv:1"]
    assert (result.attrs["space_unit"], result.attrs["time_unit"]) == ("um", "s")
