"""What particular programs write, and what it means."""

import io

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw


def read(table, **options):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    return lw.read_tracks(io.StringIO(text), **options)


def fixes(**columns):
    k = np.arange(20)
    time = pd.date_range("2024-01-01", periods=20, freq="h")
    return pd.DataFrame({"time": time, "lon": 10 + k / 100, "lat": 50 + k / 100} | columns)


def test_motives_header_may_end_in_an_empty_cell():
    head = (
        "Format Version,1.23,Length Units,Meters\n\n"
        f",Type{',Rigid Body' * 8}\n,Name{',kite' * 8}\n,ID{',1' * 8}\n"
        f",{',Rotation' * 4}{',Position' * 3},Mean Marker Error\n"
        "Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,\n"
    )
    table = read(head + "".join(f"{k},{k / 8},0,0,0,1,{k}.5,2,{k},0.01\n" for k in range(3)))
    assert table[["track", "x"]].values.tolist() == [["kite", 0.5], ["kite", 1.5], ["kite", 2.5]]


def test_positions_that_trex_marks_as_missing_are_gaps():
    rows = "0,0.00,1,1\n1,1.00,2,2\n2,1.00,inf,inf\n3,0.00,4,4\n"
    with pytest.warns(lw.InputWarning, match="1 rows with a position are marked 'missing'"):
        table = read("frame,missing,X#wcentroid (cm),Y#wcentroid (cm)\n" + rows)
    assert table["frame"].tolist() == [0, 3]


@pytest.mark.parametrize("kinds", [{"Type": ["FastGPS", "Argos"] * 10}, {"lc": ["G", "B"] * 10}])
def test_gps_fixes_among_those_of_argos_get_the_smallest_error(kinds):
    radius = [np.nan, 200, np.nan, 5000] * 5
    table = read(fixes(radius=radius, **kinds), columns={"error": "radius"})
    assert table["position_error"].tolist() == [200, 200, 200, 5000] * 5


def test_only_position_errors_are_offered_and_a_zero_does_not_hide_them():
    sizes = np.geomspace(1, 1000, 20)
    read(fixes(terrain_height=sizes, error_ellipse_orientation=sizes))
    with pytest.warns(lw.InputWarning, match="'Error radius' could be each one's position error"):
        read(fixes(**{"Error radius": [0, *sizes[1:]]}))


def test_serial_dates_of_fixes_hours_apart_are_offered():
    table = fixes(time=45292 + np.arange(20) / 4)
    with pytest.warns(lw.InputWarning, match='epoch="serial"'):
        read(table)
    assert read(table, epoch="serial")["time"][1] == pd.Timestamp("2024-01-01 06:00")


def test_spots_with_the_id_minus_one_are_in_no_track():
    walk = np.random.default_rng(0).normal(size=(90, 2))
    table = pd.DataFrame(walk, columns=["x", "y"]).assign(frame=np.arange(90))
    table["particle"] = np.repeat([-1, 0, 1], 30)
    with pytest.warns(lw.InputWarning, match="30 rows have the 'particle' -1"):
        assert read(table)["track"].unique().tolist() == [0, 1]
    with pytest.warns(lw.InputWarning, match="30 rows have the 'particle' -1"):
        assert lw.detect(table, windows=[10])["track"].values.tolist() == [0, 1]
    assert read(table.assign(particle=table["particle"] - 1))["track"].nunique() == 3


def test_a_row_of_dashes_for_units_may_leave_a_cell_empty():
    table = read("track,time,x,y,condition,dose\n-,-,-,-,,-\n1,0,1,1,a,5\n1,1,2,3,a,5\n")
    assert table["track"].tolist() == [1, 1]
