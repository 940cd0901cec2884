"""Several inputs become one batch only if they can share their units, however they are given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from tests.helpers import noise, table_of, turning

UNLIKE_HEADERS = {
    "space": ({"x": "x (um)", "y": "y (um)"}, {"x": "x (px)", "y": "y (px)"}),
    "time": ({"frame": "time (s)"}, {}),
}


def two_tables(first_headers, second_headers):
    table = table_of({1: turning()})
    return table.rename(columns=first_headers), table.rename(columns=second_headers)


@pytest.mark.parametrize("headers", UNLIKE_HEADERS.values(), ids=UNLIKE_HEADERS)
def test_tables_in_different_units_are_refused(headers):
    with pytest.raises(ValueError, match=r"Table 1 has .*, but Table 0 has"):
        lw.detect(list(two_tables(*headers)), 30)


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        ("space", "b.csv has values in px, but a.csv has values in um"),
        ("time", "b.csv has times in frame, but a.csv has times in s"),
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


def track_in(space, time, per_um=1, per_s=1):
    """One track that moves 2 µm in each step of half a second, written in these units."""
    steps = np.arange(60)
    x, y = (np.outer(steps, [2, 0]) + np.random.default_rng(0).normal(0, 0.01, (60, 2))).T
    return pd.DataFrame(
        {f"time{time}": steps / 2 * per_s, f"x{space}": x * per_um, f"y{space}": y * per_um}
    )


def speeds(data):
    return lw.detect(data, 10, threshold=99)["segment_speed"].values


def test_tables_are_converted_to_the_units_of_the_first():
    tables = {
        "a": track_in(" (µm)", " (s)"),
        "b": track_in(" (nm)", " (ms)", 1000, 1000),
        "c": track_in(" (microns)", " (sec)"),
    }
    result = lw.detect(tables, 10, threshold=99)
    assert result["segment_speed"].values == pytest.approx([4, 4, 4], rel=1e-3)
    assert result.attrs["space_unit"] == "µm"
    assert result.attrs["converted_units"] == "Table 'b' from nm to µm; Table 'b' from ms to s"


def test_files_are_converted_with_their_errors_and_the_command_says_so(linwalk):
    track_in(" (um)", " (s)").assign(e=0.01).to_csv("a.csv", index=False)
    track_in(" (nm)", " (ms)", 1000, 1000).assign(e=10).to_csv("b.csv", index=False)
    printed = linwalk("segment", "a.csv", "b.csv", "--column", "error=e", "-o", "out.nc")
    assert "converted: b.csv from nm to um; b.csv from ms to s" in printed
    result = lw.load("out.nc")
    assert result["segment_speed"].values == pytest.approx([4, 4], rel=1e-3)
    assert result["sample_error"].values == pytest.approx(0.01)


def test_files_of_series_are_converted(linwalk):
    values = noise(100).ravel() + np.repeat([0, 20], 50)
    for name, space, time, factor in ("a", "um", "s", 1), ("b", "nm", "ms", 1000):
        columns = {f"time ({time})": np.arange(100) * factor, f"value ({space})": values * factor}
        pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
    printed = linwalk("detect", "a.csv", "b.csv", "-m", "mean", "-w", 20, "-o", "out.nc")
    assert "converted: b.csv from nm to um" in printed
    result = lw.load("out.nc")
    assert result["change_time"].values == pytest.approx([49, 49])
    assert result["segment_mean"].values == pytest.approx([0, 20, 0, 20], abs=0.5)


def test_a_table_without_a_unit_gets_a_warning():
    with pytest.warns(lw.InputWarning, match="values of Table 0 have no unit.* in um"):
        assert speeds([track_in("", " (s)"), track_in(" (um)", " (s)")]) == pytest.approx(4, 1e-3)


def test_the_axes_and_errors_of_one_file_are_converted(tmp_path):
    table = track_in(" (um)", " (s)")
    mixed = table.assign(**{"z (nm)": table["x (um)"] * 750, "e (nm)": 20})
    mixed.to_csv(tmp_path / "a.csv", index=False)
    read = lw.read_tracks(tmp_path / "a.csv", columns={"error": "e (nm)"})
    assert read["position_error"].to_numpy() == pytest.approx(0.02)
    assert speeds(read) == pytest.approx(5, rel=1e-3)
    assert read.attrs["converted_units"] == "Column 'z (nm)' from nm to um"
